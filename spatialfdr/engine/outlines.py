"""Outlines whose false share of area is bounded, on any domain (Perone Pacifico et al. 2007).

At each bandwidth, reject by a step-down test and shave. The union over bandwidths holds no null
site, with the stated confidence. Then spend the allowed false share on making it larger.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from spatialfdr.control import Decision, benjamini_hochberg, superset
from spatialfdr.control.tether import Tether
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.engine.evidence import Evidence, null_shares
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.null.replicates import Generators, Plan, Replicator, generator
from spatialfdr.scan import Candidates, Smoother

# A normal tail falls by a factor of e over about this many standard deviations near z = 3.5.
_TAIL_DECAY = 0.3
# In standard deviations. A lower value lets noise punch holes in outlines.
_DIP = 3.0


@dataclass(frozen=True)
class Rejections:
    """The tests at every bandwidth, before shaving."""

    heights: Floats
    """(levels, sites): the statistic in the tested direction, shifted by the strata's weights."""
    thresholds: Floats
    """A site is rejected at a level if its height passes that level's threshold."""
    centre: Floats
    spread: Floats
    """With `centre`, puts each level's null maximum on one scale."""
    null_maxima: Floats | None = None
    null_sites: Ints | None = None

    def on_one_scale(self, heights: Floats) -> Floats:
        standard = (heights.T - self.centre) / self.spread
        return np.asarray((self.centre[-1] + self.spread[-1] * standard).T)


def outline_evidence(problem: KernelProblem, plan: Plan, request: Request) -> Evidence:
    """`diagnostics` gains the thresholds, and the area that each bandwidth gives."""
    _check(problem, request)
    domain, level = problem.smoother.domain, request.level
    share, alpha = level.value, level.alpha
    asymptotic = request.mean_control == "asymptotic"
    if level.criterion == "area_fdr" and not asymptotic:
        share = level.value / 2
        alpha = (level.value - share) / (1 - share)
    weights = request.stratum_weights(domain)
    shift = _TAIL_DECAY * np.log(weights / weights[domain.strata].mean())
    if request.combine == "split":
        problem, tests = _test_on_half(problem, plan, request, shift[domain.strata], alpha)
    else:
        tests = reject(problem, plan, request, shift[domain.strata], alpha)
    by_level = _shaved(problem, tests, request.shave)
    clean = np.sign(by_level.sum(axis=0))
    common = tests.on_one_scale(tests.heights)
    best = common.argmax(axis=0)
    score, direction = common.max(axis=0), _directions(problem)[best, np.arange(len(domain))]
    rejected = np.asarray((tests.heights > tests.thresholds[:, None]).any(axis=0))
    detections = Candidates.from_labels(domain.components(rejected), score)
    erased = int((detections.total(np.abs(clean)) == 0).sum())
    diagnostics: dict[str, Any] = {
        "detections": len(detections),
        "detections_removed_by_shaving": erased,
        "threshold_by_bandwidth": tests.thresholds.tolist(),
        "area_by_bandwidth": (np.abs(by_level) @ domain.measure).tolist(),
        "clean_area": float(np.abs(clean) @ domain.measure),
    }
    if request.combine == "split":
        diagnostics["chosen_bandwidth"] = problem.smoother.bandwidths[tests.thresholds.argmin()]
    if request.tolerance is not None:
        signs = _tolerant_clusters(domain, score * direction * (score > 0), clean, request)
    elif asymptotic:
        signs = clean
    else:
        signs = _augmented(domain, clean, score, direction, share, request.augment)
    found = Candidates.from_labels(
        superset.signed_components(domain, signs), signs * np.maximum(score, 1e-9)
    )
    found.family[:] = best[found.site]
    found.scale[:] = np.array(problem.smoother.bandwidths)[found.family]
    found = found.strongest_first()
    diagnostics["area"] = float(found.total(domain.measure).sum())
    return _as_evidence(domain, found, tests, weights, shift, alpha, diagnostics)


def rejected_by_level(problem: KernelProblem, plan: Plan, evidence: Evidence) -> Candidates:
    """The connected sets that each bandwidth rejected on the way to `evidence`, unshaved."""
    if "chosen_bandwidth" in evidence.diagnostics:
        problem = _halves(problem, plan)[1]
    smoother, parts = problem.smoother, []
    heights = _heights(problem.observed.z, problem.signs, evidence.tether.offset[evidence.strata])
    for level, threshold in enumerate(evidence.diagnostics["threshold_by_bandwidth"]):
        labels = smoother.domain.components(heights[level] > threshold)
        found = Candidates.from_labels(labels, problem.observed.z[level])
        found.score[:], found.scale[:], found.family[:] = np.inf, smoother.bandwidths[level], level
        parts.append(found)
    return Candidates.join(parts)


