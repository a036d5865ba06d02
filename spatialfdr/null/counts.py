"""Null counts per site, given their total. Each sampler is called with one random generator."""

import numpy as np

from spatialfdr.compiling import ZERO, kernel
from spatialfdr.domain.arrays import Floats, Ints

# Up to about this many cases per site, placing each case is faster than drawing each count.
_FEW_CASES = 12
# The table of more sites than this outgrows the cache. Cases then go to blocks of sites first.
_CACHED_SITES, _BLOCK = 2**16, 2**12
_LISTED_INDIVIDUALS = 2**24
# With at least this many sites, and this many cases in each, Poisson counts are faster than either.
_MANY_SITES, _SOME_CASES = 1024, 3
# Above this mean, NumPy's Poisson counts cost less than counting up.
_COUNTED_UP = 200.0
# So many sites count up together, in vector code.
_TOGETHER = 64
# Uniform numbers stop this short of 1, which a rounded sum of chances may never reach.
_NEARLY_ALL = 1 - 1e-11


class Multinomial:
    """`total` cases, each falling on a site with a chance proportional to `expected`."""

    def __init__(self, expected: Floats, total: int) -> None:
        self.total = int(total)
        self._rows = RowMultinomial(np.reshape(expected, (1, -1)), self.total)
        self.shares = self._rows.shares[0]

    def __call__(self, rng: np.random.Generator, risks: Floats | None = None) -> Floats:
        return np.asarray(self._rows(rng, np.array([self.total]), risks)[0])


class RowMultinomial:
    """A multinomial for each row of `expected`. All rows together get about `cases` cases."""

    def __init__(self, expected: Floats, cases: float) -> None:
        sums = np.sum(expected, axis=1, dtype=np.float64, keepdims=True)
        self.shares = np.ascontiguousarray(expected / np.where(sums > 0, sums, 1))
        (rows, size), per_site = self.shares.shape, cases / self.shares.size
        self._blocks = self._alias = self._sorted = None
        # Topping up takes twice the root of a row's cases, which must be fewer than its sites.
        if size >= _MANY_SITES and _SOME_CASES <= per_site <= size / 16:
            order = np.argsort(self.shares, axis=1, kind="stable")
            self._sorted = order, np.take_along_axis(self.shares, order, axis=1)
        elif per_site <= _FEW_CASES:
            tabled = self.shares
            if size > _CACHED_SITES:
                padded = np.pad(self.shares, ((0, 0), (0, -size % _BLOCK))).reshape(-1, _BLOCK)
                sums = padded.sum(axis=1, keepdims=True)
                self._blocks, tabled = sums.reshape(rows, -1), padded / np.where(sums > 0, sums, 1)
            self._alias = np.empty(tabled.shape), np.empty((*tabled.shape, 2), np.uint32)
            _alias_tables(tabled, *self._alias, np.empty(tabled.shape[1], np.int32))

    def __call__(
        self, rng: np.random.Generator, totals: Ints, risks: Floats | None = None
    ) -> Floats:
        """`risks` multiply what is expected of each site, in this draw alone."""
        if self._sorted is not None:
            counts = np.zeros(self.shares.shape)
            for order, shares, total, row in zip(*self._sorted, totals, counts, strict=True):
                if total:
                    own = shares if risks is None else shares * risks[order]
                    _topped_up_poisson(rng, own, int(total), order, row)
            return counts
        if risks is not None:
            return RowMultinomial(self.shares * risks, totals.sum())(rng, totals)
        if self._alias is None:
            return rng.multinomial(totals, self.shares).astype(np.float64)
        if self._blocks is not None:
            totals = rng.multinomial(totals, np.minimum(self._blocks, 1)).ravel()
        counts = np.zeros(self._alias[0].shape)
        _place(rng.random(totals.sum()), totals, *self._alias, counts)
        return np.ascontiguousarray(counts.reshape(len(self.shares), -1)[:, : self.shares.shape[1]])


def _topped_up_poisson(
    rng: np.random.Generator, shares: Floats, total: int, sites: Ints, out: Floats
) -> None:
    """Independent Poisson counts are multinomial given their sum, which is aimed a little short.

    The missing cases are then placed singly. This is fastest where `shares` rise.
    """
    whole, missing = shares.sum(), -1
    means = shares * (max(total - 2 * total**0.5, 0) / whole)
    large = np.flatnonzero(means > _COUNTED_UP)
    large_means, means[large] = means[large], 0
    while missing < 0:
        counts = np.zeros(len(means))
        _count_up(means, np.exp(-means), rng.random(len(means)) * _NEARLY_ALL, counts)
        if len(large):
            counts[large] = rng.poisson(large_means)
        missing = total - int(counts.sum())
    _top_up(np.sort(rng.random(missing)) * (whole * _NEARLY_ALL), shares, counts, sites, out)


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


@kernel
def _alias_tables(shares: Floats, keep: Floats, sites: Ints, stack: Ints) -> None:
    """Walker's table for each row: slot i gives sites[i, 0] with chance keep[i], or sites[i, 1]."""
    rows, size = shares.shape
    for row in range(rows):
        # Slots below their fair share are stacked from the front, the others from the back.
        small, large, site = ZERO, size, ZERO
        while site < size:
            keep[row, site] = shares[row, site] * size
            sites[row, site, 0] = sites[row, site, 1] = site
            if keep[row, site] < 1:
                stack[small] = site
                small += 1
            else:
                large -= 1
                stack[large] = site
            site += 1
        while small > 0 and large < size:
            poor, rich = stack[small - 1], stack[large]
            sites[row, poor, 1] = rich
            keep[row, rich] -= 1 - keep[row, poor]
            if keep[row, rich] < 1:
                stack[small - 1] = rich
                large += 1
            else:
                small -= 1


@kernel
def _place(uniforms: Floats, totals: Ints, keep: Floats, sites: Ints, counts: Floats) -> None:
    size, used = keep.shape[1], ZERO
    for row in range(len(totals)):
        for case in range(used, used + totals[row]):
            scaled = uniforms[np.uint64(case)] * size
            slot = np.uint32(scaled if scaled < size else size - 1)
            # A lookup, because a branch here could not be predicted.
            counts[row, sites[row, slot, np.uint8(scaled - slot >= keep[row, slot])]] += 1
        used += totals[row]


@kernel
def _count_up(means: Floats, chances: Floats, uniforms: Floats, counts: Floats) -> None:
    """Poisson counts by inversion. It uses up `uniforms`, and `chances`, which are those of 0."""
    for first in range(0, len(means), _TOGETHER):
        stop = first + _TOGETHER if first + _TOGETHER < len(means) else len(means)
        reached, unfinished = 0.0, ZERO + 1
        while unfinished:
            unfinished = ZERO
            for site in range(np.uint64(first), np.uint64(stop)):
                left, chance, count = uniforms[site], chances[site], counts[site]
                for step in range(1, 9):
                    left -= chance
                    count += 1.0 if left > 0 else 0.0
                    chance *= means[site] * (1 / (reached + step))
                uniforms[site], chances[site], counts[site] = left, chance, count
                unfinished += left > 0
            reached += 8


@kernel
def _top_up(places: Floats, shares: Floats, counts: Floats, sites: Ints, out: Floats) -> None:
    """`places` rise, and lie on a line along which the `shares` are laid end to end."""
    end, placed = 0.0, ZERO
    for rank in range(len(shares)):
        end, count = end + shares[rank], counts[rank]
        while placed < len(places) and places[placed] < end:
            count, placed = count + 1, placed + 1
        out[np.uint64(sites[rank])] = count
