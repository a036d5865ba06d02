"""Null counts per site, given their total. Each sampler is called with one random generator."""

from typing import NamedTuple, Self

import numpy as np

from spatialfdr.compiling import ZERO, kernel, leaf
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


def suits_poisson(sites: int, per_site: float) -> bool:
    """Topping up takes a few times the root of the cases, which must not outweigh the sites."""
    return sites >= _MANY_SITES and _SOME_CASES <= per_site <= sites / 16


class AliasTable(NamedTuple):
    """Walker's table for each row: slot i gives sites[i, 0] with chance keep[i], or sites[i, 1]."""

    keep: Floats
    sites: Ints

    @classmethod
    def of(cls, shares: Floats) -> Self:
        table = cls(np.empty(shares.shape), np.empty((*shares.shape, 2), np.uint32))
        _alias_tables(shares, *table, np.empty(shares.shape[1], np.int32))
        return table

    def place(self, rng: np.random.Generator, totals: Ints, counts: Floats) -> None:
        """Add each row's cases to `counts`. A table of one row serves them all."""
        _place(rng.random(totals.sum()), totals, self.keep, self.sites, counts)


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
        if suits_poisson(size, per_site):
            order = np.argsort(self.shares, axis=1, kind="stable")
            usual = np.rint(sums.ravel() * (cases / sums.sum())).astype(int)
            self._sorted = [
                _ToppedUpPoisson(own[sites], sites, total)
                for own, sites, total in zip(self.shares, order, usual, strict=True)
            ]
        elif per_site <= _FEW_CASES:
            tabled = self.shares
            if size > _CACHED_SITES:
                padded = np.pad(self.shares, ((0, 0), (0, -size % _BLOCK))).reshape(-1, _BLOCK)
                sums = padded.sum(axis=1, keepdims=True)
                self._blocks, tabled = sums.reshape(rows, -1), padded / np.where(sums > 0, sums, 1)
            self._alias = AliasTable.of(tabled)

    def __call__(
        self, rng: np.random.Generator, totals: Ints, risks: Floats | None = None
    ) -> Floats:
        """`risks` multiply what is expected of each site, in this draw alone."""
        if self._sorted is not None:
            counts = np.zeros(self.shares.shape)
            for sampler, total, row in zip(self._sorted, totals.tolist(), counts, strict=True):
                if total:
                    sampler.adjusted(total, risks).fill(rng, row)
            return counts
        if risks is not None:
            return RowMultinomial(self.shares * risks, totals.sum())(rng, totals)
        if self._alias is None:
            return rng.multinomial(totals, self.shares).astype(np.float64)
        if self._blocks is not None:
            totals = rng.multinomial(totals, np.minimum(self._blocks, 1)).ravel()
        counts = np.zeros(self._alias.keep.shape)
        self._alias.place(rng, totals, counts)
        return np.ascontiguousarray(counts.reshape(len(self.shares), -1)[:, : self.shares.shape[1]])


class _ToppedUpPoisson:
    """Independent Poisson counts are multinomial given their sum, which is aimed a little short.

    The missing cases are then placed singly. `shares` are those of `sites`, and should rise.
    Each call of NumPy makes threads wait for one another, so kernels do most of the steps.
    """

    def __init__(
        self, shares: Floats, sites: Ints, total: int, risks: Floats | None = None
    ) -> None:
        self._shares, self._sites, self._total = shares, sites, int(total)
        (self._own, self._means), large = np.empty((2, len(shares))), np.empty(len(shares), int)
        aim, factors = max(total - 2 * total**0.5, 0.0), np.empty(0) if risks is None else risks
        self._whole, count = _means(shares, factors, sites, aim, self._own, self._means, large)
        self._large, self._none = large[:count].copy(), np.exp(self._means)
        self._large_means = self._own[self._large] * (aim / (self._whole or 1))

    def adjusted(self, total: int, risks: Floats | None) -> "_ToppedUpPoisson":
        same = total == self._total and risks is None
        return self if same else _ToppedUpPoisson(self._shares, self._sites, total, risks)

    def fill(self, rng: np.random.Generator, out: Floats) -> None:
        (counts, room), missing = np.empty((2, len(out))), -1
        while missing < 0:
            uniforms = rng.random(len(out))
            missing = self._total - _count_up(self._means, self._none, uniforms, counts, room)
            if len(self._large):
                counts[self._large] = drawn = rng.poisson(self._large_means)
                missing -= int(drawn.sum())
        places = rng.random(missing)
        places.sort()
        _top_up(places, self._whole * _NEARLY_ALL, self._own, counts, self._sites, out)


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


