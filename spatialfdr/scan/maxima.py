"""Smoothing a signal and finding its local maxima (Schwartzman, Gavrilov and Adler 2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan.candidates import Candidates

# A value that has this share of the samples is the median of every window.
_MOSTLY_ONE_VALUE = 0.7


@dataclass(frozen=True, eq=False)
class Filter:
    """A peak's shape, centred on its top. Unlike a kernel, it may be skewed or have troughs."""

    weights: Floats
    bandwidth: float
    """In samples. For a template, that of the Gaussian with the same width at half height."""

    @classmethod
    def gaussian(cls, bandwidth: float) -> Self:
        # Cut at four standard deviations: an earlier cut leaves a step that roughens the noise.
        reach = int(4 * bandwidth + 0.5)
        weights = np.exp(-np.square(np.arange(-reach, reach + 1) / max(bandwidth, 1e-3)) / 2)
        return cls(weights / weights.sum(), bandwidth)

    @classmethod
    def matched(cls, template: Floats) -> Self:
        top = int(template.argmax())
        lacking = len(template) - 1 - 2 * top
        weights = np.pad(template, (max(lacking, 0), max(-lacking, 0)))
        bandwidth = (template >= template[top] / 2).sum() / np.sqrt(8 * np.log(2))
        return cls(weights / np.abs(weights).sum(), float(bandwidth))

    def __call__(self, values: Floats) -> Floats:
        """Beyond the ends the values count as 0, which only lowers the noise there."""
        from scipy.signal import oaconvolve

        convolve: Callable[..., Floats] = np.convolve if len(self.weights) < 200 else oaconvolve
        return convolve(values, self.weights[::-1])[len(self.weights) // 2 :][: len(values)]


def in_each_run(line: Line, function: Callable[[Floats], Floats], values: Floats) -> Floats:
    return np.concatenate([function(values[start:stop]) for start, stop in pairwise(line.bounds)])


def running_median(values: Floats, window: float) -> Floats:
    """Medians at every eighth of a window, joined by lines.

    The window narrows towards the ends and stays centred, and the last stretch continues the
    trend, so that a slope leaves no bump there.
    """
    last = len(values) - 1
    half = int(min(window, last)) // 2
    step = max(half // 4, 1)
    inner = sliding_window_view(values, 2 * half + 1)[::step]
    parts = np.array_split(inner, 1 + inner.size // 2**22)
    reaches = np.arange(step, half, step)
    knots = [reaches, half + step * np.arange(len(inner)), last - reaches[::-1]]
    medians: list[Any] = [
        [np.median(values[: 2 * reach + 1]) for reach in reaches],
        *(np.partition(part, half)[:, half].copy() for part in parts if len(part)),
        [np.median(values[-2 * reach - 1 :]) for reach in reaches[::-1]],
    ]
    places, heights = np.concatenate(knots), np.concatenate(medians)
    outer, inward = places[[0, -1]], np.array([3, -3]) * step
    slope = (np.interp(outer + inward, places, heights) - heights[[0, -1]]) / inward
    first, final = heights[[0, -1]] + slope * ([0, last] - outer)
    return np.asarray(
        np.interp(np.arange(last + 1), np.r_[0, places, last], np.r_[first, heights, final])
    )


def untied(values: Floats) -> Floats:
    """Counts and rounded values, spread evenly over their step. Other values stay as they are.

    The median of counts jumps by a whole count, which can be more than the smoothed noise.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > len(values) / 4 or counts.max() > _MOSTLY_ONE_VALUE * len(values):
        return values
    # Multiples of the golden ratio fill any stretch evenly, and need no seed.
    spread = np.arange(len(values)) * (np.sqrt(5) - 1) / 2 % 1 - 0.5
    return np.asarray(values + np.median(np.diff(distinct)) * spread)


def local_maxima(smoothed: Floats) -> Ints:
    """A flat top counts once, at its middle. The two ends never count."""
    from scipy.signal import find_peaks

    return np.asarray(find_peaks(smoothed)[0])


def peak_sites(line: Line, z: Floats, raw: Floats) -> Ints:
    """The maxima of `z` inside each run, and only one on each plateau of the raw data."""
    sites = local_maxima(z)
    sites = sites[~np.isin(sites, np.append(line.bounds, line.bounds - 1))]
    changes = np.diff(raw, prepend=np.nan) != 0
    changes[line.bounds[:-1]] = True
    edges = np.append(np.flatnonzero(changes), len(raw))
    plateau = np.searchsorted(edges, sites, side="right") - 1
    order = np.lexsort((-z[sites], plateau))
    plateau, first, count = np.unique(plateau[order], return_index=True, return_counts=True)
    middle = (edges[plateau] + edges[plateau + 1] - 1) // 2
    return np.asarray(np.where(count > 1, middle, sites[order][first]))


def peak_candidates(line: Line, z: Floats, sites: Ints, score: Floats) -> Candidates:
    """Each peak holds the samples above half its height, as far as the troughs beside it."""
    edges = np.unique(np.concatenate([line.bounds, _troughs(z, sites)]))
    basin = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    owner, cut = np.full(len(edges), -1), np.full(len(edges), np.inf)
    owner[basin[sites]], cut[basin[sites]] = np.arange(len(sites)), np.abs(z[sites]) / 2
    inside = z >= cut[basin]
    inside[sites] = True
    members = np.flatnonzero(inside)
    sizes = np.bincount(owner[basin[members]], minlength=len(sites))
    return Candidates.of(score, sites, sizes, members)


def _troughs(z: Floats, sites: Ints) -> Ints:
    """Just after the lowest sample from each peak up to the next."""
    if len(sites) < 2:
        return sites[:0]
    between = np.arange(sites[0], sites[-1])
    gap = np.repeat(np.arange(len(sites) - 1), np.diff(sites))
    lowest = z[between] == np.minimum.reduceat(z[between], sites[:-1] - sites[0])[gap]
    return np.asarray(between[lowest][np.unique(gap[lowest], return_index=True)[1]] + 1)


def average_shape(values: Floats, sites: Ints, reach: int) -> Floats:
    """The mean of the stretches around `sites`, tapered so that its ends leave no step."""
    from scipy.signal.windows import tukey

    padded = np.pad(values, reach)
    shape = np.mean([padded[site : site + 2 * reach + 1] for site in sites], axis=0)
    return np.asarray(shape * tukey(2 * reach + 1, 0.5))
