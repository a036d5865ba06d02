"""The multi-scale window scan along a line (Chouldechova 2014, section 4.2.3).

A window of w among n sites scores z**2 / 2 - log(n / w). The penalty gives every octave of widths
about the same number of false regions, so that short windows do not drown long ones.
"""

import math
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.scan.candidates import Candidates, Scores, consecutive
from spatialfdr.scan.window_search import Setting, search, workspace
from spatialfdr.workers import on_threads

FAMILY_BUDGET = np.array([0.1, 0.2, 0.55, 0.15])
"""Shares of the false regions for windows of up to 3 sites, up to 8, up to 1% of all, and more.

Heavy tails trouble the first families, and a poorly known long-range variance the last.
"""
# Fewer are searched before a second thread has started.
_SITES_PER_TASK = 100_000


@dataclass(frozen=True)
class Windows(Scores):
    """Disjoint windows in order along the line. Far cheaper than their member lists."""

    start: Ints
    stop: Ints
    sign: Ints

    def take(self, which: Bools | slice) -> "Windows":
        return Windows(*[column[which] for column in vars(self).values()])

    def candidates(self) -> Candidates:
        widths = self.stop - self.start
        members = consecutive(self.start, widths)
        return Candidates.of(
            self.score, self.site, widths, members, sign=self.sign, scale=widths, family=self.family
        )


class WindowScan:
    """Widths grow by about sqrt(2) up to a whole run. Winners get their ends refined.

    `size` is the n of the penalty, for a `line` that is one block of a longer one.

    >>> scan = WindowScan(Line.at(np.arange(100)))
    >>> found = scan(scan.running(np.repeat([0.0, 3, 0], [40, 13, 47])), floor=0)
    >>> found.start, found.stop
    (array([40]), array([53]))
    """

    def __init__(
        self,
        line: Line,
        precision: Floats | None = None,
        *,
        min_width: int = 2,
        max_width: int | None = None,
        signs: tuple[int, ...] = (1, -1),
        size: int | None = None,
    ) -> None:
        self.line, self.precision, self.size = line, precision, size or len(line)
        self.even = precision is None or bool((precision == 1).all())
        self.weight = np.arange(len(line) + 1.0)
        if precision is not None and not self.even:
            np.cumsum(precision, dtype=float, out=self.weight[1:])
        self.bounds = line.bounds.astype(np.int64)
        self._family_widths = np.array([3, 8, max(32, self.size // 100)])
        self._unit_variance = np.ones(len(self.bounds) - 1)
        self._limit(min_width, max_width, signs)

    def limited(self, min_width: int, signs: tuple[int, ...] = (1, -1)) -> Self:
        """A scan of the same sites, which shares their arrays, with other limits on its windows."""
        other = copy(self)
        other._limit(min_width, None, signs)
        return other

    def _limit(self, min_width: int, max_width: int | None, signs: tuple[int, ...]) -> None:
        longest = int(np.diff(self.bounds).max())
        self.max_width = max(min(max_width or longest, longest), min_width)
        steps = np.arange(2 * np.log2(self.max_width / min_width) + 1)
        widths = np.minimum(np.round(min_width * 2 ** (steps / 2)), self.max_width)
        self.widths = np.unique(np.append(widths, self.max_width)).astype(np.int64)
        self._side = 0 if len(signs) == 2 else signs[0]
        self._workspace = workspace(len(self.line), longest, self.widths)

    def running(self, values: Floats) -> Floats:
        """Cumulative precision-weighted values, from which any window's sum is a difference."""
        running = np.empty(len(values) + 1)
        _add_up(np.asarray(values), None if self.even else self.precision, running)
        return running

    def __call__(
        self,
        running: Floats,
        floor: float,
        *,
        centre: float = 0.0,
        slack: float = 0.0,
        run_variance: Floats | None = None,
        inflation: Floats | None = None,
    ) -> Windows:
        """The windows that score at least `floor`, testing |mean - centre| > slack.

        The mean over 2**j sites of run r has variance run_variance[r] * inflation[j] over their
        total precision. In white noise about 20 windows pass a floor of 0, and e times as many
        for each unit lower.
        """
        variance = self._unit_variance if run_variance is None else run_variance
        noise = (
            variance[None],
            np.ones((1, 1)) if inflation is None else np.asarray(inflation)[None],
        )
        return self.of_stack(running[None], floor, np.full(1, centre, float), slack, *noise)[0]

    def of_stack(
        self,
        running: Floats,
        floor: float,
        centre: Floats,
        slack: float,
        run_variance: Floats,
        inflation: Floats,
        tracks: Ints | None = None,
        jobs: int = 1,
    ) -> tuple[Windows, Ints]:
        """The same for arrays with a row for each track, or for some `tracks` of them.

        Returns their windows one after another, and the bounds between them. Threads share the runs
        of one long track.
        """
        tracks = np.arange(len(running)) if tracks is None else tracks
        test = float(slack), self._side, float(floor), math.log(self.size), self.even

        def within(runs: tuple[int, int]) -> tuple[Ints, Floats, Ints]:
            space, ends = self._workspace(len(tracks)), np.zeros(len(tracks) + 1, np.int64)
            setting = Setting(self.weight, self.bounds[runs[0] : runs[1] + 1], self.widths, *test)
            noise = run_variance[:, slice(*runs)].copy(), np.log(inflation)
            search(running, *noise, centre, tracks, setting, space, ends)
            # Copies, which let go of the search's large buffers.
            return space.found[: ends[-1]].T.copy(), space.found_scores[: ends[-1]].copy(), ends

        if jobs == 1 or len(tracks) > 1 or len(self.line) < 2 * _SITES_PER_TASK:
            rows, score, ends = within((0, len(self.bounds) - 1))
        else:
            marks = np.linspace(0, len(self.line), 1 + len(self.line) // _SITES_PER_TASK)
            cuts = np.unique(self.bounds.searchsorted(marks)).tolist()
            places, scores, counts = zip(*on_threads(within, pairwise(cuts), jobs), strict=True)
            rows, score, ends = np.hstack(places), np.hstack(scores), np.sum(counts, axis=0)
        start, stop, sign = rows
        middle = ((start + stop) // 2).astype(np.int32)
        return Windows(score, middle, self.family(stop - start), start, stop, sign), ends

    def family(self, widths: Ints) -> Ints:
        """The entry of `FAMILY_BUDGET` for each width."""
        return self._family_widths.searchsorted(widths).astype(np.int8)


@kernel
def _add_up(values: Floats, precision: Floats | None, running: Floats) -> None:
    running[0] = total = 0.0
    for site in range(len(values)):
        total += values[site] if precision is None else values[site] * precision[site]
        running[site + 1] = total
