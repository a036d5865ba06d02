"""With a bandwidth or a bound on area: regions from a smoothed track."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatialfdr.commands.cnv.breakpoints import find_breakpoints
from spatialfdr.commands.cnv.model import Choices, Model, Scanned, batch_size
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.engine.kernel_route import kernel_evidence, kernel_scan
from spatialfdr.genome.intervals import track_smoother
from spatialfdr.null.rates import moving_average_rate, rice_rate
from spatialfdr.null.replicates import Generators, Plan, Replicator
from spatialfdr.null.track_fit import TrackFit, at_widths
from spatialfdr.scan import Candidates, LineSmoother, Marking, MeanStatistic
from spatialfdr.scan.multiscale import LOWEST_PEAK, Fields


def by_kernels(model: Model, marking: Marking, choices: Choices, plan: Plan) -> Scanned:
    line, analytic = model.fitter.scan.line, choices.null == "analytic"
    smoother = track_smoother(line, choices.bandwidth, choices.kernel)
    statistic = MeanStatistic(smoother, model.fitter.precision)
    widths = len(line) / smoother.resels

    def fields(fit: TrackFit, slack: float = 0.0) -> Fields:
        z = statistic(fit.clipped - fit.centre, slack)
        z /= np.repeat(np.sqrt(fit.sums.run_variance), np.diff(line.bounds))
        z /= np.sqrt(at_widths(fit.inflation, widths))[:, None]
        return Fields(z)

    def null_fields(rngs: Generators) -> Iterator[Fields]:
        return map(fields, model.null_fits(rngs))

    problem = KernelProblem(
        smoother=smoother,
        observed=fields(model.fit, choices.min_effect),
        null_fields=None if analytic else null_fields,
        rate=(lambda level, z: _gaussian_rate(smoother, level, z)) if analytic else None,
        batch=batch_size(len(line) * len(widths)),
        signs=choices.signs,
        marking=marking,
    )
    evidence, request = kernel_evidence(problem, plan, choices.request), choices.request

    def any_effect() -> Candidates:
        return kernel_scan(problem, request)(fields(model.fit), LOWEST_PEAK)

    return Scanned(
        evidence=evidence,
        widest=widths.max(),
        any_effect=any_effect if choices.min_effect and not request.outlines else None,
        breakpoints=find_breakpoints(model.fit.stacked())[0],
        null_breakpoints=[] if analytic else _null_breakpoints(model, plan),
    )


def _null_breakpoints(model: Model, plan: Plan) -> list[Floats]:
    def scores(rngs: Generators) -> list[Floats]:
        return [own.score for own in find_breakpoints(model.null_fits(rngs))]

    quiet = replace(plan, progress=None)
    with Replicator.start(scores, quiet, batch_size(len(model.values))) as replicator:
        return list(replicator.run(0, plan.replicates))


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
