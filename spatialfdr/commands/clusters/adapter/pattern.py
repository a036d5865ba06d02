"""A point pattern as counts in the cells of its window."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter import resolution
from spatialfdr.commands.clusters.adapter.events import Events, Space
from spatialfdr.commands.clusters.adapter.point_weights import LocalWeights
from spatialfdr.commands.clusters.adapter.sample import Points, Sample
from spatialfdr.commands.clusters.adapter.zones import read_zones
from spatialfdr.domain import Domain, Graph
from spatialfdr.domain.arrays import Floats, Ints, column_bounds
from spatialfdr.domain.base import stratify
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import distinct, position_in
from spatialfdr.domain.tiling import Tiling, cover_boxes, cover_sphere
from spatialfdr.domain.window import Convex, SkyMask, Window
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.workers import in_parts, meanwhile

# Axes whose lengths differ by more than this are unlikely to share a unit.
_UNLIKE_AXES = 20
# Rows that count more points than this ask for no finer cells.
_MOST_COUNTED = 200_000
_PIXELS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Cells:
    """The part of a tiling that meets the window."""

    tiling: Tiling
    numbers: Ints
    """The cell of each site, rising."""
    domain: Domain
    size: float
    """The width of a cell, as a distance."""
    aspect: Floats
    """Each axis's bandwidth over that of the first."""

    def site_at(self, coords: Floats) -> Ints:
        return position_in(self.numbers, self.tiling.cell_of(coords))

    def halved(self, jobs: int = 1) -> tuple["Cells", Ints]:
        """Cells twice as wide, and the one that holds each of these."""
        tiling, holder = self.tiling.halved(self.numbers)
        if isinstance(tiling, Boxes):
            present = np.zeros(np.prod(tiling.shape), bool)
            present[holder] = True
            numbers, group = np.flatnonzero(present), (np.cumsum(present) - 1)[holder]
        else:
            numbers, group = distinct(holder)
        measure = np.bincount(group, self.domain.measure)
        domain = _domain(tiling, numbers, measure, getattr(self.domain, "radius", None), jobs)
        return Cells(tiling, numbers, domain, 2 * self.size, self.aspect), group.astype(np.int32)


@dataclass(frozen=True)
class Binning:
    strata: Any = None
    aspect: Any = None
    finest_radius: float | None = None
    """That of the smallest kernel, if the user has chosen it."""
    bandwidth: str = ""
    """That choice, for messages."""
    small_clusters: bool = True
    """Whether they are sought. Outlines erase them, and a formula does not hold for them."""


@dataclass(frozen=True)
class Weighed:
    sums: Floats
    """Of the weights at each site."""
    local: LocalWeights


@dataclass(frozen=True)
class Pattern:
    events: Events
    cells: Cells
    row_site: Ints
    """The site of each input row, or -1 if it was left out."""
    counts: Floats
    randoms: Floats | None
    """Their count at each site."""
    corners: Floats
    """At each site, how many of the points are corners of a window that was inferred from them."""
    row_count: Floats | None = None
    """How many points each input row stands for, if not one."""
    weights: Weighed | None = None
    random_weights: Weighed | None = None

    def rows(self) -> Floats:
        """At each site, the number of input rows, whatever they count."""
        if self.row_count is None:
            return self.counts
        return np.bincount(self.row_site[self.row_site >= 0], minlength=len(self.counts)) * 1.0


def bin_sample(reader: Reader, sample: Sample, binning: Binning) -> Pattern:
    events, space = sample.events, sample.events.space
    points, randoms = sample.points, sample.randoms
    coords = points.coords if randoms is None else np.vstack([points.coords, randoms.coords])
    size = min(len(points), max(len(points.row), _MOST_COUNTED))
    lay_out = _planar_cells if space.radius is None else _spherical_cells
    cells, sites = lay_out(reader, space, sample.window, coords, size, binning)
    if binning.strata is not None:
        zones = read_zones(reader, binning.strata, events, cells.domain.coords)
        codes, names = stratify(len(zones), zones)
        cells = replace(cells, domain=replace(cells.domain, strata=codes, stratum_names=names))
    own, others = np.split(sites, [len(points.row)])
    row_site = np.full(len(events.coords), -1, np.int32)
    row_site[points.row] = own
    counts = _counts(cells, own, points)
    corners = np.zeros(len(counts))
    if sample.inferred and randoms is None:
        assert isinstance(sample.window, Convex)
        at = cells.site_at(sample.window.corners)
        corners = np.minimum(np.bincount(at[at >= 0], minlength=len(counts)), counts)
    traced = None if randoms is None else _counts(cells, others, randoms)
    pattern = Pattern(events, cells, row_site, counts, traced, corners)
    if points.counted:
        row_count = np.zeros(len(row_site))
        row_count[points.row] = points.weight
        pattern = replace(pattern, row_count=row_count)
    if sample.weighted:
        of_randoms = None if randoms is None else _weighed(cells, randoms)
        pattern = replace(pattern, weights=_weighed(cells, points), random_weights=of_randoms)
    return pattern


def _counts(cells: Cells, sites: Ints, points: Points) -> Floats:
    each = points.weight if points.counted else None
    return np.bincount(sites, each, len(cells.numbers)).astype(float)


