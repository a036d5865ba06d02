from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spatialfdr import InputError, call_dmr
from tests.commands.dmr.cases import (
    beta_table,
    count_table,
    null_betas,
    positions,
    sheet_of,
    shifted,
    study,
)
from tests.result_cases import assert_same_result
from tests.simulation import (
    assert_mean_at_most,
    assert_rate_at_most,
    false_area_share,
    score_regions,
)

TABLE, SHEET, TRUTH = study(0)
NAMES = SHEET["sample"].tolist()


def call(table=TABLE, sheet=SHEET, **options):
    return call_dmr(table, samples=sheet, **{"replicates": 99, "jobs": 1} | options)


def summary(table=TABLE):
    t, p = stats.ttest_ind(table[NAMES[1::2]], table[NAMES[::2]], axis=1)
    return table[["chrom", "pos"]].assign(t=t, p=p)


@pytest.fixture(scope="module")
def result():
    return call()


@pytest.mark.parametrize(
    ("design", "options"),
    [({}, {}), ({}, {"bandwidth": "5,15"}), ({"samples": 6, "depth": 30, "size": 1.5}, {})],
)
def test_false_discovery_rate_and_power(design, options):
    studies = (study(seed, regions=10, **design) for seed in range(20))
    outcomes = [
        score_regions(call(t, s, fdr=0.1, **options).labels, truth) for t, s, truth in studies
    ]
    fdp, power = np.transpose(outcomes)
    assert_mean_at_most(fdp, 0.1)
    assert power.mean() > 0.8


