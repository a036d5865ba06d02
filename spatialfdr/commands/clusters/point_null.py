"""What the cells of a point pattern would hold if it had no cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from spatialfdr.commands.clusters.adapter.pattern import Pattern, Weighed
from spatialfdr.compiling import kernel
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.null.counts import Multinomial, Relabelling

Sampler = Callable[[np.random.Generator], Floats]

# From this many sites, points thrown at random would each miss the cache.
_BEYOND_CACHE = 100_000
_BLOCK = 2048


@dataclass(frozen=True)
class PointNull:
    observed: Floats
    """At each site, the number of points or the sum of their weights."""
    expected: Floats
    draw: Sampler
    """One pattern of independent points."""
    draw_on: Callable[[Floats, np.random.Generator], Floats]
    """The same, with the density at each site multiplied by a factor whose mean is about 1."""
    variance: Floats | None = None
    """Of each site, where weights make it more than the mean."""
    totals: Floats | None = None
    """Points and randoms together, where the points are a share of them."""

    @classmethod
    def of(cls, pattern: Pattern) -> "PointNull":
        measure = pattern.cells.domain.measure
        if pattern.weights is None:
            return cls.counted(pattern.counts, pattern.randoms, pattern.corners, measure)
        if pattern.randoms is None:
            return _weighted(int(pattern.counts.sum()), pattern.weights, measure)
        assert pattern.random_weights is not None
        totals = (pattern.counts + pattern.randoms).astype(np.int64)
        return _weighted_labels(totals, pattern.weights, pattern.random_weights)

    @classmethod
    def counted(
        cls,
        counts: Floats,
        randoms: Floats | None,
        corners: Floats,
        measure: Floats,
        quiet: Bools | None = None,
    ) -> Self:
        """The density is that of the `quiet` sites, or else of all.

        The points that are `corners` of their own hull stay in place in every replicate. Only the
        others are uniform inside it, so replicates without them would be too empty at the edge.
        """
        used = slice(None) if quiet is None else quiet
        exposure, points = measure if randoms is None else randoms, counts[used].sum()
        expected, moved = exposure * (points / exposure[used].sum()), counts - corners
        free, total = expected * max(moved[used].sum() / points, 1e-9), int(moved.sum())
        totals = None if randoms is None else (counts + randoms).astype(np.int64)
        draw: Sampler
        if quiet is not None:
            draw = partial(_draw_background, free, totals, quiet, moved[quiet].sum())
        elif totals is not None:
            draw = Relabelling(totals, total)
        else:
            sparse = len(free) >= max(total, _BEYOND_CACHE)
            draw = BlockMultinomial(free, total) if sparse else Multinomial(free, total)
        draw_on = (
            partial(_scatter, free, total) if totals is None else partial(_label, totals, total)
        )
        sites = np.flatnonzero(corners > 0)
        if len(sites):
            draw, draw_on = (partial(_plus, way, sites, corners[sites]) for way in (draw, draw_on))
        if totals is not None:
            return cls(counts, totals * (points / totals[used].sum()), draw, draw_on, None, totals)
        return cls(counts, expected, draw, draw_on)


class BlockMultinomial:
    """`Multinomial`, for many sites whose shares are much alike: one block of them at a time."""

    def __init__(self, expected: Floats, total: int) -> None:
        starts, self.total = np.arange(0, len(expected), _BLOCK), total
        self._shares = np.add.reduceat(expected, starts) / expected.sum()
        highest = np.maximum(np.maximum.reduceat(expected, starts), 1e-300)
        self._keep = (expected / np.repeat(highest, _BLOCK)[: len(expected)]).astype(np.float32)
        tries = total * (highest @ np.diff(starts, append=len(expected))) / expected.sum()
        self._tries = int(1.01 * tries) + 100

    def __call__(self, rng: np.random.Generator) -> Floats:
        """In single precision, which holds such counts exactly in half the cache."""
        points, counts = rng.multinomial(self.total, self._shares), np.empty_like(self._keep)
        clear = True
        while _fill_blocks(points, self._keep, rng.random(self._tries), counts, clear):
            clear = False
        return counts


@kernel
def _fill_blocks(points: Ints, keep: Floats, uniforms: Floats, counts: Floats, clear: bool) -> int:
    """Move the `points` of each block to `counts`, and say how many the `uniforms` left over."""
    used = left = 0
    for block in range(len(points)):
        own, chance = counts[block * _BLOCK :][:_BLOCK], keep[block * _BLOCK :]
        for site in range(len(own) if clear else 0):
            own[site] = 0
        wanted = points[block]
        while wanted and used < len(uniforms):
            place = uniforms[np.uint64(used)] * len(own)
            slot = np.uint32(place)
            if place - slot < chance[slot]:
                own[slot] += 1
                wanted -= 1
            used += 1
        points[block] = wanted
        left += wanted
    return left


def _plus(draw: Callable[..., Floats], sites: Floats, fixed: Floats, *arguments: object) -> Floats:
    counts = draw(*arguments)
    counts[sites] += fixed
    return counts


def _scatter(expected: Floats, total: int, factor: Floats, rng: np.random.Generator) -> Floats:
    return Multinomial(expected * factor, total)(rng)


def _label(totals: Floats, points: int, factor: Floats, rng: np.random.Generator) -> Floats:
    chance = np.minimum(factor * (points / (totals @ factor)), 1)
    return _with_total(rng.binomial(totals, chance), points)


def _with_total(values: Floats, total: float) -> Floats:
    """As the data are, because the density was estimated from them."""
    return np.asarray(values * (total / max(values.sum(), 1e-300)))


def _draw_background(
    expected: Floats, totals: Floats | None, quiet: Bools, points: float, rng: np.random.Generator
) -> Floats:
    """Background alone, rescaled by its own estimate, so that the estimate's error is counted."""
    if totals is None:
        counts = rng.poisson(expected)
    else:
        counts = rng.binomial(totals, points / totals[quiet].sum())
    return np.asarray(counts * (points / max(counts[quiet].sum(), 1)))