def _weighed(cells: Cells, points: Points) -> Weighed:
    points = points.expanded()
    weights = np.ones(len(points)) if points.weight is None else points.weight
    sites, places = cells.domain.embedding(), points.coords / cells.aspect
    if isinstance(cells.domain, Graph):
        sites, places = unit_vectors(cells.domain.coords), unit_vectors(points.coords)
    else:
        sites = sites / cells.aspect
    sums = np.bincount(cells.site_at(points.coords), weights, len(sites))
    return Weighed(sums, LocalWeights.around(sites, places, weights))


def _domain(
    tiling: Tiling, numbers: Ints, measure: Floats, radius: float | None, jobs: int
) -> Domain:
    if isinstance(tiling, Boxes):
        return tiling.grid(numbers, measure)
    with meanwhile(lambda: np.stack(tiling.touching(numbers), dtype=np.int32).T, jobs) as pairs:
        centres = in_parts(tiling.centres, numbers, jobs, _PIXELS_AT_ONCE)
        return Graph.joining(centres, pairs(), radius=radius, measure=measure)


def _planar_cells(
    reader: Reader, space: Space, window: Window, coords: Floats, points: int, binning: Binning
) -> tuple[Cells, Ints]:
    """The cells, and the site of each row of `coords`."""
    assert not isinstance(window, SkyMask)
    audit, aspect, finest_radius = reader.audit, binning.aspect, binning.finest_radius
    low, high = window.corners.min(axis=0), window.corners.max(axis=0)
    extent, dimensions = high - low, len(low)
    ratios = _aspect(audit, space, extent, aspect, chosen=finest_radius is not None)
    # The transforms cover the bounding box, so a thin window gets fewer cells.
    volume = max(window.volume, extent.prod() / 4) / ratios.prod()
    usual = (volume / resolution.usual_cells(points, dimensions)) ** (1 / dimensions)
    size = resolution.cell_size(usual, finest_radius)
    steps = resolution.rounding_steps(coords, size * ratios / 100)
    for axis in np.flatnonzero(steps > size * ratios / 2):
        step = f"{steps[axis]:.6g}{' day(s)' * (axis in space.dates)}"
        audit.note(f"{space.names[axis]} goes in steps of {step}, and the cells follow them.")
    wanted = np.prod(np.ceil(extent / np.maximum(size * ratios, steps)))
    resolution.check_memory(wanted, dimensions, binning.bandwidth, spherical=False)
    tiling = resolution.choose_boxes(low, high, size * ratios, steps, column_bounds(coords)[0])
    occupied = in_parts(tiling.cell_of, coords, reader.jobs)
    numbers, share = cover_boxes(window, tiling, occupied, steps, reader.jobs)
    with meanwhile(partial(position_in, numbers, occupied), reader.jobs) as sites:
        domain = _domain(tiling, numbers, share * np.prod(tiling.spacing), None, reader.jobs)
    size = max(size, (tiling.spacing / ratios).min())
    return Cells(tiling, numbers, domain, size, ratios), sites()


def _aspect(audit: Audit, space: Space, extent: Floats, aspect: Any, *, chosen: bool) -> Floats:
    if aspect is not None:
        return resolution.read_aspect(aspect, extent)
    timed = np.array([i in space.dates or axis == "time" for i, axis in enumerate(space.columns)])
    spatial = extent[~timed] if not timed.all() else extent[:1]
    ratios = np.where(timed, extent / spatial.mean(), 1.0)
    if not chosen and spatial.max() > _UNLIKE_AXES * spatial.min():
        ratios = extent
    ratios = ratios / ratios[0]
    if (ratios != 1).any():
        audit.note(
            f"The bandwidths along {', '.join(space.names)} are in the ratio "
            f"{' : '.join(f'{ratio:.3g}' for ratio in ratios)}, after the window's shape. "
            "--aspect sets it."
        )
    return ratios


def _spherical_cells(
    reader: Reader, space: Space, window: Window, coords: Floats, points: int, binning: Binning
) -> tuple[Cells, Ints]:
    assert space.radius is not None
    if binning.aspect is not None:
        raise InputError("Kernels on the sphere are round. Leave out --aspect.")
    finest = None if binning.finest_radius is None else binning.finest_radius / space.radius
    if finest is None and space.kind == "sky" and binning.small_clusters:
        finest = resolution.finest_on_sky(window.volume, points)
    side = resolution.cell_size(np.sqrt(window.volume / resolution.usual_cells(points, 2)), finest)
    largest = (finest or np.pi) / resolution.CELLS_PER_RADIUS
    tiling = resolution.choose_pixels(side, largest)
    resolution.check_memory(window.volume / tiling.side**2, 2, binning.bandwidth, spherical=True)
    if step := resolution.rounding_steps(coords, np.degrees(tiling.side)).max():
        reader.audit.warn(
            f"Positions are rounded to {step:.3g}°, which is wider than a cell. That can look "
            f"like clusters at small bandwidths. Give a --bandwidth of {4 * step:.3g}deg or more."
        )
    occupied = in_parts(tiling.cell_of, coords, reader.jobs)
    numbers, share = cover_sphere(window, tiling, occupied, reader.jobs)
    size = tiling.side * space.radius
    domain = _domain(tiling, numbers, share * size**2, space.radius, reader.jobs)
    return Cells(tiling, numbers, domain, size, np.ones(2)), position_in(numbers, occupied)
