"""Kernel scans on any domain: regions by excursion sets, or outlines by supersets."""

from dataclasses import replace

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence, formula_evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.outlines import outline_evidence, rejected_by_level
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.null.replicates import Plan
from spatialfdr.scan import Candidates
from spatialfdr.scan.multiscale import LOWEST_PEAK, KernelScan


def kernel_evidence(
    problem: KernelProblem, plan: Plan, request: Request, marked: Candidates | None = None
) -> Evidence:
    """Each candidate's `scale` is its bandwidth, and its `family` the level of that bandwidth.

    `marked` spares the scan of the data, if the caller has what each bandwidth finds.
    """
    if request.outlines:
        return outline_evidence(problem, plan, request)
    scan, domain = kernel_scan(problem, request), problem.smoother.domain
    levels, null_fields, rate = len(scan.bandwidths), problem.null_fields, problem.rate
    if null_fields is not None:
        floor = -np.inf if scan.marking.rescores else LOWEST_PEAK - scan.penalty.max()
        by_level = scan.marking.rescores and levels > 1
        return simulated_evidence(
            domain,
            scan(problem.observed, floor) if marked is None else scan.settle(marked),
            lambda rngs, floor: (scan.scores(fields, floor) for fields in null_fields(rngs)),
            plan,
            request,
            floor=floor,
            batch=problem.batch,
            family_budget=np.full(levels, 1 / levels) if by_level else None,
        )
    assert rate is not None
    if scan.marking.rescores:
        raise InputError(
            "A formula gives no rate for --mark. Add --min-mark, or simulate the null."
        )

    def all_levels(score: Floats) -> Floats:
        rates = [rate(level, score + penalty) for level, penalty in enumerate(scan.penalty)]
        return np.asarray(len(problem.signs) * np.sum(rates, axis=0))

    found = scan(problem.observed, LOWEST_PEAK)
    return formula_evidence(domain, found, all_levels, request, floor=LOWEST_PEAK)


def kernel_scan(problem: KernelProblem, request: Request) -> KernelScan:
    smoother = problem.smoother
    # In three dimensions, low excursions percolate through the whole domain.
    usual_merge = 0.6 if smoother.domain.dimensions > 2 else 0.3
    return KernelScan(
        smoother.domain,
        smoother.bandwidths,
        smoother.resels,
        problem.signs,
        usual_merge if request.merge is None else request.merge,
        request.merge_gap,
        problem.prominence,
        problem.marking,
    )


def evidence_and_scales(
    problem: KernelProblem, plan: Plan, request: Request
) -> tuple[Evidence, Candidates]:
    """The evidence, and what each bandwidth finds on its own, scored on the same scale.

    Under outlines these are the rejections before shaving, and their score is infinite.
    """
    if request.outlines:
        evidence = outline_evidence(problem, plan, request)
        return evidence, rejected_by_level(problem, plan, evidence)
    scan = kernel_scan(problem, request)
    if scan.marking.rescores:
        # Marks go on one scale only after the bandwidths have been settled.
        evidence = kernel_evidence(problem, plan, request)
        return evidence, evidence.candidates
    found = scan.marked(problem.observed, LOWEST_PEAK - scan.penalty.max())
    evidence = kernel_evidence(problem, plan, request, found)
    return evidence, replace(found, score=evidence.tether(found.score, evidence.strata[found.site]))


def kernel_method(request: Request, smoothing: str, null: str) -> str:
    """The sentences of a methods paragraph that every kernel scan shares."""
    if not request.outlines:
        return (
            f"{smoothing} Candidate regions were excursion sets with persistent merging, taken "
            f"greedily across bandwidths so that they are disjoint (Chouldechova 2014). {null}"
        )
    shaved = "shaved by the kernel's support" if request.shave else "left unshaved"
    return (
        f"{smoothing} {null} Sites rejected at each bandwidth were {shaved} and combined "
        "(Perone Pacifico, Genovese, Verdinelli and Wasserman 2004, 2007)."
    )
