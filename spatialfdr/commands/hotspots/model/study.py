"""The map's data, with what is expected of each area in each period if there is no cluster."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.commands.hotspots.model import samplers, trends
from spatialfdr.commands.hotspots.model.samplers import WEEK
from spatialfdr.control.level import one_of
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.counts_in_lanes import lane_sampler
from spatialfdr.null.overdispersion import risk_variance
from spatialfdr.scan.circles import Likelihood

Weekday = Literal["map", "place"] | None
"""Whether the whole map has one pattern over the week, or each place has its own."""

_MODELS = {"controls": "bernoulli", "values": "gaussian", "cases": "permutation"}
_LIKELIHOODS = {"controls": Likelihood.BERNOULLI, "values": Likelihood.GAUSSIAN}
_MOST_PERMUTED = 1e9
_FITTING_ROUNDS = 50


@dataclass(frozen=True)
class Study:
    areas: Areas
    trend: str = "none"
    """"period", "loglinear" or "none"."""
    weekday: Weekday = None
    first: int = 0
    """The first period that a window can hold. Scans see those before it as one."""

    @classmethod
    def of(cls, areas: Areas, trend: str, weekday: Weekday, first: int) -> Self:
        trend = one_of("trend", trend, ("auto", "period", "loglinear", "none"))
        periods, counted = areas.periods, areas.basis not in _LIKELIHOODS
        if periods is None:
            if weekday or trend not in ("auto", "none"):
                raise InputError(f"--{'weekday' if weekday else 'trend'} needs times. Add --time.")
            return cls(areas)
        numbered_days = periods.days is None and periods.step * len(periods.group) == len(periods)
        if weekday and not ((periods.days == 1 or numbered_days) and len(periods) >= 2 * WEEK):
            raise InputError("--weekday needs dates, by day, over two weeks or more. Leave it out.")
        if not counted and (weekday or trend == "loglinear"):
            raise InputError(
                f"--{'weekday' if weekday else 'trend loglinear'} is for counts with no controls. "
                "Leave it out: by default each period is compared with itself."
            )
        if areas.basis == "cases" and trend not in ("auto", "period"):
            raise InputError(
                f"--trend {trend} needs --population. Cases alone are always compared with the "
                "rest of the map in the same period."
            )
        if areas.basis == "cases" and areas.observed.sum() >= _MOST_PERMUTED:
            raise InputError("A billion cases are too many to permute. Add --population.")
        return cls(areas, "period" if trend == "auto" else trend, weekday, first)

    @property
    def name(self) -> str:
        return _MODELS.get(self.areas.basis, "poisson")

    @property
    def likelihood(self) -> Likelihood:
        return _LIKELIHOODS.get(self.areas.basis, Likelihood.POISSON)

    @property
    def keeps_places(self) -> bool:
        """Whether each area is compared with its own cases at other times."""
        return self.name == "permutation" or self.weekday == "place"

    @property
    def by_period(self) -> bool:
        """The permutation scan takes its ratio over the whole study, as Kulldorff et al. do."""
        return self.trend == "period" and self.name != "permutation"

    @cached_property
    def observed(self) -> Floats:
        """Cases, or sums of standardised measurements."""
        if self.name != "gaussian":
            return self.areas.observed
        values, _, cell = self._centred
        return np.bincount(cell, values / self.unit, self.areas.mass.size).reshape(
            self.areas.mass.shape
        )

    @cached_property
    def unit(self) -> float:
        """What measurements are divided by. It is 1 for counts."""
        return float(self._centred[0].std() or 1) if self.name == "gaussian" else 1.0

    @cached_property
    def expected(self) -> Floats:
        return self._permuted_mean if self.name == "permutation" else self.fitted(self.observed)

    @property
    def mass(self) -> Floats:
        return self.expected if self.likelihood == Likelihood.POISSON else self.areas.mass

    def fitted(self, values: Floats) -> Floats:
        """What would be expected if `values` had been observed."""
        fit = self._permuted_mean if self.name == "permutation" else self.areas.mass
        totals, step = values.sum(axis=1), WEEK if self.weekday == "place" else 1
        # With places, the two margins are matched in turn (iterative proportional fitting).
        for _ in range(_FITTING_ROUNDS):
            sums = fit.sum(axis=1)
            wanted = trends.fitted_totals(totals, sums, self.trend, self.weekday is not None)
            fit = fit * _ratio(wanted, sums)[:, None]
            if not self.keeps_places:
                break
            for day in range(step):
                fit[day::step] *= _ratio(values[day::step].sum(axis=0), fit[day::step].sum(axis=0))
            if np.allclose(fit.sum(axis=1), wanted, rtol=1e-7):
                break
        return np.asarray(fit)

    def lumped(self, values: Floats) -> Floats:
        """With the periods before `first` added up in one row."""
        if not self.first:
            return values
        return np.concatenate([values[: self.first].sum(axis=0)[None], values[self.first :]])

    @property
    def skipped(self) -> int:
        """How many rows `lumped` takes away."""
        return max(self.first - 1, 0)

    def view(self, values: Floats) -> tuple[Floats, Floats]:
        """What a scan needs, had `values` been observed: they and their masses, lumped."""
        refit = self.likelihood == Likelihood.POISSON and values is not self.observed
        return self.lumped(values), self.lumped(self.fitted(values) if refit else self.mass)

    def model(self, overdispersed: bool = False) -> AreaModel:
        observed, mass = self.view(self.observed)
        pairs = self.areas.domain.pairs if overdispersed else None
        if self.name == "bernoulli" and not self.by_period:
            return AreaModel.bernoulli(observed, mass)
        if pairs is not None and self.areas.periods is None:
            return AreaModel.overdispersed(observed, mass, pairs)
        sampler: samplers.Sampler
        if self.name == "bernoulli":
            sampler = samplers.RelabellingByPeriod(observed, mass)
        elif self.name == "gaussian":
            values, block, cell = self._centred
            row, site = np.divmod(cell, mass.shape[1])
            cell = np.maximum(row - self.skipped, 0) * mass.shape[1] + site
            sampler = samplers.Shuffling(values / self.unit, block, cell, mass.size)
        elif self.name == "permutation":
            by_site, by_period = self._margins(np.rint(self._groups))
            by_row = np.ascontiguousarray(self.lumped(by_period.T).T, np.int64)
            sampler = samplers.Permutation(by_site.astype(np.int64), by_row, self.first > 0)
        elif self.weekday == "place":
            sampler = samplers.OwnWeekdays(self.observed, self.expected, self.first)
        else:
            sums = observed.sum(axis=0), mass.sum(axis=0)
            variance = None if pairs is None else risk_variance(*sums, pairs)
            sampler = samplers.ByPeriod(mass, self._totals(), self.first > 0, variance)
        lanes = None
        if self.name == "poisson" and self.areas.periods is None:
            lanes = lane_sampler(mass[0], round(observed.sum()))
        return AreaModel(self.likelihood, observed, mass, sampler, pairs, self.by_period, lanes)

    def _totals(self) -> partial[Ints]:
        """Fractional totals are rounded so that they still add up."""
        cases = np.diff(np.rint(np.cumsum(self.observed.sum(axis=1))), prepend=0).astype(np.int64)
        fitted, weekly = self.expected.sum(axis=1), self.weekday is not None
        return partial(trends.drawn_totals, cases, fitted, self.trend, weekly, self.first)

    @cached_property
    def _centred(self) -> tuple[Floats, Ints, Ints]:
        """Each measurement, the block within which it may move, and its cell."""
        assert self.areas.measurements is not None
        values, cell = self.areas.measurements
        order = np.lexsort((values, cell))
        values, cell = values[order], cell[order]
        block = cell // self.areas.mass.shape[1] * self.by_period
        values = values - _ratio(np.bincount(block, values), np.bincount(block))[block]
        return values, block, cell

    @property
    def _groups(self) -> Floats:
        assert self.areas.group_observed is not None
        return self.areas.group_observed

    def _margins(self, cases: Floats) -> tuple[Floats, Floats]:
        """(groups, sites) and (groups, periods). With `weekday`, each group is split in seven."""
        step, totals = WEEK if self.weekday else 1, cases.sum(axis=2)
        day = np.arange(totals.shape[1]) % step
        by_site = [cases[:, one::step].sum(axis=1) for one in range(step)]
        return np.concatenate(by_site), np.concatenate([totals * (day == d) for d in range(step)])

    @cached_property
    def _permuted_mean(self) -> Floats:
        if not self.weekday:
            return self.areas.mass
        by_site, by_period = self._margins(self._groups)
        return np.asarray(_ratio(by_period.T, by_site.sum(axis=1)) @ by_site)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.inf))
