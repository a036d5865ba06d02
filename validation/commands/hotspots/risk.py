"""Hotspots of a least risk, bounds on risk, cold spots and warnings"""

import numpy as np

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from tests.simulation import score_regions
from validation.study import Row, runs

AREAS = 300


def _scan(data, seed, **options):
    settings = {"jobs": 1, "replicates": 99, "overdispersion": False, "seed": seed}
    return find_hotspots(data, **settings | options)


def _counts(rng, areas, per_area, risk):
    means = areas["population"] / areas["population"].mean() * per_area * risk
    return areas.assign(population=areas["population"] * 100, cases=rng.poisson(means))


def _true_risks(regions, areas, risk):
    """Each region's own relative risk: its mean risk over that of the rest of the map."""
    for members in regions["members"]:
        inside, people = areas.index.isin(np.array(members, int)), areas["population"]
        own, others = (np.average(risk[one], weights=people[one]) for one in (inside, ~inside))
        yield own / others


def least_risk(scale):
    """300 areas with 2,000 cases each on average. Every area's risk differs from the average, in
    waves of ± 8% and at random by up to 8% more, and three clusters have 1.4 times that risk. A
    region is false if it holds no area of a cluster."""
    scores = []
    for seed in runs(100, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, AREAS)
        truth = maps.plant(rng, areas, 3, 3, 10)
        risk = 1 + 0.08 * np.sin(areas["x"] / 2) + rng.uniform(-0.08, 0.08, AREAS)
        data = _counts(rng, areas, 2000, risk * np.where(truth > 0, 1.4, 1))
        scores.append(
            [score_regions(_scan(data, seed, min_risk=r).labels, truth) for r in (1, 1.2)]
        )
    (plain, _), (fdp, power) = np.transpose(scores, (1, 2, 0))
    yield Row.mean("no min_risk", "FDR", plain)
    yield Row.mean("min_risk 1.2", "FDR", fdp, at_most=0.05)
    yield Row.mean("min_risk 1.2", "power", power, at_least=0.9)


def at_the_edge(scale):
    """The worst case for min_risk 1.5: a fifth of the map has just that risk against the rest."""
    for per_area in (2, 2000):
        calls = []
        for seed in runs(150, scale):
            rng = np.random.default_rng(seed)
            areas = maps.scattered_areas(rng, AREAS)
            risk = np.where(outbreaks.nearest(areas, 0, AREAS // 5), 1.5, 1)
            data = _counts(rng, areas, per_area, risk)
            calls.append(len(_scan(data, seed, min_risk=1.5, max_share=0.3).regions) > 0)
        yield Row.mean(f"{per_area:,} cases per area", "any region", calls, at_most=0.05)


def bounds(scale):
    """Clusters that are barely strong enough to be found, where selection matters most. The
    plain bound is the usual one-sided 95% bound, which ignores the selection."""
    for per_area, clusters, options in ((3, 6, {}), (300, 1, {}), (300, 6, {"bandwidth": "auto"})):
        ours, plain = [], []
        for seed in runs(50 if options else 150, scale):
            rng = np.random.default_rng(seed)
            areas = maps.scattered_areas(rng, AREAS)
            expected = areas["population"] / areas["population"].mean() * per_area
            risk = maps.risk_of(maps.plant(rng, areas, clusters, 2, 10), expected, 3.5)
            regions = _scan(_counts(rng, areas, per_area, risk), seed, **options).regions
            true = np.array(list(_true_risks(regions, areas, risk)))
            ours += list(regions["risk_lower"] <= true)
            plain += list(
                regions["relative_risk"] * np.exp(-1.645 / regions["cases"] ** 0.5) <= true
            )
        setting = f"{clusters} planted, {per_area} cases per area{', smoothed' * bool(options)}"
        yield Row.mean(setting, "risk_lower covers, among regions", ours, at_least=0.95)
        yield Row.mean(setting, "the plain bound covers", plain)


def both_directions(scale):
    """One hotspot of three times the risk, among 300 areas with 100 cases each. A region is false
    if it is cold, or holds no area of the hotspot. The band is no circle, and the large hotspot is
    wider than a circle may be."""
    shapes = {
        "15 areas": lambda areas: outbreaks.nearest(areas, 0, 15),
        "60 areas": lambda areas: outbreaks.nearest(areas, 0, 60),
        "a winding band": lambda areas: maps.river(areas) > 0,
    }
    smoothed = ("15 areas", {"bandwidth": "auto"})
    for shape, options in [*((name, {}) for name in shapes), smoothed]:
        outcomes = []
        for seed in runs(100, scale):
            rng = np.random.default_rng(seed)
            areas = maps.scattered_areas(rng, AREAS)
            inside = shapes[shape](areas)
            data = _counts(rng, areas, 100, np.where(inside, 3, 1))
            result = _scan(data, seed, direction="both", overdispersion=None, **options)
            true = outbreaks.finds(result.regions, inside) & (result.regions["direction"] == "high")
            outcomes.append([1 - true.mean(), true.any(), "overdispersed" in str(result.warnings)])
        (fdp, found, warned), setting = np.transpose(outcomes), shape + ", smoothed" * bool(options)
        yield Row.mean(setting, "FDR", fdp, at_most=0.05)
        yield Row.mean(setting, "the hotspot is found", found, at_least=1)
        yield Row.mean(setting, "warns of overdispersion", warned, at_most=0.05)


def warnings(scale):
    """Runs with any warning, with the default options, on maps with no cluster. In batches, every
    report is of one, two or three cases."""
    daily = {"time": "date", "prospective": True, "max_duration": 7}
    for setting, options, batch in [
        ("300 areas", None, 1),
        ("80 areas × 56 days", daily, 1),
        ("the same, permutation", daily | {"permutation": True}, 1),
        ("the same, permutation, in batches", daily | {"permutation": True}, 3),
    ]:
        warned = []
        for seed in runs(150 if batch == 1 else 30, scale):
            rng = np.random.default_rng(seed)
            areas = maps.scattered_areas(rng, 80 if options else AREAS)
            data = _counts(rng, areas, 10, 1)
            if options:
                means = outbreaks.daily_means(areas, 56, 0.5 / batch, "a season of ± 50%")
                counts = sum(size * rng.poisson(means) for size in range(1, batch + 1))
                data = outbreaks.as_table(areas, counts)
            warned.append(bool(_scan(data, seed, overdispersion=None, **options or {}).warnings))
        bound = {"at_most": 0.05} if batch == 1 else {"at_least": 0.9}
        yield Row.mean(setting, "warns", warned, **bound)


STUDIES = [least_risk, at_the_edge, bounds, both_directions, warnings]
