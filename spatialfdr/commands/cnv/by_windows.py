"""The default search: regions from windows of every width."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spatialfdr.commands.cnv.breakpoints import ending_at_breakpoints, find_breakpoints
from spatialfdr.commands.cnv.model import Choices, Model, Scanned, batch_size
from spatialfdr.commands.cnv.reach import plant_events
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.detectable import Planted, planted_reach
from spatialfdr.engine.evidence import simulated_evidence
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.null.track_fit import TrackFit
from spatialfdr.scan import Candidates, Marking, Scores
from spatialfdr.scan.windows import FAMILY_BUDGET, Windows, WindowScan
from spatialfdr.workers import meanwhile

if TYPE_CHECKING:
    from spatialfdr.commands.cnv.alleles.joint_scan import AlleleSearch

# Noise gives about 400 windows above it, which is more than any error level lets pass.
_LOWEST_SCORE = -3.0
# So many short tracks share each step in Python, and still leave work for several threads.
_LARGEST_BATCH = 48


@dataclass(frozen=True)
class _Replicate(Scores):
    """One null track's regions, and beside them the scores of its breakpoints."""

    breakpoints: Floats

    def above(self, floor: float) -> "_Replicate":
        if np.count_nonzero(keep := self.score >= floor) == len(keep):
            return self
        return _Replicate(self.score[keep], self.site[keep], self.family[keep], self.breakpoints)


def by_windows(
    model: Model,
    marking: Marking,
    choices: Choices,
    plan: Plan,
    alleles: "AlleleSearch | None" = None,
) -> Scanned:
    """Only the data get the slack of `min_effect`.

    A probe that is truly within it of the baseline then scores no higher than noise alone does in
    the replicates.
    """
    fitter, scan = model.fitter, _window_scan(model, marking, choices)
    budget = FAMILY_BUDGET if alleles is None else alleles.budget
    marked = marking.mark is not None or not marking.counts_sites
    by_depth = choices.direction != "loh"

    def candidates(windows: Windows, fit: TrackFit) -> Candidates:
        if not marked:
            return windows.candidates()
        standardised = (fit.clipped - fit.centre) / fitter.scale(fit).of_sites()
        return marking(windows.candidates(), standardised)

    def replicates(rngs: Generators, floor: float) -> Iterator[_Replicate]:
        fits = model.null_fits(rngs)
        windows, ends = fits.windows(scan, _LOWEST_SCORE if marking.rescores else floor)
        each = list(fits) if marked else []
        for track, breaks in enumerate(find_breakpoints(fits)):
            own = slice(ends[track], ends[track + 1])
            found = Scores(windows.score[own], windows.site[own], windows.family[own])
            if marked:
                whole = ending_at_breakpoints(windows.take(own), breaks, scan)
                found = candidates(whole, each[track])
            if alleles is not None:
                found = alleles.beside_null(found, rngs[track], floor)
            yield _Replicate(found.score, found.site, found.family, breaks.score)

    def observed(slack: float, beside: "AlleleSearch | None" = None) -> Candidates:
        windows, _ = model.fit.stacked().windows(scan, _LOWEST_SCORE, slack, jobs=plan.jobs)
        windows = ending_at_breakpoints(windows, breakpoints, scan)
        if beside is not None:
            windows = beside.joined(windows, model.fit, breakpoints, _LOWEST_SCORE)
            windows = windows.take(windows.stop - windows.start >= scan.widths[0])
        return candidates(windows, model.fit)

    def plantings() -> list[Planted] | None:
        return plant_events(model, scan, choices, plan) if by_depth and not marked else None

    (breakpoints,) = find_breakpoints(model.fit.stacked())
    with meanwhile(lambda: model.sampler, plan.jobs):
        found = observed(choices.min_effect, alleles)
    with meanwhile(plantings, plan.jobs) as planted:
        evidence = simulated_evidence(
            scan.line,
            found,
            replicates,
            plan,
            choices.request,
            floor=-np.inf if marking.rescores else _LOWEST_SCORE,
            batch=batch_size(len(scan.line)),
            later_batch=batch_size(len(scan.line), _LARGEST_BATCH),
            family_budget=None if marking.rescores else budget,
            keep_replicates=True,
        )
    null = [own.breakpoints for own in evidence.replicates if isinstance(own, _Replicate)]
    return Scanned(
        evidence=replace(evidence, replicates=()),
        widest=scan.max_width,
        any_effect=partial(observed, 0.0) if by_depth and choices.min_effect else None,
        breakpoints=breakpoints,
        null_breakpoints=null,
        reach=None if (events := planted()) is None else planted_reach(events, evidence),
    )


def _window_scan(model: Model, marking: Marking, choices: Choices) -> WindowScan:
    narrowest = max(2, int(np.ceil(marking.min_size))) if marking.counts_sites else 2
    return model.fitter.scan.limited(narrowest, choices.signs)
