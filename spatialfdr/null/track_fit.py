"""Estimate a track's baseline and noise while it holds signal. Replicates repeat all of it."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.null import track_kernels as kernels
from spatialfdr.null.track_baseline import shared_level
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
# It touches about 3% of Gaussian noise, and leaves a lone outlier too low for a call.
_CLIP_DEVIATIONS = 2.5
# Segments with one number of copies differ by about this much on real arrays, in log2.
_SCATTER_OF_LEVELS = 0.03
# A gap between probes counts for at most this share of the bases, as nothing is known of it.
_LARGEST_GAP = 0.01
# The variance of the log of a run's variance, times its number of overlapping differences.
_LOG_VARIANCE = 4.5


@dataclass(frozen=True)
class Levels:
    """The stretches between steps that may set the baseline, in order of their mean."""

    mean: Floats
    reach: Floats
    """How far from its mean a level may lie, and still be the stretch's own."""
    bases: Floats
    held: Floats
    """Total precision."""

    def commonest(self) -> tuple[float, float]:
        """The level that the most bases share, and their number."""
        return shared_level(self.mean, self.reach, self.bases, self.held)

    def take(self, which: Bools | Ints) -> "Levels":
        return Levels(*(column[which] for column in vars(self).values()))


@dataclass(frozen=True)
class TrackFit:
    clipped: Floats
    sums: Sums
    """Of the clipped values."""
    spectrum: Floats
    """The variance of differences of windows of 1, 2, 4, ... sites, relative to white noise."""
    inflation: Floats
    """The same for the windows' means."""
    edges: Ints
    """The bounds of the runs, and the steps that noise cannot have made."""
    peaks: Ints
    """Places where there may be a weaker step."""
    levels: Levels
    centre: float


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
        self._bases = np.append(0, np.cumsum(_bases_of_sites(line)))

    def __call__(self, values: Floats) -> TrackFit:
        clipped, sums = self.clipped_sums(values)
        fit = self._between(sums.bounds, clipped, sums)
        # An event may be clear as a whole, and yet too shallow for its edges to show as steps.
        for _ in range(_SEARCHES):
            events = self.windows(self._event_scan, fit, _EVENT_SCORE)
            wide = events.stop - events.start > _WIDE_SHARE * len(values)
            events = events.take(~wide | (events.score >= 2 * _EVENT_SCORE))
            edges = _with_ends(fit.edges, events) if len(events) else fit.edges
            if len(edges) == len(fit.edges):
                break
            fit = self._between(edges, clipped, sums)
        return fit

    def clipped_sums(self, values: Floats) -> tuple[Floats, Sums]:
        scan, values = self.scan, values.astype(np.float32, copy=False)
        variance = _shrink(*kernels.run_variances(values, self.deviation, scan.bounds))
        limit = _CLIP_DEVIATIONS * np.sqrt(variance)
        clipped = kernels.clip_outliers(values, self.deviation, scan.bounds, limit)
        return clipped, Sums(scan.running(clipped), scan.weight, scan.bounds, variance, scan.even)

    def _between(self, known: Ints, clipped: Floats, sums: Sums) -> TrackFit:
        """The fit that leaves out the `known` edges, and the steps that it finds itself."""
        spectrum, edges, peaks = separate(sums, known)
        inflation = _of_means(spectrum)
        levels = self.levels(sums, edges, inflation, self._usable)
        centre = levels.commonest()[0] if self.centre is None else self.centre
        return TrackFit(clipped, sums, spectrum, inflation, edges, peaks, levels, centre)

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

    def site_deviation(self, fit: TrackFit) -> Floats:
        by_run = np.sqrt(fit.sums.run_variance).astype(np.float32)
        return np.asarray(self.deviation * np.repeat(by_run, np.diff(self.scan.bounds)))

    def levels(self, sums: Sums, edges: Ints, inflation: Floats, usable: Bools) -> Levels:
        """Of the stretches that start at `usable` sites. Means, as noise may be skewed."""
        start, stop = edges[:-1], edges[1:]
        held = sums.weight[stop] - sums.weight[start]
        mean = (sums.running[stop] - sums.running[start]) / held
        variance = sums.run_variance[sums.bounds.searchsorted(start, "right") - 1]
        error = variance * at_widths(inflation, stop - start) / held
        # The bounds keep it in proportion to the noise, for values that are not log2 ratios.
        scatter = np.minimum(np.maximum(_SCATTER_OF_LEVELS**2, variance / 100), variance)
        # Two standard errors, so that the stretches of one level count almost equally.
        reach = np.sqrt(4 * error + scatter)
        order = mean.argsort()
        levels = Levels(mean, reach, self._bases[stop] - self._bases[start], held)
        return levels.take(order[usable[start[order]]])


def at_widths(by_octave: Floats, widths: Ints) -> Floats:
    """Interpolate, in logs, what is known at widths 1, 2, 4, ..."""
    octaves = np.arange(len(by_octave))
    return np.asarray(np.exp(np.interp(np.log2(widths), octaves, np.log(by_octave))))


def _with_ends(edges: Ints, events: Windows) -> Ints:
    """An end within a tenth of its event's width from an edge is that edge, placed less well."""
    ends, widths = np.append(events.start, events.stop), np.tile(events.stop - events.start, 2)
    near = edges.searchsorted(ends - widths // 10 - 1) < edges.searchsorted(ends + widths // 10 + 2)
    return np.union1d(edges, ends[~near])


def _of_means(spectrum: Floats) -> Floats:
    """A mean has half the variance of the difference, plus half that of the mean twice as wide."""
    inflation = spectrum.tolist()
    for octave in range(len(inflation) - 2, -1, -1):
        inflation[octave] = (inflation[octave] + inflation[octave + 1]) / 2
    return np.array(inflation)


def _bases_of_sites(line: Line) -> Floats:
    """Each site stands for half the way to each neighbour in its run, and at least one base."""
    steps = np.diff(line.positions).astype(float)
    steps[line.bounds[1:-1] - 1] = 0
    steps = np.minimum(steps, _LARGEST_GAP * steps.sum())
    return np.asarray(np.maximum(np.append(steps, 0) + np.append(0, steps), 2) / 2)


def _shrink(variance: Floats, used: Floats) -> Floats:
    """Pull the runs' log variances together, as far as chance explains their spread."""
    usable = (used >= 8) & (variance > 0)
    if not usable.any():
        return np.full(len(variance), max(variance @ used / max(used.sum(), 1), 1e-30))
    logs, chance = np.log(variance[usable]), _LOG_VARIANCE / used[usable]
    mean = (logs / chance).sum() / (1 / chance).sum()
    excess = ((logs - mean) ** 2 / chance).sum() - (len(logs) - 1) - np.sqrt(2 * len(logs))
    between = max(excess, 0) / (1 / chance).sum()
    shrunk = np.full(len(variance), mean)
    shrunk[usable] += (logs - mean) * between / (between + chance)
    return np.exp(shrunk)
