"""Fit a sample's bias to covariates of its bins, and leave its changes of copy number in.

Gains and losses go with GC content: chromosome 19 is rich in it, and 4 and 13 are poor. A curve
through the whole genome takes part of them for bias, and so moves normal regions off the baseline.
Here each segment has a level of its own, and only what varies within segments is fitted. The first
fit uses differences of neighbours, and needs no segments (Yatchew 1997).
"""

from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.cnv.correction.robust import HuberRegression
from spatialfdr.compiling import kernel
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.null.track_fit import TrackFitter

# This many bins fix a few dozen coefficients far better than any call needs.
_MOST_BINS, _BLOCK = 100_000, 2000
# Segments and bias have settled by then.
_ROUNDS = 3
# A curve gets a knot for so many bins, up to the most.
_BINS_PER_KNOT, _MOST_KNOTS = 200, 8
# In log2: the size to be expected of a curve's trend, and of its bends away from a parabola.
_TREND, _BEND = 1.0, 0.1
# Neighbours over which a covariate is averaged, and the independent stretches that its fit needs.
_WAVE_WIDTHS, _FEWEST_WAVES = (9, 65), 50
_WAVE = 0.1


@dataclass(frozen=True)
class Term:
    values: Floats
    """For each bin."""
    size: float
    """The standard deviation to be expected of its coefficient."""
    slow: bool = False
    """Whether it changes too little between neighbours for their differences to show it."""


def linear(values: Floats, size: float = _TREND) -> list[Term]:
    spread = values.std()
    return [Term(((values - values.mean()) / spread).astype(np.float32), size)] if spread else []


def curve(values: Floats) -> list[Term]:
    """A parabola, and a tent at each of some quantiles."""
    if not np.ptp(values):
        return []
    (line,) = linear(values)
    count = min(len(values) // _BINS_PER_KNOT, _MOST_KNOTS)
    # Closer in the tails, where bias bends most.
    shares = (1 - np.cos(np.linspace(0, np.pi, count + 2))) / 2
    knots = np.unique(np.quantile(line.values, shares))
    tents = [np.interp(line.values, knots, row) for row in np.eye(len(knots))] if count else []
    return [line, *linear(line.values**2), *(Term(t.astype(np.float32), _BEND) for t in tents)]


def waves(values: Floats, chrom: Ints) -> list[Term]:
    """Running means. A bin's bias follows its surroundings too (Diskin et al. 2008)."""
    widths = [width for width in _WAVE_WIDTHS if len(values) >= _FEWEST_WAVES * width]
    means = (linear(running_mean(values, chrom, width)) for width in widths)
    return [Term(term.values, _WAVE, slow=True) for terms in means for term in terms]


def running_mean(values: Floats, chrom: Ints, width: int) -> Floats:
    """Within chromosomes, and over fewer bins at their ends. `chrom` is sorted."""
    values, bounds = np.ascontiguousarray(values, float), _bounds(chrom)
    _average(values, bounds, width // 2, np.zeros(len(values) + 1), means := np.empty(len(values)))
    return means


@kernel
def _average(values: Floats, bounds: Ints, reach: int, total: Floats, means: Floats) -> None:
    for site in range(len(values)):
        total[site + 1] = total[site] + values[site]
    for run in range(len(bounds) - 1):
        low, high = bounds[run], bounds[run + 1]
        for site in range(low, high):
            first, stop = larger(site - reach, low), smaller(site + reach + 1, high)
            means[site] = (total[stop] - total[first]) / (stop - first)


def bins_averaged(chrom: Ints, width: int) -> Ints:
    """How many bins each `running_mean` is of."""
    index, bounds = np.arange(len(chrom)), _bounds(chrom)
    first = np.maximum(index - width // 2, bounds[chrom])
    return np.minimum(index + width // 2 + 1, bounds[chrom + 1]) - first


def _bounds(chrom: Ints) -> Ints:
    return np.append(
        chrom.searchsorted(np.arange(int(chrom[-1]) + 1, dtype=chrom.dtype)), len(chrom)
    )


def fitted_bias(values: Floats, chrom: Ints, terms: list[Term], precision: Floats) -> Floats:
    """The part of `values` that `terms` explain, with a median of 0.

    Bins are in the genome's order. Those whose value is not finite take no part in the fit.
    """
    bias, used = np.zeros(len(values)), np.flatnonzero(np.isfinite(values))
    block = np.arange(len(used)) // _BLOCK
    kept = block % (1 + len(used) // _MOST_BINS) == 0
    used, block = used[kept], block[kept]
    joined = (np.diff(chrom[used]) == 0) & (np.diff(block) <= 1)
    if not terms or not joined.any():
        return bias
    design = np.array([term.values[used] for term in terms], float)
    coefficients = _coefficients(values[used], design, terms, precision[used], joined)
    for term, coefficient in zip(terms, coefficients, strict=True):
        bias += coefficient * term.values
    return np.asarray(bias - np.median(bias[used]))


def _coefficients(
    values: Floats, design: Floats, terms: list[Term], precision: Floats, joined: np.ndarray
) -> Floats:
    """`design` has a row for each term. `joined` says whether the next bin is a neighbour."""
    sizes, quick = np.array([t.size for t in terms]), np.array([not t.slow for t in terms])
    of_pairs = 1 / (1 / precision[1:] + 1 / precision[:-1])
    differences = np.diff(design).compress(joined, axis=1) * quick[:, None]
    found = HuberRegression(np.diff(values)[joined], differences, sizes, of_pairs[joined]).fit()
    regression = HuberRegression(values, design, sizes, precision)
    line = Line.at(np.arange(len(values)), chromosomes=np.append(0, np.cumsum(~joined)))
    fitter = TrackFitter(line, precision / precision.mean(), np.ones(len(values), bool))
    for _ in range(_ROUNDS):
        rest = values - found @ design
        fit = fitter(rest - np.median(rest))
        # Only sure steps: cuts at weaker peaks follow the waves, and keep them out of the fit.
        found = regression.fit(fit.edges)
    return found
