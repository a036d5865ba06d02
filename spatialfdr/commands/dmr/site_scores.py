"""From a score per site, and its null replicates, to evidence about regions of a genome."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_method
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import track_smoother
from spatialfdr.null.replicates import Generators, Plan, generator
from spatialfdr.scan import Candidates, Marking, MeanStatistic, Scores
from spatialfdr.scan.candidates import consecutive
from spatialfdr.scan.multiscale import Fields
from spatialfdr.scan.windows import WindowScan
from spatialfdr.workers import one_blas_thread

_SITES_PER_OCTAVE = 8192
_DEFAULT_BANDWIDTHS = (3, 6, 12, 24)


@dataclass(frozen=True)
class SiteScores:
    """Scores that are about N(0, 1) under the null, and correlated between neighbours."""

    observed: Floats
    null: Callable[[Generators], Iterable[Floats]]
    inflation: Floats
    """The null variance of a sum of 2**j neighbours, over 2**j. It moves power between widths;
    the error rate does not rest on it."""
    description: str
    """Of the null, as sentences of a methods paragraph."""
    signs: tuple[int, ...] = (1, -1)
    batch: int = 1


def window_inflation(line: Line, vectors: Floats, directions: Floats) -> Floats:
    """From a sample of windows. Each column of `vectors @ directions` is a set of null scores."""
    lengths, found = np.diff(line.bounds), []
    for width in 2 ** np.arange(int(np.log2(lengths.max())) + 1):
        held = np.cumsum(lengths // width)
        count = min(int(held[-1]), max(8, _SITES_PER_OCTAVE // int(width)))
        chosen = np.linspace(0, held[-1] - 1, count).astype(int)
        run = np.searchsorted(held, chosen, side="right")
        starts = line.bounds[run + 1] - (held[run] - chosen) * width
        sums = vectors[consecutive(starts, np.full(count, width))].reshape(count, width, -1).sum(1)
        found.append(np.square(sums @ directions).mean() / width)
    return np.maximum.accumulate(np.maximum(found, 0.1))


@one_blas_thread()
def region_evidence(
    line: Line,
    scores: SiteScores,
    plan: Plan,
    request: Request,
    marking: Marking,
    bandwidth: Any,
) -> tuple[Evidence, str]:
    """Scan with windows, or with kernels if asked. Also returns the methods text."""
    if bandwidth is None and not request.outlines:
        method = (
            "Windows of all widths were scanned, and disjoint candidates taken greedily "
            f"(Chouldechova 2014). {scores.description}"
        )
        return _window_evidence(line, scores, plan, request, marking), method
    smoother = track_smoother(line, bandwidth, None, _DEFAULT_BANDWIDTHS)
    ones = np.ones(len(line))
    statistic, octaves = MeanStatistic(smoother, ones), np.log2(np.maximum(smoother.sums(ones), 1))
    scale = np.interp(octaves, np.arange(len(scores.inflation)), scores.inflation) ** -0.5
    null = scores.null
    problem = KernelProblem(
        smoother=smoother,
        observed=Fields(statistic(scores.observed) * scale),
        null_fields=lambda rngs: (Fields(statistic(z) * scale) for z in null(rngs)),
        batch=scores.batch,
        signs=scores.signs,
        marking=marking,
    )
    widths = ", ".join(f"{width:g}" for width in smoother.bandwidths)
    unit = "sites" if smoother.adaptive else "bases"
    smoothing = f"The scores were averaged over windows of {widths} {unit}."
    method = kernel_method(request, smoothing, scores.description)
    return kernel_evidence(problem, plan, request), method


def _window_evidence(
    line: Line, scores: SiteScores, plan: Plan, request: Request, marking: Marking
) -> Evidence:
    request.refuse_merging()
    shortest = max(2, int(np.ceil(marking.min_size))) if marking.counts_sites else 2
    if (longest := np.diff(line.bounds).max()) < shortest:
        raise InputError(
            f"A region needs {shortest} sites, and the longest run without a large gap has "
            f"{longest}. Raise --max-gap" + (", or lower --min-size." if shortest > 2 else ".")
        )
    scan, null = WindowScan(line, min_width=shortest, signs=scores.signs), scores.null
    inflation, plain = scores.inflation, marking.mark is None and marking.counts_sites
    lowest = _lowest_score(scan, scores, plan.seed)

    def candidates(z: Floats, floor: float) -> Candidates:
        windows = scan(scan.running(z), lowest if marking.rescores else floor, inflation=inflation)
        return marking(windows.candidates(), z)

    def null_scan(rngs: Generators, floor: float) -> Iterable[Scores]:
        if plain:
            return (scan(scan.running(z), floor, inflation=inflation) for z in null(rngs))
        return (candidates(z, floor) for z in null(rngs))

    floor = -np.inf if marking.rescores else lowest
    found = candidates(scores.observed, floor)
    return simulated_evidence(
        line, found, null_scan, plan, request, floor=floor, batch=scores.batch
    )


def _lowest_score(scan: WindowScan, scores: SiteScores, seed: int) -> float:
    """Low enough that noise alone would give half the candidates. Lower floors cost time.

    Short runs give fewer null candidates than white noise does, and one replicate may be a burst,
    so the lesser of the two counts is taken.
    """
    (pilot,) = scores.null([generator(seed, 0)])
    sums, floor = [scan.running(z) for z in (scores.observed, pilot)], -1.0
    # Below this, the scan's least z of 2 binds at every width.
    while floor > 2 - np.log(len(pilot)):
        seen, null = (len(scan(running, floor, inflation=scores.inflation)) for running in sums)
        if seen <= 2 * min(20 * np.exp(-floor), null + 1):
            break
        floor -= 1.5
    return floor


def with_effect_of(evidence: Evidence, effect: Floats, least: float) -> tuple[Evidence, Floats]:
    """Drop candidates with smaller effects. The null keeps all of its own, which is safe."""
    if not least:
        return evidence, effect
    keep = np.abs(effect) >= least
    return replace(evidence, candidates=evidence.candidates.take(keep)), effect[keep]
