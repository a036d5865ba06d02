"""Risk that varies from area to area independently, with mean 1 and variance tau**2."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.lanes import CACHE_LINE, larger, prefetch, smaller, store, vector_makers
from spatialfdr.null.counts import Multinomial
from spatialfdr.null.counts_in_lanes import LANES

# A pair on the rim of a real cluster counts as three standard deviations at most.
_LARGEST_SQUARE = 9.0
_LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-12, 25.0
# Most fits settle in under five.
_ROUNDS = 100
# A large map's counts outgrow the cache, so they are fetched this many pairs ahead.
_AHEAD = 8
_load, _ = vector_makers(CACHE_LINE)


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
        room = np.empty((2, len(self._share)))
        variance = _fit(np.ascontiguousarray(cases, float), self._pairs, self._share, *room)
        return float(variance if variance > _LEAST_VARIANCE else 0)

    def in_lanes(self, counts: Floats) -> Floats:
        """The same for each column of (sites, LANES), in single precision."""
        rows = np.zeros((3, LANES), np.float32)
        _fit_lanes(counts, self._pairs, self._share, np.zeros(LANES, bool), rows)
        return np.where(rows[0] > _LEAST_VARIANCE, rows[0], 0)


@kernel(any_order=True)
def _fit(cases: Floats, pairs: Ints, share: Floats, square: Floats, leverage: Floats) -> float:
    count, variance = np.uint64(0), 0.0
    for pair in range(len(pairs)):
        first, second = cases[pairs[pair, 0]], cases[pairs[pair, 1]]
        own, usual, leverage[count] = _residual(first, second, share[pair])
        square[count] = own / usual
        count += np.uint64(first + second > 1)
    for _ in range(_ROUNDS):
        score = information = 0.0
        for pair in range(count):
            pull, weight = _terms(square[pair], 1.0, leverage[pair], variance)
            score, information = score + pull, information + weight
        variance, settled = _step(variance, score, information)
        if settled:
            break
    return variance


@kernel
def _fit_lanes(counts: Floats, pairs: Ints, share: Floats, settled: Bools, rows: Floats) -> None:
    """Fill the first of the three `rows`. To keep the residuals would cost more than they do."""
    variance, score, information = rows[0], rows[1], rows[2]
    for _ in range(_ROUNDS):
        for pair in range(len(pairs)):
            first, second = counts[pairs[pair, 0]], counts[pairs[pair, 1]]
            coming, p = counts[pairs[smaller(pair + _AHEAD, len(pairs) - 1), 1]], share[pair]
            for at in range(0, LANES, CACHE_LINE):
                prefetch(coming, at)
                square, usual, leverage = _residual(_load(first, at), _load(second, at), p)
                pull, weight = _terms(square, usual, leverage, _load(variance, at))
                store(score, at, _load(score, at) + pull)
                store(information, at, _load(information, at) + weight)
        left = 0
        for lane in range(LANES):
            if not settled[lane]:
                variance[lane], settled[lane] = _step(
                    variance[lane], score[lane], information[lane]
                )
                left += not settled[lane]
            score[lane] = information[lane] = 0
        if not left:
            break


@leaf
def _residual(first: Any, second: Any, p: float) -> tuple[Any, Any, Any]:
    """A pair's squared excess, its usual size, and how that grows with tau**2. Also of vectors."""
    both = first + second
    excess, spread = first - both * p, p * (1 - p)
    return excess * excess, larger(both, 1.0) * spread, larger(both - 1, 0.0) * (2 * spread)


@leaf
def _terms(square: Any, usual: Any, leverage: Any, variance: Any) -> tuple[Any, Any]:
    """What that pair adds to the score and to the information, by one division."""
    shrink = 1 / (usual * (1 + variance * leverage))
    weight = leverage * usual * shrink
    return weight * (smaller(square * shrink, _LARGEST_SQUARE) - 1), weight * weight


@leaf
def _step(previous: float, score: float, information: float) -> tuple[float, bool]:
    """The next estimate, and whether it has settled."""
    variance = previous + score / information if information > 0 else 0.0
    variance = smaller(larger(variance, previous / 4), _LARGEST_VARIANCE)
    return variance, abs(variance - previous) <= 1e-3 * variance
