"""Null counts of many replicates at once, for maps that are too large to draw one by one."""

from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import aligned_zeros, larger, smaller
from spatialfdr.null.counts import AliasTable, suits_poisson

LANES = 64

# In standard deviations. A count is this far below its mean once in a million million draws.
_FAR_BELOW = 7
# In standard deviations. One time in 70, some lane has too many cases, and all are drawn again.
_SHORT = 3.5
# Their random numbers fit the cache.
_SITES_AT_ONCE = 1024
_RANGE = 2.0**32
# Out of that range. A rounded sum of chances may never reach the highest random numbers.
_NEGLIGIBLE = 1e-3


class MultinomialLanes:
    """LANES independent draws of `counts.Multinomial`, from one generator.

    They are Poisson counts whose sum is aimed short, and is then topped up. The lanes share each
    site's chances, which are exact to one in 2**32.
    """

    def __init__(self, expected: Floats, total: int) -> None:
        shares, self._total = expected / expected.sum(), int(total)
        means = shares * max(total - _SHORT * total**0.5, 0)
        least = np.floor(means - _FAR_BELOW * np.sqrt(means)).clip(0)
        chances = np.exp(xlogy(least, means) - means - gammaln(least + 1))
        self._starts = np.column_stack([means, least, chances * _RANGE])
        self._table = AliasTable.of(shares[None])

    @classmethod
    def if_faster(cls, expected: Floats, total: int) -> Self | None:
        return cls(expected, total) if suits_poisson(len(expected), total / len(expected)) else None

    def __call__(self, rng: np.random.Generator) -> Floats:
        """(sites, LANES), in single precision."""
        counts, missing = aligned_zeros(len(self._starts), LANES), np.full(LANES, -1)
        while missing.min() < 0:
            missing[:] = self._total
            for first in range(0, len(counts), _SITES_AT_ONCE):
                own = slice(first, first + _SITES_AT_ONCE)
                bits = rng.bit_generator.random_raw(counts[own].size // 2).view(np.uint32)
                _invert(self._starts[own], bits.reshape(-1, LANES), counts[own], missing)
        self._table.place(rng, missing, counts.T)
        return counts


@kernel
def _invert(starts: Floats, bits: Ints, counts: Floats, missing: Ints) -> None:
    """Poisson counts, which are taken off `missing`.

    A row of `starts` has a site's mean, its least count, and the chance of that out of 2**32.
    """
    for site in range(len(counts)):
        mean, count, chance = starts[site, 0], starts[site, 1], starts[site, 2]
        own, drawn = bits[site], counts[site]
        low = high = own[0]
        for lane in range(LANES):
            low, high = smaller(low, own[lane]), larger(high, own[lane])
        below = chance - 0.5
        while below < low and (count < mean or chance > _NEGLIGIBLE):
            count += 1
            chance *= mean / count
            below += chance
        for lane in range(LANES):
            drawn[lane] = count
        while below < high and (count < mean or chance > _NEGLIGIBLE):
            bar = np.uint32(below)
            for lane in range(LANES):
                drawn[lane] += np.float32(own[lane] > bar)
            count += 1
            chance *= mean / count
            below += chance
        for lane in range(LANES):
            missing[lane] -= np.int32(drawn[lane])
