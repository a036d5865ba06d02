"""Null counts per site, given their total. Each sampler is called with one random generator."""

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints

# Up to about this many cases per site, placing each case is faster than drawing each count.
_FEW_CASES = 12
# The table of more sites than this outgrows the cache. Cases then go to blocks of sites first.
_CACHED_SITES, _BLOCK = 2**16, 2**12
_LISTED_INDIVIDUALS = 2**24


class Multinomial:
    """`total` cases, each falling on a site with a chance proportional to `expected`."""

    def __init__(self, expected: Floats, total: int) -> None:
        self.total = int(total)
        self._rows = RowMultinomial(np.reshape(expected, (1, -1)), self.total)
        self.shares = self._rows.shares[0]

    def __call__(self, rng: np.random.Generator) -> Floats:
        return np.asarray(self._rows(rng, np.array([self.total]))[0])


class RowMultinomial:
    """A multinomial for each row of `expected`. All rows together get about `cases` cases."""

    def __init__(self, expected: Floats, cases: float) -> None:
        sums = np.sum(expected, axis=1, dtype=np.float64, keepdims=True)
        self.shares = np.ascontiguousarray(expected / np.where(sums > 0, sums, 1))
        few = cases <= _FEW_CASES * self.shares.size
        self._blocks = None
        tabled, (rows, size) = self.shares, self.shares.shape
        if few and size > _CACHED_SITES:
            padded = np.pad(self.shares, ((0, 0), (0, -size % _BLOCK))).reshape(-1, _BLOCK)
            sums = padded.sum(axis=1, keepdims=True)
            self._blocks, tabled = sums.reshape(rows, -1), padded / np.where(sums > 0, sums, 1)
        self._alias = _alias_tables(tabled) if few else None

    def __call__(self, rng: np.random.Generator, totals: Ints) -> Floats:
        if self._alias is None:
            return rng.multinomial(totals, self.shares).astype(np.float64)
        if self._blocks is not None:
            totals = rng.multinomial(totals, np.minimum(self._blocks, 1)).ravel()
        counts = _place(rng.random(totals.sum()), totals, *self._alias)
        return np.ascontiguousarray(counts.reshape(len(self.shares), -1)[:, : self.shares.shape[1]])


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
def _alias_tables(shares: Floats) -> tuple[Floats, Ints]:
    """Walker's table for each row: slot i gives sites[i, 0] with chance keep[i], or sites[i, 1]."""
    rows, size = shares.shape
    all_keep, all_sites = np.empty((rows, size)), np.empty((rows, size, 2), np.uint32)
    stack = np.empty(size, np.int32)
    for row in range(rows):
        # Slots below their fair share are stacked from the front, the others from the back.
        keep, sites, small, large = all_keep[row], all_sites[row], 0, size
        for site in range(size):
            keep[site], sites[site, 0], sites[site, 1] = shares[row, site] * size, site, site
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
    return all_keep, all_sites


@numba.njit(cache=True, nogil=True)
def _place(uniforms: Floats, totals: Ints, all_keep: Floats, all_sites: Ints) -> Floats:
    size, used = all_keep.shape[1], 0
    all_counts = np.zeros(all_keep.shape)
    for row in range(len(totals)):
        keep, sites, counts = all_keep[row], all_sites[row], all_counts[row]
        for case in range(used, used + totals[row]):
            scaled = uniforms[np.uint64(case)] * size
            slot = np.uint32(min(int(scaled), size - 1))
            # A lookup, because a branch here could not be predicted.
            counts[sites[slot, np.uint8(scaled - slot >= keep[slot])]] += 1
        used += totals[row]
    return all_counts
