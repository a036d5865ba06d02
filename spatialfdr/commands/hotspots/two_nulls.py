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
    name: str
    """Of the model that decides."""
    evidence: Evidence
    q_overdispersed: Floats
    weights: Floats
    """Of the sites, in the scan that decides."""
    variance: float
    """Of risk between areas, where there is evidence of any."""

    @classmethod
    def of(
        cls, run: Run, study: Study, search: Search, overdispersion: bool | None, min_risk: float
    ) -> Self:
        decides, may_vary = bool(overdispersion), study.name == "poisson" and not study.keeps_places
        if decides and not may_vary:
            raise InputError(
                "--overdispersion has no part here, since each area is compared with itself."
                if study.keeps_places
                else "--overdispersion needs the Poisson model. Give --population or --expected."
            )
        # Outlines have no q-values.
        beside = may_vary and overdispersion is None and not run.outlines
        first = search.plan.replicates
        second = beside * (_fewer(first, run.level) if study.first else first)
        model, level = study.model(decides), Level(separate=run.level.separate)
        evidence, variance = search.evidence(model, first, 0, first + second), 0.0
        found, decision = evidence.candidates, evidence.decide(level)
        robust_q = decision.q_value if decides and not run.outlines else np.full(len(found), np.nan)
        if beside:
            other = search.evidence(study.model(True), second, first, first + second)
            robust_q = _least_q(found, other, level)
        regions = found.take(decision.called)
        if may_vary and overdispersion is not False:
            estimate, evident = dispersion.check_between_areas(run, study, regions, decides)
            dispersion.check_smooth_risk(run, study, regions, min_risk)
            diagnostics = evidence.diagnostics | {"risk_variance": estimate}
            evidence, variance = replace(evidence, diagnostics=diagnostics), estimate * evident
        elif study.keeps_places and overdispersion is None:
            dispersion.check_within_areas(run, study, regions)
        name = "overdispersed" if decides else study.name
        return cls(study, search, name, evidence, robust_q, model.weights(model.observed), variance)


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
