"""Estimate a track's baseline and noise while it holds signal. Replicates repeat all of it."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.null.track_baseline import Levels, cumulative_bases
from spatialfdr.null.track_filter import Scale
from spatialfdr.null.track_kernels import clipped_sums
from spatialfdr.null.track_pairs import Sums
from spatialfdr.null.track_steps import separate
from spatialfdr.scan.windows import Windows, WindowScan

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
    levels: Levels
    centre: float

    @property
    def clipped(self) -> Floats:
        return (np.diff(self.sums.running) / np.diff(self.sums.weight)).astype(np.float32)


class TrackFitter:
    """`baseline` marks the sites that may set the centre, unless `centre` is given."""

    def __init__(
        self, line: Line, precision: Floats, baseline: Bools, centre: float | None = None
    ) -> None:
        self.precision = precision.astype(np.float32)
        self.deviation = 1 / np.sqrt(self.precision)
        self.scan, self.centre = WindowScan(line, self.precision), centre
        narrowest = max(SHORTEST_EVENT, int(len(line) * _NEGLIGIBLE_SHARE))
        self._event_scan = WindowScan(line, self.precision, min_width=narrowest)
        self._usable = baseline if baseline.any() else ~baseline
        self._bases = cumulative_bases(line)

    def __call__(self, values: Floats) -> TrackFit:
        return self.of_filled(partial(np.copyto, src=values))

    def of_filled(self, fill: Callable[[Floats], object]) -> TrackFit:
        """Of the values that `fill` writes into the array that it gets."""
        scan = self.scan
        running, variance = clipped_sums(
            fill, self.deviation, self.precision, scan.bounds, scan.even
        )
        sums = Sums(running, scan.weight, scan.bounds, variance, scan.even)
        fit = self._between(sums.bounds, sums)
        # An event may be clear as a whole, and yet too shallow for its edges to show as steps.
        for _ in range(_SEARCHES):
            events = self.windows(self._event_scan, fit, _EVENT_SCORE)
            if not len(events):
                break
            edges = _with_ends(fit.edges, events)
            if len(edges) == len(fit.edges):
                break
            fit = self._between(edges, sums)
        return fit

    def _between(self, known: Ints, sums: Sums) -> TrackFit:
        """The fit that leaves out the `known` edges, and the steps that it finds itself."""
        spectrum, edges, cuts = separate(sums, known)
        inflation = _of_means(spectrum)
        levels = self.levels(sums, edges, inflation, self._usable)
        centre = levels.commonest()[0] if self.centre is None else self.centre
        return TrackFit(sums, spectrum, inflation, edges, cuts, levels, centre)

    @staticmethod
    def windows(scan: WindowScan, fit: TrackFit, floor: float, slack: float = 0.0) -> Windows:
        return scan(
            fit.sums.running,
            floor,
            centre=fit.centre,
            slack=slack,
            run_variance=fit.sums.run_variance,
            inflation=fit.inflation,
        )

    def scale(self, fit: TrackFit) -> Scale:
        by_run = np.sqrt(fit.sums.run_variance).astype(np.float32)
        return Scale(self.scan.bounds, by_run, self.deviation, self.scan.even)

    def levels(self, sums: Sums, edges: Ints, inflation: Floats, usable: Bools) -> Levels:
        """Of the stretches that start at `usable` sites. Means, as noise may be skewed."""
        return Levels.between(edges, sums, inflation, usable, self._bases)


def at_widths(by_octave: Floats, widths: Ints) -> Floats:
    """Interpolate, in logs, what is known at widths 1, 2, 4, ..."""
    octaves = np.arange(len(by_octave))
    return np.asarray(np.exp(np.interp(np.log2(widths), octaves, np.log(by_octave))))


def _with_ends(edges: Ints, events: Windows) -> Ints:
    """An end within a tenth of its event's width from an edge is that edge, placed less well."""
    new = set()
    for start, stop, score in zip(events.start, events.stop, events.score, strict=True):
        if stop - start <= _WIDE_SHARE * edges[-1] or score >= 2 * _EVENT_SCORE:
            reach = (stop - start) // 10 + 1
            new |= {
                end for end in (start, stop) if edges[bisect(edges, end - reach - 1)] > end + reach
            }
    return np.sort(np.concatenate([edges, list(new)])) if new else edges


def _of_means(spectrum: Floats) -> Floats:
    """A mean has half the variance of the difference, plus half that of the mean twice as wide."""
    inflation = spectrum.tolist()
    for octave in range(len(inflation) - 2, -1, -1):
        inflation[octave] = (inflation[octave] + inflation[octave + 1]) / 2
    return np.array(inflation)
