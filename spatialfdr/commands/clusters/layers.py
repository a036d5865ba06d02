"""Each bandwidth on cells as coarse as suit it, so that all together cost little more than one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialfdr.commands.clusters.adapter.pattern import Cells
from spatialfdr.commands.clusters.stencil import StencilSmoother
from spatialfdr.domain import Domain, Grid
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.pooling import Pooling
from spatialfdr.scan import GridSmoother, Kernel, Smoother
from spatialfdr.scan.bandwidths import equivalent_radius
from spatialfdr.scan.pooled_smoother import PooledSmoother
from spatialfdr.workers import on_threads

WORTH_LAYERS = 100_000
"""Cells. Fewer are quick enough at full resolution, which draws smoother outlines."""

# A layer keeps at least this many cells to the kernel's radius. A very large one may go down to
# about the resolution that the finest bandwidth has.
_CELLS_PER_RADIUS, _IF_LARGE, _LARGE = 2.8, 1.85, 2**19
# Beyond this many terms, transforms are faster.
_LARGEST_STENCIL = 200


def cell_smoother(
    cells: Cells, radii: Sequence[float], kernel: Kernel, jobs: int = 1, *, exact: bool = False
) -> Smoother:
    """Ask for `exact` sums if they will divide others: they can be as small as rounding errors."""
    domain = cells.domain
    if not isinstance(domain, Grid):
        return PooledSmoother(domain, cells.numbers, cells.size, radii, kernel, jobs)
    across = 2 * (radii[0] * kernel.support * cells.aspect // domain.spacing) + 1
    if len(radii) == 1 and across.prod() <= _LARGEST_STENCIL:
        return StencilSmoother(domain, radii[0], kernel, cells.aspect)
    dtype = np.float64 if exact else np.float32
    return GridSmoother(domain, radii, kernel, cells.aspect.tolist(), dtype)


@dataclass(frozen=True)
class Layers:
    """Smoothers, each on its own cells. Without `poolings`, one holds all the bandwidths."""

    smoothers: tuple[Smoother, ...]
    poolings: tuple[Pooling, ...] = ()

    @classmethod
    def coarsening(
        cls, cells: Cells, radii: Sequence[float], kernel: Kernel, jobs: int, *, exact: bool
    ) -> "Layers":
        widening, pooling = (
            equivalent_radius(kernel, cells.domain.dimensions),
            Pooling(cells.domain),
        )
        poolings, parts = [], []
        for radius in radii:
            while True:
                least = _IF_LARGE if len(cells.domain) > _LARGE else _CELLS_PER_RADIUS
                if radius * widening < 2 * least * cells.size or len(cells.domain) < 2**10:
                    break
                cells, group = cells.halved(jobs)
                pooling = Pooling(cells.domain, pooling, group)
            poolings.append(pooling)
            parts.append((cells, [radius]))
        # Two layers hold most of the work, so each gets half of the threads.
        smoother = partial(cell_smoother, kernel=kernel, jobs=(jobs + 1) // 2, exact=exact)
        smoothers = on_threads(lambda part: smoother(*part), parts, min(jobs, 2))
        return cls(tuple(smoothers), tuple(poolings))

    def chores(self) -> list[Callable[[], object]]:
        """What the first scan would compute and cache on one thread. Threads can share these."""
        pooled = list(dict.fromkeys(pooling for pooling in self.poolings if pooling.finer))
        return [
            *(partial(getattr, pooling.domain, "adjacency") for pooling in pooled),
            *(partial(getattr, smoother, "resels") for smoother in self.smoothers),
            *(partial(getattr, pooling, "members") for pooling in pooled[-1:]),
        ]

    @property
    def bandwidths(self) -> tuple[float, ...]:
        return tuple(radius for smoother in self.smoothers for radius in smoother.bandwidths)

    def totals(self, values: Floats, layers: int | None = None) -> list[Floats]:
        """For each smoother, or the first few: the sums of the sites' `values` in its cells."""
        known: dict[int, Floats] = {}
        return [pooling.totals(values, known) for pooling in self.poolings[:layers]] or [values]

    def pairs(self, values: Floats, levels: int) -> Floats:
        """At the first `levels`: the sum over pairs of sites of their values times the kernel."""
        parts = zip(self.smoothers, self.totals(values, levels), strict=False)
        return np.concatenate([smoother.sums(held) @ held for smoother, held in parts])[:levels]

    @property
    def domain(self) -> Domain:
        return self.poolings[0].finest if self.poolings else self.smoothers[0].domain

    def as_one(self) -> Smoother:
        return _Joined(self) if self.poolings else self.smoothers[0]


class _Joined(Smoother):
    """The layers as seen from the finest cells."""

    def __init__(self, layers: Layers) -> None:
        self.layers, self.domain = layers, layers.domain
        self.bandwidths = layers.bandwidths
        self.resels = np.concatenate([smoother.resels for smoother in layers.smoothers])

    def sums(self, values: Floats, power: int = 1) -> Floats:
        layers = self.layers
        parts = zip(layers.smoothers, layers.poolings, layers.totals(values), strict=True)
        return np.stack([cells.spread(own.sums(held, power)[0]) for own, cells, held in parts])

    def reach(self, level: int, mask: Floats) -> Floats:
        pooling = self.layers.poolings[level]
        centred = pooling.totals(mask.astype(float), {}) > 0
        return pooling.spread(self.layers.smoothers[level].reach(0, centred))
