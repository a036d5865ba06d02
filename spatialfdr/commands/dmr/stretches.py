"""A window scan of many data sets at once, in blocks that fit the cache.

Nearly every run of sites holds no window worth a look. One pass over a block screens all data sets
side by side, and only the runs that remain go to the full search, laid end to end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from spatialfdr.commands.dmr.site_scores import Lanes, window_variance, without_lone_peaks
from spatialfdr.compiling import kernel
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import exceeds, larger, lowest_lane, smaller, store, vector_makers
from spatialfdr.scan import Candidates
from spatialfdr.scan.site_kernels import LANES
from spatialfdr.scan.windows import WindowScan
from spatialfdr.workers import on_threads

# Their scores at this many sites take half a megabyte.
_BLOCK_SITES = 8192
# The screen tries every start, but not every width. A width between two of its own can score this
# much more. Rarely it is more still, which loses a window only if it barely reaches the floor.
_MARGIN = 0.75
# Stretches are handed on once they hold this many scores.
_MOST_HELD = 2**19
# A thread is worth waking for this many blocks.
_BLOCKS_PER_THREAD = 4
_load, _fill = vector_makers(LANES)
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Stretches:
    """Runs of sites, end to end. Run r is from bounds[r] up to bounds[r + 1]."""

    z: Floats
    """Without lone peaks."""
    unclipped: Floats
    site: Ints
    lane: Ints
    """For each entry, the data set that it belongs to."""
    bounds: Ints

    def placed(self, found: Candidates) -> Candidates:
        """Candidates among these entries, with the numbers of their sites."""
        return replace(found, site=self.site[found.site], members=self.site[found.members])


@dataclass(frozen=True)
class GenomeScan:
    line: Line
    inflation: Floats
    shortest: int
    signs: tuple[int, ...]
    widths: Ints
    variances: Floats
    """Of the sum over a window, for each width from 0 up."""
    blocks: list[Ints]
    """The bounds of the runs in each block."""

    @classmethod
    def over(
        cls, line: Line, inflation: Floats, shortest: int = 2, signs: tuple[int, ...] = (1, -1)
    ) -> Self:
        bounds = line.bounds.astype(np.int64)
        every = np.arange(np.diff(bounds).max() + 1)
        widths = WindowScan(Line.at(every), min_width=shortest).widths
        cuts = np.searchsorted(bounds, [*range(0, len(line), _BLOCK_SITES), len(line)])
        blocks = [bounds[first : last + 1] for first, last in pairwise(np.unique(cuts))]
        variances = window_variance(inflation, every.clip(1))
        return cls(line, inflation, shortest, signs, widths, variances, blocks)

    def stretches(self, scores: Lanes, floor: float) -> Iterator[Stretches]:
        """Every run of every data set in which a window may reach `floor`. Some may be empty."""
        least = floor - _MARGIN + np.log(len(self.line) / np.arange(len(self.variances)).clip(1))
        # A little below the limit, since the screen's sums are rounded more coarsely.
        limits = (1.99 * self.variances * least).astype(np.float32)
        largest = max(bounds[-1] - bounds[0] for bounds in self.blocks)
        running, held, runs = np.empty((largest + 1, LANES), np.float32), 0, 0
        for bounds in self.blocks:
            block = scores(slice(bounds[0], bounds[-1]))
            if not held:
                # Only the pages that are written to take memory.
                z = np.empty(_MOST_HELD + largest * block.shape[1], np.float32)
                site, lane, ends = np.empty((3, len(z) + 1), np.int32)
            out = z, site, lane, ends, held, runs
            held, runs = _keep_promising_runs(
                _in_all_lanes(block), block.shape[1], bounds, self.widths, limits, running, out
            )
            if held >= _MOST_HELD or bounds is self.blocks[-1]:
                own, cuts = z[:held], np.append(0, ends[:runs])
                yield Stretches(without_lone_peaks(own, cuts), own, site[:held], lane[:held], cuts)
                held = runs = 0

    def in_stretches(
        self, function: Callable[[Stretches], _Found], scores: Lanes, floor: float, jobs: int
    ) -> list[_Found]:
        """`function` of each of the `stretches`, in order. Each thread takes a part of the line."""
        jobs = int(np.clip(len(self.blocks) // _BLOCKS_PER_THREAD, 1, jobs))
        cuts = np.arange(jobs + 1) * len(self.blocks) // jobs
        parts = [replace(self, blocks=self.blocks[first:stop]) for first, stop in pairwise(cuts)]
        found = on_threads(lambda own: [*map(function, own.stretches(scores, floor))], parts, jobs)
        return [one for part in found for one in part]

    def search(self, z: Floats, bounds: Ints, floor: float) -> Candidates:
        """Disjoint windows within the runs of `z`, scored as a part of the whole line."""
        if not len(z):
            return Candidates.of(z, bounds[:0], bounds[:0], bounds[:0])
        # The search reads only the length and the runs of its line.
        line = replace(self.line, coords=z[:, None], bounds=bounds)
        scan = WindowScan(line, min_width=self.shortest, signs=self.signs, size=len(self.line))
        return scan(scan.running(z), floor, inflation=self.inflation).candidates()

    def score(self, found: Candidates, z: Floats) -> Floats:
        """Of given windows, each in its own direction."""
        evidence = (found.sign * found.total(z)).clip(0) ** 2 / (2 * self.variances[found.sizes])
        return np.asarray(evidence - np.log(len(self.line) / found.sizes))

    def windows(self, z: Floats, floor: float, jobs: int = 1) -> Candidates:
        """Of one data set."""

        def within(part: Stretches) -> Candidates:
            return part.placed(self.search(part.z, part.bounds, floor))

        return Candidates.join(self.in_stretches(within, lambda rows: z[rows, None], floor, jobs))

    def scores(self, scores: Lanes, floor: float, lanes: int, jobs: int = 1) -> list[Floats]:
        """Of each data set's windows."""

        def within(part: Stretches) -> tuple[Ints, Floats]:
            found = self.search(part.z, part.bounds, floor)
            return part.lane[found.site], found.score

        parts = self.in_stretches(within, scores, floor, jobs)
        lane, score = map(np.concatenate, zip(*parts, strict=True))
        return [score[lane == number] for number in range(lanes)]


