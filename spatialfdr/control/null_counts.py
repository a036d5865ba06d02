"""The distribution of V(s), the number of null candidates that score at least s."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from spatialfdr.control.level import ROUNDING
from spatialfdr.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class NullCounts(ABC):
    """Subclasses hold only arrays and plain values, because results store them."""

    pi0: float = 1.0
    """The share of the domain without signal (Chouldechova 2014, section 1.4)."""
    safety_factor: float = 1.0
    """Multiplies the expected count, where too few replicates exist to trust their mean."""

    @abstractmethod
    def expected(self, score: Floats) -> Floats:
        """Lambda(s), the mean of V(s)."""

    @abstractmethod
    def exceedance(self, score: Floats, allowed: int | Ints = 0) -> Floats:
        """P(V(s) > allowed). With none allowed, it is the familywise p-value."""

    @abstractmethod
    def thresholds(self) -> Floats:
        """Rising scores at which it is enough to look for a threshold."""

    @abstractmethod
    def within(self, stratum: int) -> Self:
        """The same for one stratum alone."""

    def fdx_count(self, falling: Floats, share: float, alpha: float) -> int:
        """Accept the r-th score while more than share * r null ones are unlikely to match it.

        This steps down as Guo and Romano (2007) do, for false regions independent of true ones.
        """
        allowed = (share * np.arange(1, len(falling) + 1) * ROUNDING).astype(int)
        return int(np.append(self.exceedance(falling, allowed) > alpha, True).argmax())


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedNull(NullCounts):
    """The candidates of `replicates` null data sets. Lambda(s) = (1 + N(s)) / replicates."""

    score: Floats
    replicate: Ints
    stratum: Ints
    replicates: int
    floor: float = -np.inf
    """Candidates below it were not kept."""

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.score)

    @cached_property
    def _by_rank(self) -> tuple[Ints, Floats]:
        """Each score's rank within its replicate, and the score, sorted by both."""
        # Sorting numbers that hold both keys is several times faster than `np.lexsort`.
        rising, count = np.argsort(self.score), max(len(self.score), 1)
        keys = self.replicate[rising].astype(np.int64) * count + np.arange(len(rising))
        replicate, place = np.divmod(np.sort(keys), count)
        rank = np.cumsum(np.bincount(replicate))[replicate] - 1 - np.arange(len(rising))
        rank, place = np.divmod(np.sort(rank * count + place), count)
        return rank, self._sorted[place]

    def expected(self, score: Floats) -> Floats:
        factor = self.pi0 * self.safety_factor
        return factor * (1 + _at_least(self._sorted, score)) / self.replicates

    def exceedance(self, score: Floats, allowed: int | Ints = 0) -> Floats:
        allowed = np.broadcast_to(allowed, np.shape(score))
        rank, ranked = self._by_rank
        counts = np.zeros(np.shape(score))
        for k in np.unique(allowed):
            start, stop = np.searchsorted(rank, [k, k + 1])
            counts[allowed == k] = _at_least(ranked[start:stop], score[allowed == k])
        return (1 + counts) / (self.replicates + 1)

    def thresholds(self) -> Floats:
        lowest = [self.floor] if np.isfinite(self.floor) else []
        return np.sort(np.append(np.nextafter(self._sorted, np.inf), lowest))

    def within(self, stratum: int) -> Self:
        own = self.stratum == stratum
        return replace(
            self, score=self.score[own], replicate=self.replicate[own], stratum=self.stratum[own]
        )

    def variance_to_mean(self, mean: float = 2.0) -> float:
        """Of V(s) at the score where its mean is about `mean`. It is 1 for a Poisson count."""
        if not len(self.score):
            return float("nan")
        cut = self._sorted[-min(int(mean * self.replicates), len(self.score))]
        counts = np.bincount(self.replicate[self.score >= cut], minlength=self.replicates)
        return float(counts.var() / counts.mean())


@dataclass(frozen=True, eq=False, kw_only=True)
class RateNull(NullCounts):
    """Lambda(s) from a formula, tabulated at rising scores and interpolated in logs."""

    score: Floats
    rate: Floats
    shares: Floats
    """Each stratum's part of the rate."""
    poisson: bool = True
    """If not, exceedances use Markov's bound, which is Bonferroni's rule for none allowed."""

    def _rate(self, score: Floats) -> Floats:
        logs = np.log(np.clip(self.rate, 1e-300, 1e300))
        return np.asarray(np.exp(np.interp(score, self.score, logs)))

    def expected(self, score: Floats) -> Floats:
        return self.pi0 * self.safety_factor * self._rate(score)

    def exceedance(self, score: Floats, allowed: int | Ints = 0) -> Floats:
        if self.poisson:
            return np.asarray(scipy.special.pdtrc(allowed, self._rate(score)))
        return np.minimum(self._rate(score) / (np.asarray(allowed) + 1), 1)

    def thresholds(self) -> Floats:
        return self.score

    def within(self, stratum: int) -> Self:
        return replace(self, rate=self.rate * self.shares[stratum])


def _at_least(rising: Floats, score: Floats) -> Ints:
    return np.asarray(len(rising) - np.searchsorted(rising, score))
