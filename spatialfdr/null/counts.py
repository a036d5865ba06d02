"""Null counts per site, given their total. Each sampler is called with one random generator."""

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

# Up to about this many cases per site, placing each case is faster than drawing each count.
_FEW_CASES = 12
_LISTED_INDIVIDUALS = 2**24


class Multinomial:
    """`total` cases, each falling on a site with a chance proportional to `expected`."""

    def __init__(self, expected: Floats, total: int) -> None:
        self.total = int(total)
        self.shares = np.asarray(expected, np.float64) / np.sum(expected, dtype=np.float64)
        few = self.total <= _FEW_CASES * len(self.shares)
        self._alias = _alias_table(self.shares) if few else None

    def __call__(self, rng: np.random.Generator) -> Floats:
        if self._alias is None:
            return rng.multinomial(self.total, self.shares).astype(np.float64)
        return _place(rng.random(self.total), *self._alias)


class Relabelling:
    """The label "case" given at random to `cases` of the individuals, who number `totals`."""

    def __init__(self, totals: Ints, cases: int) -> None:
        self.totals, self.cases = np.rint(totals).astype(np.int64), int(cases)
        self._everyone = int(self.totals.sum())
        self._rarer = min(self.cases, self._everyone - self.cases)
        few = self._rarer <= _FEW_CASES * len(self.totals) and self._everyone <= _LISTED_INDIVIDUALS
        self._site = np.repeat(np.arange(len(totals), dtype=np.int32), self.totals) if few else None

    def __call__(self, rng: np.random.Generator) -> Floats:
        if self._site is None:
            return rng.multivariate_hypergeometric(self.totals, self.cases).astype(np.float64)
        chosen = rng.choice(self._everyone, self._rarer, replace=False, shuffle=False)
        counts = np.bincount(self._site[chosen], minlength=len(self.totals)).astype(np.float64)
        return counts if self._rarer == self.cases else self.totals - counts


@numba.njit(cache=True, nogil=True)
def _alias_table(shares: Floats) -> tuple[Floats, Ints]:
    """Walker's table: a draw on slot i goes to sites[i, 0] with chance keep[i], or sites[i, 1]."""
    size = len(shares)
    keep, sites = np.empty(size), np.empty((size, 2), np.uint32)
    # Slots below their fair share are stacked from the front, the others from the back.
    stack, small, large = np.empty(size, np.int32), 0, size
    for site in range(size):
        keep[site], sites[site, 0], sites[site, 1] = shares[site] * size, site, site
        if keep[site] < 1:
            stack[small] = site
            small += 1
        else:
            large -= 1
            stack[large] = site
    while small > 0 and large < size:
        poor, rich = stack[small - 1], stack[large]
        sites[poor, 1] = rich
        keep[rich] -= 1 - keep[poor]
        if keep[rich] < 1:
            stack[small - 1] = rich
            large += 1
        else:
            small -= 1
    return keep, sites


@numba.njit(cache=True, nogil=True)
def _place(uniforms: Floats, keep: Floats, sites: Ints) -> Floats:
    size = len(keep)
    counts = np.zeros(size)
    for uniform in uniforms:
        scaled = uniform * size
        slot = np.uint32(min(int(scaled), size - 1))
        # A lookup, because a branch here could not be predicted.
        counts[sites[slot, np.uint8(scaled - slot >= keep[slot])]] += 1
    return counts
