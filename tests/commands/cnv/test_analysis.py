from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialfdr import call_cnv
from tests.commands.cnv import cases
from tests.simulation import assert_mean_at_most, assert_rate_at_most, score_regions

CORIELL = Path(__file__).parents[3] / "data" / "coriell.csv"
LEVEL = 0.2


def call(table, **options):
    replicates = None if options.get("null") == "analytic" else 24
    return call_cnv(table, **{"min_effect": 0, "replicates": replicates, "jobs": 1} | options)


def scored(tracks, **options):
    pairs = [
        score_regions(call(table, fdr=LEVEL, seed=seed, **options).labels, truth)
        for seed, (table, truth) in enumerate(tracks)
    ]
    return np.transpose(pairs)


def test_coriell_gives_its_four_karyotyped_events():
    calls = call_cnv(CORIELL).regions.query("chrom != 'X'").sort_values(["sample", "chrom"])
    assert calls[["sample", "chrom", "direction"]].to_numpy().tolist() == [
        ["GM05296", "10", "gain"],
        ["GM05296", "11", "loss"],
        ["GM13330", "1", "gain"],
        ["GM13330", "4", "loss"],
    ]
    megabases = [[67, 110], [35, 40], [157, 240], [177, 184]]
    np.testing.assert_allclose(calls[["start", "end"]] / 1e6, megabases, atol=3)


@pytest.mark.parametrize(("noise", "z"), [("white", 6), ("AR(1) 0.5", 10), ("t3", 7), ("wavy", 13)])
def test_the_fdr_holds_with_and_without_signal(noise, z):
    assert_rate_at_most(scored(cases.track(s, noise, size=6000) for s in range(50))[0], LEVEL)
    false, power = scored(cases.track(seed, noise, z, size=6000) for seed in range(30))
    assert_mean_at_most(false, LEVEL)
    assert power.mean() > 0.7


ROUTES = {
    "smoother": {"bandwidth": 20},
    "in bases": {"bandwidth": "10kb,60kb", "kernel": "epanechnikov"},
    "own kernel": {"bandwidth": 30, "kernel": lambda u: 1 - u},
    "moving-average rate": {"bandwidth": 20, "null": "analytic"},
    "Rice's rate": {"bandwidth": 20, "kernel": "gaussian", "null": "analytic"},
    "permutation": {"null": "permutation"},
    "own sampler": {"null": lambda rng, size: rng.normal(0, cases.SD, size)},
    "thinned": {"min_size": 10},
    "thinned in bases": {"bandwidth": 10, "min_size": "15kb"},
    "mass": {"bandwidth": 10, "mark": "mass"},
    "own mark": {"bandwidth": 10, "mark": np.sum, "min_mark": 30},
    "upcrossings merged": {"bandwidth": 20, "merge_gap": 20},
    "pi0": {"pi0": "auto"},
}


def four_events(seed):
    rng = np.random.default_rng(seed)
    truth, mean = cases.planted(rng, 3000, [20, 25, 30, 40], 6)
    return cases.frame(cases.SD * rng.normal(mean), 2), truth


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_holds_the_fdr_and_has_power(route):
    false, power = scored(map(four_events, range(30)), **ROUTES[route])
    assert_mean_at_most(false, LEVEL)
    assert power.mean() > 0.8


def test_a_null_that_ignores_correlation_warns():
    result = call(cases.track(0, "AR(1) 0.5")[0], null="permutation")
    assert "noise is correlated" in result.summary()
    assert "correlated" not in call(cases.track(0)[0], null="permutation").summary()


def test_a_whole_chromosome_is_one_gain():
    table = cases.track(0)[0]
    gained = table["chrom"] == 3
    result = call(table.assign(log2=table["log2"] + 0.3 * gained), min_effect=0.1)
    assert result.regions["direction"].tolist() == ["gain"]
    assert (result.labels == gained).mean() > 0.998


def test_a_two_probe_deletion_is_called_and_a_lone_outlier_is_not():
    table = cases.track(0)[0]
    table.loc[[500, 3000, 3001], "log2"] = -4
    assert np.flatnonzero(call(table, min_effect=0.1).labels).tolist() == [3000, 3001]


