"""The statistic and the null of a point pattern, as a kernel problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call

import numpy as np

from spatialfdr.commands.clusters.adapter.pattern import Pattern
from spatialfdr.commands.clusters.adapter.resolution import (
    CELLS_PER_RADIUS,
    CLUSTER_ON_SKY,
    WIDE_SURVEY,
)
from spatialfdr.commands.clusters.clustered import ClusteredNull
from spatialfdr.commands.clusters.layers import Layers
from spatialfdr.commands.clusters.point_null import PointNull, Sampler
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.engine.kernel_problem import KernelProblem
from spatialfdr.null import piterbarg_rate
from spatialfdr.null.counts import Relabelling
from spatialfdr.null.replicates import Generators
from spatialfdr.scan import (
    BernoulliStatistic,
    Kernel,
    Marking,
    PoissonStatistic,
    Smoother,
)
from spatialfdr.scan.bandwidths import (
    ball_radius,
    bandwidth_range,
    curvature,
    default_bandwidths,
    effective_volume,
)
from spatialfdr.scan.multiscale import Fields, typical_maximum
from spatialfdr.workers import on_threads

PROMINENCE = 4.0
"""In standard deviations: a dip this deep between two peaks makes them two clusters."""

_LEAST_BACKGROUND_POINTS = 50
# Under the clustered null, the widest default kernel covers this many points of the background.
_CLUSTERED_POINTS = 14

Statistic = Callable[[Floats], Floats]


def pattern_bandwidths(pattern: Pattern, kernel: Kernel, null: str) -> list[float]:
    """The default range. It depends on the window and the number of points, not on their places."""
    cells, points = pattern.cells, int(pattern.counts.sum())
    dimensions, volume = cells.domain.dimensions, window_volume(pattern)
    # That of uniform points in a cube: the points' own would grow with the gaps in a mask.
    spread = volume ** (1 / dimensions) / np.sqrt(12)
    smallest = float(ball_radius(volume / points, dimensions))
    if pattern.events.space.kind == "sky" and points >= WIDE_SURVEY:
        smallest = min(smallest, np.degrees(CLUSTER_ON_SKY))
    smallest = max(CELLS_PER_RADIUS * cells.size, smallest)
    radii = default_bandwidths(kernel, dimensions, points, spread, smallest)
    if null == "clustered":
        # Anything wider is background, so the range ends where the user's clusters are likely to.
        widest = max(float(ball_radius(_CLUSTERED_POINTS * volume / points, dimensions)), smallest)
        return bandwidth_range(kernel, dimensions, smallest, widest)
    if null != "piterbarg":
        return radii
    safe = points_per_kernel(pattern, kernel, radii) >= SAFE_FOR_FORMULA
    return np.array(radii)[safe].tolist() or radii[-1:]


SAFE_FOR_FORMULA = 100
"""Points under the kernel from which the Gaussian approximation stays near its level."""


def points_per_kernel(pattern: Pattern, kernel: Kernel, radii: Sequence[float]) -> Floats:
    dimensions = pattern.cells.domain.dimensions
    density = pattern.counts.sum() / window_volume(pattern)
    return np.asarray(density * effective_volume(kernel, dimensions) * np.power(radii, dimensions))


@dataclass(frozen=True)
class Prepared:
    problem: KernelProblem
    layers: Layers
    null: PointNull
    fields: Callable[[Floats], Fields]
    """The statistic of any pattern on the same cells."""
    clustered: ClusteredNull | None = None


@dataclass(frozen=True)
class PointScan:
    """How counts on the cells of one window are tested."""

    layers: Layers
    marking: Marking
    rate: Callable[[int, Floats], Floats] | None = None
    """A formula, in place of the simulated null."""
    background: bool = False
    clustered: bool = False
    jobs: int = 1

    @cached_property
    def smoother(self) -> Smoother:
        return self.layers.as_one()

    def prepare(self, pattern: Pattern, kernel: Kernel) -> Prepared:
        if not self.clustered and pattern.weights is None:
            return self._counted(pattern.counts, pattern.randoms, pattern.corners)
        null = PointNull.of(pattern)
        if not self.clustered:
            return self._prepared(null, self._statistics(null), null.draw)
        clustered = ClusteredNull.fitted(pattern.cells, null, self.smoother, kernel, self.jobs)
        prepared = self._prepared(null, [clustered.statistic], clustered.sampler)
        return replace(prepared, clustered=clustered)

    def _counted(self, counts: Floats, randoms: Floats | None, corners: Floats) -> Prepared:
        measure = self.layers.domain.measure
        null = PointNull.counted(counts, randoms, corners, measure)
        prepared = self._prepared(null, self._statistics(null), null.draw)
        if self.background:
            quiet = self._quiet_sites(prepared.problem.observed)
            exposure = measure if randoms is None else randoms
            enough = counts[quiet].sum() >= _LEAST_BACKGROUND_POINTS and exposure[quiet].any()
            if enough and not quiet.all():
                null = PointNull.counted(counts, randoms, corners, measure, quiet)
                prepared = self._prepared(null, self._statistics(null), null.draw)
        halves = partial(self._halves, counts, randoms, corners)
        return replace(prepared, problem=replace(prepared.problem, halves=halves))

    def _prepared(self, null: PointNull, statistics: list[Statistic], draw: Sampler) -> Prepared:
        fields = partial(_fields, self.layers, statistics, self.marking.min_size > 1)
        problem = KernelProblem(
            smoother=self.smoother,
            observed=fields(null.observed, self.jobs),
            null_fields=None if self.rate else partial(_null_fields, fields, draw),
            rate=self.rate,
            batch=max(1, min(8, 2**20 // (len(null.observed) * len(self.smoother.bandwidths)))),
            signs=(1,),
            marking=self.marking,
            prominence=PROMINENCE,
        )
        return Prepared(problem, self.layers, null, fields)

    def _statistics(self, null: PointNull) -> list[Statistic]:
        """One for each smoother of the layers."""
        layers = self.layers
        if null.totals is not None:
            share = null.expected.sum() / null.totals.sum()
            build: Callable[..., Statistic] = partial(BernoulliStatistic, share=share)
            arrays = [layers.totals(null.totals.astype(float))]
        else:
            given = [null.expected] if null.variance is None else [null.expected, null.variance]
            build, arrays = PoissonStatistic, [layers.totals(values) for values in given]
        tasks = [partial(build, *part) for part in zip(layers.smoothers, *arrays, strict=True)]
        jobs = self.jobs if layers.poolings else 1
        return on_threads(call, [*layers.chores(), *tasks], jobs)[-len(tasks) :]

    def _quiet_sites(self, fields: Fields) -> Bools:
        """Those where no bandwidth shows a clear excess."""
        below = [
            z < top + 1
            for z, top in zip(fields.z, typical_maximum(self.smoother.resels), strict=True)
        ]
        if fields.poolings:
            below = [cells.spread(z) for cells, z in zip(fields.poolings, below, strict=True)]
        return np.asarray(np.all(below, axis=0))

    def _halves(
        self, counts: Floats, randoms: Floats | None, corners: Floats, rng: np.random.Generator
    ) -> tuple[KernelProblem, KernelProblem]:
        moved = _split(counts - corners, rng)
        traced = (None, None) if randoms is None else _split(randoms, rng)
        fixed = _split(corners, rng)
        first, second = (self._counted(moved[i] + fixed[i], traced[i], fixed[i]) for i in (0, 1))
        return first.problem, second.problem


def formula_rate(
    pattern: Pattern, kernel: Kernel, radii: Sequence[float]
) -> Callable[[int, Floats], Floats]:
    """Piterbarg's rate at each level, for the Gaussian limit of the statistic."""
    dimensions = pattern.cells.domain.dimensions
    roughness = np.sqrt(curvature(kernel, dimensions)) / np.array(radii)
    return partial(_piterbarg, window_volume(pattern), roughness**dimensions, dimensions)


def _piterbarg(volume: float, roots: Floats, dimensions: int, level: int, z: Floats) -> Floats:
    return piterbarg_rate(z, volume, roots[level], dimensions)


def window_volume(pattern: Pattern) -> float:
    """Of the window, with each axis scaled so that the kernel is round."""
    return float(pattern.cells.domain.measure.sum() / pattern.cells.aspect.prod())


def _split(counts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    half = Relabelling(counts, int(counts.sum()) // 2)(rng)
    return half, counts - half


def _fields(
    layers: Layers, statistics: list[Statistic], sized: bool, counts: Floats, jobs: int = 1
) -> Fields:
    sizes = counts if sized else None
    if not layers.poolings:
        return Fields(statistics[0](counts), sizes)
    parts = list(zip(statistics, layers.totals(counts), strict=True))
    if jobs > 1:
        return Fields(
            on_threads(lambda part: part[0](part[1])[0], parts, jobs), sizes, layers.poolings
        )
    return Fields([statistic(held)[0] for statistic, held in parts], sizes, layers.poolings)


def _null_fields(
    fields: Callable[[Floats], Fields], draw: Sampler, rngs: Generators
) -> Iterator[Fields]:
    return (fields(draw(rng)) for rng in rngs)
