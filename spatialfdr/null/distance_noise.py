"""Gaussian noise along a genome whose correlation is fitted as a function of distance."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

RANGES = np.array([30.0, 300, 3e3, 3e4, 3e6])
"""In bases. The correlation is a non-negative mix of exponentials with these ranges."""
_LAGS = (1, 2, 3, 5, 8, 16, 32, 64, 128)
_MOST_PAIRS = 100_000
_CLIP = 3.0
_MEDIAN_OF_ABS_NORMAL = 0.6745
# Beyond this, inflation is taken for widespread signal, as between two tissues.
_MOST_INFLATION = 2.0
# Real correlation is uneven: a cell share moves some stretches as one, and leaves others alone. It
# cannot be told from true regions, so uneven noise puts all of it into random stretches of this
# many sites, where it makes up this share of the variance.
_STRETCH, _COHERENT_SHARE = 64, 0.7
_FEWEST_COHERENT = 0.05


def genomic_inflation(z: Floats) -> float:
    """The variance of the bulk of the scores, which is 1 under the null."""
    return float(np.median(np.abs(z)) / _MEDIAN_OF_ABS_NORMAL) ** 2


@dataclass(frozen=True)
class DistanceNoise:
    spread: float
    """The standard deviation, at least 1."""
    shares: Floats
    """Of the variance, for each of `RANGES`. The rest is independent between sites."""
    memory: Floats
    """(parts with a share, sites): each part's correlation with the site before."""
    coherent: float = 1.0
    """The share of the stretches that hold all of the correlation."""

    @classmethod
    def fit(cls, z: Floats, chrom: Ints, positions: Ints, signed: bool) -> Self:
        """Scores are clipped first, so that strong signal adds little to the correlation."""
        spread = float(np.sqrt(np.clip(genomic_inflation(z), 1, _MOST_INFLATION)))
        values = np.clip(z / spread, -_CLIP, _CLIP)
        if not signed:
            values = values**2 - np.mean(values**2)
        values /= np.sqrt(np.mean(values**2)) or 1
        distance, correlation, pairs = _correlogram(values, chrom, positions)
        if not signed:
            # The squares of two normals have the square of their correlation.
            correlation = np.sign(correlation) * np.sqrt(np.abs(correlation))
        shares = _mixture(distance, correlation, pairs)
        steps = np.diff(positions, prepend=0).astype(np.float32)
        steps[np.diff(chrom, prepend=-1) != 0] = np.inf
        memory = np.exp(-steps / RANGES[shares > 0, None].astype(np.float32))
        # Without signs, sums of neighbours gain little from their correlation, even or not.
        coherent = np.clip(shares.sum() / _COHERENT_SHARE, _FEWEST_COHERENT, 1) if signed else 1
        return cls(spread, shares, memory, float(coherent))

    def correlation(self, distance: float) -> float:
        return float(np.exp(-distance / RANGES) @ self.shares)

    def draw(self, rng: np.random.Generator) -> Floats:
        size = self.memory.shape[1]
        noise = np.zeros(size, np.float32)
        for share, memory in zip(self.shares[self.shares > 0], self.memory, strict=True):
            normals = np.asarray(rng.standard_normal(size, np.float32))
            _add_markov(normals, memory, np.sqrt(share), noise)
        factor = (rng.random(size // _STRETCH + 1) < self.coherent) / np.float32(self.coherent)
        rest = np.maximum(1 - np.float32(self.shares.sum()) * factor, 0)
        correlated, white = (np.repeat(np.sqrt(part), _STRETCH)[:size] for part in (factor, rest))
        noise *= correlated
        noise += white * rng.standard_normal(size, np.float32)
        noise *= self.spread
        return noise


def _correlogram(values: Floats, chrom: Ints, positions: Ints) -> tuple[Floats, Floats, Floats]:
    """Mean distance, mean product and number of pairs, by octave of distance."""
    totals = np.zeros((3, 64))
    for lag in _LAGS:
        first = np.arange(0, len(values) - lag, 1 + len(values) // _MOST_PAIRS)
        first = first[chrom[first] == chrom[first + lag]]
        distance = positions[first + lag] - positions[first]
        octave = np.log2(np.maximum(distance, 1)).astype(int)
        terms = distance, values[first] * values[first + lag], None
        totals += [np.bincount(octave, term, 64) for term in terms]
    distance, product, pairs = totals[:, totals[2] > 0]
    return distance / pairs, product / pairs, pairs


def _mixture(distance: Floats, correlation: Floats, pairs: Floats) -> Floats:
    from scipy.optimize import nnls

    if not len(pairs):
        return np.zeros(len(RANGES))
    weight = np.sqrt(pairs)
    shapes = np.exp(-distance[:, None] / RANGES) * weight[:, None]
    # A weak pull towards 0 settles the ranges that are shorter than any distance in the data.
    ridge = np.eye(len(RANGES)) * 3
    target = np.append(correlation * weight, np.zeros(len(RANGES)))
    shares = nnls(np.vstack([shapes, ridge]), target)[0]
    return np.asarray(shares / max(shares.sum(), 1))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_markov(normals: Floats, memory: Floats, size: float, out: Floats) -> None:
    """An Ornstein-Uhlenbeck process, seen at uneven steps."""
    state = 0.0
    for site in range(len(out)):
        state = memory[site] * state + np.sqrt(1 - memory[site] ** 2) * normals[site]
        out[site] += size * state
