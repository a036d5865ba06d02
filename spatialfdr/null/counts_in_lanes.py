"""Null counts of many replicates at once, for maps that are too large to draw one by one."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln, xlogy

from spatialfdr.compiling import ZERO, kernel
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import aligned_zeros, larger, smaller
from spatialfdr.null.counts import AliasTable, alias_site, suits_poisson

LANES = 64

# In standard deviations. A count is this far below its mean once in a million million draws.
_FAR_BELOW = 7
# In standard deviations. One time in 70, some lane has too many cases, and all are drawn again.
_SHORT = 3.5
# In standard deviations. About one lane in 300,000 has too few cases, and all are drawn again.
# That is the only way in which the risks' law differs from a gamma's.
_OVER = 4.5
# For each site. Removing more cases than this would take longer than drawing each replicate alone.
_MOST_REMOVED = 3
# Their random numbers fit the cache.
_SITES_AT_ONCE = 1024
_RANGE = 2.0**32
# Out of that range. A rounded sum of chances may never reach the highest random numbers.
_NEGLIGIBLE = 1e-3


def lane_sampler(
    expected: Floats, total: int, variance: float = 0.0
) -> Callable[[np.random.Generator], Floats] | None:
    """The sampler for risks of this `variance`, if it is faster than drawing one by one."""
    sites = len(expected)
    if not suits_poisson(sites, total / sites):
        return None
    if not variance:
        return MultinomialLanes(expected, total)
    cheap = _surplus(expected, total, variance) <= min(_MOST_REMOVED * sites, total / 2)
    return PoissonGammaLanes(expected, total, variance) if cheap else None


class MultinomialLanes:
    """LANES independent draws of `counts.Multinomial`, from one generator.

    They are Poisson counts whose sum is aimed short, and is then topped up.
    """

    def __init__(self, expected: Floats, total: int) -> None:
        shares, self._total = expected / expected.sum(), int(total)
        self._starts = _starts(shares * max(total - _SHORT * total**0.5, 0), 0.0)
        self._table = AliasTable.of(shares[None])

    def __call__(self, rng: np.random.Generator) -> Floats:
        """(sites, LANES), in single precision."""
        counts, _, missing = _independent(rng, self._starts, self._total, 1)
        self._table.place(rng, missing, counts.T)
        return counts


class PoissonGammaLanes:
    """The same for `overdispersion.PoissonGamma`, without drawing any risk.

    Poisson counts with gamma risks are negative binomial. Their sum is aimed over, and cases are
    then removed at random. Whatever the risks were, those that stay are multinomial by them.
    """

    def __init__(self, expected: Floats, total: int, variance: float) -> None:
        aim = total / (1 - _surplus(expected, total, variance) / total)
        self._starts, self._total = _starts(expected * (aim / expected.sum()), variance), int(total)

    def __call__(self, rng: np.random.Generator) -> Floats:
        counts, most, missing = _independent(rng, self._starts, self._total, -1)
        keep, sites = AliasTable.of(most[None] / most.sum())
        while left := -int(missing.sum()):
            tries = min(int(left * most.sum() / self._total) + LANES, _SITES_AT_ONCE * LANES)
            _remove(rng.random((tries, 2)), keep[0], sites[0], most, counts, missing)
        return counts


def _surplus(expected: Floats, total: int, variance: float) -> float:
    squares = np.square(expected * (total / expected.sum())).sum()
    return float(_OVER * np.sqrt(total + variance * squares))


def _starts(means: Floats, variance: float) -> Floats:
    """For each site: its mean, its least count, the chance of that out of 2**32, and a and b.

    A count of x + 1 has (a + b x) / (x + 1) times the chance of x.
    """
    inflation = 1 + variance * means
    least = np.floor(means - _FAR_BELOW * np.sqrt(means * inflation)).clip(0)
    logs = xlogy(least, means / inflation) - gammaln(least + 1)
    if variance:
        # A difference of two gammaln would lose its digits when the variance is tiny.
        rising = np.append(0, np.log1p(variance * np.arange(least.max())).cumsum())
        logs += rising[least.astype(int)] - np.log1p(variance * means) / variance
    else:
        logs -= means
    a = means / inflation
    return np.column_stack([means, least, np.exp(logs) * _RANGE, a, variance * a])


def _independent(
    rng: np.random.Generator, starts: Floats, total: int, side: int
) -> tuple[Floats, Floats, Ints]:
    """Counts, each site's highest, and how far each lane is below `total`.

    All of the last are 0 or have the sign `side`. The lanes share each site's chances, which are
    exact to one in 2**32.
    """
    counts, missing = aligned_zeros(len(starts), LANES), np.full(LANES, -side)
    most = np.empty(len(starts))
    while (side * missing).min() < 0:
        missing[:] = total
        for first in range(0, len(counts), _SITES_AT_ONCE):
            own = slice(first, first + _SITES_AT_ONCE)
            bits = rng.bit_generator.random_raw(counts[own].size // 2).view(np.uint32)
            _invert(starts[own], bits.reshape(-1, LANES), counts[own], most[own], missing)
    return counts, most, missing


@kernel
def _remove(
    uniforms: Floats, keep: Floats, sites: Ints, most: Floats, counts: Floats, missing: Ints
) -> None:
    """Each try picks a site by the `most` that any lane has there, and then one of those places."""
    used = ZERO
    for lane in range(LANES):
        left = missing[lane]
        while left < 0 and used < len(uniforms):
            site = alias_site(keep, sites, uniforms[used, 0])
            taken = uniforms[used, 1] * most[site] < counts[site, lane]
            counts[site, lane] -= taken
            left, used = left + taken, used + 1
        missing[lane] = left


@kernel
def _invert(starts: Floats, bits: Ints, counts: Floats, most: Floats, missing: Ints) -> None:
    """Counts by the laws in `starts`, which are taken off `missing`."""
    for site in range(len(counts)):
        mean, count, chance = starts[site, 0], starts[site, 1], starts[site, 2]
        a, b = starts[site, 3], starts[site, 4]
        own, drawn = bits[site], counts[site]
        low = high = own[0]
        for lane in range(LANES):
            low, high = smaller(low, own[lane]), larger(high, own[lane])
        below = chance - 0.5
        while below < low and (count < mean or chance > _NEGLIGIBLE):
            chance *= (a + b * count) / (count + 1)
            count += 1
            below += chance
        for lane in range(LANES):
            drawn[lane] = count
        while below < high and (count < mean or chance > _NEGLIGIBLE):
            bar = np.uint32(below)
            for lane in range(LANES):
                drawn[lane] += np.float32(own[lane] > bar)
            chance *= (a + b * count) / (count + 1)
            count += 1
            below += chance
        most[site] = count
        for lane in range(LANES):
            missing[lane] -= np.int32(drawn[lane])
