from dataclasses import replace

import numpy as np
import pytest

from spatialfdr import find_hotspots
from spatialfdr.commands.hotspots.search import cylinders
from spatialfdr.commands.hotspots.search.replicate_scan import scan_replicates
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.counts_in_lanes import MultinomialLanes
from spatialfdr.null.replicates import generator
from spatialfdr.scan.circles import CircleScan, Likelihood, Rules, intervals
from spatialfdr.scan.nearest import Circles
from tests.commands.hotspots import cases as maps
from tests.scan.test_circles import plane

SITES = 40


def each_lane(*arguments):
    windows, parts, drawn = scan_replicates(*arguments)
    return [(windows.take(own), drawn[lane]) for lane, own in enumerate(parts)]


def model_of(kind, mean, periods, rng):
    mass = rng.integers(1, 12, (periods, SITES)) * rng.uniform(0.3, 3, (periods, 1))
    if kind == "bernoulli":
        return AreaModel.bernoulli(np.ceil(mass) * mean, np.ceil(mass))
    if kind == "gaussian":
        noise = lambda rng: rng.normal(size=mass.shape) * np.sqrt(np.ceil(mass))  # noqa: E731
        return AreaModel(Likelihood.GAUSSIAN, noise(rng), np.ceil(mass), noise)
    expected = mass * mean / mass.mean()
    if kind == "poisson":
        return AreaModel.poisson(expected, expected)
    pairs = np.column_stack([np.arange(SITES - 1), np.arange(1, SITES)])
    return AreaModel.overdispersed(expected * rng.gamma(4, 1 / 4, SITES), expected, pairs)


@pytest.mark.parametrize("signs", [(1,), (-1,), (1, -1)])
@pytest.mark.parametrize(
    ("kind", "mean", "periods", "by_period", "rules"),
    [
        ("poisson", 0.2, 1, False, Rules()),
        ("poisson", 300, 1, False, Rules()),
        ("poisson", 0.3, 4, True, Rules()),
        ("poisson", 2, 4, False, Rules(min_cases=6, least_seen=1.6, most_seen=0.5)),
        ("overdispersed", 5, 1, False, Rules()),
        ("overdispersed", 2, 4, True, Rules()),
        ("bernoulli", 0.1, 1, False, Rules()),
        ("bernoulli", 0.85, 4, True, Rules()),
        ("gaussian", 0, 4, True, Rules()),
    ],
)
def test_each_lane_equals_the_scan_of_one_data_set(kind, mean, periods, by_period, rules, signs):
    rng = np.random.default_rng(1)
    model = replace(model_of(kind, mean, periods, rng), by_period=by_period)
    circles = Circles.around(plane(rng.random((SITES, 2))), model.mass.sum(axis=0), 0.5, 1000)
    scan = CircleScan(circles, model.likelihood, signs, intervals(periods), by_period, rules)
    lanes = each_lane(scan, model, [generator(0, b) for b in range(20)], 0.5)
    assert len(lanes) == 20 and sum(len(windows.score) for windows, _ in lanes) > 20
    for number, (windows, _) in enumerate(lanes):
        alone = scan.best([(signs, *model.weighted(model.draw(generator(0, number))))], 0.5)
        # Sparse counts tie, and which of the tied windows is taken decides the later ones.
        ranks = slice(1 if 0 < mean < 1 else 2)
        np.testing.assert_allclose(windows.score[ranks], alone.score[ranks], rtol=2e-4)
        if model.pairs is None and kind != "gaussian":
            assert (windows.score[:1] >= alone.score[:1]).all(), "A tie counts against the data."


