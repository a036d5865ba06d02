"""The scan of one data set: each centre keeps its best window, and disjoint ones are taken."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.candidates import Candidates, Scores, consecutive
from spatialfdr.scan.circles.circle_scores import (
    Likelihood,
    Rules,
    Test,
    best_circle,
    room_for_sums,
)
from spatialfdr.scan.nearest import Circles
from spatialfdr.workers import workers

# With fewer entries than this, handing rows to a thread costs more than scanning them.
_ENTRIES_PER_THREAD = 200_000


def intervals(
    periods: int, longest: int | None = None, shortest: int = 1, alive: bool = False
) -> Ints:
    """(start, stop) of runs of periods, by default up to half of the study.

    Those that are `alive` reach the last period.

    >>> intervals(5, alive=True).tolist()
    [[3, 5], [4, 5]]
    """
    lengths = np.arange(shortest, min(longest or max(periods // 2, 1), periods) + 1)
    if alive:
        return np.column_stack([periods - lengths[::-1], np.full(len(lengths), periods)])
    start, length = np.nonzero(np.arange(periods)[:, None] + lengths <= periods)
    return np.column_stack([start, start + lengths[length]])


def over_spans(values: Floats, spans: Ints) -> Iterator[Floats]:
    """The sum of the rows in each span. `values` is overwritten with the sums from each row on."""
    for row in range(len(values) - 1, 0, -1):
        values[row - 1] += values[row]
    return (values[a] - values[b] if b < len(values) else values[a] for a, b in spans)


@dataclass(frozen=True)
class Windows:
    """The disjoint windows of one data set, strongest first."""

    score: Floats
    row: Ints
    size: Ints
    """Sites in the window, negative where the rate is low."""
    interval: Ints

    def take(self, which: slice) -> "Windows":
        return Windows(*[column[which] for column in vars(self).values()])


@dataclass(frozen=True)
class CircleScan:
    circles: Circles
    likelihood: Likelihood
    signs: tuple[int, ...] = (1,)
    spans: Ints | None = None
    """The runs of periods to scan. By default, all `intervals`."""
    by_period: bool = False
    """Whether a window is compared with the rest of the map in its own periods alone."""
    rules: Rules = field(default_factory=Rules)
    jobs: int = 1

    def __call__(
        self, values: Sequence[Floats], masses: Sequence[Floats], floor: float
    ) -> list[Windows]:
        """Scan data sets of (periods, sites). Each has a mass, or all share one."""
        return [
            self.best([(self.signs, one, masses[number % len(masses)])], floor)
            for number, one in enumerate(values)
        ]

    def best(
        self, views: Iterable[tuple[tuple[int, ...], Floats, Floats]], floor: float
    ) -> Windows:
        """Scan one data set. Each view gives some signs, and the values and masses for them."""
        circles, rows = self.circles, len(self.circles.centres)
        best = np.full(rows, float(floor)), np.zeros(rows, np.int32), np.zeros(rows, np.int32)
        lists = circles.bounds, circles.near, circles.closes
        threads = min(self.jobs, 1 + len(circles.near) // _ENTRIES_PER_THREAD)
        cuts = np.linspace(0, rows, threads + 1).astype(int).tolist()
        rooms = [room_for_sums(circles.longest) for _ in range(threads)]

        def improve(task: tuple[int, Any, Test, int]) -> None:
            part, data, test, number = task
            rows = cuts[part], cuts[part + 1]
            _improve(lists, rows, data, test, self.rules, number, best, rooms[part])

        with workers(improve, threads) as spread:
            for signs, values, mass in views:
                spans = intervals(len(values)) if self.spans is None else self.spans
                overall = float(values.sum()), float(mass.sum())
                parts = (
                    over_spans(np.array(one, float, order="C"), spans) for one in (values, mass)
                )
                for number, (seen, held) in enumerate(zip(*parts, strict=True)):
                    totals = (seen.sum(), held.sum()) if self.by_period else overall
                    data, test = (seen, held, *totals), self.test(signs)
                    list(spread((part, data, test, number) for part in range(threads)))
        row = np.flatnonzero(best[1])
        # The same sites summed in another order must tie.
        score = best[0][row].round(8)
        order = np.lexsort((circles.centres[row], -score))
        order = order[self.disjoint(row[order], best[1][row[order]], np.zeros_like(row))]
        row = row[order]
        return Windows(score[order], row, best[1][row], best[2][row])

    def test(self, signs: tuple[int, ...]) -> Test:
        return int(self.likelihood), 1 in signs, -1 in signs

    def disjoint(self, row: Ints, size: Ints, data_set: Ints) -> Bools:
        """Which windows share no site with one that is kept before them, in their own data set."""
        starts, kept = self.circles.bounds[row], np.empty(len(row), bool)
        owners = np.full(len(self.circles.centres), -1)
        _keep_disjoint(starts, starts + np.abs(size), data_set, self.circles.near, owners, kept)
        return kept

    def scores(self, found: Windows) -> Scores:
        centres = self.circles.centres[found.row]
        return Scores(found.score, centres, np.zeros(len(centres), np.int8))

    def candidates(self, found: Windows) -> Candidates:
        """Members run outwards from the centre, and `scale` is the row of the spans."""
        circles, sizes = self.circles, np.abs(found.size)
        members = circles.near[consecutive(circles.bounds[found.row], sizes)]
        centres, sign = circles.centres[found.row], np.sign(found.size)
        return Candidates.of(found.score, centres, sizes, members, sign=sign, scale=found.interval)


@kernel
def _improve(
    circles: tuple[Ints, Ints, Bools],
    rows: tuple[int, int],
    data: tuple[Floats, Floats, float, float],
    test: Test,
    rules: Rules,
    number: int,
    best: tuple[Floats, Ints, Ints],
    room: tuple[Floats, Floats],
) -> None:
    """Replace each centre's best window where a circle scores higher."""
    bounds, near, closes = circles
    values, masses, total, whole = data
    scores, sizes, interval = best
    sums, limits = room
    for row in range(rows[0], rows[1]):
        first, count = np.uint64(bounds[row]), np.uint64(bounds[row + 1] - bounds[row])
        value, mass, step = 0.0, 0.0, np.uint64(0)
        while step < count:
            site = np.uint32(near[first + step])
            value, mass = value + values[site], mass + masses[site]
            sums[0, step], sums[1, step], step = value, mass, step + np.uint64(1)
        score, size = best_circle(
            test, rules, total, whole, scores[row], closes, first, count, sums, limits
        )
        if size:
            scores[row], sizes[row], interval[row] = score, size, number


@kernel
def _keep_disjoint(
    starts: Ints, stops: Ints, data_set: Ints, near: Ints, owners: Ints, kept: Bools
) -> None:
    for window in range(len(starts)):
        start, stop, own = np.uint64(starts[window]), np.uint64(stops[window]), data_set[window]
        entry = stop
        # From the rim, where a circle beside a stronger one meets it.
        while entry > start and owners[np.uint32(near[entry - np.uint64(1)])] != own:
            entry -= np.uint64(1)
        kept[window] = entry == start
        while kept[window] and entry < stop:
            owners[np.uint32(near[entry])], entry = own, entry + np.uint64(1)
