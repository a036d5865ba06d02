"""Estimate a track's baseline and noise while it holds signal. Replicates repeat all of it.

Short tracks are fitted in stacks, a step at a time, because Python would take longer than the
steps themselves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialfdr.compiling import kernel
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints, cached
from spatialfdr.null.track_baseline import Levels, commonest_levels, cumulative_bases, level_tables
from spatialfdr.null.track_filter import Scale
from spatialfdr.null.track_kernels import clipped_sums
from spatialfdr.null.track_pairs import Sums
from spatialfdr.null.track_steps import Steps, separate
from spatialfdr.scan.windows import Windows, WindowScan
from spatialfdr.workers import meanwhile

SHORTEST_EVENT = 5
"""A shorter stretch may be the noise's own tail."""

# Noise gives a window of this score in about one track of six.
_EVENT_SCORE = 4.5
# Windows over this share of the track are too few for waves to show once their crests are left
# out, so they need twice the score.
_WIDE_SHARE = 1 / 32
# An event on less of the track, and too shallow for steps, adds under 1% to any variance.
_NEGLIGIBLE_SHARE = 1 / 2000
# With the first events out of the way, the noise is lower and more of them show.
_SEARCHES = 2


@dataclass(frozen=True)
class TrackFit:
    sums: Sums
    """Of the clipped values."""
    spectrum: Floats
    """The variance of differences of windows of 1, 2, 4, ... sites, relative to white noise."""
    inflation: Floats
    """The same for the windows' means."""
    edges: Ints
    """The bounds of the runs, and the steps that noise cannot have made."""
    cuts: Ints
    """The edges, and the places where there may be a weaker step."""
    centre: float

    @property
    def clipped(self) -> Floats:
        return (np.diff(self.sums.running) / np.diff(self.sums.weight)).astype(np.float32)

    def stacked(self) -> "TrackFits":
        """This fit, as a stack of one."""
        rows = (row[None] for row in (self.spectrum, self.inflation, self.edges, self.cuts))
        counts = np.array([[len(self.edges)], [len(self.cuts)]])
        return TrackFits(self.sums.stacked(), Steps(*rows, *counts), np.array([self.centre]))


@dataclass(frozen=True)
class TrackFits:
    """Of a stack of tracks."""

    sums: Sums
    steps: Steps
    centre: Floats

    def __iter__(self) -> Iterator[TrackFit]:
        running, weight, bounds, run_variance, even = self.sums
        for track, centre in enumerate(self.centre.tolist()):
            spectrum, inflation, edges, cuts, known, weak = (rows[track] for rows in self.steps)
            sums = Sums(running[track], weight, bounds, run_variance[track], even)
            yield TrackFit(
                sums, spectrum, inflation, edges[:known].copy(), cuts[:weak].copy(), centre
            )

    def windows(
        self,
        scan: WindowScan,
        floor: float,
        slack: float = 0.0,
        tracks: Ints | None = None,
        jobs: int = 1,
    ) -> tuple[Windows, Ints]:
        """As `WindowScan.of_stack` gives them."""
        sums, inflation = self.sums, self.steps.inflation
        return scan.of_stack(
            sums.running, floor, self.centre, slack, sums.run_variance, inflation, tracks, jobs
        )


