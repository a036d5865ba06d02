"""Recurrent regions in simulated cohorts."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import find_recurrent
from tests.commands.cnv.recurrent.cohorts import MB, Driver, cohort, drivers, hits, score
from tests.simulation import assert_mean_at_most, assert_rate_at_most

ARM = Driver(7, 50 * MB, 146 * MB, 1, share=0.6)
FOCUS = Driver(7, 127 * MB, 128 * MB, 1, share=0.3, spread=MB)


def find(data, **options):
    return find_recurrent(data, **{"replicates": 99, "jobs": 1} | options)


@pytest.fixture(scope="module")
def table():
    return cohort(np.random.default_rng(0), 50, [ARM, FOCUS], burden=20)


@pytest.fixture(scope="module")
def result(table):
    return find(table, fwer=0.02)


@pytest.mark.parametrize("passengers", ["with arms", "on a panel"])
def test_passengers_alone_seldom_give_a_region(passengers):
    tables = (cohort(np.random.default_rng(seed), 30, (), passengers) for seed in range(30))
    assert_rate_at_most([len(find(table).regions) > 0 for table in tables], 0.05)


def test_loci_of_a_third_of_the_samples_are_found_at_the_level():
    scores = []
    for seed in range(15):
        planted = drivers(rng := np.random.default_rng(seed))
        scores.append(score(find(cohort(rng, 60, planted)).regions, planted))
    false, power = np.transpose(scores)
    assert_mean_at_most(false, 0.05)
    assert power.mean() >= 0.9


def test_a_focal_peak_is_told_from_the_arm_under_it(result):
    regions = result.regions.sort_values("scale")
    assert regions[["chrom", "scale"]].to_numpy().tolist() == [["8", "broad"], ["8", "focal"]]
    broad, focal = regions.itertuples()
    assert (broad.start, broad.end) == pytest.approx((ARM.start, ARM.end), abs=10 * MB)
    assert hits(regions, [FOCUS]).all()
    assert focal.end - focal.start < 5 * MB
    assert focal.n_samples == pytest.approx(15, abs=3)
    assert "within the broad gain of 8q" in result.summary()


def test_a_recurrent_arm_alone_has_no_focal_peak():
    tables = (cohort(np.random.default_rng(seed), 60, [ARM]) for seed in range(15))
    scales = [set(find(table, fwer=0.05).regions["scale"]) for table in tables]
    assert all("broad" in found for found in scales)
    assert_rate_at_most(["focal" in found for found in scales], 0.05)


@pytest.mark.parametrize("passengers", ["with arms", "on a panel"])
def test_centromeres_and_gaps_make_no_pile_in_a_large_cohort(passengers):
    tables = (cohort(np.random.default_rng(seed), 500, (), passengers) for seed in range(4))
    assert_rate_at_most([len(find(table).regions) > 0 for table in tables], 0.05)


def test_negating_the_cohort_swaps_gains_and_losses(table, result):
    mirrored = find(table.assign(**{"seg.mean": -table["seg.mean"]}), fwer=0.02).regions
    assert set(mirrored["direction"]) == {"loss"}
    same = ["start", "end", "scale", "n_samples", "p_fwer"]
    pd.testing.assert_frame_equal(mirrored[same], result.regions[same])
    assert find(table, direction="loss", fwer=0.02).regions.empty


def test_row_order_and_threads_change_nothing(table, result):
    shuffled = table.sample(frac=1, random_state=0)
    other = find(shuffled, fwer=0.02, jobs=2)
    pd.testing.assert_frame_equal(other.regions, result.regions)
    np.testing.assert_array_equal(other.labels, result.labels[shuffled.index])


def test_the_files_hold_the_carriers_and_the_frequencies(table, result, tmp_path):
    result.write(tmp_path)
    carriers = pd.read_csv(tmp_path / "samples.tsv", sep="\t")
    assert carriers.groupby("region").size().tolist() == result.regions["n_samples"].tolist()
    sites = pd.read_csv(tmp_path / "frequency.tsv", sep="\t")
    at = 100 * MB
    here = table[(table["chrom"] == 8) & (table["loc.start"] <= at) & (at <= table["loc.end"])]
    site = sites[(sites["chrom"] == 8) & (sites["start"] < at) & (at <= sites["end"])]
    assert site["gain"].item() == (here["seg.mean"] > 0.1).mean()
    assert "focal:gain:" in (tmp_path / "regions.bed").read_text()


def test_focal_regions_name_their_genes(table):
    places = {"start": [127_500_000, 60 * MB], "end": [127_600_000, 61 * MB]}
    genes = pd.DataFrame({"chrom": "chr8", **places, "name": ["MYC", "OTHER"]})
    regions = find(table, genes=genes, fwer=0.02).regions.sort_values("scale")
    assert regions["genes"].tolist() == ["", "MYC"]


def test_the_detectable_share_is_found_about_four_times_in_five():
    share = find(cohort(np.random.default_rng(0), 60, (), "anywhere")).detectable["effect"].item()
    found = []
    for seed in range(15):
        locus = Driver(2, 80 * MB, 81 * MB, 1, np.ceil(share * 60) / 60, MB)
        table = cohort(np.random.default_rng(seed), 60, [locus], "anywhere")
        found.append(score(find(table).regions, [locus])[1])
    assert 0.1 < share < 0.25
    assert np.mean(found) >= 0.5


def test_a_cohort_with_no_change_has_no_region(tmp_path):
    result = find(cohort(np.random.default_rng(0), 5, burden=0, noise=0))
    result.write(tmp_path)
    assert result.regions.empty
