"""Hotspots on maps"""

from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.simulation import false_area_share, score_regions
from validation.study import Row, real_data, runs

NEW_YORK = Path(__file__).parents[3] / "data" / "ny_leukemia.csv"


def _scan(data, seed, **options):
    settings = {"jobs": 1, "replicates": 199, "overdispersion": False, "seed": seed}
    return find_hotspots(data, **settings | options)


def zip_areas(scale):
    """The populated ZIP areas of the 2010 census, with 300,000 cases and 50 planted clusters of 3
    to 30 areas. Both criteria are at 0.05, on the same 199 replicates."""
    if (folder := real_data("areas")) is None:
        return
    areas = pd.read_csv(folder / "zcta2010.csv").query("population > 0")
    scores = []
    for seed in runs(40, scale):
        rng = np.random.default_rng(seed)
        truth = maps.plant(rng, areas, 50)
        result = _scan(maps.with_cases(rng, areas, 300_000, truth, strength=4.3), seed)
        levels = (result, result.at_level(fwer=0.05))
        scores.append([score_regions(level.labels, truth) for level in levels])
    (fdp, power), (_, familywise) = np.transpose(scores, (1, 2, 0))
    setting = f"{len(areas):,} ZIP areas"
    yield Row.mean(setting, "FDR", fdp, at_most=0.05)
    yield Row.mean(setting, "power under fdr", power)
    yield Row.mean(setting, "power under fwer", familywise)
    yield Row(setting, "ratio of the powers", power.mean() / familywise.mean(), at_least=1.5)


def overdispersion(scale):
    """The 281 New York tracts with 5,520 cases, no cluster, and independent gamma risks."""
    areas = pd.read_csv(NEW_YORK)
    for variation in (0.2, 0.3):
        outcomes = []
        for seed in runs(400, scale):
            data = maps.with_cases(np.random.default_rng(seed), areas, 5520, variation=variation)
            robust = _scan(data, seed, overdispersion=True)
            usual = _scan(data, seed, overdispersion=None, replicates=99)
            warned = any("overdispersed" in text for text in usual.warnings)
            outcomes.append([len(robust.regions) > 0, len(usual.regions) > 0, warned])
        called, poisson, warned = np.transpose(outcomes)
        setting = f"risk varies by {variation:.0%}"
        yield Row.mean(setting, "any call with overdispersion", called, at_most=0.05)
        yield Row.mean(setting, "any call under the Poisson null", poisson)
        yield Row.mean(setting, "the default run warns", warned, at_least=0.95)


def overdispersed_large_map(scale):
    """2,000 scattered areas with independent gamma risks, scanned with overdispersion. Maps this
    large have a sampler of their own. The planted ones have ten clusters of 8 to 25 areas."""
    for expected, variation in ((5, 0.3), (5, 0.7), (60, 0.15)):
        calls, scores = [], []
        for seed in runs(400, scale):
            rng, total = np.random.default_rng(seed), 2000 * expected
            areas = maps.scattered_areas(rng, 2000)
            truth = maps.plant(rng, areas, 10, 8, 25)
            strength = 5 * np.sqrt(1 + variation**2 * expected)
            empty, planted = (
                _scan(data, seed, overdispersion=True, max_areas=50)
                for data in (
                    maps.with_cases(rng, areas, total, variation=variation),
                    maps.with_cases(rng, areas, total, truth, strength, variation),
                )
            )
            calls.append(len(empty.regions) > 0)
            scores.append(score_regions(planted.labels, truth))
        setting = f"{expected} cases per area, risk varies by {variation:.0%}"
        yield Row.mean(setting, "any call with no cluster", calls, at_most=0.05)
        yield Row.mean(setting, "FDR", np.array(scores)[:, 0], at_most=0.05)
        yield Row.mean(setting, "power", np.array(scores)[:, 1], at_least=0.5)


def excursion_sets(scale):
    """900 scattered areas with six planted clusters of 8 to 25 areas, smoothed at the default
    three bandwidths, at FDR 0.05 with 99 replicates."""
    for expected in (0.1, 1, 10, 100):
        scores, calls = [], []
        for seed in runs(150, scale):
            rng, total = np.random.default_rng(seed), round(900 * expected)
            areas = maps.scattered_areas(rng, 900)
            truth = maps.plant(rng, areas, 6, 8, 25)
            options = {"bandwidth": "auto", "replicates": 99}
            result = _scan(maps.with_cases(rng, areas, total, truth, 5.0), seed, **options)
            scores.append(score_regions(result.labels, truth))
            calls.append(
                len(_scan(maps.with_cases(rng, areas, total), seed, **options).regions) > 0
            )
        setting = f"{expected:g} cases expected per area"
        yield Row.mean(setting, "FDR", np.array(scores)[:, 0], at_most=0.05)
        yield Row.mean(setting, "power", np.array(scores)[:, 1])
        yield Row.mean(setting, "any call with no cluster", calls, at_most=0.05)


def thin_cluster(scale):
    """A winding band two areas wide across 900 scattered areas, with 20 cases expected in each
    and a relative risk of 1.6. Overlap is intersection over union with the planted areas."""
    overlaps, widths = [], ("auto", 1.5)
    for seed in runs(60, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 900)
        truth = maps.river(areas)
        mean = areas["population"] / areas["population"].mean() * 20 * (1 + 0.6 * truth)
        data = areas.assign(cases=rng.poisson(mean))
        results = [_scan(data, seed, replicates=99, bandwidth=width) for width in (None, *widths)]
        overlaps.append([maps.overlap(result.labels, truth) for result in results])
    circles, *smoothed = np.transpose(overlaps)
    yield Row.mean("circles", "overlap", circles)
    for width, overlap in zip(widths, smoothed, strict=True):
        yield Row.mean(f"bandwidth {width}", "overlap", overlap)
        yield Row.mean(f"bandwidth {width}", "gain over circles", overlap - circles, at_least=0)


def outlines(scale):
    """Three planted clusters of 60 to 90 among 900 areas, outlined with area_fdx 0.1."""
    shares, found = [], []
    for seed in runs(100, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 900)
        truth = maps.plant(rng, areas, 3, 60, 90)
        data = maps.with_cases(rng, areas, 18_000, truth, 30.0)
        labels = _scan(data, seed, area_fdx=0.1, replicates=99).labels
        shares.append(false_area_share(labels, truth, areas["population"].to_numpy()))
        found.append((labels > 0)[truth > 0].mean())
    yield Row.mean("900 areas", "false share above 0.1", np.array(shares) > 0.1, at_most=0.05)
    yield Row.mean("900 areas", "share of the planted areas outlined", found)


STUDIES = [
    zip_areas,
    overdispersion,
    overdispersed_large_map,
    excursion_sets,
    thin_cluster,
    outlines,
]
