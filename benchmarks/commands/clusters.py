"""`clusters` against spatstat's scan test, HDBSCAN and friends-of-friends, and at large sizes."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks.harness import Job, Measurement, Unavailable, run_r, timed
from spatialfdr import find_clusters
from tests.commands.clusters import cases, surveys

_DATA = Path(__file__).parents[2] / "data"
_RADII_DEGREES = [0.25, 0.5, 1.0]
_SCAN_TEST = f"""
points <- read.csv("points.csv")
corners <- read.csv("corners.csv")
pattern <- suppressWarnings(ppp(points$ra, points$dec, poly = corners))
set.seed(0)
radii <- c({", ".join(map(str, _RADII_DEGREES))})
time <- system.time(scan.test(pattern, radii, method = "poisson", nsim = 99, verbose = FALSE))
write.csv(data.frame(wall = time[[3]], cpu = time[[1]] + time[[2]]), "time.csv")
"""


def _shapley():
    footprint = shapely.from_geojson((_DATA / "shapley_footprint.geojson").read_text("utf-8"))
    return pd.read_csv(_DATA / "shapley.csv")[["ra", "dec"]], shapely.get_parts(footprint)[0]


def ours_on_shapley():
    points, window = _shapley()
    call = partial(find_clusters, points, window=window, bandwidth=_RADII_DEGREES, replicates=99)
    result, wall, cpu = timed(partial(call, jobs=1))
    return Measurement(wall, cpu, len(result.regions))


def scan_test():
    """It takes RA and Dec as a plane, and gives one p-value for the whole pattern."""
    points, window = _shapley()
    ring = shapely.get_coordinates(shapely.orient_polygons(window))[:-1]
    inputs = {"points": points, "corners": pd.DataFrame(ring, columns=["x", "y"])}
    (time,) = run_r("spatstat", _SCAN_TEST, inputs, ["time"])
    return Measurement(time["wall"][0], time["cpu"][0])


def _uniform(count, sky=False):
    rng = np.random.default_rng(0)
    return cases.as_sky(cases.on_sphere(rng, count)) if sky else rng.random((count, 2))


def _in_noise(wall, cpu, regions):
    return Measurement(wall, cpu, regions, float(regions > 0))


def ours(count, sky=False, **options):
    points = _uniform(count, sky)
    result, wall, cpu = timed(
        lambda: find_clusters(points, **options), lambda: find_clusters(_uniform(300, sky))
    )
    return _in_noise(wall, cpu, len(result.regions))


def hdbscan(count):
    """Its CPU time leaves out the worker processes that find core distances."""
    try:
        from hdbscan import HDBSCAN
        from joblib.externals.loky import get_reusable_executor
    except ImportError:
        raise Unavailable("needs pip install hdbscan") from None
    points, model = _uniform(count), HDBSCAN(min_cluster_size=20)
    labels, wall, cpu = timed(lambda: model.fit_predict(points), lambda: model.fit(_uniform(300)))
    # Or this process would wait five minutes for the idle workers to leave.
    get_reusable_executor(reuse=True).shutdown()
    return _in_noise(wall, cpu, int(labels.max()) + 1)


_CONES = {45_000: surveys.Cone(50, far=300), 450_000: surveys.Cone(50, 215, 646, 0.012)}


def _survey(count):
    """About so many galaxies of a lognormal field, a quarter of them in halos."""
    return surveys.survey(np.random.default_rng(0), surveys.lognormal, 0.25, _CONES[count])


def _scored(wall, cpu, labels, galaxies):
    _, true, holders = surveys.score_groups(labels, galaxies["halo"])
    return Measurement(wall, cpu, len(true), 1 - true.mean(), (holders > 0).mean())


def ours_in_redshift_space(count):
    galaxies = _survey(count)
    call = partial(find_clusters, redshift="z", window=_CONES[count].window)
    result, wall, cpu = timed(
        partial(call, galaxies), partial(call, galaxies[:2000], replicates=20)
    )
    return _scored(wall, cpu, result.labels, galaxies)


def nessie(count):
    """With the linking lengths of Robotham et al. (2011), and groups of three or more."""
    try:
        from nessie import FlatCosmology, RedshiftCatalog
        from nessie.helper_funcs import create_density_function
    except ImportError:
        raise Unavailable("needs pip install nessie-py") from None
    galaxies, cosmology = _survey(count), FlatCosmology(0.6766, 0.31)
    ra, dec, z = (galaxies[name].to_numpy(copy=True) for name in ("ra", "dec", "z"))
    side = np.radians(_CONES[count].degrees)

    def link():
        share = 2 * side * np.sin(side / 2) / (4 * np.pi)
        catalogue = RedshiftCatalog(
            ra, dec, z, create_density_function(z, len(z), share, cosmology), cosmology
        )
        catalogue.set_completeness()
        catalogue.run_fof(0.06, 18)
        return np.maximum(catalogue.group_ids, 0).astype(int)

    groups, wall, cpu = timed(link)
    kept = np.where(np.bincount(groups)[groups] >= 3, groups, 0)
    return _scored(wall, cpu, np.unique(kept, return_inverse=True)[1], galaxies)


JOBS = [
    Job(
        "clusters, Shapley, 3 bandwidths, 99 replicates, one thread",
        ours_on_shapley,
        scan_test,
        "spatstat scan.test",
    ),
    Job(
        "clusters, 135,864 uniform points, defaults",
        partial(ours, 135_864),
        partial(hdbscan, 135_864),
        "hdbscan, clusters of 20 or more",
        rounds=3,
    ),
    Job(
        "clusters, 135,864 uniform points, two threads",
        partial(ours, 135_864, jobs=2),
        partial(ours, 135_864, jobs=1),
        "one thread",
        rounds=11,
    ),
    Job(
        "clusters, 45,000 points on the whole sky, two threads",
        partial(ours, 45_000, sky=True, jobs=2),
        partial(ours, 45_000, sky=True, jobs=1),
        "one thread",
        rounds=5,
    ),
    Job(
        "clusters, 45,000 galaxies in redshift space, defaults",
        partial(ours_in_redshift_space, 45_000),
        partial(nessie, 45_000),
        "Nessie friends-of-friends",
    ),
    Job(
        "clusters, 450,000 galaxies in redshift space, defaults",
        partial(ours_in_redshift_space, 450_000),
        partial(ours_in_redshift_space, 45_000),
        "a tenth of the size",
        large=True,
    ),
    Job(
        "clusters, 1,400,000 uniform points, defaults",
        partial(ours, 1_400_000),
        partial(ours, 140_000),
        "a tenth of the size",
        large=True,
        rounds=3,
    ),
]
