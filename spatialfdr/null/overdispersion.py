"""Risk that varies from area to area independently, with mean 1 and variance tau**2."""

from dataclasses import dataclass

import numba
import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.counts import Multinomial

# A pair on the rim of a real cluster counts as three standard deviations at most.
_LARGEST_SQUARE = 9.0
_LARGEST_VARIANCE = 25.0


@dataclass(frozen=True)
class PoissonGamma:
    """Counts given their total, after each area's (column's) risk is drawn from a gamma."""

    expected: Floats
    total: int
    variance: float

    def __call__(self, rng: np.random.Generator) -> Floats:
        mean = self.expected * gamma_risks(rng, self.variance, self.expected.shape[-1])
        return Multinomial(mean.ravel(), self.total)(rng)


def gamma_risks(rng: np.random.Generator, variance: float, size: int) -> Floats:
    """Up to a common factor."""
    return rng.standard_gamma(1 / variance, size) + 1e-300 if variance > 0 else np.ones(size)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def risk_variance(cases: Floats, expected: Floats, pairs: Ints) -> float:
    """tau**2, from differences between neighbours, which clusters and trends barely touch.

    Of a pair's n cases, the first area's part has mean n p and variance about
    n p q (1 + 2 (n - 1) p q tau**2). Fisher scoring matches the capped squared residuals to this.
    """
    square, leverage, count = np.empty(len(pairs)), np.empty(len(pairs)), 0
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        both, p = (
            cases[first] + cases[second],
            expected[first] / (expected[first] + expected[second]),
        )
        if both > 1 and 0 < p < 1:
            square[count] = (cases[first] - both * p) ** 2 / (both * p * (1 - p))
            leverage[count] = 2 * (both - 1) * p * (1 - p)
            count += 1
    variance = 0.0
    for _ in range(100 if count else 0):
        score = information = 0.0
        for pair in range(count):
            shrink = 1 / (1 + variance * leverage[pair])
            weight = leverage[pair] * shrink
            score += weight * (min(square[pair] * shrink, _LARGEST_SQUARE) - 1)
            information += weight * weight
        step = score / information
        previous, variance = variance, min(max(variance + step, variance / 4), _LARGEST_VARIANCE)
        if abs(variance - previous) <= 1e-3 * variance:
            break
    return variance if variance > 1e-12 else 0.0