@pytest.mark.parametrize("floor", [1.0, 3.0])
@pytest.mark.parametrize("signs", [(1,), (-1,)])
@pytest.mark.parametrize(
    ("kind", "mean"),
    [
        *(("poisson", mean) for mean in (0.15, 1, 1e4)),
        *(("bernoulli", mean) for mean in (0.03, 0.5, 0.97)),
        *(("overdispersed", mean) for mean in (0.5, 200)),
        ("gaussian", 0),
    ],
)
def test_the_quick_bounds_pass_over_no_centre(kind, mean, signs, floor, monkeypatch):
    """Circles reach half of the map, and far more than half of some periods."""
    monkeypatch.setattr(CircleScan, "disjoint", lambda _, row, *rest: np.ones(len(row), bool))
    rng = np.random.default_rng(2)
    model = model_of(kind, mean, 2, rng)
    circles = Circles.around(plane(rng.random((SITES, 2))), np.ones(SITES), 0.8, 1000)
    scan = CircleScan(circles, model.likelihood, signs, intervals(2, 2), True)
    compared, rngs = 0, [generator(0, number) for number in range(64)]
    for number, (windows, _) in enumerate(each_lane(scan, model, rngs, floor)):
        alone = scan.best([(signs, *model.weighted(model.draw(generator(0, number))))], floor)
        ours, theirs = np.full((2, SITES), floor)
        ours[windows.row], theirs[alone.row] = windows.score, alone.score
        np.testing.assert_allclose(ours, theirs, rtol=2e-4)
        compared += len(alone.row)
    assert compared >= 10


@pytest.mark.parametrize("sign", [1, -1])
def test_lanes_whose_sums_outgrow_16_bits_find_their_best_circle(sign, monkeypatch):
    """The excess leaves the range and then halves, in a circle that leaves little outside."""
    monkeypatch.setattr(CircleScan, "disjoint", lambda _, row, *rest: np.ones(len(row), bool))
    mass, coords = np.ones((1, 400)), np.column_stack([np.arange(400.0) ** 1.1, np.zeros(400)])
    excess = np.repeat([0.49, -0.25, -12.25], [200, 196, 4])
    model = AreaModel(Likelihood.GAUSSIAN, mass, mass, lambda _: sign * excess)
    circles = Circles.around(plane(coords), mass[0], 0.99, 1000)
    scan = CircleScan(circles, model.likelihood, (sign,), intervals(1))
    ((windows, drawn),) = each_lane(scan, model, [generator(0)], 1.0)
    alone = scan.best([((sign,), sign * excess[None], mass)], 1.0)
    np.testing.assert_allclose(windows.score, alone.score, rtol=1e-5)
    np.testing.assert_allclose(drawn, sign * excess, rtol=1e-6)


@pytest.mark.parametrize("overdispersed", [False, True])
def test_a_large_map_scans_the_counts_that_were_drawn_in_lanes(overdispersed):
    rng = np.random.default_rng(3)
    mass = rng.lognormal(1.5, 1, (1, 1100))
    model = AreaModel.poisson(rng.poisson(mass).astype(float), mass)
    model = replace(model, in_lanes=MultinomialLanes(mass[0], model.observed.sum()))
    if overdispersed:
        cases = rng.poisson(mass * rng.gamma(5, 1 / 5, 1100)).astype(float)
        pairs = np.column_stack([np.arange(1099), np.arange(1, 1100)])
        model = AreaModel.overdispersed(cases, mass * cases.sum() / mass.sum(), pairs)
    circles = Circles.around(plane(rng.random((1100, 2))), mass[0], 0.1, 1000)
    scan = CircleScan(circles, model.likelihood, (1, -1), intervals(1))
    lanes = each_lane(scan, model, [generator(0, b) for b in range(9)], 3.0)
    assert len(lanes) == 9
    for (windows, drawn), counts in zip(lanes, model.in_lanes(generator(0, 0)).T, strict=False):
        alone = scan.best([((1, -1), *model.weighted(counts[None].astype(float)))], 3.0)
        np.testing.assert_array_equal(drawn, counts)
        assert len(alone.score) > 5
        np.testing.assert_allclose(windows.score[:5], alone.score[:5], rtol=1e-5)


@pytest.mark.parametrize("guess", [2.5, 15], ids=["low enough", "too high"])
def test_a_guess_at_the_floor_changes_nothing(guess, monkeypatch):
    rng = np.random.default_rng(0)
    data, nulls = maps.with_cases(rng, maps.scattered_areas(rng, 2500), 5000), []
    for floor in (-np.inf, guess):
        monkeypatch.setattr(cylinders, "_likely_floor", lambda *_, floor=floor: floor)
        result = find_hotspots(data, replicates=199, max_areas=30, overdispersion=False)
        nulls.append(result.evidence[0].null)
    assert nulls[0].floor == nulls[1].floor > 2.5
    np.testing.assert_array_equal(nulls[0].score, nulls[1].score)
