"""A clustered background: the log-Gaussian Cox process (Møller, Syversveen and Waagepetersen 1998).

Its density is exp(G) for a Gaussian field G with covariance C(r), so that its pair correlation
is exp(C(r)). C is fitted beyond the size of the clusters sought, and is smooth within it.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from spatialfdr.domain.arrays import Floats

# Far above any real background. It keeps exp(G) finite when a few clumps hold all the points.
_LARGEST_VARIANCE = 4.0
# A term with less variance changes the density by under 2%, and is not worth simulating.
_SMALLEST_VARIANCE = 3e-4


@dataclass(frozen=True)
class Covariance:
    """C(r), the sum of variance * exp(-r**2 / (2 scale**2)). With no terms, points are Poisson."""

    scales: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()

    def __call__(self, distance: Floats) -> Floats:
        return np.asarray(_terms(np.array(self.scales), distance) @ np.array(self.variances))

    def at_most(self, variances: Floats) -> "Covariance":
        return Covariance(self.scales, tuple(np.minimum(self.variances, variances).tolist()))

    def plus(self, variances: Floats) -> "Covariance":
        return Covariance(self.scales, tuple(np.add(self.variances, variances).tolist()))

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm of the density."""
        return float(np.sqrt(sum(self.variances)))


def fit_covariance(
    scales: Floats, distances: Floats, ratio: Floats, pairs: Floats, finer: tuple[float, float]
) -> Covariance:
    """Least squares on the logarithm of the pair correlation, with no negative variance.

    Bin i holds `ratio[i]` times the `pairs[i]` that Poisson points would put there, and row i of
    `distances` is spread evenly over it. A free constant below 0 allows for a mean density that
    was taken from the same points.

    The pairs say little about small scales, and too smooth a null makes false regions. So the
    first scale gets at least the share `finer[0]` of the second's variance, and a further term at
    half the first scale gets the share `finer[1]` of the first's.
    """
    from scipy.optimize import least_squares

    used = (pairs > 0) & (ratio > 0)
    if not used.any():
        return Covariance()
    mixing = np.eye(len(scales))
    mixing[0, 1:2] = finer[0]
    scales, mixing = np.append(scales[0] / 2, scales), np.vstack([finer[1] * mixing[0], mixing])
    terms, seen = _terms(scales, distances[used]) @ mixing, np.log(ratio[used])
    # Bins with very many pairs are still as uncertain as the model is rough.
    weight = 1 / np.sqrt(1 / (pairs * ratio)[used] + (0.02 * max(seen.max(), 0.05)) ** 2)

    def misfit(values: Floats) -> Floats:
        model = np.log(np.exp(terms @ values[1:]).mean(axis=1)) - values[0]
        return np.asarray(weight * (model - seen))

    start = np.full(len(scales), 0.01)
    variances = mixing @ least_squares(misfit, start, bounds=(0, _LARGEST_VARIANCE)).x[1:]
    kept = variances > _SMALLEST_VARIANCE
    return Covariance(tuple(scales[kept].tolist()), tuple(variances[kept].tolist()))


def _terms(scales: Floats, distance: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * np.square(np.asarray(distance)[..., None] / scales)))


class PeriodicField:
    """Draws G on a periodic cube of `side`**3 cells, each `cell` wide."""

    def __init__(self, covariance: Covariance, side: int, cell: float) -> None:
        self.side = side
        steps = cell * np.minimum(np.arange(side), side - np.arange(side))
        power = np.zeros((side, side, side // 2 + 1))
        for scale, variance in zip(covariance.scales, covariance.variances, strict=True):
            along = np.maximum(fft.fft(np.exp(-0.5 * (steps / scale) ** 2)).real, 0)
            power += variance * reduce(np.multiply.outer, [along, along, along[: side // 2 + 1]])
        # In these two planes the inverse transform keeps only half of the noise.
        power[..., [0, -1]] *= 2
        # A smooth field has next to no power at most frequencies, and they need no draws.
        self._modes = np.flatnonzero(power > 1e-6 * power.max())
        self._amplitude = np.sqrt(power.ravel()[self._modes] * side**3 / 2).astype(np.float32)

    def __call__(self, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal(2 * len(self._modes), np.float32).view(np.complex64)
        spectrum = np.zeros((self.side, self.side, self.side // 2 + 1), np.complex64)
        spectrum.reshape(-1)[self._modes] = noise * self._amplitude
        return np.asarray(fft.irfftn(spectrum, (self.side,) * 3, overwrite_x=True))
