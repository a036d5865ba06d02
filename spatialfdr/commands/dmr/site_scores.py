"""What samples and summary statistics both come to: a score per site, and its null."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.null.replicates import Generators
from spatialfdr.scan.candidates import consecutive

_SITES_PER_OCTAVE = 8192
# A score this high is common enough in noise that it needs no support from a neighbour.
_LONE_SCORE = 3.0

Lanes = Callable[[slice], Floats]
"""The scores of a range of sites, as (sites, data sets), so that no more need be in memory."""


@dataclass(frozen=True)
class SiteScores:
    """Scores that are about N(0, 1) under the null, and correlated between neighbours."""

    observed: Floats
    null: Callable[[Generators], Lanes]
    noise: Floats
    """One set of null scores to which the trait adds nothing."""
    inflation: Floats
    """The null variance of a sum of 2**j neighbours, over 2**j. It moves power between widths;
    the error rate does not rest on it."""
    description: str
    """Of the null, as sentences of a methods paragraph."""
    signs: tuple[int, ...] = (1, -1)
    batch: int = 1
    lazy: bool = False
    """Whether `null` does its work only for the ranges that are asked for."""


@dataclass(frozen=True)
class Effects:
    """How the scores relate to differences in methylation."""

    estimate: Floats
    """At each site; NaN where it is unknown."""
    score_per_unit: Floats
    """At each site, about its score over its effect."""
    planted: Callable[[Ints, Floats, Floats], Floats]
    """The scores of (windows, sites), from their null scores, if each effect were added."""
    level: Floats | None = None
    """Each site's mean methylation, if that is known."""
    largest: float = np.inf
    """That an effect can be."""


def without_lone_peaks(z: Floats, bounds: Ints) -> Floats:
    """Keep each score within those of the sites around it, so that one site makes no region.

    The last axis of `z` runs along the sites. Run r is from bounds[r] up to bounds[r + 1].
    """
    rows = np.ascontiguousarray(z, np.float32).reshape(math.prod(z.shape[:-1]), z.shape[-1])
    clipped = np.empty_like(rows)
    _clip_lone_peaks(rows, np.asarray(bounds, np.int64), clipped)
    return clipped.reshape(z.shape)


@kernel
def _clip_lone_peaks(rows: Floats, bounds: Ints, clipped: Floats) -> None:
    for row in range(len(rows)):
        z, out, run = rows[row], clipped[row], 0
        for site in range(len(z)):
            high, low, score = np.float32(_LONE_SCORE), np.float32(-_LONE_SCORE), z[site]
            if abs(score) > high:
                while bounds[run + 1] <= site:
                    run += 1
                first, stop = larger(site - 2, bounds[run]), smaller(site + 3, bounds[run + 1])
                for near in range(first, stop):
                    if near != site:
                        high, low = larger(z[near], high), smaller(z[near], low)
                score = smaller(larger(score, low), high)
            out[site] = score


def window_starts(line: Line, width: int, count: int) -> Ints:
    """Of up to `count` disjoint windows, spread evenly, that lie within the runs."""
    held = np.cumsum(np.diff(line.bounds) // width)
    chosen = np.linspace(0, held[-1] - 1, min(int(held[-1]), count)).astype(int)
    run = np.searchsorted(held, chosen, side="right")
    return np.asarray(line.bounds[run + 1] - (held[run] - chosen) * width)


def window_inflation(line: Line, vectors: Floats, directions: Floats) -> Floats:
    """From a sample of windows. Each column of `vectors @ directions` is a set of null scores."""
    found = []
    for width in 2 ** np.arange(int(np.log2(np.diff(line.bounds).max())) + 1):
        starts = window_starts(line, int(width), max(8, _SITES_PER_OCTAVE // int(width)))
        rows = consecutive(starts, np.full(len(starts), width))
        sums = np.einsum("ijk->ik", vectors.take(rows, axis=0).reshape(len(starts), width, -1))
        found.append(np.square(sums @ directions.astype(sums.dtype)).mean(dtype=float) / width)
    return np.maximum.accumulate(np.maximum(found, 0.1))


def window_variance(inflation: Floats, widths: Ints) -> Floats:
    """Of the sum of null scores over windows of these widths."""
    logs = np.interp(np.log2(widths), np.arange(len(inflation)), np.log(inflation))
    return np.asarray(widths * np.exp(logs))
