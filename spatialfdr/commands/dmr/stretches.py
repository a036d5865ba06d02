"""A window scan of many data sets at once, in blocks that fit the cache.

Nearly every run of sites holds no window worth a look. One pass over a block screens all data sets
side by side, and only the runs that remain go to the full search, laid end to end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numba
import numpy as np

from spatialfdr.commands.dmr.site_scores import Lanes, window_variance, without_lone_peaks
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.scan import Candidates
from spatialfdr.scan.windows import WindowScan

LANES = 16
"""Data sets to screen side by side: as many as one vector instruction holds."""
# Their scores at this many sites take half a megabyte.
_BLOCK_SITES = 8192
# The screen tries every start, but not every width. A width between two of its own can score this
# much more. Rarely it is more still, which loses a window only if it barely reaches the floor.
_MARGIN = 0.75
# Stretches are handed on once they hold this many scores.
_MOST_HELD = 2**19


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
        parts, held = [], 0
        for bounds in self.blocks:
            block = np.ascontiguousarray(scores(slice(bounds[0], bounds[-1])), np.float32)
            least = float(floor - _MARGIN + np.log(len(self.line)))
            parts.append(_promising_runs(block, bounds, self.widths, self.variances, least))
            held += len(parts[-1][0])
            if held >= _MOST_HELD or bounds is self.blocks[-1]:
                z, site, lane, sizes = map(np.concatenate, zip(*parts, strict=True))
                ends = np.append(0, np.cumsum(sizes))
                yield Stretches(without_lone_peaks(z, ends), z, site, lane, ends)
                parts, held = [], 0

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

    def windows(self, z: Floats, floor: float) -> Candidates:
        """Of one data set."""
        parts = self.stretches(lambda rows: z[rows, None], floor)
        return Candidates.join([p.placed(self.search(p.z, p.bounds, floor)) for p in parts])

    def scores(self, scores: Lanes, floor: float, lanes: int) -> list[Floats]:
        """Of each data set's windows."""
        found = [(p, self.search(p.z, p.bounds, floor)) for p in self.stretches(scores, floor)]
        lane = np.concatenate([part.lane[windows.site] for part, windows in found])
        score = np.concatenate([windows.score for _, windows in found])
        return [score[lane == number] for number in range(lanes)]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _promising_runs(
    z: Floats, bounds: Ints, widths: Ints, variances: Floats, least: float
) -> tuple[Floats, Ints, Ints, Ints]:
    """The scores, sites and lanes of the runs with a window of sum**2 / (2 variance) + log(width)
    above `least`, and the length of each. `z` is (sites, lanes), from the site bounds[0]."""
    lanes, flat = z.shape[1], z.reshape(-1)
    values, site = np.empty(z.size, np.float32), np.empty(z.size, np.int32)
    lane, sizes = np.empty(z.size, np.int8), np.empty((len(bounds) - 1) * lanes, np.int64)
    running, passed = np.empty(z.size + lanes, np.float32), np.empty(lanes, np.bool_)
    held = count = 0
    for run in range(len(bounds) - 1):
        first, size = bounds[run] - bounds[0], bounds[run + 1] - bounds[run]
        if size < widths[0]:
            continue
        own, later = flat[first * lanes :], running[lanes:]
        for k in range(lanes):
            running[k], passed[k] = 0, False
        for i in range(size * lanes):
            later[i] = running[i] + own[i]
        for nominal in widths:
            width = min(nominal, size)
            # A little below the limit, since these sums are rounded more coarsely.
            limit = np.float32(1.99 * variances[width] * (least - np.log(width)))
            ends, starts, hits = running[width * lanes :], size - width + 1, np.int32(0)
            for i in range(starts * lanes):
                total = ends[i] - running[i]
                hits = np.int32(hits + np.int32(total * total >= limit))
            for start in range(starts if hits else 0):
                these, those = running[start * lanes :], ends[start * lanes :]
                for k in range(lanes):
                    total = those[k] - these[k]
                    passed[k] |= total * total >= limit
            if width == size:
                break
        for k in range(lanes):
            if passed[k]:
                for i in range(size):
                    values[held], site[held], lane[held] = z[first + i, k], bounds[run] + i, k
                    held += 1
                sizes[count] = size
                count += 1
    return values[:held].copy(), site[:held].copy(), lane[:held].copy(), sizes[:count].copy()
