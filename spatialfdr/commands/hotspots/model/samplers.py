"""Null data over time that keep what was adjusted for. Each is called with one random generator.

A prospective scan looks at the last periods only. The earlier ones are then `lumped` in row 0,
which is drawn only where something depends on it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.counts import Relabelling, RowMultinomial
from spatialfdr.null.overdispersion import gamma_risks

Sampler = Callable[[np.random.Generator], Floats]

WEEK = 7
# Up to about this many cases in a cell, dealing each case is faster than drawing each count.
_FEW_CASES = 40
_LISTED_CASES = 2**24


@dataclass(frozen=True)
class ByPeriod:
    """Each row's total is spread over the sites in proportion to `expected`."""

    expected: Floats
    totals: Callable[[np.random.Generator], Ints]
    lumped: bool
    variance: float | None = None
    """Of the sites' risks, if they may vary. A site keeps its risk over time."""

    @cached_property
    def _rows(self) -> RowMultinomial:
        recent = self.expected[self.lumped :]
        return RowMultinomial(recent, recent.sum())

    @cached_property
    def _earlier(self) -> RowMultinomial:
        return RowMultinomial(self.expected[:1], self.expected[0].sum())

    def __call__(self, rng: np.random.Generator) -> Floats:
        totals = self.totals(rng)
        risks = gamma_risks(rng, self.variance, self.expected.shape[1])
        recent = self._rows(rng, totals[self.lumped :], risks)
        if not self.lumped:
            return recent
        if self.variance is None:
            return np.vstack([self._earlier.shares * totals[0], recent])
        return np.vstack([self._earlier(rng, totals[:1], risks), recent])


class Permutation:
    """Times shuffled among the cases of each group (Kulldorff et al. 2005)."""

    def __init__(self, by_site: Ints, by_row: Ints, lumped: bool) -> None:
        """The margins are (groups, sites) and (groups, rows)."""
        self._by_site, self._lumped = by_site, lumped
        self._everyone = by_site.sum(axis=0)
        self._by_row = by_row * (np.arange(by_row.shape[1]) >= lumped)
        self._dealt = int(self._by_row.sum())
        cells = np.count_nonzero(self._by_row) * by_site.shape[1]
        few = self._dealt <= _FEW_CASES * cells and by_site.sum() <= _LISTED_CASES
        sites = np.tile(np.arange(by_site.shape[1], dtype=np.uint32), len(by_site))
        self._deck = np.repeat(sites, by_site.ravel()) if few else None
        self._ends = np.append(0, np.cumsum(by_site.sum(axis=1)))

    def __call__(self, rng: np.random.Generator) -> Floats:
        counts = np.zeros((self._by_row.shape[1], len(self._everyone)))
        if self._deck is not None:
            _deal(rng.random(self._dealt), self._deck.copy(), self._ends, self._by_row, counts)
        else:
            for left, totals in zip(self._by_site.copy(), self._by_row, strict=True):
                for row in np.flatnonzero(totals):
                    drawn = rng.multivariate_hypergeometric(left, totals[row])
                    counts[row] += drawn
                    left -= drawn
        if self._lumped:
            counts[0] = self._everyone - counts.sum(axis=0)
        return counts


class OwnWeekdays:
    """A site's cases on each day of the week, spread over those days as `expected` says."""

    def __init__(self, cases: Floats, expected: Floats, first: int) -> None:
        """Both have every period. Those before `first` are lumped."""
        self._first = first
        self._cases = np.array([np.rint(cases[day::WEEK].sum(axis=0)) for day in range(WEEK)], int)
        so_far = np.empty_like(expected)
        for day in range(WEEK):
            so_far[day::WEEK] = np.cumsum(expected[day::WEEK], axis=0)
        # Going back in time: the chance that a case which is not later falls on this day.
        self._chance = np.minimum(expected / np.where(so_far > 0, so_far, 1), 1)[first:]

    def __call__(self, rng: np.random.Generator) -> Floats:
        left, counts = self._cases.copy(), np.zeros(self._chance.shape)
        for stop in range(len(counts), 0, -WEEK):
            rows = np.arange(max(stop - WEEK, 0), stop)
            days = (rows + self._first) % WEEK
            counts[rows] = drawn = rng.binomial(left[days], self._chance[rows])
            left[days] -= drawn
        return np.vstack([left.sum(axis=0), counts]) if self._first else counts


class RelabellingByPeriod:
    """Cases and controls exchanged within each row."""

    def __init__(self, cases: Floats, individuals: Floats) -> None:
        totals = np.rint(cases.sum(axis=1))
        self._rows = [Relabelling(*row) for row in zip(individuals, totals, strict=True)]

    def __call__(self, rng: np.random.Generator) -> Floats:
        return np.array([row(rng) for row in self._rows])


@dataclass(frozen=True)
class Shuffling:
    """Measurements exchanged within each block. They are in the order of their blocks."""

    values: Floats
    block: Ints
    cell: Ints
    cells: int

    def __call__(self, rng: np.random.Generator) -> Floats:
        if self.block[0] == self.block[-1]:
            return np.bincount(self.cell, rng.permutation(self.values), self.cells)
        order = np.argsort(self.block + rng.random(len(self.block)))
        return np.bincount(self.cell, self.values[order], self.cells)


@kernel
def _deal(uniforms: Floats, deck: Ints, ends: Ints, by_row: Ints, counts: Floats) -> None:
    """Fisher and Yates's shuffle of each group's part of the deck, as far as it is dealt."""
    used = 0
    for group in range(len(by_row)):
        first, left = ends[group], ends[group + 1] - ends[group]
        for row in range(by_row.shape[1]):
            for _ in range(by_row[group, row]):
                place = np.int64(uniforms[used] * left)
                card = np.uint64(first + (place if place < left else left - 1))
                counts[row, deck[card]] += 1
                used, left = used + 1, left - 1
                deck[card] = deck[np.uint64(first + left)]
