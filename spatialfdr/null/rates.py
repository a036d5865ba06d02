"""Formulas for the expected number of null clusters above a level z, on one side."""

import numpy as np
import scipy

from spatialfdr.domain.arrays import Floats


def normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi))


def moving_average_rate(z: Floats, length: float, width: float) -> Floats:
    """A standardised moving average of `width` Gaussian values (Chouldechova 2014, 1.6.1).

    length * z * phi(z) * nu(z * sqrt(2 / width)) / width, with Siegmund's overshoot function nu.
    """
    half = np.asarray(z) * np.sqrt(2 / width) / 2
    below = scipy.special.ndtr(half)
    overshoot = (below - 0.5) / half / (half * below + normal_density(half))
    return np.asarray(length * z * normal_density(z) * overshoot / width)


def rice_rate(z: Floats, length: float, second_moment: float, sigma: float = 1.0) -> Floats:
    """Upcrossings of a smooth Gaussian process with covariance r (Chouldechova 2014, 1.6.2).

    length * sqrt(second_moment / 2 pi) * phi(z / sigma) / sigma, with second_moment = -r''(0).
    """
    return length * np.sqrt(second_moment / (2 * np.pi)) * normal_density(z / sigma) / sigma


def exponential_tail_rate(z: Floats, length: float, amplitude: float, decay: float) -> Floats:
    """A process whose clusters start at rate amplitude * exp(-decay * z) per site."""
    return np.asarray(length * amplitude * np.exp(-decay * np.asarray(z)))


def polynomial_tail_rate(
    z: Floats, length: float, amplitude: float, largest_weight: float, index: float
) -> Floats:
    """A moving average of noise with P(X > x) ~ amplitude * x**-index.

    One large value makes each cluster, so the rate is amplitude * (largest_weight / z)**index.
    """
    return np.asarray(length * amplitude * (largest_weight / np.asarray(z)) ** index)


def rayleigh_length_survival(size: Floats, z: Floats, second_moment: float) -> Floats:
    """The chance that a cluster of a unit-variance smooth process above z is longer than `size`.

    Its length is 2 / (z * sqrt(second_moment)) times a Rayleigh variable. Multiply a rate by
    this to thin it by size. It is a limit for high z, and errs towards long clusters below.
    """
    return np.asarray(np.exp(-second_moment * np.square(np.multiply(size, z)) / 8))


def piterbarg_rate(z: Floats, volume: float, root_determinant: float, dimensions: int) -> Floats:
    """Piterbarg's tail for a unit-variance field with correlation exp(-s'Bs) near zero.

    pi**(-d / 2) * sqrt(det B) * volume * z**d * (1 - Phi(z)), as in Perone Pacifico et al. (2004).
    It rises with z below about sqrt(d), where it means nothing, so it is infinite there.
    """
    z = np.asarray(z, float)
    tail = scipy.special.ndtr(-z)
    rate = np.pi ** (-dimensions / 2) * root_determinant * volume * z**dimensions * tail
    return np.where(z > np.sqrt(dimensions), rate, np.inf)