def _check(problem: KernelProblem, request: Request) -> None:
    if problem.marking.min_size > 1 or not problem.marking.counts_sites:
        raise InputError("--min-size would break the bound on area. Leave it out for outlines.")
    asymptotic = request.mean_control == "asymptotic"
    if request.augment != "threshold" and (asymptotic or request.tolerance is not None):
        other = "--mean-control asymptotic" if asymptotic else "--tolerance"
        raise InputError(f"With {other}, outlines are not augmented. Leave out --augment.")


def reject(
    problem: KernelProblem, plan: Plan, request: Request, shift: Floats, alpha: float
) -> Rejections:
    """Step down at every bandwidth, at level `alpha` for all of them together."""
    domain, signs = problem.smoother.domain, problem.signs
    heights = _heights(problem.observed.z, signs, shift)
    levels = len(heights)
    if request.mean_control == "asymptotic":
        p = len(signs) * scipy.special.ndtr(-(heights - shift))
        kept = [~benjamini_hochberg(row, alpha / levels, domain.measure) for row in p]
        return _from_supersets(heights, kept)
    if problem.null_fields is None:
        tails = (partial(_formula_tail, problem, shift, level) for level in range(levels))
        kept = [
            superset.step_down(row, domain.measure, tail, alpha / levels)
            for row, tail in zip(heights, tails, strict=True)
        ]
        return _from_supersets(heights, kept)
    order = np.argsort(heights, axis=1)
    task = partial(_fronts, problem, shift, order, np.take_along_axis(heights, order, axis=1))
    with Replicator.start(task, plan, problem.batch) as replicator:
        fronts, sites = zip(*replicator.run(0, plan.replicates), strict=True)
    if request.combine == "bonferroni":
        if alpha / levels * (plan.replicates + 1) < 1:
            raise InputError(
                f"{plan.replicates} replicates cannot resolve the level of each of {levels} "
                f"bandwidths. Use --replicates {int(5 * levels / alpha)}."
            )
        alone = ([front[level : level + 1] for front in fronts] for level in range(levels))
        thresholds = np.hstack([superset.simulated_step_down(one, alpha / levels) for one in alone])
    else:
        thresholds = superset.simulated_step_down(fronts, alpha)
    maxima = np.array([[values[-1] for _, values in front] for front in fronts]).T
    return Rejections(
        heights, thresholds, *superset.maximum_moments(fronts), maxima, np.concatenate(sites)
    )


def _heights(z: Floats, signs: tuple[int, ...], shift: Floats) -> Floats:
    return np.asarray((np.abs(z) if len(signs) == 2 else signs[0] * z) + shift)


def _directions(problem: KernelProblem) -> Ints:
    z = problem.observed.z
    return np.where(z < 0, -1, 1) if len(problem.signs) == 2 else np.full(z.shape, problem.signs[0])


def _fronts(
    problem: KernelProblem, shift: Floats, order: Ints, rising: Floats, rngs: Generators
) -> list[tuple[list[superset.Front], Ints]]:
    assert problem.null_fields is not None
    nulls = (_heights(fields.z, problem.signs, shift) for fields in problem.null_fields(rngs))
    return [
        (list(map(superset.null_front, rising, map(np.take, null, order))), null.argmax(axis=1))
        for null in nulls
    ]


def _formula_tail(
    problem: KernelProblem, shift: Floats, level: int, z: Floats, measure: Floats
) -> Floats:
    assert problem.rate is not None
    share = measure / problem.smoother.domain.measure.sum()
    rate = problem.rate(level, np.maximum(z - shift.max(), 1e-9))
    return np.where(z > 2, len(problem.signs) * share * rate, np.inf)


def _from_supersets(heights: Floats, kept: list[Any]) -> Rejections:
    thresholds = np.where(kept, heights, -np.inf).max(axis=1)
    return Rejections(heights, thresholds, np.zeros(len(heights)), np.ones(len(heights)))


def _shaved(problem: KernelProblem, tests: Rejections, shave: bool) -> Ints:
    """(levels, sites): +1 or -1 where a site stays rejected, and 0 elsewhere."""
    rejected = np.where(tests.heights > tests.thresholds[:, None], _directions(problem), 0)
    if not shave:
        return rejected
    kept = np.zeros(rejected.shape, np.int8)
    for sign in problem.signs:
        kept[_shave_upwards(problem.smoother, rejected == sign, sign * problem.observed.z)] = sign
    return kept


def _shave_upwards(smoother: Smoother, rejected: Bools, z: Floats) -> Bools:
    """Shave each level, and keep wide kernels from bridging the gaps that finer ones show.

    Shaving cannot clear a gap in which every kernel touches signal (the paper's separation
    condition). So a rejection is withdrawn if it lies in such a gap of the signal known so far,
    and finer levels dip there. Withdrawing can only lower the error rate.
    """
    shaved, known = np.zeros_like(rejected), np.zeros(rejected.shape[1], bool)
    finer = known
    for level, here in enumerate(rejected.copy()):
        reach = partial(smoother.reach, level)
        # Shaving erases compact signal, which shows as a height that falls with the bandwidth.
        known = known | (finer & (z[level - 1] > z[level]))
        if known.any():
            gaps = np.flatnonzero(here & ~finer & superset.shave(reach(known), reach))
            here[gaps[_dips(z[: level + 1, gaps], smoother.resels[: level + 1])]] = False
        if here.any():
            shaved[level] = superset.shave(here, reach)
        known, finer = known | shaved[level], here
    return shaved


