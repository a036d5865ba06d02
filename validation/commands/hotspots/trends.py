"""Hotspots over time, when the whole map changes"""

import numpy as np

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from validation.study import Row, runs

DAYS, SEASON = 56, "a season of ± 50%"


def _scan(areas, counts, seed, **options):
    settings = {"time": "date", "jobs": 1, "replicates": 99, "overdispersion": False, "seed": seed}
    return find_hotspots(outbreaks.as_table(areas, counts), **settings | options)


def _null_calls(seeds, shape, vary=lambda rng: 1, **options):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 80)
        counts = rng.poisson(outbreaks.daily_means(areas, DAYS, 3, shape) * vary(rng))
        yield len(_scan(areas, counts, seed, **options).regions) > 0


def no_cluster(scale):
    """80 areas of unequal size over 56 days, with 3 cases a day in the average one and no cluster,
    at FDR 0.05 with 99 replicates."""
    for number, shape in enumerate(outbreaks.SHAPES):
        calls = _null_calls([1000 * number + seed for seed in runs(400, scale)], shape)
        yield Row.mean(shape, "any region, by default", list(calls), at_most=0.05)
    for shape, options, bound in [
        (SEASON, {"permutation": True}, 0.05),
        ("doubling in 28 days", {"trend": "loglinear"}, 0.05),
        (SEASON, {"trend": "none"}, None),
    ]:
        calls = _null_calls(runs(200 if bound else 20, scale), shape, **options)
        [(name, value)] = options.items()
        yield Row.mean(shape, f"any region, with {name}={value}", list(calls), at_most=bound)


def weekdays(scale):
    """The same with the season, in prospective scans of up to 7 days that end on a Sunday. In a
    random half of the areas weekends have half of the cases, and in the others half again."""

    def pattern(rng):
        weekend = np.where(np.arange(DAYS) % 7 < 5, -0.4, 1)
        return 1 + np.outer(weekend, rng.choice([-0.5, 0.5], 80))

    for setting, options, bound in [
        ("permutation", {"permutation": True}, None),
        ("permutation, weekday", {"permutation": True, "weekday": True}, 0.05),
        ("population, weekday", {"weekday": True}, 0.05),
    ]:
        seeds = runs(300 if bound else 40, scale)
        calls = _null_calls(seeds, SEASON, pattern, prospective=True, max_duration=7, **options)
        yield Row.mean(setting, "any region", list(calls), at_most=bound)


def outbreak(scale):
    """A risk of 2.2 in 4 neighbouring areas for 6 days, at a random place and time, on top of the
    season. The areas are of one size, with 3 cases a day on average."""
    outcomes = []
    for seed in runs(200, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 80).assign(population=10_000)
        inside, start = outbreaks.nearest(areas, rng.integers(80), 4), rng.integers(DAYS - 5)
        means = outbreaks.daily_means(areas, DAYS, 3, SEASON)
        means[start : start + 6, inside] *= 2.2
        counts = rng.poisson(means)
        for options in ({}, {"permutation": True}):
            regions = _scan(areas, counts, seed, **options).regions
            true = outbreaks.finds(regions, inside, start, start + 6)
            outcomes.append([true.any(), (~true).sum() / max(len(true), 1)])
    for number, setting in enumerate(("by default", "permutation")):
        found, false = np.transpose(outcomes[number::2])
        yield Row.mean(setting, "the outbreak is found", found, at_least=0.85)
        yield Row.mean(setting, "FDR", false, at_most=0.05)


STUDIES = [no_cluster, weekdays, outbreak]
