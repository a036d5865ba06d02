"""From a score per site, and its null replicates, to evidence about regions of a genome."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spatialfdr.commands.dmr.fitted_tail import with_fitted_tail
from spatialfdr.commands.dmr.focal import Focus, mean_over
from spatialfdr.commands.dmr.site_scores import Effects, Lanes, SiteScores, without_lone_peaks
from spatialfdr.commands.dmr.stretches import GenomeScan, Stretches
from spatialfdr.control import Level, SimulatedNull
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_method
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import track_smoother
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.scan import Candidates, Marking, MeanStatistic, Scores
from spatialfdr.scan.multiscale import Fields

_DEFAULT_BANDWIDTHS = (3, 6, 12, 24)
# Kernels need whole data sets. A batch of them stays below this many numbers.
_BATCH_CELLS = 2**24
# Windows in one replicate: two replicates then give a fitted tail its 20 scores.
_FEWEST_NULL = 15
# With fewer, starting the threads for each batch would cost what it saves.
_SITES_PER_THREAD = 100_000


@dataclass(frozen=True)
class SiteTests:
    scores: SiteScores
    plan: Plan
    effects: Effects | None
    focus: Focus | None
    name: str
    model: str
    """The first sentences of the methods paragraph."""
    diagnostics: dict[str, Any]
    facts: dict[str, Any]
    shifted: bool = False
    """Whether the whole genome differs by more than whole samples do by chance."""
    margin: float = 1.0
    """A factor on the expected number of false regions."""
    fitted_tail: bool = False
    """Whether the design has too few replicates for their count to reach small error rates."""
    sample_columns: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Search:
    """What counts as a region."""

    line: Line
    request: Request
    marking: Marking
    bandwidth: Any

    @property
    def by_windows(self) -> bool:
        return self.bandwidth is None and not self.request.outlines

    @property
    def shortest(self) -> int:
        """In sites."""
        return max(2, int(np.ceil(self.marking.min_size))) if self.marking.counts_sites else 2


def region_evidence(search: Search, tests: SiteTests) -> tuple[Evidence, str]:
    """Scan with windows, or with kernels if asked. Also returns the methods text."""
    evidence, method = (_by_windows if search.by_windows else _by_kernels)(search, tests)
    evidence = replace(evidence, diagnostics=evidence.diagnostics | tests.diagnostics)
    if not isinstance(evidence.null, SimulatedNull):
        return evidence, method
    null: Any = replace(evidence.null, safety_factor=tests.margin)
    if tests.fitted_tail:
        highest = evidence.candidates.score.max(initial=0)
        null = with_fitted_tail(null, evidence.stratum_shares, highest)
    if not isinstance(null, SimulatedNull):
        method += " Beyond the highest null scores, their number followed a fitted Pareto tail."
    return replace(evidence, null=null), method


def _by_windows(search: Search, tests: SiteTests) -> tuple[Evidence, str]:
    search.request.refuse_merging()
    line, scores, shortest = search.line, tests.scores, search.shortest
    if (longest := np.diff(line.bounds).max()) < shortest:
        raise InputError(
            f"A region needs {shortest} sites, and the longest run without a large gap has "
            f"{longest}. Raise --max-gap" + (", or lower --min-size." if shortest > 2 else ".")
        )
    scan = GenomeScan.over(line, scores.inflation, shortest, scores.signs)
    plan, jobs = tests.plan, tests.plan.jobs
    # Batches of replicates are too few to keep all threads busy, so they share a long genome.
    long = plan.scheduler is None and len(line) >= jobs * _SITES_PER_THREAD
    sharing = jobs if long and scores.lazy else 1
    finder = _Finder(scan, search.marking, tests.focus, _lowest_score(scan, scores, jobs))
    floor, null = -np.inf if search.marking.rescores else finder.lowest, scores.null
    evidence = simulated_evidence(
        line,
        finder.observed(scores.observed, jobs),
        lambda rngs, floor: finder.null(null(rngs), len(rngs), floor, sharing),
        replace(plan, jobs=jobs // sharing),
        search.request,
        floor=floor,
        batch=scores.batch,
        keep_replicates=True,
    )
    if evidence.warnings and not _noise_comes_in_bursts(evidence):
        evidence = replace(evidence, warnings=())
    return replace(evidence, replicates=()), (
        "Windows of all widths were scanned, and disjoint candidates taken greedily "
        f"(Chouldechova 2014). {scores.description}"
    )


def _noise_comes_in_bursts(evidence: Evidence) -> bool:
    """A replicate that resembles the real labels repeats the true regions, all at once. That
    says nothing of false regions, so the places of likely ones are left out here."""
    found, null = evidence.candidates, evidence.null
    assert isinstance(null, SimulatedNull)
    likely = np.zeros(len(evidence.strata), bool)
    likely[found.take(evidence.decide(Level()).q_value < 0.5).members] = True
    rest = ~likely[np.concatenate([scores.site for scores in evidence.replicates])]
    elsewhere = replace(null, score=null.score[rest], replicate=null.replicate[rest])
    return elsewhere.variance_to_mean() > 1 + max(1, 4 * np.sqrt(2 / null.replicates))


@dataclass(frozen=True)
class _Finder:
    """The steps from scores to candidates, which the data and the null share."""

    scan: GenomeScan
    marking: Marking
    focus: Focus | None
    lowest: float

    def observed(self, z: Floats, jobs: int) -> Candidates:
        if self.focus is not None and self.focus.shift is not None:
            z = z - self.focus.effects.score_per_unit * self.focus.shift

        def within(part: Stretches) -> Candidates:
            return part.placed(self._within(part, self.lowest, real=True))

        parts = self.scan.in_stretches(within, lambda rows: z[rows, None], self.lowest, jobs)
        return Candidates.join(parts)

    def null(self, scores: Lanes, lanes: int, floor: float, jobs: int) -> Iterable[Scores]:
        floor = self.lowest if self.marking.rescores else floor

        def within(part: Stretches) -> tuple[Floats, ...]:
            found = self._within(part, floor, real=False)
            return found.score, part.site[found.site], found.family, part.lane[found.site]

        parts = self.scan.in_stretches(within, scores, floor, jobs)
        *columns, lane = map(np.concatenate, zip(*parts, strict=True))
        return [Scores(*(column[lane == k] for column in columns)) for k in range(lanes)]

    def _within(self, part: Stretches, floor: float, real: bool) -> Candidates:
        if self.focus is None:
            found = self.scan.search(part.z, part.bounds, floor)
        else:
            found = self.focus.search(self.scan, part, floor, real)
        marking = self.marking
        if marking.extent is not None:
            start, end = marking.extent
            marking = replace(marking, extent=(start[part.site], end[part.site]))
        return marking(found, part.unclipped)


def _lowest_score(scan: GenomeScan, scores: SiteScores, jobs: int) -> float:
    """Low enough that noise alone would give half the candidates. Lower floors cost time.

    Short runs give fewer null candidates than white noise does, and one replicate may be a burst,
    so the lesser of the two counts is taken. Noise must also give enough to fit a tail to.
    """
    observed, noise, tried, likely = scores.observed, scores.noise, -1.0, np.inf
    # Below the last, the scan's least z of 2 binds at every width.
    floors = np.arange(-2.5, min(2 - np.log(len(noise)), -2.5) - 1.5, -1.5)
    for floor in floors:
        if floor > max(likely, floors[-1]):
            continue
        trials = np.arange(tried, floor - 0.1, -0.25)
        found = scan.scores(lambda own: np.array([observed[own], noise[own]]).T, floor, 2, jobs)
        seen, null = ((score[:, None] >= trials).sum(axis=0) for score in found)
        enough = (seen <= 2 * np.minimum(20 * np.exp(-trials), null + 1)) & (null >= _FEWEST_NULL)
        if enough.any():
            return float(trials[enough.argmax()])
        # Noise gives about e times as many a unit lower, and must match the true regions.
        shortfall = max(seen[-1] - null[-1], 1) / max(null[-1], _FEWEST_NULL)
        tried, likely = floor, floor - np.log(shortfall)
    return float(floor)


def _by_kernels(search: Search, tests: SiteTests) -> tuple[Evidence, str]:
    """The null keeps its candidates with small effects, which is safe."""
    line, scores, focus = search.line, tests.scores, tests.focus
    smoother = track_smoother(line, search.bandwidth, None, _DEFAULT_BANDWIDTHS)
    ones = np.ones(len(line))
    statistic, octaves = MeanStatistic(smoother, ones), np.log2(np.maximum(smoother.sums(ones), 1))
    scale = np.interp(octaves, np.arange(len(scores.inflation)), scores.inflation) ** -0.5
    observed, null = statistic(without_lone_peaks(scores.observed, line.bounds)), scores.null
    if focus is not None and focus.allowed is not None:
        shift = statistic(focus.effects.score_per_unit * focus.allowed)
        observed = observed - observed.clip(np.minimum(shift, 0), np.maximum(shift, 0))

    def null_fields(rngs: Generators) -> Iterable[Fields]:
        for z in null(rngs)(slice(None)).T:
            yield Fields(
                statistic(without_lone_peaks(np.ascontiguousarray(z), line.bounds)) * scale
            )

    problem = KernelProblem(
        smoother=smoother,
        observed=Fields(observed * scale),
        null_fields=null_fields,
        batch=int(np.clip(_BATCH_CELLS // len(line), 1, scores.batch)),
        signs=scores.signs,
        marking=search.marking,
    )
    evidence = kernel_evidence(problem, tests.plan, search.request)
    if focus is not None:
        found = evidence.candidates
        large = np.abs(mean_over(found, focus.effects.estimate[found.members])) >= focus.least
        evidence = replace(evidence, candidates=found.take(large))
    widths = ", ".join(f"{width:g}" for width in smoother.bandwidths)
    unit = "sites" if smoother.adaptive else "bases"
    smoothing = f"The scores were averaged over windows of {widths} {unit}."
    return evidence, kernel_method(search.request, smoothing, scores.description)