def _in_all_lanes(z: Floats) -> Floats:
    if z.shape[1] == LANES:
        return np.ascontiguousarray(z, np.float32)
    wide = np.zeros((len(z), LANES), np.float32)
    wide.T[: z.shape[1]] = z.T
    return wide


@kernel
def _keep_promising_runs(
    z: Floats,
    lanes: int,
    bounds: Ints,
    widths: Ints,
    limits: Floats,
    running: Floats,
    out: tuple[Floats, Ints, Ints, Ints, int, int],
) -> tuple[int, int]:
    """They have a window whose squared sum passes its width's limit. `z` starts at bounds[0].

    `out` has their scores, sites, lanes and ends, and how many scores and runs it holds so far.
    Returns those two numbers anew.
    """
    values, site, lane, ends, held, count = out
    for run in range(len(bounds) - 1):
        first, size = bounds[run] - bounds[0], bounds[run + 1] - bounds[run]
        if size < widths[0]:
            continue
        total, passed = _fill(0.0), 0
        store(running, 0, total)
        for i in range(size):
            total = total + _load(z, first + i)
            store(running, i + 1, total)
        for level in range(len(widths)):
            width, highest = smaller(widths[level], size), _fill(0.0)
            for start in range(size - width + 1):
                total = _load(running, start + width) - _load(running, start)
                highest = larger(total * total, highest)
            passed |= exceeds(highest, limits[width])
            if width == size:
                break
        passed &= (1 << lanes) - 1
        while passed:
            k, passed = lowest_lane(passed), passed & (passed - 1)
            for i in range(size):
                values[held], site[held], lane[held] = z[first + i, k], bounds[run] + i, k
                held += 1
            ends[count] = held
            count += 1
    return held, count
