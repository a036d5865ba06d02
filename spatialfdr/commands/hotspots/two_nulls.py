"""A search under the null that decides, with the overdispersed one beside it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialfdr.commands.hotspots.model import dispersion
from spatialfdr.commands.hotspots.model.study import Study
from spatialfdr.commands.hotspots.search.record import Search
from spatialfdr.control import Level
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError
from spatialfdr.scan import Candidates


@dataclass(frozen=True)
class Outcome:
    study: Study
    search: Search
    overdispersion: bool | None
    evidence: Evidence
    second: int
    """The replicates of the overdispersed scan, if it stands beside this one."""
    weights: Floats
    """Of the sites, in the scan that decides."""

    @classmethod
    def of(cls, run: Run, study: Study, search: Search, overdispersion: bool | None) -> Self:
        decides = bool(overdispersion)
        if decides and not _may_vary(study):
            raise InputError(
                "--overdispersion has no part here, since each area is compared with itself."
                if study.keeps_places
                else "--overdispersion needs the Poisson model. Give --population or --expected."
            )
        # Outlines have no q-values.
        beside = _may_vary(study) and overdispersion is None and not run.outlines
        first = search.plan.replicates
        second = beside * (_fewer(first, run.level) if study.first else first)
        model = study.model(decides)
        evidence = search.evidence(model, first, 0, first + second)
        return cls(study, search, overdispersion, evidence, second, model.weights(model.observed))

    @property
    def name(self) -> str:
        """Of the model that decides."""
        return "overdispersed" if self.overdispersion else self.study.name

    def q_overdispersed(self, run: Run) -> Floats:
        """For each candidate. This runs the second scan, if there is one."""
        found, first = self.evidence.candidates, self.search.plan.replicates
        if self.second:
            model = self.study.model(True)
            other = self.search.evidence(model, self.second, first, first + self.second)
            return _least_q(found, other, _usual(run))
        if self.overdispersion and not run.outlines:
            return self.evidence.decide(_usual(run)).q_value
        return np.full(len(found), np.nan)

    def checked(self, run: Run, min_risk: float) -> tuple[Evidence, float]:
        """Warn of counts that vary more than the null assumes.

        Also gives the variance of risk between areas, where there is evidence of any.
        """
        study, evidence = self.study, self.evidence
        regions = evidence.candidates.take(evidence.decide(_usual(run)).called)
        if study.keeps_places and self.overdispersion is None:
            dispersion.check_within_areas(run, study, regions)
        if not _may_vary(study) or self.overdispersion is False:
            return evidence, 0.0
        quiet, decides = dispersion.quiet_areas(regions, study), bool(self.overdispersion)
        estimate, evident = dispersion.check_between_areas(run, study, quiet, decides)
        if len(regions):
            dispersion.check_smooth_risk(run, study, quiet, min_risk)
        diagnostics = evidence.diagnostics | {"risk_variance": estimate}
        return replace(evidence, diagnostics=diagnostics), estimate * evident


def _may_vary(study: Study) -> bool:
    return study.name == "poisson" and not study.keeps_places


def _usual(run: Run) -> Level:
    return Level(separate=run.level.separate)


def _fewer(replicates: int, level: Level) -> int:
    """A prospective scan has many for its recurrence intervals, which the second scan lacks."""
    return min(replicates, max(replicates // 4, int(np.ceil(10 / level.alpha))))


def _least_q(found: Candidates, other: Evidence, level: Level) -> Floats:
    """The least q among the other scan's candidates that overlap each of `found`."""
    others, q = other.candidates, other.decide(level).q_value
    at_site = np.ones((2, len(other.strata)))
    np.minimum.at(at_site, ((others.sign > 0)[others.owner] * 1, others.members), q[others.owner])
    least = np.ones(len(found))
    np.minimum.at(least, found.owner, at_site[(found.sign > 0)[found.owner] * 1, found.members])
    return least
