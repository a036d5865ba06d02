"""Smoothing and testing of maxima (Schwartzman, Gavrilov and Adler 2011), with cross-fitting.

A filter chosen on the samples that it then tests favours their noise (section 3.5). So the record
is cut into folds, and the filter of each fold is chosen on the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialfdr.commands.peaks.skew import NoiseShape, without_skew
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.null.palm import Moments, clear_peaks
from spatialfdr.null.replicates import Generators, Plan, Replicator
from spatialfdr.null.resampled_noise import ResampledNoise
from spatialfdr.scan.maxima import (
    Filter,
    average_shape,
    in_each_run,
    local_maxima,
    running_median,
    untied,
)

_FOLDS = 5
_BASELINE_BANDWIDTHS = 100
# Standard deviations of peak height, in all, by which a filter must beat the middle one. In noise
# alone the winner is otherwise the filter whose variance, which all folds share, came out too low.
_CLEAR_GAIN = 1.0
_STRONG_PEAK = 4.0
_MOST_TEMPLATE_PEAKS = 200


@dataclass(frozen=True)
class Smoothed:
    """The record under one filter."""

    filter: Filter
    moments: Moments
    baseline: Floats
    heights: Floats
    """The smoothed signal above the baseline."""
    z: Floats
    """The same in standard deviations of Gaussian noise."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """A signal whose peaks point upwards, and what is known of its noise."""

    line: Line
    values: Floats
    baseline: float | str
    """The running median's window in samples, or "auto", "constant" or "zero"."""
    recording: Floats | None = None
    sigma: float | None = None
    noise_width: float = 0.0
    skewed: NoiseShape | None = None
    """The shape of the noise, if its skew is to be allowed for."""

    def smooth(self, shape: Filter) -> Smoothed:
        baseline = self._baseline(self.line, self.values, shape)
        heights = in_each_run(self.line, shape, self.values - baseline)
        known = self._known_moments(shape)
        moments = self._moments(heights, known)
        scale = np.abs(heights).max()
        if not (moments.variance > (1e-9 * scale) ** 2 and moments.second and moments.fourth):
            if scale > 0:
                raise InputError(
                    "The signal is flat between its peaks, so its noise cannot be measured. "
                    "Give --sigma, or a recording with --noise."
                )
            moments = Moments.of_filter(shape.weights)
        normal = self.made_normal(heights, moments, shape)
        if normal is not heights:
            moments = self._moments(normal, known)
        return Smoothed(shape, moments, baseline, heights, moments.standardise(normal))

    def made_normal(self, heights: Floats, moments: Moments, shape: Filter) -> Floats:
        skew = 0 if self.skewed is None else self.skewed.skew_after(shape)
        return without_skew(heights, moments.centre, moments.variance, skew) if skew else heights

    def noise_shape(self, pilot: Smoothed) -> NoiseShape:
        """Of the recording, or else of the signal away from its clear peaks."""
        if self.recording is None:
            return NoiseShape.fit(self.values - pilot.baseline, ~clear_peaks(pilot.z))
        return NoiseShape.fit(
            self._level(self.recording, pilot.filter), np.isfinite(self.recording)
        )

    def smooth_noise(self, noise: Floats, shape: Filter) -> Floats:
        """Noise put through the same baseline and filter, and centred."""
        smoothed = shape(self._level(noise, shape))
        return smoothed if self.baseline == "zero" else smoothed - smoothed.mean()

    def _level(self, noise: Floats, shape: Filter) -> Floats:
        return noise - self._baseline(Line.at(np.arange(len(noise))), noise, shape)

    def _moments(self, heights: Floats, known: Moments | None) -> Moments:
        if known is None:
            return Moments.robust(heights)
        return known if self.baseline == "zero" else known.centred_on(heights)

    def _known_moments(self, shape: Filter) -> Moments | None:
        if self.recording is not None:
            window = self._window(shape)
            # A running median fits about one level to a window, and one more to its two ends.
            levels = 1 if window is None else 1 + max(len(self.recording) / window, 1)
            return Moments.of_noise(self.smooth_noise(self.recording, shape), levels)
        if self.sigma is None:
            return None
        weights = np.convolve(shape.weights, Filter.gaussian(self.noise_width).weights)
        return Moments.of_filter(weights, self.sigma)

    def _baseline(self, line: Line, values: Floats, shape: Filter) -> Floats:
        if (window := self._window(shape)) is None:
            return np.full(len(values), 0.0 if self.baseline == "zero" else np.median(values))
        return in_each_run(line, partial(running_median, window=window), untied(values))

    def _window(self, shape: Filter) -> float | None:
        if self.baseline in ("zero", "constant"):
            return None
        usual = _BASELINE_BANDWIDTHS * max(np.hypot(shape.bandwidth, self.noise_width), 3)
        return float(usual if self.baseline == "auto" else self.baseline)


