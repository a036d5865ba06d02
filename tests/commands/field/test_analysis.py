from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from spatialfdr import InputError, threshold_field
from spatialfdr.commands.field.adapter.read import read_statistic_map
from spatialfdr.commands.field.analysis import field_problem
from spatialfdr.commands.field.simulation import evidence_and_supersets
from spatialfdr.commands.field.thresholds import shortfall
from spatialfdr.control import Level
from spatialfdr.engine.kernel_route import kernel_evidence
from spatialfdr.engine.outlines import reject
from spatialfdr.engine.request import Request
from spatialfdr.null import Plan, SmoothNoise
from spatialfdr.scan import Marking
from spatialfdr.tables.reader import Reader
from tests.commands.field.cases import planted_balls, ragged_mask, smooth_field, t_field
from tests.simulation import (
    assert_mean_at_most,
    assert_rate_at_most,
    false_area_share,
    score_regions,
)

SHAPE = (40, 40)
MASK = ragged_mask(SHAPE)
SIGNAL, TRUTH = planted_balls(SHAPE, 4, 6)
NOISE = smooth_field(np.random.default_rng(0), SHAPE, 4)
IMAGE = NOISE + SIGNAL


def analyse(image=IMAGE, **options):
    simulated = {} if "null" in options else {"replicates": 99, "jobs": 1}
    return threshold_field(image, **simulated | options)


def repeated(runs, signal=SIGNAL, **options):
    """Each run's image and result. Few replicates keep the level, and cost only power."""
    for seed in range(runs):
        image = signal + smooth_field(np.random.default_rng(seed), signal.shape, 3)
        mask = ragged_mask(signal.shape)
        yield image, analyse(image, mask=mask, **{"seed": seed, "replicates": 19} | options)


@pytest.mark.parametrize("shape", [(40, 40), (20, 20, 12)], ids=["2-D", "3-D"])
def test_the_fdr_holds_with_estimated_smoothness_in_a_ragged_mask(shape):
    signal, truth = planted_balls(shape, 3, 3.5)
    options = {"fdr": 0.1, "replicates": 29}
    assert_rate_at_most([len(r.regions) > 0 for _, r in repeated(60, 0 * signal, **options)], 0.1)
    scores = [score_regions(result.labels, truth) for _, result in repeated(40, signal, **options)]
    false, found = np.transpose(scores)
    assert_mean_at_most(false, 0.1)
    assert found.mean() > 0.85


def test_all_three_envelopes_hold_at_every_threshold():
    failed, null, sure = [], TRUTH[MASK] == 0, []
    for image, result in repeated(60, fnp_effect=6):
        table, heights = result.tables["envelope"], np.abs(image[MASK])
        above = heights >= table[["threshold"]].to_numpy()
        below = heights <= table[["threshold"]].to_numpy()
        false = (above & null).sum(axis=1) / above.sum(axis=1)
        missed = (below & ~null).sum(axis=1) / np.maximum(below.sum(axis=1), 1)
        clusters = table.dropna()
        shares = [false_cluster_share(image * MASK, t) for t in clusters["threshold"]]
        truths = {"fdp_bound": false, "fnp_bound": missed, "false_cluster_bound": shares}
        failed.append([(v > table[name].dropna() + 1e-9).any() for name, v in truths.items()])
        sure.append(1 - result.sites["in_superset"][~null].mean())
    for column in np.transpose(failed):
        assert_rate_at_most(column, 0.05)
    assert np.mean(sure) > 0.9


def false_cluster_share(image, threshold):
    shares = []
    for side in (image, -image):
        labels, count = ndimage.label(side >= threshold, np.ones((3, 3)))
        shares += list(ndimage.mean(TRUTH == 0, labels, range(1, count + 1)))
    return np.mean(np.array(shares) >= 0.1) if shares else 0


@pytest.mark.parametrize(
    "options",
    [
        {"area_fdx": 0.1},
        {"area_fdx": 0.1, "null": "piterbarg", "replicates": None},
        {"area_fdr": 0.1},
        {"fdx": 0.1, "tolerance": 0.1},
    ],
    ids=["area_fdx", "formula", "area_fdr", "tolerance"],
)
def test_outlines_keep_their_bound_and_cover_the_signal(options):
    labels = [result.labels for _, result in repeated(40, **options)]
    false = np.array([false_area_share(one, TRUTH) for one in labels])
    if "area_fdr" in options:
        assert_mean_at_most(false, 0.1)
    elif "tolerance" in options:
        worst = [ndimage.mean(TRUTH == 0, one, np.unique(one)[1:]) for one in labels]
        assert_rate_at_most([np.mean(shares >= 0.1) > 0.1 for shares in worst], 0.05)
    else:
        assert_rate_at_most(false > 0.1, 0.05)
    assert np.mean([(one[(TRUTH > 0) & MASK] > 0).mean() for one in labels]) > 0.9


