"""Simulated maps of counts with planted clusters."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialfdr.commands.hotspots.adapter.space.ids import _centroid_table
from spatialfdr.domain.graph import unit_vectors


def scattered_areas(rng, count):
    """Areas in a square with one per unit of area, and log-normal populations."""
    x, y = rng.random((2, count)) * np.sqrt(count)
    population = np.ceil(rng.lognormal(8.5, 0.7, count))
    return pd.DataFrame({"id": np.arange(count), "x": x, "y": y, "population": population})


def grid_areas(side, population=10_000):
    y, x = np.divmod(np.arange(side**2), side)
    return pd.DataFrame({"id": np.arange(side**2), "x": x, "y": y, "population": population})


def zip_areas(rng):
    """Every shipped ZIP area, with simulated populations."""
    areas = _centroid_table().reset_index()
    return areas.assign(population=np.ceil(rng.lognormal(8, 1.5, len(areas))) + 50)


def plant(rng, areas, clusters, smallest=3, largest=30):
    """The number of each area's cluster, or 0. Clusters are disjoint sets of nearest neighbours."""
    on_earth = "lon" in areas
    points = areas[["lon", "lat"] if on_earth else ["x", "y"]].to_numpy()
    tree = KDTree(unit_vectors(points) if on_earth else points)
    truth = np.zeros(len(areas), int)
    while truth.max() < clusters:
        size = rng.integers(smallest, largest + 1)
        near = tree.query(tree.data[rng.integers(len(areas))], np.arange(1, 2 * size + 1))[1]
        if not truth[near].any():
            truth[near[:size]] = truth.max() + 1
    return truth


def risk_of(truth, expected, strength):
    """Relative risks that raise the root of each cluster's mean by `strength` standard errors."""
    mean = np.maximum(np.bincount(truth, expected), 1e-9)
    return np.where(truth > 0, ((1 + strength / 2 / np.sqrt(mean)) ** 2)[truth], 1)


def with_cases(rng, areas, total, truth=None, strength=0.0, variation=0.0):
    """`variation` is the standard deviation of independent gamma risks."""
    expected = areas["population"].to_numpy() / areas["population"].sum() * total
    if truth is not None:
        expected = expected * risk_of(truth, expected, strength)
    if variation:
        expected = expected * rng.gamma(variation**-2, variation**2, len(areas))
    return areas.assign(cases=rng.multinomial(total, expected / expected.sum()))


def river(areas, width=0.9):
    """A long, thin, winding cluster across `scattered_areas` or `grid_areas`."""
    side = np.sqrt(len(areas))
    course = side * (0.5 + 0.2 * np.sin(2 * np.pi * areas["x"] / side))
    return (
        (abs(areas["y"] - course) < width) & areas["x"].between(side / 10, side * 0.9)
    ).to_numpy(int)


def overlap(labels, truth):
    """Intersection over union of the reported and the planted areas."""
    return ((labels > 0) & (truth > 0)).sum() / ((labels > 0) | (truth > 0)).sum()
