"""The score that a planted cluster would reach, from which `Result.detectable` follows.

A disc of raised density is planted many times in a small flat patch, which has the pattern's
density, cells, randoms and background. So the cost does not grow with the pattern.
"""

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.pattern import Pattern
from spatialfdr.commands.clusters.clustered import RING_WIDTH, dispersion
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.commands.clusters.point_problem import Prepared, window_volume
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.detectable import POWER
from spatialfdr.engine.evidence import Evidence
from spatialfdr.scan import Kernel, Scores
from spatialfdr.scan.bandwidths import ball_radius, equivalent_radius

_PLANTINGS = 160
# The planted excess is chosen to give about these scores, under independent points.
_AIMS = np.array([2.0, 4.0, 6.0, 9.0, 14.0])
_MOST_SIZES = 3
_WAVES = 48


def cell_reach(plantings: list[pd.DataFrame], evidence: Evidence) -> pd.DataFrame:
    """The `plantings`, with their scores on the scale of `evidence`."""
    table = pd.concat(plantings, ignore_index=True)
    typical = np.argmax(evidence.strata == evidence.stratum_shares.argmax())
    site, family = np.full(len(table), typical), np.zeros(len(table), int)
    return table.assign(
        score=evidence.shared_scores(Scores(table["score"].to_numpy(), site, family))
    )


def plant_balls(
    pattern: Pattern, prepared: Prepared, kernel: Kernel, penalty: Floats
) -> list[pd.DataFrame]:
    """The `effect` is the density in a ball of `n_sites` cells, over that around it."""
    dimensions, bandwidths = pattern.cells.domain.dimensions, prepared.problem.smoother.bandwidths
    cell = pattern.cells.domain.measure.max() / pattern.cells.aspect.prod()
    radii = np.array(bandwidths) * equivalent_radius(kernel, dimensions)
    # The widest kernels are left out: the window's edge, which the patch lacks, is near them all.
    levels = np.unique(np.linspace(0, max(len(radii) - 3, len(radii) > 1), _MOST_SIZES).astype(int))
    sizes = np.unique(np.ceil((radii[levels] / ball_radius(cell, dimensions)) ** dimensions))
    rng, parts = np.random.default_rng(0), []
    for size in sizes.astype(np.int64):
        radius = float(ball_radius(size * cell, dimensions))
        patch = _Patch(pattern, prepared, kernel, radius, cell ** (1 / dimensions))
        effect, z = patch.planted(rng)
        score = np.quantile((z - penalty[patch.levels, None, None]).max(axis=0), 1 - POWER, axis=1)
        parts.append(pd.DataFrame({"n_sites": size, "effect": effect, "score": score}))
    return parts


