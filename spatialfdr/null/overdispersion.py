"""Risk that varies from area to area independently, with mean 1 and variance tau**2."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialfdr.compiling import kernel, leaf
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

    @cached_property
    def _cases(self) -> Multinomial:
        return Multinomial(self.expected, self.total)

    def __call__(self, rng: np.random.Generator) -> Floats:
        risks = gamma_risks(rng, self.variance, self.expected.shape[-1])
        if risks is not None and len(risks) < self.expected.size:
            risks = np.resize(risks, self.expected.size)
        return self._cases(rng, risks)


def gamma_risks(rng: np.random.Generator, variance: float | None, size: int) -> Floats | None:
    """Up to a common factor. None if they do not vary."""
    return rng.standard_gamma(1 / variance, size) + 1e-300 if variance else None


def risk_variance(cases: Floats, expected: Floats, pairs: Ints) -> float:
    return RiskVariance(expected, pairs)(cases)


class RiskVariance:
    """tau**2, from differences between neighbours, which clusters and trends barely touch.

    Of a pair's n cases, the first area's part has mean n p and variance about
    n p q (1 + 2 (n - 1) p q tau**2). Fisher scoring matches the capped squared residuals to this.
    """

    def __init__(self, expected: Floats, pairs: Ints) -> None:
        first, second = expected[pairs.T]
        share = first / np.maximum(first + second, 1e-300)
        usable = (share > 0) & (share < 1)
        self._pairs, self._share = pairs[usable].astype(np.uint32), share[usable]

    def __call__(self, cases: Floats) -> float:
        return float(self.of_each(cases[None])[0])

    def of_each(self, maps: Floats) -> Floats:
        """For a row of cases each."""
        room, variances = np.empty((2, len(self._share))), np.empty(len(maps))
        _fit_each(np.ascontiguousarray(maps, float), self._pairs, self._share, *room, variances)
        return variances


@kernel(any_order=True)
def _fit_each(
    maps: Floats, pairs: Ints, share: Floats, square: Floats, leverage: Floats, variances: Floats
) -> None:
    for row in range(len(maps)):
        variances[row] = _fitted_variance(maps[row], pairs, share, square, leverage)


@leaf(any_order=True)
def _fitted_variance(
    cases: Floats, pairs: Ints, share: Floats, square: Floats, leverage: Floats
) -> float:
    count = np.uint64(0)
    for pair in range(len(pairs)):
        first, p = cases[pairs[pair, 0]], share[pair]
        both = first + cases[pairs[pair, 1]]
        excess, spread = first - both * p, p * (1 - p)
        square[count], leverage[count] = excess * excess / (both * spread), 2 * (both - 1) * spread
        count += np.uint64(both > 1)
    variance = 0.0
    for _ in range(100 if count else 0):
        score = information = 0.0
        for pair in range(count):
            shrink = 1 / (1 + variance * leverage[pair])
            weight, shrunk = leverage[pair] * shrink, square[pair] * shrink
            score += weight * ((shrunk if shrunk < _LARGEST_SQUARE else _LARGEST_SQUARE) - 1)
            information += weight * weight
        previous, variance = variance, variance + score / information
        variance = previous / 4 if variance < previous / 4 else variance
        variance = variance if variance < _LARGEST_VARIANCE else _LARGEST_VARIANCE
        if abs(variance - previous) <= 1e-3 * variance:
            break
    return variance if variance > 1e-12 else 0.0
