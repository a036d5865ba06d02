"""The clustered null for points in cells: its fit, its replicates and its statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr import compiling
from spatialfdr.commands.clusters.adapter.pattern import Cells
from spatialfdr.commands.clusters.contrast import SPREAD, contrast, contrast_terms
from spatialfdr.commands.clusters.cox import Covariance, PeriodicField, fit_covariance
from spatialfdr.commands.clusters.layers import cell_smoother
from spatialfdr.commands.clusters.point_null import PointNull
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan import Kernel, Smoother
from spatialfdr.scan.bandwidths import equivalent_radius
from spatialfdr.scan.multiscale import typical_maximum

RING_WIDTH = 3.0
"""The ring is the kernel at this many times the largest bandwidth, less the kernel at that."""

# The bins of pairs and the scales of the covariance, in radii of the largest kernel.
_EDGES = np.array([1, 1.5, 2.2, 3.2, 5, 8, 16])
_SCALES = np.array([0.6, 1.2, 2.4, 4.8, 9.6])
# For backgrounds that are rough at small scales: see `fit_covariance`.
_FINER = (0.3, 0.2)
# A cluster is clear if it is this far above the typical maximum of a field without clusters. At
# first it is judged with no more than this variance at each small scale, which it may have raised.
_CLEAR, _USUAL_VARIANCE = 1.5, 0.02
# One random cube of this side, with a scale of this many of its cells, serves every scale.
_SIDE, _GRAIN = 64, 2.0


class PairFit:
    """Fits pairs more than `radius` apart, by the estimator of Landy and Szalay (1993)."""

    def __init__(self, cells: Cells, null: PointNull, radius: float, jobs: int) -> None:
        self.null, self.radius, dimensions = null, radius, cells.domain.dimensions
        edges = radius * _EDGES
        self.discs = cell_smoother(cells, edges.tolist(), Kernel.named("box"), jobs, exact=True)
        volumes = np.linspace(edges[:-1] ** dimensions, edges[1:] ** dimensions, 17)[1::2].T
        self.distances = volumes ** (1 / dimensions)

    def __call__(self, used: Bools) -> Covariance:
        """From the pairs of `used` sites."""
        observed, expected = self.null.observed * used, self.null.expected * used
        if not observed.sum() > 0:
            return Covariance()
        expected *= observed.sum() / expected.sum()
        by_chance, excess = np.diff(self.discs.sums(expected) @ expected), observed - expected
        by_chance[by_chance < 1e-6 * by_chance.max()] = 0
        ratio = 1 + np.diff(self.discs.sums(excess) @ excess) / np.maximum(by_chance, 1e-300)
        pairs = by_chance / dispersion(self.null).mean() ** 2 / 2
        return fit_covariance(self.radius * _SCALES, self.distances, ratio, pairs, _FINER)


def dispersion(null: PointNull) -> Floats:
    """At each site, how much of a sum is worth one independent point."""
    if null.variance is None:
        return np.ones(1)
    typical = np.full(len(null.expected), null.variance.sum() / null.expected.sum())
    return np.divide(null.variance, null.expected, out=typical, where=null.expected > 0)


class CoxSampler:
    """Called with a generator, it gives one pattern on a fresh field.

    Each term of the covariance is read from the same periodic cube, turned and shifted at random
    and blown up to its scale. That works on a line, in a plane or a space, and on the sphere.
    """

    def __init__(self, cells: Cells, null: PointNull, covariance: Covariance) -> None:
        self.null, self.covariance = null, covariance
        places = cells.domain.embedding()
        places = places / cells.aspect if places.shape[1] == len(cells.aspect) else places
        self._places = np.zeros((len(places), 3))
        self._places[:, : places.shape[1]] = places - places.mean(axis=0)
        # Interpolation takes this share of the variance away along each axis.
        lost = (1 - np.exp(-0.5 / _GRAIN**2)) / 3
        self._cube = PeriodicField(Covariance((_GRAIN,), ((1 - lost) ** -3,)), _SIDE, 1.0)

    def __call__(self, rng: np.random.Generator) -> Floats:
        if not self.covariance.scales:
            return self.null.draw(rng)
        return self.null.draw_on(np.exp(self.field(rng) - self.covariance.sigma**2 / 2), rng)

    def field(self, rng: np.random.Generator) -> Floats:
        cube, field = np.pad(self._cube(rng), (0, 1), "wrap"), np.zeros(len(self._places))
        for scale, variance in zip(self.covariance.scales, self.covariance.variances, strict=True):
            turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] * (_GRAIN / scale)
            _read_cube(cube, self._places, turn, rng.random(3) * _SIDE, np.sqrt(variance), field)
        return field


@compiling.kernel(any_order=True)
def _read_cube(
    cube: Floats, places: Floats, turn: Floats, shift: Floats, height: float, field: Floats
) -> None:
    """Add the linear interpolation of a periodic `cube`, whose first faces stand at its end too."""
    for site in range(len(places)):
        u, v, w = places[site, 0], places[site, 1], places[site, 2]
        x = u * turn[0, 0] + v * turn[1, 0] + w * turn[2, 0] + shift[0]
        y = u * turn[0, 1] + v * turn[1, 1] + w * turn[2, 1] + shift[1]
        z = u * turn[0, 2] + v * turn[1, 2] + w * turn[2, 2] + shift[2]
        u, v, w = np.floor(x), np.floor(y), np.floor(z)
        i, j, k = int(u) & (_SIDE - 1), int(v) & (_SIDE - 1), int(w) & (_SIDE - 1)
        x, y, z = x - u, y - v, z - w
        total = 0.0
        for a in range(2):
            for b in range(2):
                along = cube[i + a, j + b, k] * (1 - z) + cube[i + a, j + b, k + 1] * z
                total += along * (x if a else 1 - x) * (y if b else 1 - y)
        field[site] += height * total


@dataclass(frozen=True)
class RingContrast:
    """What turns the sums under the kernels and their ring into scores."""

    terms: Floats
    """(levels, 5): those of `contrast`."""
    per_sum: float
    per_ring_sum: float
    """Factors after which the sums vary as counts do."""

    @classmethod
    def of(
        cls, covariance: Covariance, kernel: Kernel, radii: Sequence[float], dimensions: int
    ) -> Self:
        from scipy.special import ndtri

        steps = ((np.arange(1000) + 0.5) / 1000) ** (1 / dimensions) * kernel.support
        turns = np.vstack([SPREAD[1:], (SPREAD[1] * 7 + SPREAD[2] * 11) % 1])
        towards = ndtri(np.clip(turns[:dimensions].T, 1e-3, 1 - 1e-3)) + 1e-9
        towards /= np.linalg.norm(towards, axis=1)[:, None]

        def spread(weight: Floats, radius: float) -> Floats:
            distance = np.interp(SPREAD[0], np.cumsum(weight) / weight.sum(), steps)
            return np.asarray(towards * radius * distance[:, None])

        inner = kernel(steps)
        outer = np.maximum(inner - kernel(steps * RING_WIDTH), 0)
        ring = spread(outer, RING_WIDTH * radii[-1])
        terms = [
            contrast_terms(covariance, spread(inner, r), ring, on_a_point=False) for r in radii
        ]
        return cls(np.array(terms), *(w.sum() / np.square(w).sum() for w in (inner, outer)))

    def __call__(self, sums: Floats, means: Floats, per_point: Floats) -> Floats:
        """The last row of `sums` and `means` is that of the wide kernel."""
        per_point = np.array(np.broadcast_to(per_point, sums.shape[1]))
        sums, means = (np.ascontiguousarray(rows, float) for rows in (sums, means))
        z = np.zeros((len(self.terms), sums.shape[1]))
        _contrasts(sums, means, per_point, self.per_sum, self.per_ring_sum, self.terms, z)
        return z


@compiling.kernel
def _contrasts(
    sums: Floats,
    means: Floats,
    per_point: Floats,
    own: float,
    ring: float,
    terms: Floats,
    z: Floats,
) -> None:
    for site in range(sums.shape[1]):
        in_ring = max(sums[-1, site] - sums[-2, site], 0.0) * ring / per_point[site]
        ring_mean = max(means[-1, site] - means[-2, site], 0.0) * ring / per_point[site]
        for level in range(len(terms)):
            count = sums[level, site] * own / per_point[site]
            mean = means[level, site] * own / per_point[site]
            # A smaller sum is a rounding error, where no point is near.
            if count > 1e-3 and mean > 1e-6:
                z[level, site] = contrast(count, mean, in_ring, ring_mean, terms[level])


class ContrastStatistic:
    def __init__(
        self, smoother: Smoother, wide: Smoother, null: PointNull, scores: RingContrast
    ) -> None:
        self.smoothers, self.scores, self.per_point = (smoother, wide), scores, dispersion(null)
        self.means = self._sums(null.expected)

    def __call__(self, counts: Floats) -> Floats:
        return self.scores(self._sums(counts), self.means, self.per_point)

    def _sums(self, values: Floats) -> Floats:
        return np.vstack([smoother.sums(values) for smoother in self.smoothers], dtype=float)


@dataclass(frozen=True)
class ClusteredNull:
    covariance: Covariance
    beyond: float
    """The separation from which pairs were fitted."""
    sampler: CoxSampler
    statistic: ContrastStatistic

    @classmethod
    def fitted(
        cls, cells: Cells, null: PointNull, smoother: Smoother, kernel: Kernel, jobs: int
    ) -> Self:
        """Rich clusters add wide pairs too, so the fit is made again without the clear ones."""
        radii, dimensions = smoother.bandwidths, cells.domain.dimensions
        beyond = radii[-1] * equivalent_radius(kernel, dimensions)
        fit = PairFit(cells, null, beyond, jobs)
        wide = cell_smoother(cells, [RING_WIDTH * radii[-1]], kernel, jobs)

        def statistic_for(covariance: Covariance) -> ContrastStatistic:
            scores = RingContrast.of(covariance, kernel, radii, dimensions)
            return ContrastStatistic(smoother, wide, null, scores)

        covariance = of_all = fit(np.ones(len(null.observed), bool))
        typical = typical_maximum(smoother.resels)[:, None]
        for cap in (_USUAL_VARIANCE, np.inf, np.inf):
            caps = np.where(np.array(covariance.scales) < RING_WIDTH * beyond, cap, np.inf)
            height = (statistic_for(covariance.at_most(caps))(null.observed) - typical).max(axis=0)
            if height.max() < _CLEAR:
                covariance = of_all
                break
            # One cluster that stayed in would roughen the fit enough to hide the others.
            covariance = fit(~fit.discs.reach(1, height > 0))
        statistic = statistic_for(covariance)
        return cls(covariance, beyond, CoxSampler(cells, null, covariance), statistic)
