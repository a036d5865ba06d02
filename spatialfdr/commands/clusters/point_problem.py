"""The statistic and the null of a point pattern, as a kernel problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialfdr.commands.clusters.adapter.pattern import Pattern
from spatialfdr.commands.clusters.adapter.resolution import CELLS_PER_RADIUS
from spatialfdr.domain import Grid
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.null import piterbarg_rate
from spatialfdr.null.counts import Multinomial, Relabelling
from spatialfdr.null.replicates import Generators
from spatialfdr.scan import (
    BernoulliStatistic,
    GridSmoother,
    Kernel,
    Marking,
    PoissonStatistic,
    Smoother,
)
from spatialfdr.scan.bandwidths import (
    ball_radius,
    curvature,
    default_bandwidths,
    effective_volume,
)
from spatialfdr.scan.multiscale import Fields, typical_maximum
from spatialfdr.scan.pooled_smoother import PooledSmoother

PROMINENCE = 4.0
"""In standard deviations: a dip this deep between two peaks makes them two clusters."""

_LEAST_BACKGROUND_POINTS = 50

Statistic = Callable[[Floats], Floats]
Sampler = Callable[[np.random.Generator], Floats]


def pattern_bandwidths(pattern: Pattern, kernel: Kernel, *, formula: bool) -> list[float]:
    """The default range. It depends on the window and the number of points, not on their places."""
    cells, points = pattern.cells, int(pattern.counts.sum())
    dimensions, volume = cells.domain.dimensions, _volume(pattern)
    # That of uniform points in a cube: the points' own would grow with the gaps in a mask.
    spread = volume ** (1 / dimensions) / np.sqrt(12)
    smallest = max(CELLS_PER_RADIUS * cells.size, float(ball_radius(volume / points, dimensions)))
    radii = default_bandwidths(kernel, dimensions, points, spread, smallest)
    if not formula:
        return radii
    safe = points_per_kernel(pattern, kernel, radii) >= SAFE_FOR_FORMULA
    return np.array(radii)[safe].tolist() or radii[-1:]


SAFE_FOR_FORMULA = 100
"""Points under the kernel from which the Gaussian approximation stays near its level."""


def points_per_kernel(pattern: Pattern, kernel: Kernel, radii: Sequence[float]) -> Floats:
    dimensions = pattern.cells.domain.dimensions
    density = pattern.counts.sum() / _volume(pattern)
    return np.asarray(density * effective_volume(kernel, dimensions) * np.power(radii, dimensions))


def pattern_smoother(
    pattern: Pattern, radii: Sequence[float], kernel: Kernel, jobs: int
) -> Smoother:
    cells = pattern.cells
    if isinstance(cells.domain, Grid):
        # With randoms the sums are divided by others, which can be as small as rounding errors.
        dtype = np.float32 if pattern.randoms is None else np.float64
        return GridSmoother(cells.domain, radii, kernel, cells.aspect.tolist(), dtype)
    return PooledSmoother(cells.domain, cells.numbers, cells.size, radii, kernel, jobs)


@dataclass(frozen=True)
class PointScan:
    """How counts on the cells of one window are tested."""

    smoother: Smoother
    marking: Marking
    rate: Callable[[int, Floats], Floats] | None = None
    """A formula, in place of the simulated null."""
    background: bool = False

    def problem(
        self, counts: Floats, randoms: Floats | None, corners: Floats
    ) -> tuple[KernelProblem, Floats]:
        """The problem, and the count that the null expects at each site.

        The points that are `corners` of their own hull stay in place in every replicate. Only the
        others are uniform inside it, so replicates without them would be too empty at the edge.
        """
        exposure = self.smoother.domain.measure if randoms is None else randoms
        quiet = np.ones(len(counts), bool)
        statistic = self._statistic(counts, randoms, quiet)
        if self.background:
            quiet = self._quiet_sites(statistic(counts), counts, exposure)
            statistic = self._statistic(counts, randoms, quiet)
        expected = exposure * counts[quiet].sum() / exposure[quiet].sum()
        moved = 1 - corners[quiet].sum() / counts[quiet].sum()
        draw = _sampler(counts - corners, randoms, expected * max(moved, 1e-9), quiet)
        fields = partial(_fields, statistic, self.marking.min_size > 1)
        problem = KernelProblem(
            smoother=self.smoother,
            observed=fields(counts),
            null_fields=None if self.rate else partial(_null_fields, fields, draw, corners),
            rate=self.rate,
            batch=max(1, min(8, 2**20 // (len(counts) * len(self.smoother.bandwidths)))),
            signs=(1,),
            marking=self.marking,
            prominence=PROMINENCE,
            halves=partial(self._halves, counts, randoms, corners),
        )
        return problem, expected

    def _statistic(self, counts: Floats, randoms: Floats | None, quiet: Bools) -> Statistic:
        points, measure = counts[quiet].sum(), self.smoother.domain.measure
        if randoms is None:
            return PoissonStatistic(self.smoother, measure * points / measure[quiet].sum())
        share = points / (points + randoms[quiet].sum())
        return BernoulliStatistic(self.smoother, counts + randoms, share)

    def _quiet_sites(self, z: Floats, counts: Floats, exposure: Floats) -> Bools:
        """Those where no bandwidth shows a clear excess, or all if that leaves too little."""
        quiet = (z < typical_maximum(self.smoother.resels)[:, None] + 1).all(axis=0)
        enough = counts[quiet].sum() >= _LEAST_BACKGROUND_POINTS and exposure[quiet].any()
        return np.asarray(quiet if enough else np.ones_like(quiet))

    def _halves(
        self, counts: Floats, randoms: Floats | None, corners: Floats, rng: np.random.Generator
    ) -> tuple[KernelProblem, KernelProblem]:
        moved = _split(counts - corners, rng)
        traced = (None, None) if randoms is None else _split(randoms, rng)
        fixed = _split(corners, rng)
        first, second = (self.problem(moved[i] + fixed[i], traced[i], fixed[i])[0] for i in (0, 1))
        return first, second


def formula_rate(
    pattern: Pattern, kernel: Kernel, radii: Sequence[float]
) -> Callable[[int, Floats], Floats]:
    """Piterbarg's rate at each level, for the Gaussian limit of the statistic."""
    dimensions = pattern.cells.domain.dimensions
    roughness = np.sqrt(curvature(kernel, dimensions)) / np.array(radii)
    return partial(_piterbarg, _volume(pattern), roughness**dimensions, dimensions)