def null_case(kind, rng):
    position, beta, group = positions(rng, 500), null_betas(rng, 500, 20), np.arange(20) % 2
    if kind == "skewed":
        return beta_table(position, beta), sheet_of(rng.lognormal(size=20)), {}
    if kind == "covariate":
        age = 2 * group + rng.normal(size=20)
        beta = shifted(beta, np.arange(500) // 20 % 3, age, 0.5)
        return beta_table(position, beta), sheet_of(group, age=age), {"covariates": "age"}
    if kind == "donors":
        beta = 0.9 * np.tile(beta[:, :10], 2) + 0.1 * beta
        sheet = sheet_of(group, donor=np.arange(20) % 10)
        return beta_table(position, beta), sheet, {"block": "donor"}
    return count_table(rng, position, beta, 3 + 25 * group), sheet_of(group), {}


@pytest.mark.parametrize("kind", ["skewed", "covariate", "donors", "uneven coverage"])
def test_no_signal_rarely_gives_a_region(kind):
    cases = (null_case(kind, np.random.default_rng(seed)) for seed in range(40))
    found = [len(call(t, s, fdr=0.1, replicates=39, **model).regions) > 0 for t, s, model in cases]
    assert_rate_at_most(found, 0.1)


def test_pairing_removes_differences_between_donors():
    donor = np.arange(16) // 2
    table = TABLE.copy()
    table[NAMES] = 0.1 * TABLE[NAMES] + 0.9 * np.random.default_rng(0).random((2000, 8))[:, donor]
    paired, unpaired = (call(table, SHEET.assign(d=donor), block=block) for block in ("d", None))
    assert score_regions(unpaired.labels, TRUTH)[1] == 0
    assert score_regions(paired.labels, TRUTH)[1] > 0.5


def test_regions_are_intervals_with_the_mean_difference(result):
    difference = TABLE[NAMES[1::2]].mean(axis=1) - TABLE[NAMES[::2]].mean(axis=1)
    assert score_regions(result.labels, TRUTH)[1] == 1
    for region in result.regions.itertuples():
        position = TABLE["pos"][result.labels == region.region]
        assert (region.start, region.end) == (position.min() - 1, position.max())
        assert region.effect == pytest.approx(difference[position.index].mean(), abs=1e-5)
        assert region.direction == ("hyper" if region.effect > 0 else "hypo")
        assert region.sample == "case vs control"


def test_reversing_the_contrast_mirrors_the_result(result):
    mirrored = call(contrast="control,case")
    np.testing.assert_array_equal(mirrored.labels, result.labels)
    np.testing.assert_allclose(mirrored.regions["effect"], -result.regions["effect"], rtol=1e-5)


def test_threads_that_share_a_long_genome_change_nothing():
    table, sheet, _ = study(0, 220_000, regions=50)
    one, two = (call(table, sheet, replicates=39, jobs=jobs) for jobs in (1, 2))
    assert len(one.regions) > 25
    assert_same_result(replace(two, settings=one.settings), one)


def test_order_of_rows_and_threads_change_nothing(result):
    order, before = np.random.default_rng(0).permutation(len(TABLE)), TABLE.copy()
    shuffled = call(TABLE.iloc[order], SHEET[::-1], jobs=2)
    pd.testing.assert_frame_equal(shuffled.regions, result.regions)
    np.testing.assert_array_equal(shuffled.labels, result.labels[order])
    assert list(result.strata["stratum"]) == ["chr2", "chr10"]
    call()
    pd.testing.assert_frame_equal(TABLE, before)


def test_no_region_bridges_a_gap():
    split = np.flatnonzero(np.bincount(TRUTH)[1:].argmax() + 1 == TRUTH)[8]
    table = TABLE.assign(pos=TABLE["pos"] + 2000 * (TABLE.index >= split))
    labels, joined = (call(table, max_gap=gap).labels for gap in ("1kb", 3000))
    assert 0 < labels[split - 1] != labels[split] > 0
    assert joined[split - 1] == joined[split] > 0


def test_thinning_by_effect_and_size(result):
    least = result.regions["effect"].abs().median()
    large = call(min_effect=least).regions
    assert 0 < len(large) < len(result.regions)
    assert (large["effect"].abs() >= least).all()
    assert call(min_size=10).regions["n_sites"].min() >= 10 > result.regions["n_sites"].min()
    long, every = call(min_size="500bp").regions, result.regions
    assert (long["end"] - long["start"]).min() >= 500 > (every["end"] - every["start"]).min()


def test_mass_is_the_sum_of_the_scores_and_favours_the_widest_region():
    found = call(mark="mass", strata="none")
    inside = found.site_labels == 1
    assert found.regions["score"][0] == pytest.approx(abs(found.sites["z"][inside].sum()), 1e-5)
    assert TRUTH[inside].max() == np.bincount(TRUTH)[1:].argmax() + 1


@pytest.mark.parametrize(
    "options",
    [
        {"fwer": 0.05},
        {"fdx": 0.1},
        {"bandwidth": "300bp,1kb"},
        {"strata": "none"},
        {"strata": "kind", "weights": "island=2"},
        {"separate": True},
    ],
)
def test_other_criteria_and_scans_find_the_planted_regions(options):
    found = call(TABLE.assign(kind=np.where(TABLE.index % 400 < 100, "island", "sea")), **options)
    assert score_regions(found.labels, TRUTH)[1] >= 0.8
    assert found.null_rate.sum() == pytest.approx(found.diagnostics["expected_false_regions"])


def test_outlines_stay_inside_the_planted_regions():
    labels = call(area_fdx=0.1).labels
    assert labels.any()
    assert false_area_share(labels, TRUTH) <= 0.1


def test_candidates_reach_below_the_threshold_where_runs_are_short():
    table, sheet, _ = study(0, 6000, regions=40, size=0.6)
    found = call(table.assign(pos=table["pos"] + 2000 * (table.index // 3)), sheet, fdr=0.2)
    assert len(found.regions) > 40
    assert found.candidates["q_value"].max() > 0.3


@pytest.mark.parametrize("options", [{}, {"bandwidth": "2,4"}])
def test_one_site_is_no_region(options):
    lone = 1 * (TABLE.index % 200 == 50)
    table = study(1, regions=0)[0]
    table[NAMES] = shifted(table[NAMES].to_numpy(), lone, np.arange(16) % 2, 4)
    found = call(table, **options)
    assert found.sites["z"][lone == 1].abs().min() > 4
    assert found.regions.empty


def test_betas_of_zero_and_one_and_constant_data_are_finite():
    found = call(TABLE.assign(**dict.fromkeys(NAMES, TABLE.index % 2 * 1.0)))
    assert found.regions.empty
    assert np.isfinite(found.sites["z"]).all()
    assert "exactly 0 or 1 (32,000)" in found.summary()


def test_short_contigs_share_a_stratum():
    chrom = [f"scaffold{row // 3}" if row < 30 else "chr1" for row in TABLE.index]
    assert len(call(TABLE.assign(chrom=chrom)).strata) == 2


def test_summary_statistics_hold_their_level_in_noise_that_fits():
    studies = (study(seed, 3000, regions=5) for seed in range(25))
    outcomes = [score_regions(call(summary(t), None, fdr=0.1).labels, k) for t, _, k in studies]
    fdp, power = np.transpose(outcomes)
    assert_mean_at_most(fdp, 0.1)
    assert power.mean() > 0.7


def test_summary_statistics_say_how_far_to_trust_them():
    signed, unsigned = call(summary(), None), call(summary().drop(columns="t"), None)
    assert "approximate" in signed.warnings[0]
    assert set(signed.regions["direction"]) <= {"hyper", "hypo"}
    assert set(unsigned.regions["direction"]) == {"unknown"}


@pytest.mark.parametrize("columns", [["p"], ["p", "t"]])
def test_one_p_of_zero_makes_no_region(columns):
    table = summary(study(1, regions=0)[0])[["chrom", "pos", *columns]]
    table.loc[[500, 900, 1200], "p"] = [0, 1, np.nan]
    found = call(table, None)
    assert found.labels[500] == 0
    assert found.diagnostics["dropped"] == {"no p-value or effect": 1}
    assert "exactly 0 or 1 (2)" in found.summary()


def test_a_bed_file_of_p_values_needs_no_header(tmp_path):
    table = summary()
    bed = table.assign(start=table["pos"] - 1)[["chrom", "start", "pos", "p"]]
    bed.to_csv(tmp_path / "p.bed", sep="\t", header=False, index=False)
    expected = call(table.drop(columns="t"), None).labels
    np.testing.assert_array_equal(call(tmp_path / "p.bed", None).labels, expected)


@pytest.mark.parametrize(
    ("table", "sheet", "options", "message"),
    [
        (TABLE, None, {}, "--samples"),
        (TABLE, None, {"group": "group"}, "--samples"),
        (TABLE, SHEET, {"value": "p"}, "--value is for summary statistics"),
        (TABLE, SHEET, {"min_effect": 10}, "use 0.1"),
        (TABLE, SHEET, {"min_effect": 0.1, "area_fdx": 0.1}, "bound on area"),
        (TABLE, SHEET, {"columns": "chrom=1"}, "--columns is for one file per sample"),
        (TABLE, SHEET, {"modification": "h"}, "--modification is for one file per sample"),
        (TABLE, SHEET, {"context": "GC"}, "Use CG, CHG or CHH"),
        (summary(), None, {"hidden": "auto"}, "--hidden needs the samples"),
        (summary(), None, {"min_coverage": 5}, "--min-coverage needs read counts"),
        (TABLE, SHEET, {"fdr": 5}, "0.05"),
        (TABLE, SHEET, {"max_gap": 1}, "--max-gap"),
        (TABLE, SHEET, {"merge": 0.5}, "--bandwidth"),
        (summary(), None, {"min_effect": 0.1}, "--effect"),
        (summary().assign(p=3.5), None, {}, "is not a p-value"),
    ],
)
def test_options_that_cannot_act_are_refused(table, sheet, options, message):
    with pytest.raises(InputError, match=message):
        call(table, sheet, **options)
