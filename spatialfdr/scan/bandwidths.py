"""Sizes of radial kernels, and the default range of bandwidths for a point pattern."""

from functools import lru_cache

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.scan.kernels import Kernel

_UNIT_BALL = {1: 2.0, 2: np.pi, 3: 4 / 3 * np.pi}
_MOST_BANDWIDTHS = 10


def ball_radius(volume: Floats | float, dimensions: int) -> Floats:
    return np.asarray(np.divide(volume, _UNIT_BALL[dimensions]) ** (1 / dimensions))


def equivalent_radius(kernel: Kernel, dimensions: int) -> float:
    """In bandwidths: the radius of the Epanechnikov kernel that has the same variance."""
    distance, weight, shell = _profile(kernel, dimensions)
    variance = (shell * weight) @ distance**2 / (shell @ weight) / dimensions
    return round(float(np.sqrt(variance * (dimensions + 4))), 3)


def effective_volume(kernel: Kernel, dimensions: int) -> float:
    """At bandwidth 1: the volume of the flat kernel whose counts are as noisy."""
    _, weight, shell = _profile(kernel, dimensions)
    return float((shell @ weight) ** 2 / (shell @ weight**2))


def curvature(kernel: Kernel, dimensions: int) -> float:
    """At bandwidth 1: b such that smoothed white noise has correlation 1 - b r**2 near r = 0."""
    distance, weight, shell = _profile(kernel, dimensions)
    return float(shell @ np.gradient(weight, distance) ** 2 / (shell @ weight**2) / 2 / dimensions)


def is_smooth(kernel: Kernel) -> bool:
    """Whether the weight falls to about zero without a jump."""
    weight = _profile(kernel, 1)[1]
    return bool(np.abs(np.diff(weight, append=0)).max() < 0.02 * weight.max())


def default_bandwidths(
    kernel: Kernel, dimensions: int, points: int, spread: float, smallest_radius: float
) -> list[float]:
    """From `smallest_radius` to the oversmoothing bandwidth, in steps of at most 2.

    The upper end is that of Perone Pacifico et al. (2007, Remark 6, sections 6 and 7), for a
    pattern whose standard deviation along an axis is `spread`.
    """
    oversmoothed = 1.1 * spread * (4 / (dimensions + 2) / points) ** (1 / (dimensions + 4))
    largest = max(oversmoothed * np.sqrt(dimensions + 4), smallest_radius)
    return bandwidth_range(kernel, dimensions, smallest_radius, largest)


def bandwidth_range(
    kernel: Kernel, dimensions: int, smallest: float, largest: float
) -> list[float]:
    """Between these radii, in steps of about 2 or less."""
    count = min(1 + int(np.ceil(np.log2(largest / smallest) - 0.25)), _MOST_BANDWIDTHS)
    radii = np.geomspace(smallest, largest, count) / equivalent_radius(kernel, dimensions)
    return [float(f"{radius:.3g}") for radius in radii]


@lru_cache(maxsize=16)
def _profile(kernel: Kernel, dimensions: int) -> tuple[Floats, Floats, Floats]:
    """The middle, the weight and the volume of each of many thin shells."""
    edges = np.linspace(0, kernel.support, 2001)
    distance = (edges[1:] + edges[:-1]) / 2
    return distance, kernel(distance), _UNIT_BALL[dimensions] * np.diff(edges**dimensions)
