"""Rearranged genomes: levels, breakpoints, the baseline, and what the summary says of them."""

from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv, load
from spatialfdr.commands.cnv.breakpoints import eliminate
from tests.commands.cnv import cases
from tests.null.test_track_steps import plain_z, sums
from tests.simulation import assert_mean_at_most, assert_rate_at_most

call = partial(call_cnv, replicates=39, jobs=1)
pytestmark = pytest.mark.filterwarnings("ignore::spatialfdr.engine.run.ResultWarning")


def genome(*changes, chromosomes=6, sd=0.1):
    """3,000 probes, with (start, stop, level) for each change."""
    mean = np.zeros(3000)
    for start, stop, level in changes:
        mean[start:stop] = level
    return cases.frame(np.random.default_rng(0).normal(mean, sd), chromosomes)


@pytest.mark.parametrize("noise", ["white", "AR(1) 0.5", "t3", "wavy"])
def test_both_error_rates_hold_in_a_tumour_and_nearly_all_is_found(noise):
    scores = []
    for seed in range(10):
        table, mean = cases.tumour(seed, 0.45, 80, noise, size=6000)
        result = call(table, seed=seed)
        reported = cases.reported_breakpoints(result)
        scores.append(cases.score_tumour(table, mean, result.labels, reported))
    false_regions, false_breakpoints, called, found = np.transpose(scores)
    assert_mean_at_most(false_regions, 0.05)
    assert_mean_at_most(false_breakpoints, 0.05)
    assert called.mean() > 0.95
    assert found.mean() > 0.92


def test_noise_alone_seldom_gets_a_breakpoint():
    tables = (cases.track(seed, "AR(1) 0.5", size=3000)[0] for seed in range(40))
    assert_rate_at_most([(call(own).segments["q_break"] <= 0.2).any() for own in tables], 0.2)


def test_elimination_keeps_the_true_cuts_with_the_scores_of_a_plain_search():
    values = np.random.default_rng(0).normal(np.repeat([0, 4, 7], [100, 20, 180]))
    cuts = np.array([0, 40, 99, 104, 122, 250, 300])
    (score,) = eliminate(sums(values).stacked(), np.ones((1, 10)), cuts[None], np.array([7]))
    assert cuts[score > 3].tolist() == [100, 120]

    def plain(a, cut, b):
        flanks = [(min(2**k, cut - a), min(2**k, b - cut)) for k in range(1, 10)]
        return max(
            plain_z(values, cut - i, cut, cut + j) ** 2 / 2 - np.log(150 * (1 / i + 1 / j))
            for i, j in flanks
        )

    np.testing.assert_allclose(score[score > 3], [plain(0, 100, 120), plain(100, 120, 300)])


@pytest.mark.parametrize("options", [{}, {"bandwidth": 5}])
def test_three_copies_beside_four_are_two_segments(options):
    found = call(genome((100, 200, 0.58), (200, 300, 1.0)), **options).segments
    levels = found[(found["region"] > 0) & (found["n_sites"] > 10)]
    np.testing.assert_allclose(levels["effect"], [0.58, 1], atol=0.03)
    np.testing.assert_allclose(levels["start"], [101_000, 201_000], atol=1500)
    assert (levels["q_break"] < 0.05).all()


@pytest.mark.parametrize(("sign", "kind"), [(1, "gain"), (-1, "loss")])
def test_a_focus_in_a_changed_arm_is_named_in_summary_and_report(sign, kind, tmp_path):
    result = call(genome((500, 800, sign), (600, 608, sign * 1.8)))
    said = f"Focal {kind} at 2:101,000-108,000: {sign * 1.8:+.1f}"[:-1]
    assert said in result.summary()
    result.write(tmp_path)
    assert said in (tmp_path / "report.html").read_text("utf-8")
    seg = pd.read_csv(tmp_path / "regions.seg", sep="\t")
    assert seg["num.mark"].tolist() == result.segments["n_sites"].tolist()
    np.testing.assert_allclose(seg["seg.mean"], result.segments["effect"], atol=1e-4)
    pd.testing.assert_frame_equal(load(tmp_path).segments, result.segments)
    assert "Focal" not in call(genome((600, 608, sign * 1.8))).summary()


