"""What a search for clusters says that it could have found"""

import numpy as np
import pandas as pd

from tests.commands.clusters import cases, surveys
from validation.study import Row, runs

_BOUNDS = {"at_least": 0.7, "at_most": 0.9}


def discs(scale):
    """3,000 points in the unit square. Each of 5 patterns without a cluster gives `detectable`,
    with 199 replicates. A disc of its middle size and effect is then planted at random in each of
    40 new patterns, which are scanned with 20 replicates. It is found if a region touches it."""
    settings = {
        "uniform": (lambda rng: rng.random((3000, 2)), "simulated"),
        "lognormal, σ = 0.35, clustered null": (
            lambda rng: cases.lognormal_square(rng, 3000, smoothing=0.06, side=128),
            "clustered",
        ),
    }
    for name, (draw, null) in settings.items():
        found, options = [], {"window": cases.UNIT_SQUARE, "null": null}
        for seed in runs(200, scale):
            rng = np.random.default_rng(seed)
            if seed % 40 == 0:
                quiet = cases.scan(draw(rng), seed, replicates=199, **options)
                size, effect = quiet.detectable.iloc[(len(quiet.detectable) - 1) // 2]
                radius = np.sqrt(size * quiet.sites["measure"].max() / np.pi)
            points, centre = cases.with_disc(rng, draw(rng), 3000, radius, effect)
            found.append(
                cases.touches(cases.scan(points, seed, replicates=20, **options), centre, radius)
            )
        yield Row.mean(name, "found", found, **_BOUNDS)


def groups(scale):
    """Mock surveys of a lognormal field with halos, as in the study of groups. Each gives
    `detectable` for 10 galaxies. Ten groups of that size and overdensity are then put at random
    galaxies outside halos, and the survey is searched again. One is found if half of it is."""
    from astropy.cosmology import Planck18

    from spatialfdr.commands.clusters.groups.reach import DISPERSION, overdensity

    found = []
    for seed in runs(20, scale):
        rng = np.random.default_rng(seed)
        galaxies = surveys.survey(rng, surveys.lognormal, 0.25)
        first = surveys.search(galaxies, seed, replicates=20)
        effect = first.detectable.set_index("n_sites")["effect"][10]
        radius = np.sqrt(overdensity(10, 1.0, first.facts["median_density"]) / effect)
        hosts = galaxies[galaxies["halo"] < 0].sample(10, random_state=seed)
        hosts = hosts.loc[hosts.index.repeat(10)]
        angles = np.degrees(radius / Planck18.angular_diameter_distance(hosts["z"]).value)
        added = cases.as_sky(cases.caps_on_sphere(rng, hosts[["ra", "dec"]].to_numpy(), angles))
        motion = rng.normal(0, DISPERSION / surveys.LIGHT_SPEED, len(hosts))
        added["z"] = hosts["z"].to_numpy() + (1 + hosts["z"].to_numpy()) * motion
        result = surveys.search(pd.concat([galaxies, added]), seed, replicates=20)
        found += list((result.labels[len(galaxies) :] > 0).reshape(-1, 10).mean(axis=1) >= 0.5)
    yield Row.mean("redshift space", "found", found, **_BOUNDS)


STUDIES = [discs, groups]