def test_t_images_keep_the_fdr():
    rng, options = np.random.default_rng(1), {"df": 6, "fdr": 0.1, "replicates": 19}
    alone = [analyse(t_field(rng, SHAPE, 5, 6), seed=seed, **options) for seed in range(40)]
    assert_rate_at_most([len(result.regions) > 0 for result in alone], 0.1)
    assert score_regions(analyse(t_field(rng, SHAPE, 5, 6, 2 * SIGNAL), df=6).labels, TRUTH)[1] == 1


def test_the_fixed_ceiling_is_where_the_envelope_crosses_the_level():
    result = analyse(area_fdx=0.1)
    table, sure = result.tables["envelope"], (~result.sites["in_superset"]).sum()
    assert (result.labels > 0).sum() == int(sure / 0.9)
    assert table["n_sites"][table["fdp_bound"] <= 0.1].max() <= int(sure / 0.9)
    least = result.diagnostics["minimum_envelope_threshold"]
    assert (np.abs(IMAGE) >= least).sum() == sure
    assert ((analyse(area_fdx=0).labels > 0) == (np.abs(IMAGE) >= least)).all()


def test_pointwise_thresholds_are_reported_for_comparison():
    checks, p = analyse(direction="high").diagnostics, stats.norm.sf(IMAGE.ravel())
    assert checks["pointwise_bh_cells"] == (stats.false_discovery_control(p) <= 0.05).sum()
    assert checks["pointwise_bonferroni_cells"] == (p <= 0.05 / p.size).sum()
    assert checks["pointwise_bonferroni_threshold"] == pytest.approx(stats.norm.isf(0.05 / p.size))


def test_negating_the_image_swaps_the_directions_and_leaves_it_unchanged():
    given = -IMAGE
    plain, negated = analyse(direction="high"), analyse(given, direction="low")
    assert score_regions(plain.labels, TRUTH % 2 * TRUTH) == (0, 1)
    assert (plain.labels == negated.labels).all() and (given == -IMAGE).all()
    assert set(negated.regions["direction"]) == {"low"}


def test_sigma_and_threads_change_nothing():
    pd.testing.assert_frame_equal(
        analyse(4 * IMAGE, sigma=4, jobs=2).regions.drop(columns="peak"),
        analyse().regions.drop(columns="peak"),
    )


@pytest.mark.parametrize("background", [0, np.nan])
def test_a_background_is_the_same_as_a_mask(background):
    masked, filled = analyse(mask=MASK), analyse(np.where(MASK, IMAGE, background))
    pd.testing.assert_frame_equal(masked.regions, filled.regions)
    assert sum(filled.diagnostics["dropped"].values()) == (~MASK).sum()
    assert not masked.labels[~MASK].any()


def test_a_clipped_plateau_is_one_region_placed_at_its_middle():
    regions = analyse(np.minimum(NOISE + 3 * np.maximum(SIGNAL, 0), 8), fwer=0.01).regions
    middles = ndimage.center_of_mass(TRUTH, TRUTH, [3, 1])
    assert np.abs(regions.sort_values("i")[["i", "j"]].to_numpy() - middles).max() < 1


def test_a_ring_is_placed_on_one_of_its_cells():
    ring = np.abs(np.hypot(*(np.indices(SHAPE) - 20)) - 10) < 2
    result = analyse(np.where(ring, 8, NOISE), fwer=0.01)
    assert len(result.regions) == 1 and ring[result.regions["i"][0], result.regions["j"][0]]