def test_min_effect_excuses_a_small_true_offset():
    table = cases.track(0)[0]
    table.loc[4200:5700, "log2"] += 0.08
    assert call(table).labels[5000] == 1
    assert not call(table, min_effect=0.1).labels.any()


def test_negating_mirrors_the_calls_and_direction_selects():
    table = cases.track(1, z=12)[0]
    plain, mirrored = call(table), call(table.assign(log2=-table["log2"]))
    ends = [r.regions.sort_values(["chrom", "start"]) for r in (plain, mirrored)]
    assert ends[0]["end"].tolist() == ends[1]["end"].tolist()
    np.testing.assert_allclose(ends[0]["effect"], -ends[1]["effect"], atol=1e-3)
    assert plain.candidates["q_value"].is_monotonic_increasing
    assert set(call(table, direction="loss").regions["direction"]) == {"loss"}


def test_no_region_spans_a_large_gap():
    table = cases.track(0, size=2000, chromosomes=1)[0]
    table.loc[980:1019, "log2"] += 1
    table.loc[1000:, "position"] += 10**7
    bridged = call(table, min_effect=0.1)
    assert bridged.regions["n_sites"].tolist() == [40]
    assert "--max-gap" in bridged.summary()
    assert call(table, min_effect=0.1, max_gap="1Mb").regions["n_sites"].tolist() == [20, 20]


def test_an_empty_result_has_the_same_columns_and_says_how_close_it_came():
    empty, full = (call(cases.track(0, z=z)[0], fwer=0.04) for z in (0, 12))
    assert empty.regions.empty
    pd.testing.assert_series_equal(empty.regions.dtypes, full.regions.dtypes)
    assert "the best candidate has q" in empty.headline()
    assert call(cases.frame(np.zeros(100))).regions.empty


def test_weighting_an_enriched_chromosome_raises_power():
    tracks = [cases.enriched(seed) for seed in range(30)]
    equal, weighted = scored(tracks), scored(tracks, weights={"chr1": 10})
    assert_mean_at_most(weighted[0], LEVEL)
    assert weighted[1].mean() > equal[1].mean() + 0.05


def test_separate_strata_warn_that_the_whole_is_not_controlled():
    table = cases.track(0)[0]
    pooled, alone = (call(table, replicates=199, separate=flag) for flag in (False, True))
    assert "does not hold for the whole" in alone.summary()
    assert pooled.strata["expected_false_regions"].sum() <= 0.05 + 1e-9
    assert alone.strata["expected_false_regions"].sum() > 0.25


@pytest.mark.parametrize(("bandwidth", "low", "high"), [(20, 0.45, 0.55), ("100kb", 0.08, 0.25)])
def test_the_null_rate_is_where_false_regions_fall(bandwidth, low, high):
    """Half of the probes lie in the first tenth of the length."""
    results = [
        call(cases.unevenly_sampled(seed), bandwidth=bandwidth, fwer=0.9, seed=seed)
        for seed in range(40)
    ]
    share = np.mean([r.null_rate[:2000].sum() / r.null_rate.sum() for r in results])
    dense = pd.concat(r.regions for r in results)["end"] <= 2_000_000
    assert low < share < high
    assert abs(dense.mean() - share) < 2.58 * np.sqrt(share * (1 - share) / len(dense))


def test_the_fdr_holds_with_noisy_off_target_bins():
    tracks = [cases.on_and_off_target(seed) for seed in range(30)]
    false, power = scored(tracks)
    assert_mean_at_most(false, LEVEL)
    assert power.mean() > 0.9
    # Without the column that tells them apart, their noise passes for signal.
    blind = scored((table.drop(columns="gene"), truth) for table, truth in tracks[:5])
    assert blind[0].mean() > 2 * LEVEL


def test_bed_and_seg_files(tmp_path):
    result = call_cnv(CORIELL, replicates=99)
    result.write(tmp_path)
    bed = pd.read_csv(tmp_path / "regions.bed", sep="\t", header=None)
    seg = pd.read_csv(tmp_path / "regions.seg", sep="\t")
    assert sorted(bed[1]) == sorted(result.regions["start"])
    assert set(bed[1] + 1) <= set(seg["loc.start"])
    assert seg["num.mark"].sum() == len(result.sites)
    assert not (seg["loc.start"] <= seg.groupby(["ID", "chrom"])["loc.end"].shift()).any()