@dataclass(frozen=True)
class Fold:
    start: int
    stop: int
    smoothed: Smoothed


def default_bandwidths(samples: int) -> list[float]:
    """From 1.5 samples up in steps of about sqrt(2), while the noise can still be measured."""
    ladder = np.sort(np.outer([1.5, 2], 2 ** np.arange(7)), axis=None)
    return [float(step) for step in ladder if step <= max(samples / 150, 2)]


def cross_fit(record: Record, filters: Sequence[Filter]) -> list[Fold]:
    """Give each fold the filter under which the peaks of the other folds stand out most."""
    size, middle = len(record.values), (len(filters) - 1) // 2
    usual = record.smooth(filters[middle])
    if len(filters) == 1:
        return [Fold(0, size, usual)]
    seams = _seams(usual)
    excess = np.array([_excess(record.smooth(shape), seams) for shape in filters])
    elsewhere = excess.sum(axis=1, keepdims=True) - excess
    gain = elsewhere.max(axis=0) - elsewhere[middle]
    chosen = np.where(gain > _CLEAR_GAIN, elsewhere.argmax(axis=0), middle)
    smoothed = {index: record.smooth(filters[index]) for index in set(chosen) - {middle}}
    return [
        Fold(seams[n], seams[n + 1], smoothed.get(index, usual)) for n, index in enumerate(chosen)
    ]


def learn_templates(record: Record, pilot: Sequence[Fold]) -> list[Fold]:
    """Give each fold the mean shape of the strong peaks of the others, if they have three."""
    seams = [fold.start for fold in pilot] + [pilot[-1].stop]
    if len(pilot) == 1:
        seams, pilot = _seams(pilot[0].smoothed).tolist(), list(pilot) * _FOLDS
    folds = []
    for start, stop, fold in zip(seams, seams[1:], pilot, strict=False):
        smoothed, z = fold.smoothed, fold.smoothed.z
        reach = int(np.ceil(6 * max(smoothed.filter.bandwidth, 1)))
        sites = local_maxima(z)
        sites = sites[
            (z[sites] > _STRONG_PEAK) & ((sites < start - reach) | (sites >= stop + reach))
        ]
        if len(sites) >= 3:
            strongest = sites[np.argsort(-z[sites])[:_MOST_TEMPLATE_PEAKS]]
            # A little smoothing keeps the noise of the average out of the template.
            values = Filter.gaussian(smoothed.filter.bandwidth / 3)(
                record.values - smoothed.baseline
            )
            smoothed = record.smooth(Filter.matched(average_shape(values, strongest, reach)))
        folds.append(Fold(start, stop, smoothed))
    return folds


def simulated_p_values(record: Record, shape: Filter, heights: Floats, plan: Plan) -> Floats:
    """The share of the maxima of resampled noise that are at least as high."""
    assert record.recording is not None
    model, size = ResampledNoise.fit(record.recording), len(record.values)
    order = np.argsort(heights)
    task = partial(_null_counts, record, model, shape, heights[order])
    counts = np.zeros(len(heights) + 1)
    with Replicator.start(task, plan, batch=max(1, 50_000 // size)) as replicator:
        for replicate in replicator.run(0, plan.replicates):
            counts += replicate
    at_least = np.cumsum(counts[::-1])[::-1]
    p = np.empty(len(heights))
    p[order] = (1 + at_least[1:]) / (1 + at_least[0])
    return p


def _null_counts(
    record: Record, model: ResampledNoise, shape: Filter, rising: Floats, rngs: Generators
) -> list[Ints]:
    """For each replicate, how many maxima pass none of the observed heights, one, two..."""
    nulls = (record.smooth_noise(model.draw(rng, len(record.values)), shape) for rng in rngs)
    passed = (np.searchsorted(rising, null[local_maxima(null)], side="right") for null in nulls)
    return [np.bincount(ranks, minlength=len(rising) + 1) for ranks in passed]


def _seams(smoothed: Smoothed) -> Ints:
    """Fold boundaries, each moved to a trough nearby so that no peak is cut."""
    size = len(smoothed.heights)
    seams, reach = np.linspace(0, size, _FOLDS + 1).astype(int), max(size // (8 * _FOLDS), 1)
    for number, seam in enumerate(seams[1:-1], 1):
        seams[number] += smoothed.heights[seam - reach : seam + reach].argmin() - reach
    return seams


def _excess(smoothed: Smoothed, seams: Ints) -> Floats:
    """For each fold, by how much its maxima pass the height that noise reaches about once."""
    z, moments = smoothed.z, smoothed.moments
    sites = local_maxima(z)
    once = np.sqrt(2 * np.log(max(len(z) * moments.maxima_rate, 2)))
    fold = np.searchsorted(seams, sites, side="right") - 1
    return np.bincount(fold, np.maximum(z[sites] - once, 0), _FOLDS).astype(float)
