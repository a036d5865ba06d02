"""What is observed in areas, and how it would vary with no cluster. Arrays are (periods, sites)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.null.counts import Multinomial, Relabelling
from spatialfdr.null.counts_in_lanes import lane_sampler
from spatialfdr.null.overdispersion import PoissonGamma, RiskVariance, risk_variance
from spatialfdr.scan import BernoulliStatistic, MeanStatistic, PoissonStatistic, Smoother
from spatialfdr.scan.circles import Likelihood


@dataclass(frozen=True)
class AreaModel:
    likelihood: Likelihood
    observed: Floats
    mass: Floats
    sampler: Callable[[np.random.Generator], Floats]
    pairs: Ints | None = None
    """The neighbours from which overdispersion is estimated, if the model has any."""
    by_period: bool = False
    """Whether a window is compared with the rest of the map in its own periods alone."""
    in_lanes: Callable[[np.random.Generator], Floats] | None = None
    """A faster way to many draws of the one period, as `lane_sampler` gives them."""

    @classmethod
    def poisson(cls, cases: Floats, expected: Floats) -> Self:
        expected = expected * (cases.sum() / expected.sum())
        sampler = Multinomial(expected.ravel(), round(cases.sum()))
        return cls(Likelihood.POISSON, cases, expected, sampler)

    @classmethod
    def overdispersed(cls, cases: Floats, expected: Floats, pairs: Ints) -> Self:
        """`expected` has the same total as `cases`."""
        variance = risk_variance(cases.sum(axis=0), expected.sum(axis=0), pairs)
        sampler = PoissonGamma(expected, round(cases.sum()), variance)
        lanes = lane_sampler(expected[0], sampler.total, variance) if len(cases) == 1 else None
        return cls(Likelihood.POISSON, cases, expected, sampler, pairs, in_lanes=lanes)

    @classmethod
    def bernoulli(cls, cases: Floats, individuals: Floats) -> Self:
        sampler = Relabelling(individuals.ravel(), round(cases.sum()))
        return cls(Likelihood.BERNOULLI, cases, individuals, sampler)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.sampler(rng).reshape(self.mass.shape)

    def weights(self, values: Floats) -> Floats:
        """Under overdispersion, each site's values and masses are divided by 1 + tau**2 E.

        The weighted counts then have a variance equal to their mean, like Poisson counts.
        """
        if self.pairs is None:
            return np.ones(self.mass.shape[1])
        expected, variance = self._dispersion
        return 1 / (1 + variance(values.sum(axis=0)) * expected)

    def dispersion_in_lanes(self, counts: Floats) -> tuple[Floats, Floats]:
        """Those E, and tau**2 for each column of `counts`, which has a row for each site."""
        expected, variance = self._dispersion
        return expected.astype(np.float32), variance.in_lanes(counts)

    @cached_property
    def _dispersion(self) -> tuple[Floats, RiskVariance]:
        assert self.pairs is not None
        expected = self.mass.sum(axis=0)
        return expected, RiskVariance(expected, self.pairs)

    def weighted(self, values: Floats) -> tuple[Floats, Floats]:
        """Values and masses to scan."""
        weights = self.weights(values)
        return values * weights, self.mass * weights

    def residuals(self, values: Floats) -> Floats:
        """Each site's excess over all periods, in standard deviations."""
        seen, mass = (part.sum(axis=0) for part in self.weighted(values))
        rate = seen.sum() / mass.sum()
        variance = (rate, rate * (1 - rate), 1.0)[self.likelihood]
        return np.asarray((seen - rate * mass) / np.sqrt(variance * mass))

    def statistic(self, smoother: Smoother, level: float = 0.0) -> Callable[[Floats], Floats]:
        """From one period's values to standardised fields.

        They are compared with the map's mean plus `level`, or with its rate times exp(`level`).
        """
        mass, factor = self.mass[0], np.exp(level)
        if self.pairs is not None:
            return partial(self._weighted_fields, smoother, factor)
        if self.likelihood == Likelihood.GAUSSIAN:
            mean = MeanStatistic(smoother, mass)
            return lambda values: mean(values[0] / mass - level)
        share = min(factor * self.observed.sum() / mass.sum(), 1 - 1e-9)
        counts = (
            PoissonStatistic(smoother, mass * factor)
            if self.likelihood == Likelihood.POISSON
            else BernoulliStatistic(smoother, mass, share)
        )
        return lambda values: counts(values[0])

    def _weighted_fields(self, smoother: Smoother, factor: float, values: Floats) -> Floats:
        (seen,), (mass,) = self.weighted(values)
        return PoissonStatistic(smoother, mass * (factor * seen.sum() / mass.sum()))(seen)

    @property
    def splits(self) -> bool:
        """Overdispersed halves would share their areas' risks, and so not be independent."""
        enough = min(self.observed.sum(), self.mass.sum()) >= 40
        return self.likelihood != Likelihood.GAUSSIAN and self.pairs is None and bool(enough)

    def halves(self, rng: np.random.Generator) -> tuple[Self, Self]:
        """Two independent models, from a toss of a coin for each individual."""
        cases = rng.binomial(np.rint(self.observed).astype(np.int64), 0.5).astype(float)
        others = np.rint(self.observed) - cases
        if self.likelihood == Likelihood.POISSON:
            return self.poisson(cases, self.mass), self.poisson(others, self.mass)
        first = cases + rng.binomial((self.mass - self.observed).astype(np.int64), 0.5)
        return self.bernoulli(cases, first), self.bernoulli(others, self.mass - first)
