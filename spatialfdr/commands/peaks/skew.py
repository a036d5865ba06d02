"""Noise that is skewed towards the peaks, as counts are, and the scale on which it is not.

Smoothing leaves a little of the skew, and a little doubles the rate of high maxima. Smoothed noise
is close to a gamma variable, whose cube root is close to normal (Wilson and Hilferty 1931).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.null.resampled_noise import ResampledNoise
from spatialfdr.scan.maxima import Filter

_FEWEST_SAMPLES = 100
# In standard errors. Gaussian noise then passes for skewed in 2% of runs, at little cost in power.
_CLEAR_SKEW = 2.0
# Shocks are measured from their local mean at this bandwidth, which takes weak peaks out of them.
_LOCAL_MEAN = 2.0
# That contrast makes the standard errors of skew and kurtosis this much larger than usual.
_ERROR_FACTOR = 1.3
_LONGEST_RESPONSE = 2000


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """Of the independent shocks that an autoregression turns into the noise."""

    skew: float = 0.0
    kurtosis: float = 0.0
    """In excess of the normal's."""
    samples: int = 0
    response: Floats | None = None
    """The noise that follows from one shock."""

    @classmethod
    def fit(cls, noise: Floats, quiet: Bools) -> Self:
        """From the `quiet` samples of a signal without its baseline."""
        from scipy.signal import lfilter

        if quiet.sum() < _FEWEST_SAMPLES or not np.ptp(noise[quiet]):
            return cls()
        whitening = ResampledNoise.fit(noise[quiet] / np.ptp(noise[quiet])).whitening
        contrast = -Filter.gaussian(_LOCAL_MEAN).weights
        contrast[len(contrast) // 2] += 1
        taps = np.convolve(whitening, contrast)
        whole = np.convolve(~quiet, np.ones(len(taps)), "valid") == 0
        shocks = np.convolve(noise, taps, "valid")[whole]
        if len(shocks) < _FEWEST_SAMPLES or not shocks.std():
            return cls()
        shocks = (shocks - shocks.mean()) / shocks.std()
        impulse = np.arange(_LONGEST_RESPONSE if len(whitening) > 1 else 1) == 0
        return cls(
            skew=float(np.mean(shocks**3)) / _kept(contrast, 3),
            kurtosis=float(np.mean(shocks**4) - 3) / _kept(contrast, 4),
            samples=len(shocks),
            response=lfilter([1.0], whitening, impulse),
        )

    def error(self, order: int) -> float:
        """The standard error, in Gaussian noise, of the skew (3) or the kurtosis (4)."""
        return _ERROR_FACTOR * math.sqrt(math.factorial(order) / max(self.samples, 1))

    def skewed(self, counts: bool) -> bool:
        """Counts are skewed by nature, so for them any positive estimate is believed."""
        return self.skew > (0 if counts else _CLEAR_SKEW * self.error(3))

    def skew_after(self, shape: Filter) -> float:
        """Of the noise, once `shape` has smoothed it."""
        assert self.response is not None
        return max(self.skew * _kept(np.convolve(self.response, shape.weights[::-1]), 3), 0.0)


def without_skew(heights: Floats, centre: float, variance: float, skew: float) -> Floats:
    """A rising function of `heights` that keeps the mean and variance of the noise, and makes it
    normal. Far below the mean it is a straight line, because the root gets ever steeper there."""
    sigma = np.sqrt(variance)
    z = (heights - centre) / sigma
    knee = np.maximum(z, -1 / skew)
    normal = 6 / skew * (np.cbrt(1 + skew * knee / 2) - 1) + skew / 6 + np.cbrt(4) * (z - knee)
    return np.asarray(centre + sigma * normal)


def _kept(weights: Floats, order: int) -> float:
    """The share of a standardised cumulant that a weighted sum of independent values keeps."""
    return float(np.sum(weights**order) / np.sum(weights**2) ** (order / 2))