class TrackFitter:
    """`baseline` marks the sites that may set the centre, unless `centre` is given."""

    def __init__(
        self, line: Line, precision: Floats, baseline: Bools, centre: float | None = None
    ) -> None:
        self.precision = np.asarray(precision, np.float32)
        self.scan, self.centre = WindowScan(line, self.precision), centre
        self.deviation = self.precision if self.scan.even else 1 / np.sqrt(self.precision)
        narrowest = max(SHORTEST_EVENT, int(len(line) * _NEGLIGIBLE_SHARE))
        self._event_scan = self.scan.limited(narrowest)
        self._usable = baseline if baseline.any() else ~baseline

    @cached
    def _bases(self) -> Floats:
        return cumulative_bases(self.scan.line)

    def __call__(self, values: Floats, jobs: int = 1) -> TrackFit:
        with meanwhile(lambda: self._bases, jobs):
            (fit,) = self.of_filled(partial(np.copyto, src=values), 1, jobs)
        return fit

    def of_filled(self, fill: Callable[[Floats], object], count: int, jobs: int = 1) -> TrackFits:
        """Of the values that `fill` writes into the `count` rows that it gets."""
        scan = self.scan
        running, variance = clipped_sums(
            fill, count, self.deviation, self.precision, scan.bounds, scan.even
        )
        sums = Sums(running, scan.weight, scan.bounds, variance, scan.even)
        fits = TrackFits(sums, Steps.none_yet(sums), np.full(count, self.centre or 0.0))
        self._refit(fits, tracks := np.arange(count))
        # An event may be clear as a whole, and yet too shallow for its edges to show as steps.
        for _ in range(_SEARCHES):
            events = fits.windows(self._event_scan, _EVENT_SCORE, tracks=tracks, jobs=jobs)
            if not len(tracks := add_ends(fits.steps, tracks, *events)):
                break
            self._refit(fits, tracks)
        return fits

    def _refit(self, fits: TrackFits, tracks: Ints) -> None:
        """Leave out the edges that are known, and the steps that the fit finds itself."""
        sums, steps = fits.sums, fits.steps
        separate(sums, steps, tracks)
        if self.centre is None:
            stretches = steps.edges, steps.edge_counts, tracks, steps.inflation
            tables = level_tables(sums, *stretches, self._usable, self._bases)
            fits.centre[tracks] = commonest_levels(*tables)[:, 0]

    def scale(self, fit: TrackFit) -> Scale:
        by_run = np.sqrt(fit.sums.run_variance).astype(np.float32)
        return Scale(self.scan.bounds, by_run, self.deviation, self.scan.even)

    def levels(self, fit: TrackFit, usable: Bools | None = None) -> Levels:
        """Of the stretches of `usable` sites, by default those that may set the centre.

        They are means, as noise may be skewed.
        """
        edges = fit.edges
        if usable is not None:
            edges = np.union1d(edges, np.flatnonzero(np.diff(usable)) + 1)
        usable = self._usable if usable is None else usable
        return Levels.between(edges, fit.sums, fit.inflation, usable, self._bases)


def at_widths(by_octave: Floats, widths: Ints) -> Floats:
    """Interpolate, in logs, what is known at widths 1, 2, 4, ..."""
    octaves = np.arange(len(by_octave))
    return np.asarray(np.exp(np.interp(np.log2(widths), octaves, np.log(by_octave))))


def add_ends(steps: Steps, tracks: Ints, events: Windows, bounds: Ints) -> Ints:
    """Make edges of the ends of each track's `events`. Returns the tracks that got a new one."""
    before, new = steps.edge_counts[tracks], np.empty(2 * len(events), np.int64)
    if len(events):
        columns = events.start, events.stop, events.score
        _insert_ends(steps.edges, steps.edge_counts, tracks, bounds, *columns, new)
    return tracks[steps.edge_counts[tracks] > before]


@kernel
def _insert_ends(
    rows: Ints,
    counts: Ints,
    tracks: Ints,
    bounds: Ints,
    start: Ints,
    stop: Ints,
    score: Floats,
    new: Ints,
) -> None:
    """An end within a tenth of its event's width from an edge is that edge, placed less well."""
    for row in range(len(tracks)):
        edges, known, added, after = rows[tracks[row]], counts[tracks[row]], 0, 0
        for event in range(bounds[row], bounds[row + 1]):
            width = stop[event] - start[event]
            if width > _WIDE_SHARE * edges[known - 1] and score[event] < 2 * _EVENT_SCORE:
                continue
            for end in (start[event], stop[event]):
                while edges[after] < end:
                    after += 1
                reach = width // 10 + 1
                apart = edges[after] > end + reach and edges[after - 1] < end - reach
                if apart and not (added and new[added - 1] == end):
                    new[added], added = end, added + 1
        counts[tracks[row]] = known + added
        # Merged from the back, in place.
        while added:
            if edges[known - 1] > new[added - 1]:
                edges[known + added - 1], known = edges[known - 1], known - 1
            else:
                edges[known + added - 1], added = new[added - 1], added - 1
