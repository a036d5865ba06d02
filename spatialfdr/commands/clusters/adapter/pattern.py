"""A point pattern as counts in the cells of its window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter import resolution
from spatialfdr.commands.clusters.adapter.events import Events, Space, read_companion
from spatialfdr.commands.clusters.adapter.footprint import infer_window, read_window
from spatialfdr.commands.clusters.adapter.zones import read_zones
from spatialfdr.domain import Domain, Graph
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.base import stratify
from spatialfdr.domain.sphere import position_in
from spatialfdr.domain.tiling import Tiling, cover_boxes, cover_sphere
from spatialfdr.domain.window import Convex, SkyMask, Window
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader

_FEWEST_POINTS = 5
# Axes whose lengths differ by more than this are unlikely to share a unit.
_UNLIKE_AXES = 20
_POINTS_PER_BLOCK = 12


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

    @property
    def exposure(self) -> Floats:
        """What the null intensity is proportional to."""
        return self.cells.domain.measure if self.randoms is None else self.randoms


def read_pattern(
    reader: Reader,
    events: Events,
    *,
    window: Any = None,
    randoms: Any = None,
    strata: Any = None,
    aspect: Any = None,
    finest_radius: float | None = None,
) -> Pattern:
    """`finest_radius` is that of the smallest kernel, if the user has chosen it."""
    audit, space = reader.audit, events.space
    kept = np.asarray(~np.isnan(events.coords).any(axis=1))
    audit.drop("a coordinate is missing", int((~kept).sum()))
    _need_points(int(kept.sum()), f"{events.table.name} has")
    others = events.coords[:0] if randoms is None else _read_randoms(reader, randoms, space)
    shape: Window
    if window is None:
        shape, name = infer_window(np.vstack([events.coords[kept], others]), space)
        if randoms is None:
            audit.note(f"No window was given, so it is taken to be {name}.")
    else:
        shape = read_window(reader, window, space, events.coords[kept])
        kept[kept] = _inside(audit, shape, events.coords[kept], space)
        others = others[shape.contains(others)]
    points = events.coords[kept]
    everything = np.vstack([points, others])
    if space.radius is None:
        cells = _planar_cells(audit, space, shape, everything, len(points), aspect, finest_radius)
    elif aspect is not None:
        raise InputError("Kernels on the sphere are round. Leave out --aspect.")
    else:
        cells = _spherical_cells(audit, space, shape, everything, len(points), finest_radius)
    if strata is not None:
        zones = read_zones(reader, strata, events, cells.domain.coords)
        codes, names = stratify(len(zones), zones)
        cells = replace(cells, domain=replace(cells.domain, strata=codes, stratum_names=names))
    row_site = np.full(len(kept), -1, np.int32)
    row_site[kept] = cells.site_at(points)
    counts, traced = (
        np.bincount(sites, minlength=len(cells.numbers)).astype(float)
        for sites in (row_site[kept], cells.site_at(others))
    )
    _report_repeats(audit, points)
    if randoms is None:
        _warn_of_empty_parts(audit, cells.domain, counts)
    else:
        _check_randoms(audit, len(others), len(points))
    corners = np.zeros(len(counts))
    if window is None and randoms is None:
        assert isinstance(shape, Convex)
        sites = cells.site_at(shape.corners)
        corners = np.minimum(np.bincount(sites[sites >= 0], minlength=len(counts)), counts)
    return Pattern(events, cells, row_site, counts, None if randoms is None else traced, corners)


def _need_points(count: int, where: str) -> None:
    if count < _FEWEST_POINTS:
        raise InputError(f"{where} {count} usable point(s). Give at least {_FEWEST_POINTS}.")


def _read_randoms(reader: Reader, source: Any, space: Space) -> Floats:
    coords = read_companion(reader, source, space).coords
    missing = np.isnan(coords).any(axis=1)
    reader.audit.drop("a coordinate of a random point is missing", int(missing.sum()))
    return coords[~missing]


def _check_randoms(audit: Audit, randoms: int, points: int) -> None:
    _need_points(randoms, "Inside the window, --randoms has")
    audit.note(f"The null intensity follows the {randoms:,} randoms inside the window.")
    if randoms < points:
        audit.warn(
            f"There are fewer randoms ({randoms:,}) than points ({points:,}). The error rate "
            "holds, but their noise hides clusters. Ten times as many as points is enough."
        )


def _inside(audit: Audit, window: Window, points: Floats, space: Space) -> Bools:
    inside = window.contains(points)
    if not inside.any():
        ranges = zip(space.names, points.min(axis=0), points.max(axis=0), strict=True)
        spans = ", ".join(f"{name} {low:g} to {high:g}" for name, low, high in ranges)
        raise InputError(
            f"No point lies inside --window. The points span {spans}. Give the window in the "
            "same coordinates, in that order."
        )
    _need_points(int(inside.sum()), "--window holds")
    audit.drop("outside the window", int((~inside).sum()))
    if inside.mean() < 0.5:
        audit.warn(f"Only {inside.mean():.0%} of the points lie inside the window. Check it.")
    return inside


def _planar_cells(
    audit: Audit,
    space: Space,
    window: Window,
    coords: Floats,
    points: int,
    aspect: Any,
    finest_radius: float | None,
) -> Cells:
    assert not isinstance(window, SkyMask)
    low, high = window.corners.min(axis=0), window.corners.max(axis=0)
    extent, dimensions = high - low, len(low)
    ratios = _aspect(audit, space, extent, aspect, chosen=finest_radius is not None)
    # The transforms cover the bounding box, so a thin window gets fewer cells.
    volume = max(window.volume, extent.prod() / 4) / ratios.prod()
    usual = (volume / resolution.usual_cells(points, dimensions)) ** (1 / dimensions)
    size = resolution.cell_size(usual, finest_radius)
    steps = resolution.rounding_steps(coords)
    steps[steps < size * ratios / 100] = 0
    for axis in np.flatnonzero(steps > size * ratios / 2):
        step = f"{steps[axis]:.6g}{' day(s)' * (axis in space.dates)}"
        audit.note(f"{space.names[axis]} goes in steps of {step}, and the cells follow them.")
    tiling = resolution.choose_boxes(low, high, size * ratios, steps, coords.min(axis=0))
    numbers, share = cover_boxes(window, tiling, tiling.cell_of(coords), steps)
    domain = tiling.grid(numbers, share * np.prod(tiling.spacing))
    return Cells(tiling, numbers, domain, max(size, (tiling.spacing / ratios).min()), ratios)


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
    audit: Audit,
    space: Space,
    window: Window,
    coords: Floats,
    points: int,
    finest_radius: float | None,
) -> Cells:
    assert space.radius is not None
    finest = None if finest_radius is None else finest_radius / space.radius
    side = resolution.cell_size(np.sqrt(window.volume / resolution.usual_cells(points, 2)), finest)
    largest = (finest or np.pi) / resolution.CELLS_PER_RADIUS
    tiling = resolution.choose_pixels(window.volume, side, largest)
    step = resolution.rounding_steps(coords).max()
    if np.radians(step) > tiling.side:
        audit.warn(
            f"Positions are rounded to {step:.3g}°, which is wider than a cell. That can look "
            f"like clusters at small bandwidths. Give a --bandwidth of {4 * step:.3g}deg or more."
        )
    numbers, share = cover_sphere(window, tiling, tiling.cell_of(coords))
    size = tiling.side * space.radius
    domain = Graph.joining(
        tiling.centres(numbers),
        np.column_stack(tiling.touching(numbers)),
        radius=space.radius,
        measure=share * size**2,
    )
    return Cells(tiling, numbers, domain, size, np.ones(2))


def _report_repeats(audit: Audit, points: Floats) -> None:
    rising = points[np.lexsort(points.T)]
    repeats = int((rising[1:] == rising[:-1]).all(axis=1).sum())
    text = f"{repeats:,} point(s) repeat the position of another, and each counts as an event."
    if repeats > 0.1 * len(points) and not resolution.rounding_steps(points).all():
        audit.warn(f"{text} If they are copies of one event, they make false clusters.")
    elif repeats:
        audit.note(text)


def _warn_of_empty_parts(audit: Audit, domain: Domain, counts: Floats) -> None:
    halvings = int(np.log2(np.clip(counts.sum() / _POINTS_PER_BLOCK, 1, min(512, len(domain)))))
    block = domain.blocks(halvings)
    share = np.bincount(block, domain.measure) / domain.measure.sum()
    # Uniform points would leave a block that expects this many empty once in 20,000 times.
    empty = (np.bincount(block, counts) == 0) & (share * counts.sum() > 10)
    if share[empty].sum() > 0.015:
        audit.warn(
            f"At least {share[empty].sum():.0%} of the window is large parts with no points. If "
            "they were not observed, the rest looks like clusters. Give the true footprint with "
            "--window or --randoms."
        )
