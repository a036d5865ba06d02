"""The evidence for gains and losses in one sample's track."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialfdr.commands.cnv.adapter.tracks import Track
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError
from spatialfdr.genome.intervals import track_marking, track_smoother
from spatialfdr.null.probe_precision import probe_precision
from spatialfdr.null.rates import moving_average_rate, rice_rate
from spatialfdr.null.replicates import Generators, Plan
from spatialfdr.null.track_fit import TrackFit, TrackFitter
from spatialfdr.null.track_noise import FittedNoise, ShuffledNoise
from spatialfdr.scan import LineSmoother, Marking, MeanStatistic, Scores
from spatialfdr.scan.multiscale import Fields
from spatialfdr.scan.windows import FAMILY_BUDGET, WindowScan
from spatialfdr.workers import one_blas_thread

Sampler = Callable[[np.random.Generator], Floats]
_LOWEST_SCORE = -3.0


@dataclass(frozen=True)
class Choices:
    request: Request
    min_effect: float
    min_size: float | str | None
    bandwidth: Any
    kernel: Any
    signs: tuple[int, ...]
    null: str | Callable[[np.random.Generator, int], Floats]
    baseline: float | None

    @property
    def smooths(self) -> bool:
        return self.bandwidth is not None or self.request.outlines


@one_blas_thread()
def sample_evidence(track: Track, choices: Choices, plan: Plan) -> tuple[Evidence, Floats]:
    """The evidence, and each candidate's mean log ratio above the baseline.

    Only the data get the slack of `min_effect`: a probe that is truly within it of the baseline
    then scores no higher than noise alone does in the replicates.
    """
    precision = probe_precision(track.values, track.off_target, track.weight)
    # Single precision is enough once the overall level is gone.
    level = float(np.median(track.values[:: 1 + len(track.values) // 10_000]))
    values = track.values - level
    centre = None if choices.baseline is None else choices.baseline - level
    fitter = TrackFitter(track.line, precision, track.autosomal, centre)
    fit = fitter(values)
    sampler = _sampler(choices, fitter, fit, values)
    marking = track_marking(choices.request, track.probes, choices.min_size)
    route = _by_kernels if choices.smooths else _by_windows
    evidence = route(fitter, fit, sampler, marking, choices, plan)
    found, inflation = evidence.candidates, fit.inflation
    diagnostics = {
        "baseline": level + fit.centre,
        "noise_sd": float(np.sqrt(np.median(fit.run_variance) * inflation[0])),
        "variance_inflation_by_width": {
            str(2**octave): float(value / inflation[0])
            for octave, value in enumerate(inflation[:-3])
        },
    }
    effect = found.total(values * precision) / found.total(precision) - fit.centre
    diagnostics |= evidence.diagnostics
    return replace(evidence, sample=track.sample, diagnostics=diagnostics), effect


def _sampler(choices: Choices, fitter: TrackFitter, fit: TrackFit, values: Floats) -> Sampler:
    given, size, centre = choices.null, len(values), np.float32(fitter.centre or 0)
    if not callable(given):
        noise = (ShuffledNoise if given == "permutation" else FittedNoise).of(fitter, fit, values)
        return (lambda rng: noise(rng) + centre) if centre else noise

    def checked(rng: np.random.Generator) -> Floats:
        drawn = np.asarray(given(rng, size), np.float32)
        if drawn.shape != (size,) or not np.isfinite(drawn).all():
            raise InputError(f"null(rng, size) must return {size} finite values, one per probe.")
        return drawn + centre

    return checked


def _by_windows(
    fitter: TrackFitter,
    fit: TrackFit,
    sampler: Sampler,
    marking: Marking,
    choices: Choices,
    plan: Plan,
) -> Evidence:
    line, scan = fitter.scan.line, fitter.scan
    narrowest = max(2, int(np.ceil(marking.min_size))) if marking.counts_sites else 2
    if narrowest > 2 or len(choices.signs) == 1:
        scan = WindowScan(line, fitter.precision, min_width=narrowest, signs=choices.signs)
    marked = marking.mark is not None or not marking.counts_sites

    def standardised(fit: TrackFit) -> Floats:
        by_run = np.repeat(np.sqrt(fit.run_variance), np.diff(line.bounds))
        return np.asarray((fit.clipped - fit.centre) / (fitter.deviation * by_run))

    def null_scores(rng: np.random.Generator, floor: float) -> Scores:
        floor = _LOWEST_SCORE if marking.rescores else floor
        fit = fitter(sampler(rng), floor)
        found = fit.scanned if scan is fitter.scan else fitter.windows(scan, fit, floor)
        assert found is not None
        return marking(found.candidates(), standardised(fit)) if marked else found

    found = fitter.windows(scan, fit, _LOWEST_SCORE, choices.min_effect).candidates()
    evidence = simulated_evidence(
        line,
        marking(found, standardised(fit)) if marked else found,
        lambda rngs, floor: [null_scores(rng, floor) for rng in rngs],
        plan,
        choices.request,
        floor=-np.inf if marking.rescores else _LOWEST_SCORE,
        batch=_batch(len(line)),
        family_budget=None if marking.rescores else FAMILY_BUDGET,
    )
    return _doubting_independence(evidence, choices, fit.inflation)


def _by_kernels(
    fitter: TrackFitter,
    fit: TrackFit,
    sampler: Sampler,
    marking: Marking,
    choices: Choices,
    plan: Plan,
) -> Evidence:
    line = fitter.scan.line
    smoother = track_smoother(line, choices.bandwidth, choices.kernel)
    statistic = MeanStatistic(smoother, fitter.precision)
    octaves = np.log2(len(line) / smoother.resels)

    def fields(fit: TrackFit, slack: float = 0.0) -> Fields:
        inflation = np.interp(octaves, np.arange(len(fit.inflation)), fit.inflation)
        z = statistic(fit.clipped - fit.centre, slack)
        z /= np.repeat(np.sqrt(fit.run_variance), np.diff(line.bounds))
        z /= np.sqrt(inflation)[:, None]
        return Fields(z)

    def null_fields(rngs: Generators) -> Any:
        return (fields(fitter(sampler(rng))) for rng in rngs)

    analytic = choices.null == "analytic"
    problem = KernelProblem(
        smoother=smoother,
        observed=fields(fit, choices.min_effect),
        null_fields=None if analytic else null_fields,
        rate=(lambda level, z: _gaussian_rate(smoother, level, z)) if analytic else None,
        batch=_batch(len(line) * len(octaves)),
        signs=choices.signs,
        marking=marking,
    )
    evidence = kernel_evidence(problem, plan, choices.request)
    return _doubting_independence(evidence, choices, fit.inflation[: int(octaves.max()) + 2])


def _gaussian_rate(smoother: LineSmoother, level: int, z: Floats) -> Floats:
    """For white Gaussian noise. A box gives a moving average, and other kernels Rice's rate."""
    size, kernel = len(smoother.domain), smoother.kernel
    width = size / smoother.resels[level]
    if kernel.name == "box":
        return moving_average_rate(z, size, width)
    # The kernel at a fine step, then stretched to the same effective width in sites.
    fine = kernel(np.linspace(-1.01, 1.01, 203) * kernel.support)
    roughness = (np.diff(fine) ** 2).sum() / (fine**2).sum()
    return rice_rate(z, size, roughness * (fine.sum() ** 2 / (fine**2).sum() / width) ** 2)


def _batch(work: int) -> int:
    return int(np.clip(200_000 // work, 1, 16))


def _doubting_independence(evidence: Evidence, choices: Choices, inflation: Floats) -> Evidence:
    """`inflation` runs up to the widest scale that was scanned."""
    excess = inflation[-1] / inflation[0]
    if choices.null not in ("permutation", "analytic") or excess < 1.5:
        return evidence
    warning = (
        f"The noise is correlated (long means vary {excess:.1f} times as much as in white noise), "
        f"and --null {choices.null} assumes that it is not. Leave that option out."
    )
    return replace(evidence, warnings=(*evidence.warnings, warning))
