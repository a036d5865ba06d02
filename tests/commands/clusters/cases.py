"""Point patterns with known truth."""

import numpy as np
import pandas as pd
import shapely

from spatialfdr import find_clusters
from spatialfdr.domain.graph import to_degrees, unit_vectors
from tests.simulation import false_area_share

UNIT_SQUARE = (0, 0, 1, 1)
L_SHAPE = shapely.box(0, 0, 1, 1).difference(shapely.box(0.4, 0.4, 1, 1))

# Start, width and relative density. The densities and their total are those of Perone Pacifico et
# al. (2007, section 6), who show the intervals only in a picture.
INTERVALS = [(0.15, 0.1, 3), (0.45, 0.098, 6), (0.75, 0.07, 9)]
# The same for their section 7: the low corner, the side and the relative density of six squares.
SQUARES = [
    ((0.08, 0.70), 0.1875, 3),
    ((0.42, 0.72), 0.1875, 6),
    ((0.78, 0.72), 0.1486, 9),
    ((0.76, 0.12), 0.1486, 9),
    ((0.40, 0.10), 0.1875, 6),
    ((0.08, 0.14), 0.15, 3),
]


def in_polygon(rng, count, polygon):
    points = rng.random((20 * count, 2))
    return points[shapely.contains_xy(polygon, *points.T)][:count]


def on_sphere(rng, count):
    return to_degrees(rng.normal(size=(count, 3)))


def blob_on_sphere(rng, count, centre, degrees):
    centre = unit_vectors(np.array([centre], float))
    return to_degrees(centre + np.radians(degrees) * rng.normal(size=(count, 3)))


def separation(first, second):
    """In degrees, between one position and one or many."""
    chord = unit_vectors(np.atleast_2d(first).astype(float)) - unit_vectors(np.atleast_2d(second))
    return np.degrees(2 * np.arcsin(np.linalg.norm(chord, axis=1) / 2))


def as_sky(degrees):
    return pd.DataFrame(degrees, columns=["ra", "dec"])


def band_mask(nside=16):
    """A RING map without a tilted band, like the one that the Milky Way hides."""
    from astropy_healpix import healpix_to_xyz

    vectors = np.column_stack(healpix_to_xyz(np.arange(12 * nside**2), nside))
    return (np.abs(vectors @ [0.6, 0.48, 0.64]) > 0.3).astype(float)


def in_mask(rng, count, mask):
    from astropy_healpix import xyz_to_healpix

    degrees = on_sphere(rng, 5 * count)
    pixels = xyz_to_healpix(*unit_vectors(degrees).T, round(np.sqrt(len(mask) / 12)))
    return degrees[rng.random(len(degrees)) < mask[pixels]][:count]


def uneven_depth(points):
    """In the unit square: a chance of being seen that varies tenfold, and has a hole."""
    x, y = points.T
    return (0.55 + 0.45 * np.sin(9 * x) * np.cos(6 * y)) * (np.hypot(x - 0.6, y - 0.4) > 0.12)


def uneven_survey(rng, count):
    points = rng.random((8 * count, 2))
    return points[rng.random(len(points)) < uneven_depth(points)][:count]


def compact_clusters(rng, background=15_000, side=6, extra=20, spread=0.005):
    """Uniform points, with `extra` more around each of side**2 centres. Also the centres."""
    centres = (
        np.indices((side, side)).reshape(2, -1).T + rng.uniform(0.3, 0.7, (side**2, 2))
    ) / side
    members = np.repeat(centres, extra, axis=0) + spread * rng.normal(size=(side**2 * extra, 2))
    return np.vstack([rng.random((background, 2)), members]), centres


def near_centres(coords, centres, radius):
    """The number, from 1, of the centre within `radius` of each position, or 0."""
    from scipy.spatial import KDTree

    distance, nearest = KDTree(centres).query(coords, distance_upper_bound=radius)
    return np.where(np.isfinite(distance), nearest + 1, 0)


def from_boxes(rng, count, boxes):
    """Points in the unit interval or square, whose density is raised in each of the `boxes`."""
    low = np.array([np.zeros_like(boxes[0][0]), *(box[0] for box in boxes)]).reshape(
        len(boxes) + 1, -1
    )
    side = np.array([1, *(box[1] for box in boxes)])
    mass = np.array([1, *(box[2] - 1 for box in boxes)]) * side ** low.shape[1]
    part = rng.choice(len(mass), count, p=mass / mass.sum())
    return low[part] + side[part, None] * rng.random((count, low.shape[1]))


def box_truth(coords, boxes):
    """The number, from 1, of the box at each position, or 0."""
    inside = [
        ((coords >= low) & (coords <= np.add(low, side))).all(axis=1) for low, side, _ in boxes
    ]
    return np.arange(1, len(boxes) + 1) @ np.array(inside)


def site_coords(result):
    return result.sites[result.facts["coordinates"]].to_numpy()


