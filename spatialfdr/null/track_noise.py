"""Simulate a track's noise: its correlation, its tails and skew, and its level along the genome."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.null import track_filter as kernels
from spatialfdr.null.replicates import Generators
from spatialfdr.null.track_fit import SHORTEST_EVENT, TrackFit, TrackFitter

# Innovations to draw from. This many stay in the processor's cache.
_POOL = 2**17
# How much of an innovation reaches later sites: up to 4 standard deviations, or all of it.
_CARRIED = (4.0, 1e30)
# The slowest part forgets within a track, and none has 2**32 sites.
_DOUBLINGS = 32


@dataclass(frozen=True)
class FittedNoise:
    """White noise plus AR(1) parts, driven by one series of resampled innovations.

    This is the Kalman filter's form of that sum. One series keeps the tails of the data whichever
    part they came from, and costs one draw per site.
    """

    pool: Floats
    decay: Floats
    gain: Floats
    limit: float
    scale: kernels.Scale

    @classmethod
    def of(cls, fitter: TrackFitter, fit: TrackFit, values: Floats) -> Self:
        noise = _standardised_residuals(fitter, fit, values)
        decay, gain = _innovation_filter(np.maximum.accumulate(fit.spectrum))
        # A faulty probe leaves its neighbours alone, while a shock to correlated noise fades
        # slowly. The reading that predicts the data better decides which kind outliers are.
        readings = {limit: kernels.whiten(noise, decay, gain, limit) for limit in _CARRIED}
        limit = min(readings, key=lambda limit: np.abs(readings[limit]).sum(dtype=float))
        pool = readings[limit][:: 1 + len(noise) // _POOL]
        return cls(pool - pool.mean(), decay, gain, limit, fitter.scale(fit))

    def __call__(self, rngs: Generators, out: Floats) -> None:
        bits = [rng.bit_generator for rng in rngs]
        kernels.colour(bits, self.pool, self.decay, self.gain, self.limit, self.scale, out)


@dataclass(frozen=True)
class ShuffledNoise:
    """The residuals at permuted locations. It assumes that they are uncorrelated."""

    noise: Floats
    scale: Floats

    @classmethod
    def of(cls, fitter: TrackFitter, fit: TrackFit, values: Floats) -> Self:
        return cls(_standardised_residuals(fitter, fit, values), fitter.scale(fit).of_sites())

    def __call__(self, rngs: Generators, out: Floats) -> None:
        for rng, row in zip(rngs, out, strict=True):
            np.multiply(rng.permutation(self.noise), self.scale, out=row)


def _standardised_residuals(fitter: TrackFitter, fit: TrackFit, values: Floats) -> Floats:
    """About the level of each stretch between steps."""
    widths, scale = np.diff(fit.edges), fitter.scale(fit).of_sites()
    mean = np.diff(fit.sums.running[fit.edges]) / np.diff(fitter.scan.weight[fit.edges])
    long = np.flatnonzero(widths >= SHORTEST_EVENT)
    around = np.concatenate([[fit.centre], mean[long], [fit.centre]])
    before, after = (around[long.searchsorted(np.arange(len(mean))) + side] for side in (0, 1))
    # A long stretch is its own `after`. A short one takes the nearer level of those around it.
    level = np.where(np.abs(before - mean) < np.abs(after - mean), before, after)
    return np.asarray(
        (values.astype(np.float32) - np.repeat(level.astype(np.float32), widths)) / scale
    )


def autoregressive_spectrum(decay: Floats, widths: Floats) -> Floats:
    """(widths, decays): the variance of window differences for AR(1) noise of unit variance."""

    def of_sum(width: Floats) -> Floats:
        return width * (1 + decay) / (1 - decay) - 2 * decay * (1 - decay**width) / (1 - decay) ** 2

    width = widths[:, None]
    return np.asarray((4 * of_sum(width) - of_sum(2 * width)) / (2 * width))


def non_negative_fit(design: Floats, target: Floats) -> Floats:
    """Least squares with no share below 0 (Lawson and Hanson 1974, chapter 23).

    SciPy has it too, but importing `scipy.optimize` takes longer than calling a small array.
    """
    shares = np.zeros(design.shape[1])
    for _ in range(3 * len(shares)):
        free = shares > 0
        gradient = np.where(free, 0, design.T @ (target - design @ shares))
        if gradient.max() <= 1e-10:
            break
        free[gradient.argmax()] = True
        while True:
            best = np.zeros(len(shares))
            best[free] = np.linalg.lstsq(design[:, free], target, rcond=None)[0]
            if not len(negative := np.flatnonzero(best < 0)):
                break
            # Go towards `best` until the first share reaches 0, and hold that one there.
            way = shares[negative] / (shares - best)[negative]
            shares += way.min() * (best - shares)
            free[negative[way.argmin()]] = False
        shares = best
    return shares


def prediction_error(decay: Floats, drive: Floats, white: float) -> Floats:
    """The Kalman filter's steady covariance, for AR(1) parts whose sum is seen in white noise.

    Each round doubles the sites that the filter has seen (Anderson 1978). SciPy has a solver too,
    but importing `scipy.linalg` takes a tenth of a short run.
    """
    step, error = np.diag(decay), np.diag(drive)
    seen = np.full(step.shape, 1 / white)
    for _ in range(_DOUBLINGS):
        if np.abs(step).max() < 1e-12:
            break
        kept = np.linalg.inv(np.eye(len(decay)) + seen @ error)
        step, seen, error = (
            step @ kept @ step,
            seen + step @ kept @ seen @ step.T,
            error + step.T @ error @ kept @ step,
        )
    return error


def _innovation_filter(spectrum: Floats) -> tuple[Floats, Floats]:
    """Match `spectrum` by a non-negative mix, and solve for that mix's Kalman gain."""
    widths = 2.0 ** np.arange(len(spectrum))
    decays = np.concatenate([[0, 0.25], 1 - 1 / (2 * widths[: max(len(widths) - 5, 1)])])
    design = autoregressive_spectrum(decays, widths) / spectrum[:, None]
    shares = non_negative_fit(design, np.ones(len(widths)))
    reach = (shares * design.max(axis=0))[1:]
    parts = 1 + np.argsort(-reach)[: min(kernels.STATES, int((reach > 0.01).sum()))]
    decay, gain = np.zeros((2, kernels.STATES), np.float32)
    if len(parts):
        own, white = decays[parts], max(shares[0], 1e-6)
        error = prediction_error(own, shares[parts] * (1 - own**2), white)
        decay[: len(own)], gain[: len(own)] = own, own * error.sum(axis=1) / (error.sum() + white)
    return decay, gain