def test_a_line_of_cells_is_an_image_too():
    line = smooth_field(np.random.default_rng(0), (400,), 5) + 7 * (np.arange(400) // 20 == 5)
    assert np.flatnonzero(analyse(line, fwer=0.01).labels).tolist() == list(range(100, 120))


def test_min_size_drops_a_spike():
    spiked = IMAGE.copy()
    spiked[2, 20] = 9
    plain, thinned = analyse(spiked), analyse(spiked, min_size=20)
    assert plain.labels[2, 20] and not thinned.labels[2, 20]
    assert "Longer tails" in thinned.summary() and "Longer tails" not in plain.summary()


@pytest.mark.parametrize(
    "options", [{}, {"area_fdx": 0.1}, {"area_fdr": 0.1, "fnp_effect": 6}, {"fnp_effect": 6}]
)
def test_each_null_field_is_drawn_once_under_one_progress_bar(monkeypatch, options):
    drawn, steps, draw = [], [], SmoothNoise.draw
    monkeypatch.setattr(SmoothNoise, "draw", lambda *given: drawn.append(1) or draw(*given))
    analyse(progress=lambda done, total: steps.append((done, total, len(drawn))), **options)
    assert len(drawn) == 99 and steps[-1] == (99, 99, 99)
    assert all(done == so_far for done, _, so_far in steps)


@pytest.mark.parametrize("signs", [(1, -1), (1,), (-1,)])
@pytest.mark.parametrize("options", [{"fdr": 0.05}, {"area_fdx": 0.1}, {"area_fdr": 0.1}])
def test_the_single_pass_equals_a_pass_for_each_test(signs, options):
    image = read_statistic_map(Reader(), IMAGE, None, np.indices(SHAPE)[0] // 15, None, 1)
    problem = field_problem(image, SmoothNoise.fit(image.grid, image.z), signs, True, Marking())
    request = replace(Request.from_options(options, Level()), weights={"1": 20})
    plan, tested = Plan(39, jobs=1), [problem.observed, shortfall(problem, 6)]
    evidence, supersets = evidence_and_supersets(problem, plan, request, tested, 0.05)
    plain = kernel_evidence(problem, plan, request)
    assert np.array_equal(evidence.candidates.members, plain.candidates.members)
    assert np.array_equal(evidence.null_share, plain.null_share)
    assert np.array_equal(*(own.decide(request.level).p_fwer for own in (evidence, plain)))
    for fields, superset in zip(tested, supersets, strict=True):
        alone = reject(replace(problem, observed=fields), plan, Request(), 0 * image.z, 0.05)
        assert np.array_equal(superset, alone.heights[0] <= alone.thresholds[0])


def test_a_weighted_stratum_gets_a_lower_threshold():
    strata = analyse(strata=1 + np.indices(SHAPE)[0] // 20, weights={"2": 9}).strata
    assert strata["stratum"].tolist() == ["1", "2"]
    assert strata["threshold"][1] < strata["threshold"][0] - 0.3


def test_an_image_without_candidates_gives_an_empty_table():
    result = analyse(np.clip(NOISE, -1.5, 1.5))
    assert result.regions.empty and list(result.regions) == list(analyse().regions)
    assert result.diagnostics["minimum_envelope_threshold"] == np.inf


@pytest.mark.parametrize(
    ("image", "options", "warning"),
    [
        (IMAGE, {"fwhm": 12}, "looks rougher"),
        (10 * IMAGE, {}, "--sigma"),
        (IMAGE * (np.abs(IMAGE) > 3), {}, "unthresholded"),
        (IMAGE * MASK, {"mask": np.ones(SHAPE)}, "exactly 0"),
        (np.where(IMAGE > 6, np.inf, IMAGE), {}, "infinite cells"),
        (IMAGE, {"df": 20, "null": "piterbarg"}, "t field"),
    ],
)
def test_doubts_are_warned_of(image, options, warning):
    assert warning in " ".join(analyse(image, **options).warnings)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (IMAGE, {"fdr": 5}, "use 0.05"),
        (IMAGE, {"fwhm": "3,3,3"}, "each of the 2 axes"),
        (IMAGE, {"fwhm": "8mm"}, "no voxel size"),
        (IMAGE, {"fwhm": 500}, "wider than the image"),
        (IMAGE, {"df": 0}, "positive number"),
        (IMAGE, {"min_size": 2.5}, "whole number"),
        (IMAGE, {"mask": MASK[1:]}, r"\(39, 40\)"),
        (IMAGE, {"strata": NOISE}, "whole-number"),
        (IMAGE, {"null": "piterbarg", "replicates": 99}, "no meaning"),
        (IMAGE, {"area_fdx": 0.1, "shave": False}, "without smoothing"),
        (IMAGE, {"separate": True}, "Add --strata"),
        (IMAGE, {"weights": {"all": 2}}, "Add --strata"),
        (np.zeros(SHAPE), {}, "no cells to test"),
        (np.ones((3, 3, 3, 3)), {}, "one to three"),
        (IMAGE * 1j, {}, "real numbers"),
    ],
)
def test_bad_input_is_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        analyse(image, **options)
