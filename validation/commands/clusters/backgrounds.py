"""Clusters on backgrounds that are clustered, sloping or weighted"""

import numpy as np

from tests.commands.clusters import cases
from validation.study import Row, runs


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
            result = cases.scan(
                cases.half_complete(rng, 3000),
                seed,
                window=cases.UNIT_SQUARE,
                replicates=20,
                **options(rng),
            )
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


STUDIES = [other_backgrounds, weights, warnings_on_clean_data]
