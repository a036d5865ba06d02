"""Estimate a track's baseline and noise while it holds signal. Replicates repeat all of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.null import track_kernels as kernels
from spatialfdr.scan.candidates import consecutive
from spatialfdr.scan.windows import Windows, WindowScan

_CLIP_DEVIATIONS = 2.5
_BLOCKS = 400
_PASSES = 8
_NEGLIGIBLE = 0.03
# Lower values find more long events among waves, but understate noise with long memory.
_FADING = 0.6
_WAVELESS_OCTAVES = 5
_SUSPECT_SCORE = -1.0
# Windows like these are taken out before the noise is fitted again. Shorter ones stay in, as they
# may be the noise's own tail.
_SIGNAL_SCORE, _SIGNAL_WIDTH = 5.0, 5


@dataclass(frozen=True)
class TrackFit:
    clipped: Floats
    running: Floats
    centre: float
    run_variance: Floats
    """Of one site of unit precision, in each run."""
    spectrum: Floats
    """The variance of differences of windows of 1, 2, 4, ... sites, relative to white noise."""
    signal: Windows | None = None
    """What was taken out."""
    scanned: Windows | None = None
    """All windows above the floor, under this fit."""

    @cached_property
    def inflation(self) -> Floats:
        """The variance of the mean of 1, 2, 4, ... sites, relative to white noise.

        A mean's variance is half that of the difference at its own width, plus half of the
        mean's at twice the width.
        """
        inflation = self.spectrum.copy()
        for octave in range(len(inflation) - 2, -1, -1):
            inflation[octave] = (self.spectrum[octave] + inflation[octave + 1]) / 2
        return inflation


class TrackFitter:
    """`baseline` marks the sites that may set the centre, unless `centre` is given."""

    def __init__(
        self, line: Line, precision: Floats, baseline: Bools, centre: float | None = None
    ) -> None:
        self.precision = precision.astype(np.float32)
        self.deviation = 1 / np.sqrt(self.precision)
        self.scan, self.centre = WindowScan(line, self.precision), centre
        cuts = np.unique(np.linspace(0, len(line), _BLOCKS + 1).astype(np.int64))
        usable = np.logical_and.reduceat(baseline, cuts[:-1])
        usable |= usable.sum() < 5
        self._blocks = cuts[:-1][usable], cuts[1:][usable]

    def __call__(self, values: Floats, floor: float = _SIGNAL_SCORE) -> TrackFit:
        bounds, values = self.scan.bounds, values.astype(np.float32, copy=False)
        variance = _shrink(*kernels.run_variances(values, self.deviation, bounds))
        limit = _CLIP_DEVIATIONS * np.sqrt(variance)
        clipped = kernels.clip_outliers(values, self.deviation, bounds, limit)
        running = self.scan.running(clipped)
        plain = self._refit(TrackFit(clipped, running, 0.0, variance, np.ones(1)), None)
        found = self.windows(self.scan, plain, min(floor, _SUSPECT_SCORE))
        fit = self._without_signal(plain, found)
        if fit.spectrum is not plain.spectrum:
            if (fit.inflation < 0.9 * plain.inflation).any():
                # Less noise shows more signal, so look once more.
                fit = self._without_signal(fit, self.windows(self.scan, fit, _SUSPECT_SCORE))
            found = self.windows(self.scan, fit, floor)
        return replace(fit, scanned=found)

    def _without_signal(self, fit: TrackFit, found: Windows) -> TrackFit:
        """The fit at which the windows taken out are just those that stand out from the rest.

        Many weak events inflate the coarse variances enough to hide each other. So the search
        starts from noise with no waves. Real waves remain after their crests are taken out, and
        raise the variances again until nothing stands out.
        """
        found = found.take(
            (found.score >= _SUSPECT_SCORE) & (found.stop - found.start >= _SIGNAL_WIDTH)
        )
        octave = np.log2(found.stop - found.start)
        penalty = np.log(len(self.precision)) - octave * np.log(2)

        def at_widths(inflation: Floats) -> Floats:
            return np.asarray(
                np.exp(np.interp(octave, np.arange(len(inflation)), np.log(inflation)))
            )

        evidence = (found.score + penalty) * at_widths(fit.inflation)
        inflation = np.minimum(fit.inflation, fit.spectrum[:_WAVELESS_OCTAVES][-1])
        # The widest windows are too few for their waves to show once they are taken out.
        widest = found.stop - found.start > len(self.precision) / 32
        sure = found.score >= 2 * _SIGNAL_SCORE
        share_of_variance = 2 * (found.score + penalty) * np.exp(-penalty)
        start, taken = fit, np.zeros(len(found), bool)
        for _ in range(_PASSES):
            strong = evidence / at_widths(inflation) - penalty >= _SIGNAL_SCORE
            strong = np.where(widest, sure, strong)
            if (strong == taken).all():
                break
            fit, taken = replace(start, signal=found.take(strong)), strong
            if share_of_variance[strong].sum() > _NEGLIGIBLE or start.signal:
                fit = self._refit(start, fit.signal)
            inflation = fit.inflation
        return fit

    def _refit(self, fit: TrackFit, signal: Windows | None) -> TrackFit:
        centre = self._centre(fit.running, signal) if self.centre is None else self.centre
        fit, residual = replace(fit, centre=centre, signal=signal), fit.running
        if signal:
            residual = self.scan.running(self.without(signal, fit.clipped, fit))
        spectrum = kernels.haar_variances(
            residual, self.scan.weight, self.scan.bounds, fit.run_variance
        )
        return replace(fit, spectrum=_trend(*spectrum))

    @staticmethod
    def windows(scan: WindowScan, fit: TrackFit, floor: float, slack: float = 0.0) -> Windows:
        return scan(
            fit.running,
            floor,
            centre=fit.centre,
            slack=slack,
            run_variance=fit.run_variance,
            inflation=fit.inflation,
        )

    def without(self, signal: Windows | None, values: Floats, fit: TrackFit) -> Floats:
        """`values` with each window of `signal` moved to the centre."""
        values = values.astype(np.float32)
        if signal:
            widths = signal.stop - signal.start
            levels = self._means(fit.running, signal.start, signal.stop) - fit.centre
            values[consecutive(signal.start, widths)] -= np.repeat(levels, widths)
        return values

    def _means(self, running: Floats, start: Floats, stop: Floats) -> Floats:
        weight = self.scan.weight
        return np.asarray((running[stop] - running[start]) / (weight[stop] - weight[start]))

    def _centre(self, running: Floats, signal: Windows | None) -> float:
        """The median of block means, then the mean of the blocks near it.

        Means, because the median of skewed noise is not its mean. Genome-wide, because a whole
        chromosome's gain is signal.
        """
        start, stop = self._blocks
        if signal:
            clear = np.searchsorted(signal.stop, start, "right") == np.searchsorted(
                signal.start, stop
            )
            if clear.mean() > 0.3:
                start, stop = start[clear], stop[clear]
        means = self._means(running, start, stop)
        centre = np.sort(means)[len(means) // 2]
        reach = 4.5 * np.sort(np.abs(means - centre))[len(means) // 2]
        near = np.abs(means - centre) <= reach
        held = (self.scan.weight[stop] - self.scan.weight[start])[near]
        return float(means[near] @ held / held.sum())


def _shrink(variance: Floats, used: Floats) -> Floats:
    """Pull the runs' log variances together, as far as chance explains their spread."""
    usable = (used >= 8) & (variance > 0)
    if not usable.any():
        return np.full(len(variance), max(variance @ used / max(used.sum(), 1), 1e-30))
    logs, chance = np.log(variance[usable]), 4.5 / used[usable]
    mean = (logs / chance).sum() / (1 / chance).sum()
    excess = ((logs - mean) ** 2 / chance).sum() - (len(logs) - 1) - np.sqrt(2 * len(logs))
    between = max(excess, 0) / (1 / chance).sum()
    shrunk = np.full(len(variance), mean)
    shrunk[usable] += (logs - mean) * between / (between + chance)
    return np.exp(shrunk)