def _piterbarg(volume: float, roots: Floats, dimensions: int, level: int, z: Floats) -> Floats:
    return piterbarg_rate(z, volume, roots[level], dimensions)


def _volume(pattern: Pattern) -> float:
    """Of the window, with each axis scaled so that the kernel is round."""
    return float(pattern.cells.domain.measure.sum() / pattern.cells.aspect.prod())


def _split(counts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    half = Relabelling(counts, int(counts.sum()) // 2)(rng)
    return half, counts - half


def _sampler(counts: Floats, randoms: Floats | None, expected: Floats, quiet: Bools) -> Sampler:
    if not quiet.all():
        totals = None if randoms is None else (counts + randoms).astype(np.int64)
        return partial(_draw_background, expected, totals, quiet, counts[quiet].sum())
    if randoms is None:
        return Multinomial(expected, int(counts.sum()))
    return Relabelling(counts + randoms, int(counts.sum()))


def _draw_background(
    expected: Floats, totals: Floats | None, quiet: Bools, points: float, rng: np.random.Generator
) -> Floats:
    """Background alone, rescaled by its own estimate, so that the estimate's error is counted."""
    if totals is None:
        counts = rng.poisson(expected)
    else:
        counts = rng.binomial(totals, points / totals[quiet].sum())
    return np.asarray(counts * (points / max(counts[quiet].sum(), 1)))


def _fields(statistic: Statistic, sized: bool, counts: Floats) -> Fields:
    return Fields(statistic(counts), counts if sized else None)


def _null_fields(
    fields: Callable[[Floats], Fields], draw: Sampler, corners: Floats, rngs: Generators
) -> Iterator[Fields]:
    sites = np.flatnonzero(corners)
    for rng in rngs:
        counts = draw(rng)
        counts[sites] += corners[sites]
        yield fields(counts)