def scan(data, seed=0, **options):
    """40 replicates are few, and still use nearly all of the level 0.05: 2 in 41."""
    replicates = None if options.get("null") == "piterbarg" else 40
    return find_clusters(data, **{"seed": seed, "jobs": 1, "replicates": replicates} | options)


def scan_boxes(seed, count, boxes, **options):
    points = from_boxes(np.random.default_rng(seed), count, boxes)
    return scan(points, seed, window=np.repeat([0, 1], points.shape[1]), **options)


def outline_scores(result, boxes):
    """The false share of the reported area, and the true area that is reported."""
    truth, measure = box_truth(site_coords(result), boxes), result.sites["measure"].to_numpy()
    found = measure[(result.site_labels > 0) & (truth > 0)].sum()
    return false_area_share(result.site_labels, truth, measure), found


def with_blob(rng, count=300, extra=40, centre=(0.3, 0.6), spread=0.02):
    """Uniform points in the unit interval, square or cube, and then those of one cluster."""
    blob = rng.normal(centre, spread, (extra, len(centre)))
    return np.vstack([rng.random((count, len(centre))), blob])


# The arguments for so many points without any cluster.
NO_CLUSTER = {
    "square": lambda rng, n: {"data": rng.random((n, 2)), "window": UNIT_SQUARE},
    "inferred window": lambda rng, n: {"data": rng.random((n, 2))},
    "L-shaped window": lambda rng, n: {"data": in_polygon(rng, n, L_SHAPE), "window": L_SHAPE},
    "masked sky": lambda rng, n: {
        "data": as_sky(in_mask(rng, n, band_mask())),
        "window": band_mask(),
    },
    "uneven depth, with randoms": lambda rng, n: {
        "data": uneven_survey(rng, n),
        "randoms": uneven_survey(rng, 10 * n),
    },
    "line": lambda rng, n: {"data": rng.random(n), "window": (0, 1)},
    "cube": lambda rng, n: {"data": rng.random((n, 3)), "window": (0, 0, 0, 1, 1, 1)},
}


def lognormal_square(rng, count, sigma=0.35, smoothing=0.03, side=256):
    """Points of the unit square on a lognormal density. `smoothing=None` gives a power law."""
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(side, 1 / side)[:, None], np.arange(side // 2 + 1))
    if smoothing is None:
        amplitude = (1 + (0.1 * k) ** 2) ** -0.75
    else:
        amplitude = np.exp(-0.5 * (k * smoothing) ** 2)
    field = np.fft.irfft2(amplitude * np.fft.rfft2(rng.normal(size=(side, side))))
    density = np.exp(sigma * field / field.std()).ravel()
    cells = np.repeat(np.arange(side**2), rng.multinomial(count, density / density.sum()))
    return (np.column_stack(np.divmod(cells, side)) + rng.random((count, 2))) / side


def lognormal_sky(rng, count, sigma=0.35, degrees=4.0, waves=100):
    """Points of the whole sky on a lognormal density, whose logarithm is a sum of plane waves."""
    vectors = unit_vectors(on_sphere(rng, 4 * count))
    phases = vectors @ rng.normal(0, 1 / np.radians(degrees), (3, waves)) + 7 * rng.random(waves)
    field = sigma * np.sqrt(2 / waves) * np.cos(phases.astype(np.float32)).sum(axis=1)
    return to_degrees(vectors[rng.random(len(field)) < np.exp(field - 3.5 * sigma)][:count])


def planted(rng, points, clusters=10, extra=30, spread=0.005):
    """The points with Gaussian clusters added, and the centres of those."""
    centres = rng.uniform(0.05, 0.95, (clusters, 2))
    members = np.repeat(centres, extra, axis=0) + spread * rng.normal(size=(clusters * extra, 2))
    return np.vstack([points, members]), centres


def half_complete(rng, count):
    """Uniform points of which two in three are missed outside a disc, with their weights."""
    points = rng.random((count, 2))
    weight = np.where(np.hypot(*(points - 0.5).T) < 0.25, 1.0, 3.0)
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "weight": weight})
    return table[rng.random(count) < 1 / weight]


def caps_on_sphere(rng, centres, degrees):
    """One uniform point within `degrees` of each centre."""
    vectors = unit_vectors(centres)
    aside = np.cross(vectors, rng.normal(size=vectors.shape))
    length = np.radians(degrees) * np.sqrt(rng.random(len(vectors))) / np.linalg.norm(aside, axis=1)
    return to_degrees(vectors + aside * length[:, None])


def with_disc(rng, points, density, radius, overdensity):
    """The points with those of a disc added, and its centre."""
    centre, count = (
        rng.uniform(0.1, 0.9, 2),
        rng.poisson((overdensity - 1) * density * np.pi * radius**2),
    )
    offsets = radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return np.vstack([points, centre + np.column_stack([offsets.real, offsets.imag])]), centre


def touches(result, centre, radius):
    return bool(result.site_labels[np.hypot(*(site_coords(result) - centre).T) < radius].any())