@leaf
def alias_site(keep: Floats, sites: Ints, uniform: float) -> int:
    """The site that a uniform number picks from one row of an `AliasTable`."""
    scaled = uniform * len(keep)
    slot = np.uint32(scaled if scaled < len(keep) else len(keep) - 1)
    # A lookup, because a branch here could not be predicted.
    return sites[slot, np.uint8(scaled - slot >= keep[slot])]


@kernel
def _place(uniforms: Floats, totals: Ints, keep: Floats, sites: Ints, counts: Floats) -> None:
    used = ZERO
    for row in range(len(totals)):
        chance, choices = keep[row % len(keep)], sites[row % len(keep)]
        for case in range(used, used + totals[row]):
            counts[row, alias_site(chance, choices, uniforms[np.uint64(case)])] += 1
        used += totals[row]


@kernel
def _means(
    shares: Floats,
    risks: Floats,
    sites: Ints,
    total: float,
    own: Floats,
    means: Floats,
    large: Ints,
) -> tuple[float, int]:
    """The sum of `own`, which are the shares times any risks, and how many means are `large`.

    The other `means` are filled in, with a minus sign.
    """
    whole, count = 0.0, ZERO
    for rank in range(len(shares)):
        own[rank] = shares[rank] * (risks[np.uint64(sites[rank])] if len(risks) else 1.0)
        whole += own[rank]
    scale = total / whole if whole else 0.0
    for rank in range(len(shares)):
        means[rank] = -own[rank] * scale
        if means[rank] < -_COUNTED_UP:
            means[rank], large[count], count = 0.0, rank, count + 1
    return whole, count


@kernel
def _count_up(
    means: Floats, none: Floats, uniforms: Floats, counts: Floats, chances: Floats
) -> int:
    """Poisson counts by inversion, and their sum.

    `means` have a minus sign. `none` are the chances of no case, and `chances` is room.
    """
    total = ZERO
    for site in range(len(means)):
        chances[site] = none[site]
    for first in range(0, len(means), _TOGETHER):
        stop = first + _TOGETHER if first + _TOGETHER < len(means) else len(means)
        reached, unfinished = 0.0, ZERO + 1
        while unfinished:
            unfinished = ZERO
            for site in range(np.uint64(first), np.uint64(stop)):
                left = uniforms[site] * (1.0 if reached else _NEARLY_ALL)
                chance, count = chances[site], ZERO
                for step in range(1, 9):
                    left -= chance
                    count += left > 0
                    chance *= means[site] * (-1 / (reached + step))
                uniforms[site], chances[site] = left, chance
                counts[site] = count + (counts[site] if reached else 0.0)
                unfinished, total = unfinished + (left > 0), total + count
            reached += 8
    return total


@kernel
def _top_up(
    places: Floats, length: float, shares: Floats, counts: Floats, sites: Ints, out: Floats
) -> None:
    """`places` rise, and are fractions of a line along which the `shares` lie end to end."""
    end, placed = 0.0, ZERO
    for rank in range(len(shares)):
        end, count = end + shares[rank], counts[rank]
        while placed < len(places) and places[placed] * length < end:
            count, placed = count + 1, placed + 1
        out[np.uint64(sites[rank])] = count