def _trend(variance: Floats, effective: Floats) -> Floats:
    """Smooth the spectrum from fine to coarse, where few windows make it noisy.

    Each octave is predicted by a fading continuation of the last rise, and departs from that only
    as far as it clearly differs, or shows that the rise is over. Falls need more evidence than
    rises and count half, which errs on the safe side.
    """
    logs = np.log(np.maximum(variance, 1e-3)).tolist() or [0.0]
    chance = (2.5 / np.maximum(effective, 1)).tolist()
    levels, slope = logs[:1], 0.0
    for octave in range(1, len(logs) + 2):
        rise, trust = _FADING * slope, 1.0
        if octave < len(logs):
            surprise = logs[octave] - levels[-1] - rise
            # A rise is about as uncertain as it is steep, so a steep one is soon called off.
            doubt = slope**2 / (slope**2 + chance[octave]) if surprise < 0 else 0.0
            rise += surprise * max(doubt, 1 - 2 * chance[octave] / (surprise**2 + 1e-12))
            # The slope follows precise octaves closely, and noisy ones little.
            trust = max(0.02 / (0.02 + chance[octave]), 0.25, doubt)
        slope = max(slope + trust * (rise - slope), 0)
        fall = logs[octave] - levels[-1] if octave < len(logs) else 0.0
        if fall < 0 and octave >= _WAVELESS_OCTAVES and fall**2 > 6 * chance[octave]:
            levels.append(max(levels[-1] + fall / 2, levels[_WAVELESS_OCTAVES - 1]))
        else:
            levels.append(levels[-1] + max(rise, 0))
    return np.exp(levels)
