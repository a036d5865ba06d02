"""The baseline: the level that segments share over the most bases."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.lanes import larger, smaller
from spatialfdr.null.track_pairs import Sums, track_of
from spatialfdr.scan.window_screen import inflation_at

# Levels that are tried as starting points, spread evenly over the bases.
_TRIALS = 64
# Each step at least halves the distance to a level that stands alone.
_STEPS = 8
# Segments with one number of copies differ by about this much on real arrays, in log2.
_SCATTER_OF_LEVELS = 0.03
# A gap between probes counts for at most this share of the bases, as nothing is known of it.
_LARGEST_GAP = 0.01


@dataclass(frozen=True)
class Levels:
    """The stretches between steps that may set the baseline."""

    table: Floats
    """The rows are `mean`, `reach`, `bases` and total precision."""

    @classmethod
    def between(
        cls, edges: Ints, sums: Sums, inflation: Floats, usable: Bools, bases: Floats
    ) -> Self:
        """`bases` is cumulative."""
        one = edges[None], np.array([len(edges)]), np.zeros(1, np.int64)
        tables, (count,) = level_tables(sums.stacked(), *one, inflation[None], usable, bases)
        return cls(tables[0, :, :count].copy())

    @property
    def mean(self) -> Floats:
        return np.asarray(self.table[0])

    @property
    def reach(self) -> Floats:
        """How far from its mean a level may lie, and still be the stretch's own."""
        return np.asarray(self.table[1])

    @property
    def bases(self) -> Floats:
        return np.asarray(self.table[2])

    def commonest(self) -> tuple[float, float]:
        """The level that the most bases share, and their number."""
        level, bases = commonest_levels(self.table[None], np.array([len(self.mean)]))[0]
        return float(level), float(bases)

    def take(self, which: Bools) -> "Levels":
        return Levels(self.table.compress(which, axis=1))


def level_tables(
    stack: Sums,
    edges: Ints,
    edge_counts: Ints,
    tracks: Ints,
    inflation: Floats,
    usable: Bools,
    bases: Floats,
) -> tuple[Floats, Ints]:
    """For each of these `tracks`, the table of its `Levels`, and how many columns that fills."""
    tables = np.full((len(tracks), 4, edge_counts.max()), np.inf)
    counts = np.zeros(len(tracks), np.int64)
    _describe(stack, edges, edge_counts, tracks, np.log(inflation), usable, bases, tables, counts)
    return tables, counts


def commonest_levels(tables: Floats, counts: Ints) -> Floats:
    """For each table, the level that the most bases share, and their number."""
    found = np.empty((len(tables), 2))
    _shared_levels(tables, counts, tables[:, 0].argsort(), found)
    return found


def cumulative_bases(line: Line) -> Floats:
    """Each site stands for half the way to each neighbour in its run, and at least one base."""
    gaps, bases = np.empty(len(line) + 1, np.float32), np.empty(len(line) + 1)
    gaps[1:-1], gaps[line.bounds] = np.diff(line.positions), 0
    _add_bases(gaps, _LARGEST_GAP * float(gaps.sum()), bases)
    return bases


@kernel
def _add_bases(gaps: Floats, largest: float, bases: Floats) -> None:
    bases[0] = total = 0.0
    for site in range(len(gaps) - 1):
        total += larger((smaller(gaps[site], largest) + smaller(gaps[site + 1], largest)) / 2, 1.0)
        bases[site + 1] = total


@kernel
def _describe(
    stack: Sums,
    edges: Ints,
    edge_counts: Ints,
    tracks: Ints,
    log_inflation: Floats,
    usable: Bools,
    bases: Floats,
    tables: Floats,
    counts: Ints,
) -> None:
    for row in range(len(tracks)):
        track, table, run = tracks[row], tables[row], 0
        running, weight, bounds, run_variance, _ = track_of(stack, track)
        for stretch in range(edge_counts[track] - 1):
            start, stop, count = edges[track, stretch], edges[track, stretch + 1], counts[row]
            run += start == bounds[run + 1]
            if not usable[start]:
                continue
            held, variance = weight[stop] - weight[start], run_variance[run]
            error = variance * inflation_at(log_inflation[track], stop - start) / held
            # The bounds keep it in proportion to the noise, for values that are not log2 ratios.
            scatter = smaller(larger(_SCATTER_OF_LEVELS**2, variance / 100), variance)
            table[0, count] = (running[stop] - running[start]) / held
            # Two standard errors, so that the stretches of one level count almost equally.
            table[1, count] = np.sqrt(4 * error + scatter)
            table[2, count], table[3, count] = bases[stop] - bases[start], held
            counts[row] = count + 1


@kernel
def _shared_levels(tables: Floats, counts: Ints, orders: Ints, found: Floats) -> None:
    """Bases choose the level. Its exact value is then the mean of those who share it, by precision.

    A segment shares a level to a degree that falls with distance, as a normal curve whose standard
    deviation is its reach.
    """
    for row in range(len(tables)):
        table, rising = tables[row], orders[row][: counts[row]]
        mean, reach, bases, held = table[0][: counts[row]], table[1], table[2], table[3]
        level, most, passed, spacing = mean[rising[0]], 0.0, 0.0, 0.0
        for segment in rising:
            spacing += bases[segment] / _TRIALS
        for trial in rising:
            passed += bases[trial]
            if passed >= spacing:
                passed, shared = 0.0, _sharing(mean, reach, bases, mean[trial])[0]
                if shared > most:
                    level, most = mean[trial], shared
        for _ in range(_STEPS):
            level = _sharing(mean, reach, held, level)[1]
        found[row, 0], found[row, 1] = level, _sharing(mean, reach, bases, level)[0]


@leaf
def _sharing(mean: Floats, reach: Floats, amount: Floats, level: float) -> tuple[float, float]:
    """How much of `amount` shares `level`, and the mean of that part."""
    total = moment = 0.0
    for segment in range(len(mean)):
        part = amount[segment] * np.exp(-0.5 * ((mean[segment] - level) / reach[segment]) ** 2)
        total, moment = total + part, moment + part * mean[segment]
    return total, moment / total
