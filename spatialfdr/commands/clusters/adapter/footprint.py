"""The window of a point pattern: read from bounds, polygons or a mask, or inferred."""

import os
import re
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter import sky_masks
from spatialfdr.commands.clusters.adapter.events import (
    Space,
    is_galactic,
    read_companion,
    shapes_in,
)
from spatialfdr.commands.clusters.pixels import days_since_1970
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.window import Convex, Outline, Window
from spatialfdr.errors import InputError
from spatialfdr.geo import shapes as geography
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import name_key

_FITS_NAME = re.compile(r"\.(fits?|fts)(\.gz)?$", re.IGNORECASE)
_BOUNDS_TEXT = re.compile(r"[-+\d.eET:,;\s()\[\]]+")


def infer_window(coords: Floats, space: Space) -> tuple[Convex, str]:
    """The window, and what to call it."""
    try:
        if space.radius is not None:
            window = Convex.spherical_hull(coords)
            whole = "the whole sky" if space.kind == "sky" else "the whole Earth"
            return window, "the convex hull of the points" if len(window.corners) else whole
        name = "convex hull" if coords.shape[1] > 1 else "range"
        return Convex.hull(coords), f"the {name} of the points"
    except ValueError:
        raise InputError(
            f"The points enclose no space in {', '.join(space.names)}, so no window can be "
            "inferred. Give --window, or leave out a coordinate that does not vary."
        ) from None


def read_window(
    reader: Reader, source: Any, space: Space, coords: Floats, flag: str = "--window"
) -> Window:
    """`coords` are the points. They settle which way a polygon goes round the sphere."""
    if isinstance(source, str | os.PathLike):
        if _BOUNDS_TEXT.fullmatch(str(source)) and re.search(r"[,;\s]", str(source)):
            return _from_bounds(re.findall(r"[^,;\s()\[\]]+", str(source)), space, flag)
        if _FITS_NAME.search(str(source)):
            _need_sphere(space, flag)
            return sky_masks.mask_from_fits(reader, reader.path(source), is_galactic(space))
    if geography.is_shapes(source):
        shapes = shapes_in(reader, source, space).geometry.to_numpy()
    elif hasattr(source, "geom_type"):
        shapes = np.array([source])
    elif isinstance(source, str | os.PathLike | pd.DataFrame):
        shapes = _from_corners(reader, source, space)
    elif not np.iterable(source):
        raise InputError(f"{flag} {source!r} is not a window. Give bounds, polygons or a mask.")
    elif isinstance(source, np.ndarray) and source.ndim == 1 and len(source) >= 12:
        _need_sphere(space, flag)
        return sky_masks.mask_from_array(reader, source)
    else:
        return _from_bounds(list(source), space, flag)
    return outline_of(reader, shapes, space, coords, flag)


def outline_of(reader: Reader, shapes: Any, space: Space, coords: Floats, flag: str) -> Outline:
    import shapely

    if len(space.columns) != 2:
        raise InputError(f"{flag} is a polygon, which needs two coordinates. Give bounds.")
    spherical = space.radius is not None
    corners = shapely.get_coordinates(shapes)
    if not np.isfinite(corners).all() or (spherical and not geography.fits_degrees(corners)):
        raise InputError(
            f"{flag} has corners that are not positions in {', '.join(space.names)}. Write them "
            "in that order and in the same unit as the points."
        )
    window = Outline(_polygons(shapes), spherical)
    if spherical:
        parts = shapely.get_parts(shapes)
        short = np.array([shapely.transform(part, _unwrapped) for part in parts])
        if not shapely.equals_exact(short, parts).all():
            other = Outline(_polygons(short), spherical)
            if other.shape.area and other.contains(coords).sum() > window.contains(coords).sum():
                reader.audit.note(f"The edges of {flag} are taken the short way round the sphere.")
                window = other
    if not window.shape.area > 0:
        raise InputError(f"{flag} encloses no area. Give polygons, not points or lines.")
    return window


def _polygons(shapes: Any) -> Any:
    import shapely

    valid = shapely.make_valid(shapely.force_2d(shapes), method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(valid))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _unwrapped(corners: Floats) -> Floats:
    return np.column_stack([np.unwrap(corners[:, 0], period=360), corners[:, 1]])


def _need_sphere(space: Space, flag: str) -> None:
    if space.radius is None:
        raise InputError(
            f"{flag} is taken for a HEALPix mask, which needs points on the sphere. Name their "
            "columns with --ra and --dec."
        )


def _from_corners(reader: Reader, source: Any, space: Space) -> Any:
    """A table of corners in order. A ring inside another is a hole."""
    import shapely

    corners = read_companion(reader, source, space)
    table, coords = corners.table, corners.coords
    labels = [c for c in table.columns if name_key(c) in ("ring", "part", "polygon", "group")]
    ring = table.categories(labels[0])[0] if labels else np.zeros(len(table), int)
    if coords.shape[1] != 2 or np.isnan(coords).any() or np.bincount(ring + 1)[ring + 1].min() < 3:
        name = Path(source).name if isinstance(source, str | os.PathLike) else table.name
        raise InputError(
            f"{name} is not a polygon. Give at least three corners in order, with two "
            "coordinates each, or give bounds."
        )
    rings = [shapely.Polygon(coords[ring == label]) for label in np.unique(ring)]
    if len(rings) == 1:
        return np.array(rings)
    return np.array([reduce(shapely.symmetric_difference, shapely.make_valid(rings))])


def _from_bounds(values: list[Any], space: Space, flag: str) -> Window:
    dimensions = len(space.columns)
    order = ",".join(f"{name}_{end}" for end in ("min", "max") for name in space.names)
    unusable = InputError(
        f"{flag} {', '.join(map(str, values[:8]))} is unusable as bounds. Give the "
        f"{2 * dimensions} values {order}, each minimum below its maximum."
    )
    try:
        given = np.array(values, object)
        if given.shape == (dimensions, 2) and not (dimensions == 2 and _are_corners(given)):
            given = given.T
        if given.size != 2 * dimensions:
            raise unusable
        low, high = (
            np.array([_bound(value, axis in space.dates) for axis, value in enumerate(end)])
            for end in given.reshape(2, dimensions)
        )
    except (TypeError, ValueError):
        raise unusable from None
    if space.radius is not None and high[0] < low[0]:
        high[0] += 360
    if not (np.isfinite([low, high]).all() and (low < high).all()):
        raise unusable
    if space.radius is None:
        return Convex.box(low, high)
    if low[1] < -90 or high[1] > 90 or high[0] - low[0] > 360:
        raise unusable
    import shapely

    return Outline(shapely.box(*low, *high), spherical=True)


def _are_corners(pairs: Any) -> bool:
    """Whether two pairs are the low and the high corner, and not the range of each axis."""
    corners, ranges = (pairs[0] < pairs[1]).all(), (pairs[:, 0] < pairs[:, 1]).all()
    if corners and ranges and pairs[0, 1] != pairs[1, 0]:
        raise ValueError("the pairs can be read both ways")
    return bool(corners)


def _bound(value: Any, is_date: bool) -> float:
    if not is_date:
        return float(value)
    moment = pd.to_datetime(str(value), format="ISO8601", utc=True).tz_convert(None)
    return float(days_since_1970(moment.to_datetime64().astype("datetime64[s]")))
