"""What normals share: each bin's usual value, the patterns in which they differ, and its noise."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.cnv.correction.bias import bins_averaged, running_mean
from spatialfdr.commands.cnv.correction.robust import deviation
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.workers import on_threads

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
# With fewer normals for each, a pattern would absorb one normal's change.
_NORMALS_PER_PATTERN = 4
# A bin's variance is pulled to that of bins of its depth, as if by this many more normals.
_PRIOR_NORMALS = 4
# It is not, if chance gives one so high in fewer bins than this.
_RARE = 1e-4
# Bins are also judged in stretches of so many, each counting for at most so many times the trend.
_STRETCH, _ONE_BIN = 7, 8.0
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


@dataclass(frozen=True)
class _Fit:
    shift: Floats
    """Of each bin's centre from its median."""
    scores: Floats
    patterns: Floats
    clear: int
    """How many of the patterns stand out from the noise."""


def shared_by(normals: Floats, chrom: Ints, jobs: int = 1) -> Shared:
    """`normals` has a row for each, with NaN for no value. Each bin has some value."""
    if len(normals) == 1:
        return Shared(normals[0], normals[:0], 0, None)
    seen, median = np.isfinite(normals), bin_medians(normals)
    apart = np.where(seen, normals - median, 0)
    noise = _noise(apart)
    spread = np.maximum(1.4826 * bin_medians(np.abs(normals - median)), noise.max())
    clipped, own = np.clip(apart, -_CLIP * spread, _CLIP * spread), _own_changes(apart, chrom, jobs)
    fit = _fit(clipped, _counted(seen, own), noise, spread)
    if trusted := min(fit.clear, len(normals) // _NORMALS_PER_PATTERN):
        # Where a pattern is strong, a normal with much of it seems to have a change of its own.
        rest = apart - fit.scores[:, :trusted] @ (fit.scores[:, :trusted].T @ apart)
        own &= _own_changes(rest - bin_medians(rest), chrom, jobs)
        fit = _fit(clipped, _counted(seen, own), noise, spread)
    # A short change marks a place where people differ. A long one, as a trisomy, is that normal's.
    seen &= _counted(seen, own) | ~np.array([_in_long_runs(row, chrom) for row in own])
    # A pattern of few normals holds much of their noise, which would then go unseen.
    taken = min(fit.clear, len(normals) // _NORMALS_PER_PATTERN)
    rest = (apart - fit.shift - fit.scores[:, :taken] @ fit.patterns[:taken]) * seen
    freedom = (seen.sum(axis=0) - 1) * (1 - taken / (len(normals) - 1))
    variance = _variances(rest**2, freedom, median, chrom)
    variance *= _in_blocks(rest / np.sqrt(variance), chrom, len(normals) - 1 - taken, jobs)
    # The mean of fewer normals, as on Y, adds more noise of its own.
    variance *= 1 + 1 / seen.sum(axis=0)
    return Shared(median + fit.shift, fit.patterns, fit.clear, variance.astype(np.float32))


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


def _own_changes(apart: Floats, chrom: Ints, jobs: int) -> Bools:
    own = np.zeros(apart.shape, bool)

    def mark(row: int) -> None:
        values = np.clip(apart[row], -1, 1, dtype=float)
        for width in _WIDTHS:
            means = running_mean(values, chrom, width)
            far = np.abs(means) > max(_OWN_DEVIATIONS * deviation(means), _OWN_CHANGE)
            own[row] |= running_mean(far, chrom, width // 2) > 0

    on_threads(mark, range(len(apart)) if len(apart) >= _FEWEST_TO_OUTVOTE else (), jobs)
    return own


def _in_long_runs(marked: Bools, chrom: Ints) -> Bools:
    return np.asarray(running_mean(running_mean(marked, chrom, _LONG) > 0.75, chrom, _LONG) > 0)


def _counted(seen: Bools, own: Bools) -> Bools:
    """Without the normals' own changes, where those are in the minority."""
    return np.asarray(seen & ~(own & (2 * own.sum(axis=0) < seen.sum(axis=0))))


def _fit(apart: Floats, counted: Bools, noise: Floats, spread: Floats) -> _Fit:
    weight = counted / noise[:, None] ** 2
    shift = (apart * weight).sum(axis=0) / weight.sum(axis=0)
    residuals = (apart - shift) * counted
    scores, clear = _scores(residuals / spread)
    patterns = scores.T @ residuals
    if clear and (gappy := ~counted.all(axis=0)).any():
        # A bin that some normals lack, as on Y, gets a regression on those that have it.
        design = np.column_stack([np.ones(len(apart)), scores[:, :clear]])
        products = np.einsum("nb,ni,nj->bij", counted[:, gappy], design, design, optimize=True)
        size = np.maximum(patterns[:clear].var(axis=1), 1e-12)
        products += np.diag(np.append(0, np.median(noise) ** 2 / size))
        found = np.linalg.solve(products, (residuals[:, gappy].T @ design)[..., None])[..., 0]
        shift[gappy] += found[:, 0]
        patterns[:clear, gappy] = found[:, 1:].T
    return _Fit(shift, scores, patterns, clear)


def _scores(scaled: Floats) -> tuple[Floats, int]:
    """Each normal's share of each principal component, and the number of clear ones."""
    normals, bins = scaled.shape
    strength, scores = np.linalg.eigh((scaled @ scaled.T).astype(float))
    # The last is 0, as the residuals of a bin sum to about that.
    strength, scores = strength[:0:-1], scores[:, :0:-1]
    count = min(normals - 1, _MOST_PATTERNS, bins // _BINS_PER_PATTERN)
    # The edge of Marchenko and Pastur's law.
    noise = strength[len(strength) // 2] * (1 + np.sqrt(normals / bins)) ** 2
    return scores[:, :count].astype(np.float32), min(int((strength > _CLEAR * noise).sum()), count)


def _variances(squares: Floats, freedom: Floats, depth: Floats, chrom: Ints) -> Floats:
    """Moderated towards a trend with depth, as by Smyth (2004), but where it is clearly high."""
    from scipy.ndimage import maximum_filter1d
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
    variance = np.where(noisy, total / np.maximum(freedom, 1), moderated)
    # Noisy bins come in stretches, and with few normals only a stretch shows it.
    pooled = running_mean(np.maximum(freedom, 0.5), chrom, _STRETCH)
    local = running_mean(np.minimum(total / trend, freedom * _ONE_BIN), chrom, _STRETCH) / pooled
    degrees, kind = np.unique(np.ceil(pooled * _STRETCH), return_inverse=True)
    limit = np.maximum(chdtri(degrees, _RARE) / degrees, 2 * _ONE_BIN / _STRETCH + 1)[kind]
    # To the stretch's ends, which few of the windows hold.
    near = running_mean(local > limit, chrom, _STRETCH) > 0
    around = running_mean(total / trend, chrom, _STRETCH) / pooled
    return np.where(
        near, np.maximum(variance, trend * maximum_filter1d(around, _STRETCH)), variance
    )


def _in_blocks(scaled: Floats, chrom: Ints, freedom: int, jobs: int) -> Floats:
    """How much more than usual the means around each bin differ between normals, if clearly so.

    In a common germline variant neighbours move together, and are worth one bin between them.
    """
    from scipy.special import chdtri

    def excess(width: int) -> Floats:
        bins = bins_averaged(chrom, width)
        total = sum(running_mean(row, chrom, width) ** 2 for row in scaled) * bins
        relative = total / max(np.median(total), 1e-30) * chdtri(freedom, 0.5)
        return np.where(relative > chdtri(freedom, _RARE), relative / freedom, 1)

    return np.asarray(np.max(on_threads(excess, _BLOCKS, jobs), axis=0, initial=1))
