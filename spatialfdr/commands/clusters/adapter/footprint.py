"""The window of a point pattern, as the user gives it: bounds, polygons, regions or a mask."""

import os
import re
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter import ds9, mangle, sky_masks
from spatialfdr.commands.clusters.adapter.coordinates import Space
from spatialfdr.commands.clusters.adapter.events import is_on_the_map, read_companion, shapes_in
from spatialfdr.commands.clusters.adapter.implied_window import infer_window
from spatialfdr.commands.clusters.pixels import days_since_1970
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.window import Convex, Outline, Window, on_the_graticule
from spatialfdr.errors import InputError
from spatialfdr.geo import shapes as geography
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.streams import File, text_blocks
from spatialfdr.tables.table import name_key

__all__ = ["infer_window", "outline_of", "read_window"]

_BOUNDS_TEXT = re.compile(r"[-+\d.eET:,;\s()\[\]]+")
_OTHER_REGIONS = re.compile(r"(?i)#CRTF|\s*(polygon|circle|box|union) +(icrs|fk[45]|galactic)\b")
# The edges of a map's rectangle are curves in degrees, and are followed in this many steps.
_STEPS_AROUND = 400


def read_window(
    reader: Reader, source: Any, space: Space, coords: Floats, flag: str = "--window"
) -> Window:
    """`coords` are the points. They settle which way a polygon goes round the sphere."""
    if isinstance(source, str | os.PathLike):
        if _BOUNDS_TEXT.fullmatch(str(source)) and re.search(r"[,;\s]", str(source)):
            return _from_bounds(re.findall(r"[^,;\s()\[\]]+", str(source)), space, flag)
        if window := _from_astronomers_file(reader, source, space, coords, flag):
            return window
    if hasattr(source, "to_depth29_ranges"):  # A MOC of mocpy.
        _need_sphere(space, flag)
        return sky_masks.mask_from_moc(reader.audit, source.to_depth29_ranges, space.frame)
    if geography.is_shapes(source):
        shapes = shapes_in(reader, source, space).geometry.to_numpy()
    elif hasattr(source, "geom_type"):
        shapes = np.array([_in_degrees(source, space)])
    elif isinstance(source, str | os.PathLike | pd.DataFrame):
        shapes = _from_corners(reader, source, space)
    elif not np.iterable(source):
        raise InputError(f"{flag} {source!r} is not a window. Give bounds, polygons or a mask.")
    elif isinstance(source, np.ndarray) and source.ndim == 1 and len(source) >= 12:
        _need_sphere(space, flag)
        return sky_masks.mask_from_array(reader.audit, source)
    else:
        return _from_bounds(list(source), space, flag)
    return outline_of(reader, shapes, space, coords, flag)


def _from_astronomers_file(
    reader: Reader, source: str | os.PathLike[str], space: Space, coords: Floats, flag: str
) -> Window | None:
    """Their formats are known by their content, since .txt and .json may be any of them."""
    if Path(source).suffix.lower() != ".json" and geography.is_shapes(source):
        return None
    file, audit = reader.file(source), reader.audit
    start = file.start().decode("utf-8-sig", errors="replace")

    def text() -> str:
        return b"".join(text_blocks(file, reader.dialect.encoding, audit)).decode()

    if start.startswith("SIMPLE  ="):
        _need_sphere(space, flag)
        return sky_masks.mask_from_fits(audit, file.path, file.name, space.frame)
    if start[1:].startswith("NUMPY"):
        _need_sphere(space, flag)
        return sky_masks.mask_from_array(audit, _saved_map(file))
    if _OTHER_REGIONS.match(start):
        raise InputError(
            f"{file.name} holds CASA or STC-S regions, which are not read. Save them as DS9 "
            "regions or as a MOC."
        )
    if mangle.SHOWS_POLYGONS.search(start):
        _need_sphere(space, flag)
        polygons = mangle.from_text(text(), file.name)
        return sky_masks.mask_from_polygons(audit, file.name, polygons, space.frame)
    if sky_masks.SHOWS_COVERAGE.match(start):
        _need_sphere(space, flag)
        return sky_masks.mask_from_text(audit, file.name, text(), space.frame)
    if ds9.SHOWS_REGIONS.search(start) or file.name.lower().endswith(".reg"):
        return ds9.read_regions(text(), file.name, space, coords, audit)
    return None


def _saved_map(file: File) -> Floats:
    remedy = "Save a HEALPix map in RING order, with one number for each pixel."
    try:
        values = np.load(file.path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{file.name} cannot be read as an array. {remedy}") from error
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"{file.name} is not a list of numbers. {remedy}")
    return np.asarray(values)


def _in_degrees(shape: Any, space: Space) -> Any:
    """A shape that is in the map units which the points came in follows them to degrees."""
    import shapely

    if not is_on_the_map(shapely.get_coordinates(shape), space):
        return shape
    dense = shapely.segmentize(shape, shape.length / _STEPS_AROUND or np.inf)
    return shapely.transform(dense, lambda xy: geography.transformed(xy, space.map_crs, space.crs))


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
            f"{flag} is taken for a HEALPix mask or the like, which needs points on the sphere. "
            "Name their columns with --ra and --dec."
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
    if (low < high).all() and is_on_the_map(np.array([low, high]), space):
        import shapely

        ring = shapely.get_coordinates(_in_degrees(shapely.box(*low, *high), space))
        if not np.isfinite(ring).all():
            raise unusable
        return Outline(on_the_graticule(ring, west=-180), spherical=True)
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