def _dips(z: Floats, resels: Floats) -> Bools:
    """Where a finer level is far below what the last would imply, if the signal were flat."""
    correlation = np.sqrt(np.minimum(resels[-1] / resels[:-1], 1))[:, None]
    lowest = correlation * z[-1] - _DIP * np.sqrt(1 - correlation**2)
    return np.asarray((z[:-1] < lowest).any(axis=0))


def _halves(problem: KernelProblem, plan: Plan) -> tuple[KernelProblem, KernelProblem]:
    if problem.halves is None:
        raise InputError("--combine split needs counts to split. Use joint or bonferroni.")
    return problem.halves(generator(plan.seed, 0, 0))


def _test_on_half(
    problem: KernelProblem, plan: Plan, request: Request, shift: Floats, alpha: float
) -> tuple[KernelProblem, Rejections]:
    """Choose the bandwidth that gives most area on one half; test only it on the other."""
    choosing, testing = _halves(problem, plan)
    areas = _shaved(choosing, reject(choosing, plan, request, shift, alpha), request.shave)
    level = int((np.abs(areas) @ problem.smoother.domain.measure).argmax())
    alone = np.where(np.arange(len(areas)) == level, 1.0, np.nan)
    # At level alpha * m, the m-way correction leaves alpha for the one bandwidth that counts.
    each_alone = replace(request, combine="bonferroni")
    tests = reject(testing, plan, each_alone, shift, alpha * len(areas))
    return testing, replace(tests, thresholds=np.nan_to_num(tests.thresholds * alone, nan=np.inf))


def _augmented(
    domain: Domain, clean: Ints, score: Floats, direction: Ints, share: float, how: str
) -> Ints:
    priority = np.where(score > 0, score, -np.inf)
    if how == "dilation" and clean.any():
        from scipy.sparse.csgraph import dijkstra

        steps, _, source = dijkstra(
            domain.adjacency,
            indices=np.flatnonzero(clean),
            unweighted=True,
            min_only=True,
            return_predecessors=True,
        )
        priority = -steps + 0.5 * score / np.abs(score).max()
        direction = clean[np.maximum(source, 0)]
    grown = superset.augment(clean != 0, priority, domain.measure, share)
    return np.where(clean != 0, clean, grown * direction)


def _tolerant_clusters(domain: Domain, signed: Floats, clean: Ints, request: Request) -> Ints:
    """The lowest level set whose false-cluster envelope is within the bound."""
    assert request.tolerance is not None
    if not clean.any():
        return clean
    trials = np.unique(np.quantile(np.abs(signed[clean != 0]), np.linspace(0, 1, 50)))
    trials = np.concatenate([np.linspace(0.7, 1, 10, endpoint=False) * trials[0], trials])
    bound = superset.false_cluster_envelope(domain, signed, clean == 0, request.tolerance, trials)
    threshold = trials[bound <= request.level.value].min(initial=np.inf)
    return np.asarray(np.sign(signed) * (np.abs(signed) >= threshold))


def _as_evidence(
    domain: Domain,
    found: Candidates,
    tests: Rejections,
    weights: Floats,
    shift: Floats,
    alpha: float,
    diagnostics: dict[str, Any],
) -> Evidence:
    budget = np.bincount(domain.strata) * weights
    p_fwer = np.full(len(found), np.nan)
    if tests.null_maxima is not None:
        maxima = np.sort(tests.on_one_scale(tests.null_maxima).max(axis=0))
        p_fwer = (1 + len(maxima) - np.searchsorted(maxima, found.score)) / (len(maxima) + 1)
        diagnostics["replicates"] = len(maxima)
    erased = diagnostics["detections_removed_by_shaving"]
    warning = (
        f"Shaving removed {erased} of {diagnostics['detections']} detections, which are small "
        "against the kernel. To list compact regions, use the fdr criterion."
    )
    null_sites = np.zeros(0, int) if tests.null_sites is None else tests.null_sites
    return Evidence(
        candidates=found,
        strata=domain.strata,
        stratum_names=domain.stratum_names,
        null_share=null_shares(domain, null_sites, budget),
        tether=Tether(shift, np.ones(len(shift))),
        verdict=Decision(
            called=np.ones(len(found), bool),
            q_value=np.full(len(found), np.nan),
            p_fwer=p_fwer,
            threshold=np.full(len(budget), tests.on_one_scale(tests.thresholds).min()),
            expected_false=alpha * budget / budget.sum(),
        ),
        diagnostics=diagnostics,
        warnings=(warning,) if erased else (),
    )
