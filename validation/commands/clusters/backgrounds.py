"""Clusters on backgrounds that are clustered, sloping or weighted"""

import numpy as np

from tests.commands.clusters import cases
from tests.simulation import score_regions
from validation.study import Row, runs

_SMOOTHINGS = {"smooth over 0.03": (0.03, 100), "smooth over 0.012": (0.012, 21)}
_SMOOTHINGS["power law"] = None, 21


def _scan(points, seed, **options):
    return cases.scan(points, seed, **{"window": cases.UNIT_SQUARE, "replicates": 20} | options)


def _warns_of_background(result):
    return any("--null clustered" in text for text in result.warnings)


def lognormal_plane(scale):
    """20,000 points in the unit square, on a lognormal density with σ = 0.35, at FDR 0.05. There
    are 20 replicates, which allow a call in 1 of 21 runs. The planted clusters are 20 Gaussians
    of 30 points with a standard deviation of 0.005, each the disc of radius 0.0125."""
    for name, (smoothing, count) in _SMOOTHINGS.items():
        poisson, called, scores = [], [], []
        for seed in runs(count, scale):
            rng = np.random.default_rng(seed)
            points = cases.lognormal_square(rng, 20_000, smoothing=smoothing)
            default = _scan(points, seed)
            poisson.append([len(default.regions), _warns_of_background(default)])
            called.append(len(_scan(points, seed, null="clustered").regions) > 0)
            if seed < count * scale / 3:
                points, centres = cases.planted(rng, points, 20)
                result = _scan(points, seed, null="clustered")
                truth = cases.near_centres(cases.site_coords(result), centres, 0.0125)
                scores.append(score_regions(result.site_labels, truth)[:2])
        (regions, warned), (false, found) = np.transpose(poisson), np.transpose(scores)
        yield Row.mean(name, "Poisson null: regions", regions)
        yield Row.mean(name, "Poisson null: warns", warned, at_least=0.95)
        yield Row.mean(name, "clustered null: any region", called, at_most=0.05)
        yield Row.mean(name, "with clusters: FDR", false, at_most=0.05)
        yield Row.mean(name, "with clusters: found", found, at_least=0.8)


def _slope(rng, count):
    points = rng.random((2 * count, 2))
    return points[1.3 * rng.random(2 * count) < 0.7 + 0.6 * points[:, 0]][:count]


def _with_randoms(rng, count):
    """A lognormal density seen at an uneven depth, which only the randoms know."""
    points = cases.lognormal_square(rng, 2 * count, smoothing=0.05)
    return {
        "data": points[rng.random(len(points)) < cases.uneven_depth(points)],
        "randoms": cases.uneven_survey(rng, 10 * count),
    }


def other_backgrounds(scale):
    """About 3,000 points without a cluster, under the clustered null, with 20 replicates."""
    settings = {
        "uniform": lambda rng: {"data": rng.random((3000, 2))},
        "a slope of ± 30%": lambda rng: {"data": _slope(rng, 3000)},
        "lognormal, σ = 1": lambda rng: {"data": cases.lognormal_square(rng, 3000, 1.0, 0.05)},
        "lognormal, uneven depth, with randoms": lambda rng: _with_randoms(rng, 3000),
        "lognormal, whole sky": lambda rng: {
            "data": cases.as_sky(cases.lognormal_sky(rng, 3000, degrees=15))
        },
    }
    for name, arguments in settings.items():
        results = (
            cases.scan(
                **arguments(np.random.default_rng(s)), seed=s, null="clustered", replicates=20
            )
            for s in runs(24, scale)
        )
        yield Row.mean(name, "any region", [len(r.regions) > 0 for r in results], at_most=0.05)


def weights(scale):
    """Of 3,000 uniform points, two in three are missed outside a disc, and the others there have
    a weight of 3. There is no cluster, and there are 20 replicates."""
    settings = {
        "weights not used": lambda rng: {},
        "weights": lambda rng: {"point_weight": "weight"},
        "weights, and even randoms": lambda rng: {
            "point_weight": "weight",
            "randoms": rng.random((10_000, 2)),
        },
        "weights in the randoms too": lambda rng: {
            "point_weight": "weight",
            "randoms": cases.half_complete(rng, 20_000),
        },
    }
    for name, options in settings.items():
        called, used = [], name != "weights not used"
        for seed in runs(60 if used else 10, scale):
            rng = np.random.default_rng(seed)
            result = _scan(cases.half_complete(rng, 3000), seed, **options(rng))
            called.append(len(result.regions) > 0)
        yield Row.mean(name, "any region", called, at_most=0.05 if used else None)


def warnings_on_clean_data(scale):
    """Independent points, with and without clusters, and 99 replicates."""
    settings = {name: (build, 300) for name, build in cases.NO_CLUSTER.items() if name != "cube"}
    settings["36 clusters of 20 among 5,000"] = (
        lambda rng, count: {"data": cases.compact_clusters(rng, count)[0]},
        5000,
    )
    settings["a cluster of 400 among 1,000"] = (
        lambda rng, count: {"data": cases.with_blob(rng, count, 400, spread=0.04)},
        1000,
    )
    for name, (build, count) in settings.items():
        results = (
            cases.scan(**build(np.random.default_rng(seed), count), seed=seed, replicates=99)
            for seed in runs(25, scale)
        )
        yield Row.mean(name, "any warning", [bool(r.warnings) for r in results], at_most=0.05)


STUDIES = [lognormal_plane, other_backgrounds, weights, warnings_on_clean_data]
