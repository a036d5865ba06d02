"""A redshift survey: its galaxies, and how many it would see at each place if none clustered."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter import resolution
from spatialfdr.commands.clusters.adapter.point_weights import LocalWeights
from spatialfdr.commands.clusters.adapter.redshifts import LIGHT_SPEED, comoving_distances
from spatialfdr.commands.clusters.adapter.sample import Sample, empty_share, warn_of_empty_parts
from spatialfdr.domain import SKY_RADIUS_DEGREES, Graph
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import SpherePixels, position_in
from spatialfdr.domain.tiling import cover_sphere
from spatialfdr.tables.audit import Audit

_STEPS = 1024
# In Mpc. A nearer galaxy's own motion is a large part of its redshift, and its kernels would cover
# much of the sky. It gets the kernels and the mean density of this distance.
_NEAREST_FOR_SIZES = 30.0
_FEWEST_PIXELS = 2**11
# With fewer, the randoms' own noise would look like clustering.
_RANDOMS_PER_PIXEL = 40
# The smoothing of the distances, in their standard deviations: wide enough to pass over walls
# and voids. Randoms have neither.
_SMOOTHING, _SMOOTHING_OF_RANDOMS = 0.3, 0.1


@dataclass(frozen=True)
class Selection:
    """The mean density is the product of a completeness on the sky and a function of distance."""

    tiling: SpherePixels
    pixels: Ints
    completeness: Floats
    """Of each of the `pixels`, up to 1."""
    redshift: Floats
    comoving: Floats
    density: Floats
    """Tabulated together, in Mpc, from the nearest galaxy to the farthest."""

    @property
    def steradians(self) -> float:
        return len(self.pixels) * self.tiling.side**2

    def completeness_at(self, direction: Floats) -> Floats:
        site = position_in(self.pixels, self.tiling.cell_towards(direction))
        return np.asarray(np.where(site >= 0, self.completeness[site], 0))

    def observe(self, positions: Floats, needed: Floats) -> tuple[Floats, Floats, Floats]:
        """Direction, distance and completeness of the positions with more density than needed."""
        comoving = np.sqrt(np.einsum("ij,ij->i", positions, positions))
        density = np.interp(comoving, self.comoving, self.density, left=0, right=0)
        kept = np.flatnonzero(density > needed)
        direction = positions.take(kept, axis=0) / comoving[kept, None]
        completeness = self.completeness_at(direction)
        seen = np.flatnonzero(completeness * density[kept] > needed[kept])
        return direction.take(seen, axis=0), comoving[kept[seen]], completeness[seen]

    def along_sight(self, comoving: Floats, completeness: Floats) -> tuple[Floats, Floats, Floats]:
        """c ln(1 + z), the angular diameter distance, and the mean per square Mpc and km/s."""
        velocity = LIGHT_SPEED * np.log1p(np.interp(comoving, self.comoving, self.redshift))
        comoving = np.maximum(comoving, _NEAREST_FOR_SIZES)
        stretch = 1 + np.interp(comoving, self.comoving, self.redshift)
        density = np.interp(comoving, self.comoving, self.density * self.mpc_per_velocity)
        return velocity, comoving / stretch, completeness * density * stretch**2

    @cached_property
    def mpc_per_velocity(self) -> Floats:
        return np.asarray(np.gradient(self.comoving, LIGHT_SPEED * np.log1p(self.redshift)))

    def highest_density(self, centres: Floats, radius: float) -> Floats:
        """A bound on the density within `radius` of each position."""
        distance = np.linalg.norm(centres, axis=1)
        ends = np.searchsorted(
            self.comoving, np.column_stack([distance - radius, distance + radius])
        )
        inside = (ends[:, 0] < len(self.comoving)) & (ends[:, 1] > 0)
        ends = np.clip(ends + np.array([-1, 1]), 0, len(self.comoving))
        order = np.argsort(distance)
        highest = np.empty(len(centres))
        highest[order] = np.maximum.reduceat(np.append(self.density, 0), ends[order].ravel())[::2]
        angle = np.where(distance > radius, np.arcsin(np.minimum(radius / distance, 1)), np.pi)
        gap = self._pixel_tree.query(centres / distance[:, None])[0]
        return np.asarray(highest * inside * (gap <= angle + 1.1 * self.tiling.side))

    @cached_property
    def _pixel_tree(self) -> Any:
        from scipy.spatial import KDTree

        vectors = unit_vectors(self.tiling.centres(self.pixels))
        return KDTree(vectors, balanced_tree=False, compact_nodes=True)


@dataclass(frozen=True)
class Survey:
    coords: Floats
    redshift: Floats
    row: Ints
    """The input row of each galaxy. A row that counts several galaxies comes as often."""
    selection: Selection


def place_survey(audit: Audit, sample: Sample, cosmology: Any) -> Survey:
    points, randoms = sample.points.expanded(), sample.randoms
    assert points.redshift is not None
    tiling, pixels, completeness = _footprint(audit, replace(sample, points=points))
    low, high = points.redshift.min() * 0.999, points.redshift.max() * 1.001
    redshift = np.append(np.linspace(0, low, 64, endpoint=False), np.linspace(low, high, _STEPS))
    redshift, comoving = redshift[64:], comoving_distances(cosmology, redshift)[64:]
    tracers, smoothing = points, _SMOOTHING
    if randoms is not None and randoms.redshift is not None:
        tracers, smoothing = randoms, _SMOOTHING_OF_RANDOMS
    assert tracers.redshift is not None
    step = np.rint((tracers.redshift - low) / (high - low) * (_STEPS - 1)).astype(int)
    within = (step >= 0) & (step < _STEPS)
    # Weights matter to randoms only: the galaxies that were seen are what mocks must match.
    weights = tracers.weight[within] if tracers is randoms and tracers.weight is not None else None
    counts = np.bincount(step[within], weights, _STEPS).astype(float)
    # A thousandth of the galaxies themselves, for where the randoms do not reach.
    own = np.histogram(points.redshift, _STEPS, (low, high))[0]
    volume = comoving**2 * np.gradient(comoving) * completeness.sum() * tiling.side**2
    density = _smooth_density(counts + own / 1000, volume, comoving, smoothing)
    density *= len(points.coords) / (density @ volume)
    selection = Selection(tiling, pixels, completeness, redshift, comoving, density)
    return Survey(points.coords, points.redshift, points.row, selection)


def _footprint(audit: Audit, sample: Sample) -> tuple[SpherePixels, Ints, Floats]:
    points, randoms, window = sample.points, sample.randoms, sample.window
    wanted = max(len(points.coords) / 2, _FEWEST_PIXELS)
    tiling = resolution.choose_pixels(np.sqrt(window.volume / wanted), np.pi)
    if randoms is None:
        pixels, share = cover_sphere(window, tiling, tiling.cell_of(points.coords))
        none = np.zeros((0, 2), int)
        sky = Graph.joining(tiling.centres(pixels), none, radius=SKY_RADIUS_DEGREES, measure=share)
        site = position_in(pixels, tiling.cell_of(points.coords))
        counts = np.bincount(site, minlength=len(pixels)).astype(float)
        warn_of_empty_parts(audit, empty_share(sky, counts, clustered=True))
    else:
        cell = tiling.cell_of(np.vstack([randoms.coords, points.coords]))
        while tiling.order and len(np.unique(cell)) * _RANDOMS_PER_PIXEL > len(randoms.coords):
            tiling, cell = SpherePixels(tiling.order - 1), cell >> 2
        pixels, site = np.unique(cell, return_inverse=True)
        share = np.bincount(site[: len(randoms.coords)], randoms.weight, len(pixels))
        # A galaxy proves that its pixel was observed.
        share = np.maximum(share, share.mean() / _RANDOMS_PER_PIXEL / 2)
    if points.weight is not None:
        centres = unit_vectors(tiling.centres(pixels))
        share = (
            share / LocalWeights.around(centres, unit_vectors(points.coords), points.weight).mean
        )
    return tiling, pixels, share / share.max()


def _smooth_density(counts: Floats, volume: Floats, comoving: Floats, smoothing: float) -> Floats:
    """Counts over volume under a Gaussian kernel, and twice more for what that has missed.

    The repeats take out the bias that a steep fall would leave (Jones, Linton and Nielsen 1995).
    """
    low, high = np.interp([0.16, 0.84], np.cumsum(counts) / counts.sum(), comoving)
    width = max(smoothing * (high - low) / 2, 2 * np.diff(comoving).max())
    kernel = np.exp(-0.5 * np.minimum(np.square((comoving[:, None] - comoving) / width), 100))
    density = np.ones(len(counts))
    for _ in range(3):
        density = density * (kernel @ counts) / (kernel @ (density * volume))
    return np.asarray(density)
