"""Bounds on false rejections among p-values, by inverting the P(k) tests (Genovese and Wasserman).

The P(k) test calls a set of p-values not all null if its k-th smallest is too small. Among the
sets whose k-th smallest is p(j), the hardest to reject has k - 1 smaller values and all larger
ones. So one pass over the sorted p-values settles all 2**m tests.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from spatialfdr.control.envelopes import fixed_ceiling
from spatialfdr.control.level import ROUNDING
from spatialfdr.control.null_counts import NullCounts
from spatialfdr.domain.arrays import Floats, Ints


def default_orders(tests: int) -> Ints:
    """k = 1, 2, 4, ... They depend on nothing but the number of tests.

    >>> default_orders(100)
    array([1, 2, 4])
    """
    largest = max(tests / 32, np.sqrt(tests) / 2, 1)
    return 2 ** np.arange(int(np.log2(largest)) + 1)


def false_count_bound(rising: Floats, k: int, alpha: float, dependent: bool = False) -> Ints:
    """For every r at once, with confidence 1 - alpha: the most nulls among the r smallest.

    >>> false_count_bound(np.array([1e-5, 1e-4, 0.3, 0.6]), k=1, alpha=0.05)
    array([0, 0, 1, 2])
    """
    ranks = np.arange(1, len(rising) + 1)
    return np.minimum(ranks, k - 1) + np.maximum(ranks - _passed(rising, k, alpha, dependent), 0)


def combined_bound(
    rising: Floats, orders: Sequence[int] | Ints, alpha: float, dependent: bool = False
) -> Ints:
    """The least `false_count_bound` over several k, each at level alpha / len(orders)."""
    bound = np.arange(1, len(rising) + 1)
    for k in orders:
        own = false_count_bound(rising, int(k), alpha / len(orders), dependent)
        np.minimum(bound, own, out=bound)
    return bound


def _passed(rising: Floats, k: int, alpha: float, dependent: bool) -> int:
    """J - 1, where J is the first rank from k on whose p-value is above its critical value."""
    tests, start, block = len(rising), k - 1, 16
    while start < tests:
        after = tests - np.arange(start, min(start + block, tests))
        # Under any dependence, Markov's bound for a set of m - j + k p-values.
        critical = (
            k * alpha / (after + k - 1) if dependent else scipy.special.betaincinv(k, after, alpha)
        )
        above = rising[start : start + block] > critical * ROUNDING
        if above.any():
            return start + int(above.argmax())
        # Critical values rise, so all p-values below the last one pass unseen.
        start, block = max(start + block, int(np.searchsorted(rising, critical[-1]))), 2 * block
    return tests


@dataclass(frozen=True, eq=False, kw_only=True)
class UniformNull(NullCounts):
    """A list of tests, scored by -log10 p, whose null p-values are uniform or larger."""

    score: Floats
    """Of every test, falling."""
    orders: Ints
    """The k whose envelopes are combined."""
    dependent: bool = False

    @cached_property
    def _rising(self) -> Floats:
        return np.asarray(10.0**-self.score)

    def expected(self, score: Floats) -> Floats:
        """m * p gives Benjamini-Hochberg; times 1 + ... + 1/m, Benjamini-Yekutieli."""
        tests = len(self.score)
        harmonic = scipy.special.digamma(tests + 1) + np.euler_gamma if self.dependent else 1.0
        return np.asarray(self.pi0 * self.safety_factor * harmonic * tests * 10.0**-score)

    def exceedance(self, score: Floats, allowed: int | Ints = 0) -> Floats:
        """Step-down p-values for k-FWER. With none allowed they are Holm-Sidak's, or Holm's."""
        tests, k = len(self.score), int(np.max(allowed)) + 1
        after = np.minimum(np.arange(tests, 0, -1), max(tests - k + 1, 1))
        if self.dependent:
            tail = np.minimum(self._rising * (after + k - 1) / k, 1)
        elif k == 1:
            with np.errstate(divide="ignore"):
                tail = -np.expm1(after * np.log1p(-self._rising))
        else:
            tail = scipy.special.betainc(k, after, self._rising)
        rank = np.searchsorted(-self.score, -score)
        return np.asarray(np.append(np.maximum.accumulate(tail), 1.0)[rank])

    def thresholds(self) -> Floats:
        return self.score[::-1]

    def within(self, stratum: int) -> Self:
        return self

    def envelope(self, alpha: float) -> Floats:
        """For each test, the bound on the false share of all that score at least as high."""
        ranks = np.searchsorted(-self.score, -self.score, side="right")
        bound = combined_bound(self._rising, self.orders, alpha, self.dependent)
        return np.asarray(bound[ranks - 1] / ranks)

    def fdx_count(self, falling: Floats, share: float, alpha: float) -> int:
        return int((falling >= fixed_ceiling(self.score, self.envelope(alpha), share)).sum())
