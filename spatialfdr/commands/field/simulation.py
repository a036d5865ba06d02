"""One pass over the simulated null, for the regions and for every envelope.

Each field is drawn once, and cut down to the little that each test needs of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialfdr.commands.field.thresholds import heights_of
from spatialfdr.control.superset import Front, null_front, simulated_step_down
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_scan
from spatialfdr.engine.outlines import reject
from spatialfdr.engine.request import Request
from spatialfdr.null.replicates import Generators, Plan, Replicator, replicate_number
from spatialfdr.scan import Scores
from spatialfdr.scan.multiscale import LOWEST_PEAK, Fields

# No cell of a null field is this many standard deviations from 0.
_FAR = 40.0


@dataclass(frozen=True)
class _Ranking:
    """The cells in the order in which a step-down test of one field keeps them."""

    rising: Floats
    order: Ints


@dataclass(frozen=True)
class _ScoresAndFronts(Scores):
    fronts: list[Front]

    def above(self, floor: float) -> "_ScoresAndFronts":
        return replace(self, **vars(super().above(floor)))


def evidence_and_supersets(
    problem: KernelProblem, plan: Plan, request: Request, tested: Sequence[Fields], alpha: float
) -> tuple[Evidence, list[Bools]]:
    """The regions, and for each `tested` field the cells that include all its null ones."""
    heights = [heights_of(problem.signs, fields) for fields in tested]
    if problem.null_fields is None:
        evidence = kernel_evidence(problem, plan, request)
        thresholds = [_formula_threshold(problem, fields, alpha) for fields in tested]
    else:
        rankings = [_Ranking(np.sort(own), np.argsort(own)) for own in heights]
        route = _outlines if request.outlines else _excursions
        evidence, fronts = route(problem, plan, request, rankings)
        by_field = ([[front] for front in own] for own in zip(*fronts, strict=True))
        thresholds = [simulated_step_down(own, alpha)[0] for own in by_field]
    return evidence, [own <= threshold for own, threshold in zip(heights, thresholds, strict=True)]


def _formula_threshold(problem: KernelProblem, fields: Fields, alpha: float) -> float:
    unshifted = np.zeros(fields.z.shape[1])
    tests = reject(replace(problem, observed=fields), Plan(0), Request(), unshifted, alpha)
    return float(tests.thresholds[0])


def _draw(
    problem: KernelProblem, rankings: list[_Ranking], rngs: Generators
) -> Iterator[tuple[Fields, list[Front]]]:
    """Each null field, with its front for each ranking."""
    assert problem.null_fields is not None
    for fields in problem.null_fields(rngs):
        null = heights_of(problem.signs, fields)
        yield fields, [null_front(ranking.rising, null[ranking.order]) for ranking in rankings]


def _excursions(
    problem: KernelProblem, plan: Plan, request: Request, rankings: list[_Ranking]
) -> tuple[Evidence, list[list[Front]]]:
    """The fronts travel with the scores."""
    scan = kernel_scan(problem, request)

    def null_scan(rngs: Generators, floor: float) -> Iterator[Scores]:
        for fields, fronts in _draw(problem, rankings, rngs):
            found = scan(fields, floor)
            yield _ScoresAndFronts(found.score, found.site, found.family, fronts)

    floor = -np.inf if scan.marking.rescores else LOWEST_PEAK
    evidence = simulated_evidence(
        problem.smoother.domain,
        scan(problem.observed, floor),
        null_scan,
        plan,
        request,
        floor=floor,
        batch=problem.batch,
        keep_replicates=True,
    )
    kept = [own.fronts for own in evidence.replicates if isinstance(own, _ScoresAndFronts)]
    return replace(evidence, replicates=()), kept


def _outlines(
    problem: KernelProblem, plan: Plan, request: Request, rankings: list[_Ranking]
) -> tuple[Evidence, list[list[Front]]]:
    """The engine's test, which weights the strata, runs on the records of each null field.

    A record is higher than every cell of its stratum that has a lower observed height. No other
    cell can be the maximum in a step-down test, whatever the weights.
    """
    strata, signs = problem.smoother.domain.strata, problem.signs
    order = np.lexsort((heights_of(signs, problem.observed), strata))
    by_stratum = [own for own in np.split(order, np.cumsum(np.bincount(strata))) if len(own)]

    def records(rngs: Generators) -> Iterator[tuple[list[Front], Ints, Floats]]:
        for fields, fronts in _draw(problem, rankings, rngs):
            null = heights_of(signs, fields)
            sites = np.concatenate([null_front(own, null[own])[0] for own in by_stratum])
            yield fronts, sites, fields.z[0, sites]

    with Replicator.start(records, plan, problem.batch) as replicator:
        fronts, sites, values = zip(*replicator.run(0, plan.replicates), strict=True)

    def replay(rngs: Generators) -> Iterator[Fields]:
        for number in map(replicate_number, rngs):
            # The lowest height there is: far on the other side, or 0 if both sides are tested.
            z = np.full(problem.observed.z.shape, -_FAR * sum(signs))
            z[0, sites[number]] = values[number]
            yield Fields(z)

    here = replace(plan, scheduler=None, progress=None)
    return kernel_evidence(replace(problem, null_fields=replay), here, request), list(fronts)
