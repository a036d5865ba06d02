"""Heights of the local maxima of smooth Gaussian noise (Schwartzman, Gavrilov and Adler 2011)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.null.rates import normal_density, rice_rate

# In standard deviations: samples above the first are left out of a robust fit, and so are the
# flanks of peaks above the second.
_CUT, _CLEAR_PEAK = 2.0, 3.5


@dataclass(frozen=True)
class Moments:
    """Of smoothed noise: the variances of it and of its first and second differences."""

    variance: float
    second: float
    fourth: float
    centre: float = 0.0
    degrees: float = np.inf
    """The degrees of freedom of an estimated variance."""

    @classmethod
    def of_filter(cls, weights: Floats, sigma: float = 1.0) -> Self:
        """White noise with standard deviation `sigma`, convolved with `weights`.

        For a Gaussian of standard deviation xi they tend to those of Example 3: sigma**2 over
        2 sqrt(pi) xi, 4 sqrt(pi) xi**3 and 8 sqrt(pi) xi**5 / 3.
        """
        padded = sigma * np.pad(weights, 2)
        variance, second, fourth = (float(np.square(np.diff(padded, n)).sum()) for n in range(3))
        return cls(variance, second, fourth)

    @classmethod
    def of_noise(cls, smoothed: Floats, levels: float = 1) -> Self:
        """From a smoothed recording that holds no peaks, and had so many `levels` subtracted.

        Each fitted level takes the variance of one mean away, and that is put back.
        """
        variance, second, fourth = (float(np.diff(smoothed, n).var()) for n in range(3))
        degrees = _degrees(len(smoothed), variance, second)
        lost = min(levels * _variance_of_mean(degrees), 0.5)
        return cls(variance / (1 - lost), second, fourth, degrees=degrees)

    @classmethod
    def robust(cls, smoothed: Floats) -> Self:
        """From smoothed data. Peaks point upwards, so the fit leaves out the upper tail."""
        centre, sigma, quiet = truncated_normal_fit(smoothed)
        usable = quiet[2:] & quiet[1:-1] & quiet[:-2]
        slope, curvature = np.diff(smoothed)[1:][usable], np.diff(smoothed, 2)[usable]
        second, fourth = clipped_variance(slope), clipped_variance(curvature)
        degrees = _degrees(0.5 * quiet.sum(), sigma**2, second)
        return cls(sigma**2, second, fourth, centre, degrees)

    def centred_on(self, smoothed: Floats) -> Self:
        """With the centre of these data. Its error adds to the variance of a height above it."""
        centre = truncated_normal_fit(smoothed, np.sqrt(self.variance))[0]
        error = _variance_of_mean(_degrees(len(smoothed), self.variance, self.second))
        return replace(self, centre=centre, variance=self.variance * (1 + error))

    @property
    def maxima_rate(self) -> float:
        """Local maxima per sample: sqrt(fourth / second) / 2 pi."""
        return float(np.sqrt(self.fourth / self.second) / (2 * np.pi))

    def standardise(self, heights: Floats) -> Floats:
        """Heights in standard deviations, lowered for the uncertainty of an estimated variance.

        A t process crosses t as often as a Gaussian one crosses sqrt((v - 1) log(1 + t**2 / v)).
        """
        t = (heights - self.centre) / np.sqrt(self.variance)
        if np.isinf(self.degrees):
            return np.asarray(t)
        return np.asarray(np.sign(t) * np.sqrt((self.degrees - 1) * np.log1p(t**2 / self.degrees)))


def palm_p_values(z: Floats, moments: Moments) -> Floats:
    """The chance that a local maximum of the noise is higher than z standard deviations (eq. 9).

    With r = second / sqrt(variance * fourth) and s = sqrt(1 - r**2), it is
    1 - Phi(z / s) + sqrt(2 pi) r phi(z) Phi(z r / s).
    """
    r = min(moments.second / np.sqrt(moments.variance) / np.sqrt(moments.fourth), 1 - 1e-9)
    s = np.sqrt(1 - r**2)
    crests = np.sqrt(2 * np.pi) * r * normal_density(z) * scipy.special.ndtr(z * r / s)
    p = scipy.special.ndtr(-z / s) + crests
    return np.asarray(np.minimum(p, 1))


def supremum_bound(z: Floats, moments: Moments, length: float) -> Floats:
    """A bound on the chance that the noise passes z anywhere: a high start, or an upcrossing."""
    crossings = rice_rate(np.maximum(z, 0), length, moments.second / moments.variance)
    return np.asarray(scipy.special.ndtr(-z) + crossings)


def optimal_bandwidth(width: float, noise_width: float = 0.0) -> float:
    """For Gaussian peaks in noise that a Gaussian has smoothed already (eq. 25).

    >>> optimal_bandwidth(3, noise_width=2)
    1.0
    """
    return float(np.sqrt(max(width**2 - 2 * noise_width**2, 0)))


def truncated_normal_fit(values: Floats, sigma: float | None = None) -> tuple[float, float, Bools]:
    """The noise's centre and standard deviation, and the samples away from clear peaks."""
    low, centre = np.quantile(values, [scipy.special.ndtr(-1), 0.5])
    spread = sigma or centre - low or values.std()
    ratio = float(normal_density(np.array(_CUT)) / scipy.special.ndtr(_CUT))
    quiet = np.ones(len(values), bool)
    for _ in range(6):
        if not spread:
            break
        z = (values - centre) / spread
        quiet = ~clear_peaks(z)
        kept = values[quiet & (z <= _CUT)]
        if not len(kept):
            break
        # Deep troughs widen the fit, but one artefact must not swamp it.
        kept = np.maximum(kept, centre - 5 * spread)
        spread = sigma or kept.std() / np.sqrt(1 - _CUT * ratio - ratio**2)
        centre = kept.mean() + ratio * spread
    return float(centre), float(spread), quiet


def clear_peaks(z: Floats) -> Bools:
    """The stretches above the cut that hold a clear peak, each widened by a share of its length.

    Following the flanks down instead would take away high noise and leave low noise.
    """
    starts, stops = np.flatnonzero(np.diff(z > _CUT, prepend=False, append=False)).reshape(-1, 2).T
    clear = np.maximum.reduceat(z, starts) > _CLEAR_PEAK
    starts, stops = starts[clear], stops[clear]
    flank = (stops - starts) // 3
    opened = np.bincount(np.maximum(starts - flank, 0), minlength=len(z))
    closed = np.bincount(stops + flank, minlength=len(z))[: len(z)]
    return np.asarray(np.cumsum(opened - closed) > 0)


def clipped_variance(values: Floats) -> float:
    """The mean square of the values within four robust standard deviations of 0."""
    if not len(values):
        return 0.0
    limit = 4 * np.median(np.abs(values)) / scipy.special.ndtri(0.75) or np.inf
    return float(np.square(values[np.abs(values) <= limit]).mean())


def _variance_of_mean(degrees: float) -> float:
    """A Gaussian correlation's integral is sqrt(2) times that of its square."""
    return float(np.sqrt(2) / degrees)


def _degrees(length: float, variance: float, second: float) -> float:
    """The length over the integral of the squared correlation, taken to be Gaussian in shape."""
    return max(float(length * np.sqrt(second / (np.pi * variance))), 2.0) if variance else 2.0