class _Patch:
    """Cells around one planted ball, and the kernels whose centres lie near its centre."""

    def __init__(
        self, pattern: Pattern, prepared: Prepared, kernel: Kernel, radius: float, side: float
    ) -> None:
        self.pattern, self.prepared = pattern, prepared
        dimensions = pattern.cells.domain.dimensions
        widths = np.array(prepared.problem.smoother.bandwidths)
        ratio = widths * equivalent_radius(kernel, dimensions) / radius
        near = (ratio > 0.4) & (ratio < 2.3) | (ratio == ratio[np.abs(np.log(ratio)).argmin()])
        self.levels = np.flatnonzero(near | (prepared.clustered is not None))
        widths = widths[self.levels]
        step = max(side, radius / (2.5 if dimensions < 3 else 2))
        centres = _lattice(dimensions, step, 0.7 * radius + step / 2)
        self.places = _lattice(dimensions, step, widths[-1] * kernel.support + 0.7 * radius)
        self.volume = np.full(len(self.places), step**dimensions)
        if prepared.clustered is not None:
            widths = np.append(widths, RING_WIDTH * widths[-1])
            self._add_ring(widths[-1] * kernel.support)
        gaps = np.linalg.norm(centres[:, None] - self.places, axis=2)
        self.weights = np.stack([kernel(gaps / width) for width in widths])
        # The ball is off the middle of its cell by as much as is usual.
        distance = np.linalg.norm(self.places - 0.29 * step, axis=1)
        share = np.clip((radius - distance) / step + 0.5, 0, 1)
        ball = (radius / ball_radius(1.0, dimensions)) ** dimensions
        self.inside = share * ball / (share @ self.volume)

    def _add_ring(self, outer: float) -> None:
        """Coarser cells are enough for it."""
        dimensions, step = self.places.shape[1], outer / 5
        inner = float(ball_radius(self.volume.sum(), dimensions))
        ring = _lattice(dimensions, step, outer)
        ring = ring[np.linalg.norm(ring, axis=1) > inner]
        self.places = np.vstack([self.places, ring])
        self.volume = np.append(self.volume, np.full(len(ring), step**dimensions))

    def planted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Rising effects, and (levels, effects, plantings) heights of the best kernel."""
        null, clustered = self.prepared.null, self.prepared.clustered
        points = null.expected.sum() / dispersion(null).mean()
        mean = self.volume * (points / window_volume(self.pattern))
        held, ball = mean @ self.inside, np.flatnonzero(self.inside)
        extra = np.append(0, _AIMS * np.sqrt(held) + _AIMS**2 / 4)
        field = np.zeros((_PLANTINGS, len(mean)))
        if clustered is not None:
            field = _gaussian_fields(clustered.covariance, self.places, rng)
        weights = self.weights.reshape(-1, len(mean)).T.astype(np.float32)
        added = np.multiply.outer(np.diff(extra), (mean * self.inside / held)[ball])
        counts = rng.poisson(added[:, None], (len(_AIMS), _PLANTINGS, len(ball))).cumsum(axis=0)
        sums = rng.poisson(mean * np.exp(field)).astype(np.float32) @ weights
        sums = sums + counts.astype(np.float32) @ weights[ball]
        # The cluster's own points raise the mean density that it is tested against.
        raised = (1 + extra[1:, None, None] / points).astype(np.float32)
        z = self._heights(sums, mean, weights, raised, rng)
        return 1 + extra[1:] / held, z.max(axis=3).transpose(2, 0, 1)

    def _heights(
        self, sums: Floats, mean: Floats, weights: Floats, raised: Floats, rng: np.random.Generator
    ) -> Floats:
        """(effects, plantings, levels, centres)."""
        null, clustered = self.prepared.null, self.prepared.clustered
        shape = (*sums.shape[:2], *self.weights.shape[:2])
        means, per_sum = raised * (mean @ weights), (mean @ weights) / (mean @ weights**2)
        others = None
        if null.totals is not None:
            ratio = null.totals.sum() / null.expected.sum() - 1
            others = rng.poisson(ratio * mean, (_PLANTINGS, len(mean))) @ weights
            means = (sums + others) * raised / (raised + ratio)
        if clustered is not None:
            rows = (
                np.moveaxis(np.broadcast_to(values, sums.shape).reshape(shape), 2, 0)
                for values in (sums, means)
            )
            seen, usual = (np.ascontiguousarray(row.reshape(shape[2], -1), float) for row in rows)
            z = clustered.statistic.scores(seen, usual, np.ones(1))
            return np.moveaxis(z.reshape(-1, *shape[:2], shape[3]), 0, 2)
        deviance = _deviance(sums, means.astype(np.float32))
        if others is not None:
            deviance = deviance + _deviance(others, sums + others - means)
        return np.asarray(np.sqrt(np.abs(2 * per_sum * deviance)) * (sums > means)).reshape(shape)


def _deviance(seen: Floats, expected: Floats) -> Floats:
    return np.asarray(seen * np.log((seen + 1e-9) / (expected + 1e-9)) - seen + expected)


def _lattice(dimensions: int, step: float, radius: float) -> Floats:
    half = int(radius / step)
    places = (np.indices((2 * half + 1,) * dimensions).reshape(dimensions, -1).T - half) * step
    return np.asarray(places[np.linalg.norm(places, axis=1) <= radius])


def _gaussian_fields(covariance: Covariance, places: Floats, rng: np.random.Generator) -> Floats:
    """Logarithms of densities with mean 1, as sums of random waves."""
    fields = np.full((_PLANTINGS, len(places)), -(covariance.sigma**2) / 2)
    for scale, variance in zip(covariance.scales, covariance.variances, strict=True):
        phase = rng.normal(0, 1 / scale, (_WAVES, places.shape[1])) @ places.T
        heights = rng.normal(0, np.sqrt(variance / _WAVES), (_PLANTINGS, 2 * _WAVES))
        fields += heights @ np.vstack([np.cos(phase), np.sin(phase)])
    return fields
