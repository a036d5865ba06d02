"""The window of a point pattern: where a point could have been observed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints, column_bounds
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.domain.half_spaces import below
from spatialfdr.domain.sphere import FINEST_ORDER, SpherePixels

_ROUNDING = 1e-9
# The hull of about this many points encloses nearly all the others.
_TRIAL_POINTS = 2000
# Points this high above a great circle, on the unit sphere, lie well within its hemisphere.
_LOWEST = 0.02


@dataclass(frozen=True, eq=False)
class Convex:
    """The positions v with normals @ v <= offsets. On the sphere, v is a unit vector."""

    normals: Floats
    offsets: Floats
    corners: Floats
    volume: float
    """In steradians on the sphere."""
    spherical: bool = False
    gaps: tuple[Floats, ...] = ()
    """Lunes that are left out, each the side of two great circles that their normals point to."""

    @classmethod
    def box(cls, low: Floats, high: Floats) -> Self:
        normals = np.diag(1 / (high - low))
        offsets = np.concatenate([normals @ high, -normals @ low])
        corners = np.array([low, high])
        return cls(np.vstack([normals, -normals]), offsets, corners, float(np.prod(high - low)))

    @classmethod
    def hull(cls, coords: Floats) -> Self:
        """Raises a ValueError if the points enclose nothing."""
        low, high = column_bounds(coords)
        extent = high - low
        if not extent.all():
            raise ValueError("the points enclose nothing")
        if len(extent) == 1:
            return cls.box(low, low + extent)
        coords = coords[_outermost(coords)]
        hull = _convex_hull((coords - low) / extent)
        normals = hull.equations[:, :-1] / extent
        offsets = normals @ low - hull.equations[:, -1]
        return cls(normals, offsets, coords[hull.vertices], hull.volume * extent.prod())

    @classmethod
    def spherical_hull(cls, degrees: Floats) -> Self:
        """The whole sphere, unless the points lie well within one hemisphere."""
        vectors = unit_vectors(degrees)
        pole = _middle(vectors)
        height = vectors @ pole
        if not height.min() > _LOWEST:
            return cls(np.zeros((0, 3)), np.zeros(0), np.zeros((0, 2)), 4 * np.pi, True)
        # The gnomonic projection takes great circles to straight lines.
        across = np.linalg.svd(pole[None])[2][1]
        tangents = np.column_stack([across, np.cross(pole, across)])
        flat = vectors @ tangents / height[:, None]
        outer = _outermost(flat)
        first = vectors[outer[_convex_hull(flat[outer]).vertices]]
        second = np.roll(first, -1, axis=0)
        outward = np.cross(second - first, first)
        cosines = 1 + first @ pole + second @ pole + (first * second).sum(axis=1)
        area = 2 * np.arctan2(-outward @ pole, cosines).sum()
        normals = outward / np.linalg.norm(outward, axis=1)[:, None]
        return cls(normals, np.zeros(len(normals)), to_degrees(first), float(area), True)

    def within(self, low: Floats, high: Floats, rotation: Floats) -> Self:
        """Cut to a box in the longitude and latitude that `rotation` leads to.

        The corners and the volume are the caller's to correct.
        """
        normals = [-rotation[2], rotation[2]]
        offsets = [-np.sin(np.radians(low[1])), np.sin(np.radians(high[1]))]
        outward = unit_vectors(np.array([[low[0] - 90, 0], [high[0] + 90, 0]])) @ rotation
        width, gaps = high[0] - low[0], self.gaps
        if width <= 180:
            normals, offsets = [*normals, *outward], [*offsets, 0, 0]
        elif width < 360:
            gaps = (*gaps, outward)
        all_normals = np.vstack([self.normals, normals])
        return replace(
            self, normals=all_normals, offsets=np.append(self.offsets, offsets), gaps=gaps
        )

    def contains(self, coords: Floats, margin: float = 0.0) -> Bools:
        """On the sphere, `margin` widens the window by at least that many radians."""
        points = unit_vectors(coords) if self.spherical else coords
        inside = below(points, self.normals, self.offsets + margin + self.slack)
        for normals in self.gaps:
            inside &= (normals @ points.T <= margin + _ROUNDING).any(axis=0)
        return inside

    @property
    def slack(self) -> Floats:
        """What rounding may add to each offset."""
        return _ROUNDING * (1 + 1e-4 * np.abs(self.offsets))


@dataclass(frozen=True, eq=False)
class Outline:
    """Shapely polygons. On the sphere, edges are straight in longitude and latitude."""

    shape: Any
    spherical: bool = False

    @cached_property
    def corners(self) -> Floats:
        import shapely

        return np.asarray(shapely.get_coordinates(self.shape))

    @cached_property
    def volume(self) -> float:
        import shapely

        if not self.spherical:
            return float(self.shape.area)

        def equal_area(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
            return np.radians(lon), np.sin(np.radians(lat))

        dense = shapely.segmentize(self.shape, 1)
        return float(shapely.transform(dense, equal_area, interleaved=False).area)

    def contains(self, coords: Floats, margin: float = 0.0) -> Bools:
        """On the sphere, `margin` widens the window by at least that many radians."""
        import shapely

        shapely.prepare(self.shape)
        x, y = coords.T
        if self.spherical:
            x = x - 360 * np.floor((x - self.shape.bounds[0]) / 360)
        if not margin:
            return np.asarray(shapely.intersects_xy(self.shape, x, y))
        tall = np.degrees(margin)
        wide = np.minimum(tall / np.cos(np.radians(np.minimum(np.abs(y) + tall, 90))), 360)
        x = x - np.array([[0], [360]])
        boxes = shapely.box(x - wide, y - tall, x + wide, y + tall)
        return np.asarray(shapely.intersects(self.shape, boxes).any(axis=0))


@dataclass(frozen=True, eq=False)
class SkyMask:
    """Sorted, disjoint runs of the finest HEALPix pixels, each with a completeness up to 1."""

    starts: Ints
    lengths: Ints
    completeness: Floats

    @classmethod
    def of_pixels(cls, pixels: Ints, order: int | Ints, completeness: Floats) -> Self:
        """From nested pixels, which may be of several orders."""
        lengths = np.broadcast_to(4 ** (FINEST_ORDER - np.asarray(order, np.int64)), pixels.shape)
        rising = np.argsort(pixels * lengths, kind="stable")
        starts, lengths, values = (pixels * lengths)[rising], lengths[rising], completeness[rising]
        continues = (starts[1:] == starts[:-1] + lengths[:-1]) & (values[1:] == values[:-1])
        first = np.flatnonzero(np.append(True, ~continues))
        return cls(starts[first], np.add.reduceat(lengths, first), values[first])

    @classmethod
    def of_layers(cls, pixels: Ints, order: Ints, layer: Ints, completeness: Floats) -> Self:
        """From pixels that may overlap. The highest layer holds, and has its own `completeness`."""
        size = 4 ** (FINEST_ORDER - order)
        edges = np.unique([pixels * size, (pixels + 1) * size])
        first, last = np.searchsorted(edges, [pixels * size, (pixels + 1) * size])
        spans = last - first
        pieces = np.repeat(first - (np.cumsum(spans) - spans), spans) + np.arange(spans.sum())
        top = np.full(max(len(edges) - 1, 0), -1)
        np.maximum.at(top, pieces, np.repeat(layer, spans))
        values = np.append(completeness, 0)[top]
        begins = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        lengths, seen = np.diff(edges[begins], append=edges[-1:]), values[begins] > 0
        return cls(edges[begins][seen], lengths[seen], values[begins][seen])

    @property
    def volume(self) -> float:
        return float(self.lengths @ self.completeness) * SpherePixels(FINEST_ORDER).side ** 2

    def contains(self, coords: Floats) -> Bools:
        pixels = SpherePixels(FINEST_ORDER).cell_of(coords)
        run = np.searchsorted(self.starts, pixels, side="right") - 1
        return np.asarray((run >= 0) & (pixels < (self.starts + self.lengths)[run]))

    def coverage(self, pixels: Ints, order: int) -> Floats:
        """The mean completeness of each pixel, exactly."""
        size = 4 ** (FINEST_ORDER - order)
        run, part = self._locate(np.array([pixels, pixels + 1]) * size)
        before = np.append(0, np.cumsum(self.lengths * self.completeness))[run]
        partial = part * self.completeness[run]
        share = (before[1] - before[0] + (partial[1] - partial[0])) / size
        # Whole numbers say which pixels are empty, where the sums of floats could round.
        held = (np.cumsum(self.lengths) - self.lengths)[run] + part
        return np.where(held[1] > held[0], np.maximum(share, 1e-9), 0.0)

    def _locate(self, finest: Ints) -> tuple[Ints, Ints]:
        run = np.maximum(np.searchsorted(self.starts, finest, side="right") - 1, 0)
        return run, np.clip(finest - self.starts[run], 0, self.lengths[run])


Window = Convex | Outline | SkyMask


def on_the_graticule(ring: Floats, west: float) -> Any:
    """The polygon inside a ring of close positions, between the longitudes `west` and `west + 360`.

    It is cut where it crosses that meridian. A ring around the axis holds the nearer pole.
    """
    import shapely

    lon = np.unwrap(np.append(ring[:, 0], ring[0, 0]), period=360)
    corners = np.column_stack([lon, np.append(ring[:, 1], ring[0, 1])])
    if abs(lon[-1] - lon[0]) > 180:
        pole = np.copysign(90, np.diff(lon) @ corners[1:, 1] / (lon[-1] - lon[0]))
        corners = np.vstack([corners, [[lon[-1], pole], [lon[0], pole]]])
    shape = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
    first, last = ((end - west) // 360 for end in (lon.min(), lon.max()))
    turns = [
        shapely.transform(shape, np.array([-360 * turn, 0]).__add__)
        for turn in np.arange(first, last + 1)
    ]
    if len(turns) == 1:
        return turns[0]
    parts = shapely.get_parts(shapely.intersection(turns, shapely.box(west, -90, west + 360, 90)))
    return shapely.union_all(parts[shapely.area(parts) > 0], grid_size=_ROUNDING)


def _outermost(points: Floats) -> Ints:
    """The rows that may be corners of the hull: those not well inside that of a few of them."""
    if len(points) > 10 * _TRIAL_POINTS:
        with suppress(ValueError):
            inner = Convex.hull(points[:: len(points) // _TRIAL_POINTS])
            return np.flatnonzero(~below(points, inner.normals, inner.offsets - inner.slack))
    return np.arange(len(points))


def _convex_hull(points: Floats) -> Any:
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(points)
    except QhullError as error:
        raise ValueError("the points enclose nothing") from error
    if hull.volume < 1e-6 * np.ptp(points, axis=0).max() ** points.shape[1]:
        raise ValueError("the points enclose nothing")
    return hull


def _middle(vectors: Floats) -> Floats:
    """About the centre of the smallest cap around `vectors`, by steps towards the farthest."""
    middle = vectors.mean(axis=0)
    for step in range(2, 200):
        nearness = vectors @ middle
        length = np.linalg.norm(middle)
        # The middle is a mean of the vectors, so no direction has them all higher than its length.
        if nearness.min() > 0.5 * length or length < _LOWEST:
            break
        middle = middle + (vectors[nearness.argmin()] - middle) / step
    return np.asarray(middle / max(np.linalg.norm(middle), 1e-300))
