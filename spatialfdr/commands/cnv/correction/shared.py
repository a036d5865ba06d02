"""What normals share: each bin's usual value, the patterns in which they differ, and its noise."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.cnv.correction.bias import deviation, neighbours, running_mean
from spatialfdr.domain.arrays import Bools, Floats, Ints

# With fewer, a normal's own change cannot be told from one in the others.
_FEWEST_TO_OUTVOTE = 3
# A normal has a change of its own where a mean of so many bins is this many standard deviations
# from the others, and at least so far in log2: half of a gain of one copy.
_WIDTHS, _OWN_DEVIATIONS, _OWN_CHANGE = (5, 25), 4.0, 0.25
# In bins: common variants are shorter, even where an exome is dense.
_LONG = 151
# Values further from a bin's median, in standard deviations, are cut back to this.
_CLIP = 3.0
# Further patterns explain next to nothing, and each needs some bins for its fit.
_MOST_PATTERNS, _BINS_PER_PATTERN = 10, 100
# A pattern is more than noise if its variance is this many times the largest that noise gives.
_CLEAR = 1.5
# A bin's variance is pulled to that of bins of its depth, as if by this many more normals.
_PRIOR_NORMALS = 4
# It is not, if chance gives one so high in fewer bins than this.
_RARE = 1e-4
_DEPTH_GROUPS = 10
_BLOCKS = (3, 9, 27, 81)


@dataclass(frozen=True)
class Shared:
    centre: Floats
    patterns: Floats
    """One row each, the strongest first. They are principal components."""
    clear: int
    """How many of them stand out from the noise."""
    variance: Floats | None
    """Of each bin, up to a factor. One normal gives none."""


def shared_by(normals: Floats, chrom: Ints) -> Shared:
    """`normals` has a row for each, with NaN for no value. Each bin has some value."""
    if len(normals) == 1:
        return Shared(normals[0], normals[:0], 0, None)
    seen = np.isfinite(normals)
    median = bin_medians(normals)
    apart = np.where(seen, normals - median, 0)
    own = _own_changes(apart, chrom)
    counted = seen & ~(own & (2 * own.sum(axis=0) < seen.sum(axis=0)))
    spread = np.maximum(1.4826 * bin_medians(np.abs(normals - median)), _noise(apart).max())
    clipped = np.clip(apart, -_CLIP * spread, _CLIP * spread)
    weight = counted / _noise(apart)[:, None] ** 2
    shift = ((clipped * weight).sum(axis=0) / weight.sum(axis=0)).astype(np.float32)
    scores, patterns, clear = _patterns((clipped - shift) * counted, spread)
    rest = (apart - shift - scores[:, :clear] @ patterns[:clear]) * seen
    # A short change marks a place where people differ. A long one, as a trisomy, is that normal's.
    seen &= counted | ~np.array([_in_long_runs(row, chrom) for row in own])
    freedom = (seen.sum(axis=0) - 1) * (1 - clear / (len(normals) - 1))
    variance = _variances((rest * seen) ** 2, freedom, median)
    variance *= _in_blocks(rest * seen / np.sqrt(variance), chrom, len(normals) - 1 - clear)
    return Shared(median + shift, patterns, clear, variance.astype(np.float32))


def bin_medians(normals: Floats) -> Floats:
    """Of each column, without its NaN. It is several times as fast as `numpy.nanmedian`."""
    rising, count = np.sort(normals, axis=0), (~np.isnan(normals)).sum(axis=0)
    bins = np.arange(normals.shape[1])
    return np.asarray((rising[(count - 1) // 2, bins] + rising[count // 2, bins]) / 2)


def _noise(apart: Floats) -> Floats:
    """Each normal's standard deviation about the mean of all."""
    steps = np.diff(apart - apart.mean(axis=0), axis=1)
    share = 2 * (1 - 1 / len(apart))
    return np.array([deviation(row) / np.sqrt(share) for row in steps], np.float32)


def _own_changes(apart: Floats, chrom: Ints) -> Bools:
    own = np.zeros(apart.shape, bool)
    for row, values in enumerate(apart if len(apart) >= _FEWEST_TO_OUTVOTE else ()):
        for width in _WIDTHS:
            means = running_mean(np.clip(values, -1, 1), chrom, width)
            far = np.abs(means) > max(_OWN_DEVIATIONS * deviation(means), _OWN_CHANGE)
            own[row] |= running_mean(far, chrom, width // 2) > 0
    return own


def _in_long_runs(marked: Bools, chrom: Ints) -> Bools:
    return np.asarray(running_mean(running_mean(marked, chrom, _LONG) > 0.75, chrom, _LONG) > 0)


def _patterns(residuals: Floats, spread: Floats) -> tuple[Floats, Floats, int]:
    """Each normal's share of each pattern, the patterns, and the number of clear ones."""
    normals, bins = residuals.shape
    scaled = residuals / spread
    strength, scores = np.linalg.eigh((scaled @ scaled.T).astype(float))
    # The last is 0, as the residuals of a bin sum to about that.
    strength, scores = strength[:0:-1], scores[:, :0:-1]
    count = min(normals - 1, _MOST_PATTERNS, bins // _BINS_PER_PATTERN)
    # The edge of Marchenko and Pastur's law.
    noise = strength[len(strength) // 2] * (1 + np.sqrt(normals / bins)) ** 2
    scores = scores[:, :count].astype(np.float32)
    return scores, scores.T @ residuals, min(int((strength > _CLEAR * noise).sum()), count)


def _variances(squares: Floats, freedom: Floats, depth: Floats) -> Floats:
    """Moderated towards a trend with depth, as by Smyth (2004), but for the clearly noisy bins."""
    from scipy.special import chdtri

    total, told = squares.sum(axis=0, dtype=float), np.flatnonzero(freedom > 0)
    if not total[told].any():
        return np.ones(len(total))
    degrees, kind = np.unique(np.maximum(freedom, 0.5), return_inverse=True)
    usual = total / chdtri(degrees, 0.5)[kind]
    groups = np.array_split(told[depth[told].argsort()], min(_DEPTH_GROUPS, 1 + len(told) // 100))
    depths, variances = np.array([(np.median(depth[g]), np.median(usual[g])) for g in groups]).T
    trend = np.maximum(np.interp(depth, depths, variances), total[told].mean() * 1e-4)
    noisy = total > trend * chdtri(degrees, _RARE)[kind]
    moderated = (total + _PRIOR_NORMALS * trend) / (freedom + _PRIOR_NORMALS)
    return np.where(noisy, total / np.maximum(freedom, 1), moderated)


def _in_blocks(scaled: Floats, chrom: Ints, freedom: int) -> Floats:
    """How much more than usual the means around each bin differ between normals, if clearly so.

    In a common germline variant neighbours move together, and are worth one bin between them.
    """
    from scipy.special import chdtri

    factor = np.ones(scaled.shape[1])
    for width in _BLOCKS:
        first, stop = neighbours(chrom, width)
        total = sum(running_mean(row, chrom, width) ** 2 for row in scaled) * (stop - first)
        relative = total / max(np.median(total), 1e-30) * chdtri(freedom, 0.5)
        excess = np.where(relative > chdtri(freedom, _RARE), relative / freedom, 1)
        factor = np.maximum(factor, excess)
    return factor