def _weighted(points: int, weights: Weighed, measure: Floats) -> PointNull:
    """Where weights are high, points are as much fewer. Each takes the weight of one nearby."""
    seen = measure / weights.local.mean
    expected = measure * (weights.sums.sum() / measure.sum())
    draw = partial(_weigh, Multinomial(seen, points), weights)
    draw_on = partial(_weigh, partial(_scatter, seen, points), weights)
    return PointNull(weights.sums, expected, draw, draw_on, expected * weights.local.dispersion)


def _weigh(draw: Callable[..., Floats], weights: Weighed, *arguments: object) -> Floats:
    rng = arguments[-1]
    assert isinstance(rng, np.random.Generator)
    return _with_total(weights.local.sums(draw(*arguments), rng), weights.sums.sum())


def _weighted_labels(totals: Floats, points: Weighed, randoms: Weighed) -> PointNull:
    """Each position is a point or a random, at odds that make their weights agree in the mean.

    What is tested is the points' weight less the randoms', on top of the expected weight.
    """
    ratio = points.sums.sum() / randoms.sums.sum()
    odds = ratio * randoms.local.mean / points.local.mean
    chance = odds / (1 + odds)
    expected = totals * chance * points.local.mean
    variance = expected * (points.local.dispersion + ratio * randoms.local.dispersion)
    draw_on = partial(_label_weights, totals, odds, expected, points, randoms)
    observed = expected + points.sums - ratio * randoms.sums
    return PointNull(observed, expected, partial(draw_on, 1.0), draw_on, variance)


def _label_weights(
    totals: Floats,
    odds: Floats,
    expected: Floats,
    points: Weighed,
    randoms: Weighed,
    factor: Floats | float,
    rng: np.random.Generator,
) -> Floats:
    labelled, total = rng.binomial(totals, 1 - 1 / (1 + odds * factor)), points.sums.sum()
    own, others = points.local.sums(labelled, rng), randoms.local.sums(totals - labelled, rng)
    return np.asarray(expected + _with_total(own, total) - _with_total(others, total))