def test_segments_hold_every_probe_once_and_follow_the_level():
    tables = [cases.tumour(seed, 0.3, 40, size=3000, sd=0.5)[0] for seed in (0, 1)]
    wide = tables[0].rename(columns={"log2": "a"}).assign(b=tables[1]["log2"])
    result = call(wide, replicates=99)
    by_level = [result.at_level(fdr=level) for level in (0.002, 0.05, 0.4)]
    for own in [*by_level, result.at_level(fwer=0.05)]:
        found = own.segments
        np.testing.assert_array_equal(found["region"].repeat(found["n_sites"]), own.site_labels)
        number = found.index.repeat(found["n_sites"])
        means = own.sites["value"].groupby(number).mean()
        np.testing.assert_allclose(found["effect"], means, atol=1e-5)
        assert found["q_break"].isna().tolist() == (~found.duplicated(["sample", "chrom"])).tolist()
    for strict, loose in pairwise(map(cases.reported_breakpoints, by_level)):
        assert set(strict) < set(loose)


def test_segments_stop_at_a_gap():
    table = genome(chromosomes=1)
    table.loc[1000:, "position"] += 10**7
    assert call(table, max_gap="1Mb").segments["n_sites"].tolist() == [1000, 2000]


@pytest.mark.parametrize("name", ["cnv", "cnv-outline", "demo"])
def test_a_stored_result_without_breakpoints_has_its_regions_as_segments(name):
    result = load(Path(__file__).parents[2] / "report" / "format-1" / name)
    found = result.segments
    np.testing.assert_array_equal(found["region"].repeat(found["n_sites"]), result.site_labels)
    assert found["q_break"].isna().all()


def test_the_baseline_is_one_of_the_levels_and_a_rival_is_named():
    result = call(genome((0, 1200, 0.5), (1200, 1650, 0.9), chromosomes=20))
    assert result.diagnostics["baseline"] == pytest.approx(0, abs=0.01)
    assert result.labels[:1650].all()
    assert not result.labels[1650:].any()
    assert "--baseline 0.50" in result.summary()


@pytest.mark.parametrize("lost", [1800, 2250])
def test_a_mostly_lost_genome_warns_and_takes_a_baseline(lost):
    table = genome((0, lost, -0.9), chromosomes=20)
    (warning,) = call(table).warnings
    assert "-0.90" in warning
    offered = float(warning.partition("--baseline ")[2].rstrip("."))
    assert offered == pytest.approx(0, abs=0.011)
    given = call(table, baseline=offered)
    assert set(given.regions["direction"]) == {"loss"}
    assert not given.warnings
    assert not call(genome((0, 750, -0.9), chromosomes=20)).warnings


@pytest.mark.parametrize("options", [{}, {"bandwidth": 100}])
def test_the_summary_counts_what_min_effect_hides(options):
    table = genome((500, 1000, 0.08), (1600, 1900, -0.08), (2600, 2700, 1))
    result = call(table, **options)
    assert len(result.regions) == 1
    assert "2 more regions differ" in result.summary()
    assert "--min-effect 0.1" in result.summary()
    assert "--min-effect" not in call(table, min_effect=0, **options).summary()


def test_a_run_of_empty_bins_is_a_deep_loss():
    table = genome().assign(gene="G", depth=200.0)
    table.loc[[*range(700, 712), 100, 1500, 2900], ["log2", "depth"]] = -25, 0
    result = call(table)
    assert np.flatnonzero(result.labels).tolist() == list(range(700, 712))
    assert result.segments.query("region > 0")["effect"].item() < -3


def test_a_formula_takes_no_replicates_and_tests_no_breakpoint():
    with pytest.raises(InputError, match="--replicates has no use with --null analytic"):
        call(genome(), bandwidth=10, null="analytic")
    result = call_cnv(genome((100, 200, 1)), bandwidth=10, null="analytic")
    assert len(result.regions) == 1
    assert result.segments["q_break"].isna().all()


def test_an_event_of_the_detectable_effect_is_found_four_times_in_five():
    found = [
        cases.found_at_the_detectable_effect(partial(call, seed=seed), seed, "white", 30, 3000)
        for seed in range(50)
    ]
    assert 0.65 < np.mean(found) < 0.95
    quiet = call(genome())
    assert "This run would find a change of" in quiet.summary()
    assert quiet.detectable["effect"].is_monotonic_decreasing
    assert (quiet.at_level(fdr=0.3).detectable["effect"] < quiet.detectable["effect"]).all()
