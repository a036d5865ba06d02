"""Catalogues of events: which columns are the coordinates, and what space they lie in."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.angles import read_angles
from spatialfdr.commands.clusters.pixels import days_since_1970
from spatialfdr.domain import EARTH_RADIUS_KM, SKY_RADIUS_DEGREES
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.geo import shapes as geography
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table, name_key

_USUAL_NAMES = {
    "ra": (
        *("ra", "raj2000", "ra_deg", "ra_icrs", "right_ascension", "alpha_j2000", "ra2000"),
        *("ra_mean", "ra_j2000_deg", "ra_hms", "glon"),
    ),
    "dec": (
        *("dec", "dej2000", "decj2000", "dec_deg", "de_deg", "de_icrs", "dec_icrs", "declination"),
        *("delta_j2000", "de2000", "dec2000", "dec_mean", "dec_j2000_deg", "dec_dms", "de", "decl"),
        "glat",
    ),
    "lon": ("lon", "longitude", "long", "lng", "decimal_longitude", "lon_deg"),
    "lat": ("lat", "latitude", "decimal_latitude", "lat_deg"),
    "x": ("x", "easting", "x_coord", "x_coordinate", "x_pos", "pos_x", "point_x"),
    "y": ("y", "northing", "y_coord", "y_coordinate", "y_pos", "pos_y", "point_y"),
    "z": ("z", "z_coord", "z_coordinate", "z_pos", "pos_z"),
    "time": ("date", "time", "datetime", "timestamp", "event_date", "year", "t"),
}
_SKY, _EARTH, _PLANE = ("ra", "dec"), ("lon", "lat"), ("x", "y", "z", "time")
_LARGEST_COORDINATE = 1e30


@dataclass(frozen=True)
class Space:
    """The axes of a catalogue."""

    columns: dict[str, str]
    """The column behind each axis, by keyword: ra and dec, lon and lat, or x, y, z and time."""
    dates: tuple[int, ...] = ()
    """The axes that hold dates, as days since 1970."""
    crs: Any = None

    @property
    def kind(self) -> Literal["sky", "earth", "plane"]:
        return "sky" if "ra" in self.columns else "earth" if "lon" in self.columns else "plane"

    @property
    def radius(self) -> float | None:
        """Of the sphere, in the unit of distances: degrees on the sky, kilometres on Earth."""
        return {"sky": SKY_RADIUS_DEGREES, "earth": EARTH_RADIUS_KM}.get(self.kind)

    @property
    def names(self) -> list[str]:
        """The columns' own names, or the keywords where they are only numbered."""
        return [axis if name.isdigit() else name for axis, name in self.columns.items()]

    @property
    def unit(self) -> str:
        """Of distances, which are measured along the first axis. It is "" if unknown."""
        if self.kind != "plane":
            return "deg" if self.kind == "sky" else "km"
        return "days" if 0 in self.dates else self.crs.axis_info[0].unit_name if self.crs else ""


@dataclass(frozen=True)
class Events:
    space: Space
    coords: Floats
    """One row per input row, with NaN where a coordinate is missing."""
    table: Table
    """All the columns of the same rows."""
    copies: Bools | None = None
    """The rows that repeat an earlier one's id and position."""

    @property
    def usable(self) -> Bools:
        """The rows that are events: they have every coordinate, and are no copies."""
        placed = np.asarray(~np.isnan(self.coords).any(axis=1))
        return placed if self.copies is None else placed & ~self.copies


def read_events(reader: Reader, source: Any, given: Mapping[str, Any]) -> Events:
    """`given` has the column that the user named for each axis keyword, or None."""
    named = {axis: str(column) for axis, column in given.items() if column is not None}
    if geography.is_shapes(source):
        frame = geography.read_shapes(reader, source)
        if not named:
            return _from_geometry(reader, geography.with_known_crs(reader, frame), source)
        source = pd.DataFrame(frame.drop(columns="geometry"))
    table = reader.table(_as_table(source))
    columns = _named_columns(table, named) if named else _usual_columns(table)
    if not named and len(table.columns) > len(columns):
        reader.audit.note(f"The coordinates are the column(s) {', '.join(columns.values())}.")
    return _from_columns(reader, table, columns)


def read_companion(reader: Reader, source: Any, space: Space) -> Events:
    """A second catalogue in the same `space`: randoms, or the corners of a window."""
    if geography.is_shapes(source):
        events = _from_geometry(reader, shapes_in(reader, source, space), source)
    else:
        table = reader.table(_as_table(source))
        columns = _matching_columns(table, space)
        if not table.has_header and len(table.columns) > len(columns):
            reader.audit.note(
                f"Of the {len(table.columns)} unnamed columns of {table.name}, the coordinates "
                "are taken from the same ones as for the points."
            )
        events = _from_columns(reader, table, columns)
    if events.coords.shape[1] != len(space.columns) or events.space.dates != space.dates:
        raise InputError(
            f"{events.table.name} does not have the same kind of coordinates as the points "
            f"({', '.join(space.names)}). Give both the same columns."
        )
    return events


def shapes_in(reader: Reader, source: Any, space: Space) -> Any:
    """The shapes of a vector file, reprojected if both they and `space` have a CRS."""
    frame = geography.read_shapes(reader, source)
    if space.crs is None or frame.crs is None:
        return frame
    frame = geography.with_known_crs(reader, frame)
    return frame if frame.crs is None else frame.to_crs(space.crs)


def _as_table(source: Any) -> Any:
    if not isinstance(source, np.ndarray | list | tuple):
        return source
    try:
        array = source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError as error:
        raise InputError("The rows of points differ in length. Give an (n, d) array.") from error
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > 3):
        raise InputError(
            f"An array of points has one row each and up to 3 columns, but this has the shape "
            f"{array.shape}. Transpose it, or select its columns."
        )
    return pd.DataFrame(array)


def _named_columns(table: Table, named: dict[str, str]) -> dict[str, str]:
    groups = [group for group in (_SKY, _EARTH, _PLANE) if named.keys() & set(group)]
    if len(groups) > 1:
        raise InputError(
            f"--{' and --'.join(named)} do not go together. Use --ra and --dec, --lon and --lat, "
            "or up to three of --x, --y, --z and --time."
        )
    axes = set(named) if groups[0] is _PLANE else set(groups[0])
    axes |= {"x", "y"} if "z" in named else {"x"} if "y" in named else set()
    if len(axes) > 3:
        raise InputError("Points have at most three coordinates. Leave out --z or --time.")
    columns = {
        axis: table.require(_USUAL_NAMES[axis], named.get(axis), flag=axis)
        for axis in groups[0]
        if axis in axes
    }
    if len(set(columns.values())) < len(columns):
        raise InputError(f"--{' and --'.join(columns)} name the same column. Give each its own.")
    return columns


def _usual_columns(table: Table) -> dict[str, str]:
    def found(axes: tuple[str, ...]) -> dict[str, str]:
        columns = {axis: table.find(_USUAL_NAMES[axis], flag=axis) for axis in axes}
        return {axis: column for axis, column in columns.items() if column is not None}

    for axes in (_SKY, _EARTH, ("x", "y")):
        if len(found(axes)) == 2:
            return found(axes) | (found(("z",)) if "x" in axes else {})
    if len(table.columns) == 1 or (not table.has_header and len(table.columns) <= 3):
        return dict(zip("xyz", table.columns, strict=False))
    # Half of a pair is more likely a misspelling than a pattern on a line.
    if not found((*_SKY, *_EARTH, "x", "y")) and (columns := found(("time",))):
        return columns
    raise InputError(
        f"{table.name} has no pair of columns like ra and dec, lon and lat, or x and y. Its "
        f"columns are: {', '.join(map(repr, table.columns[:20]))}. Name the coordinates with --ra "
        "and --dec, --lon and --lat, --x and --y, or --x alone for points on a line."
    )


def _matching_columns(table: Table, space: Space) -> dict[str, str]:
    if not table.has_header and len(table.columns) == len(space.columns):
        return dict(zip(space.columns, table.columns, strict=True))
    columns = {}
    for axis, own in space.columns.items():
        usual = [name for name in _USUAL_NAMES[axis] if name not in ("glon", "glat")]
        column = table.find([own] if is_galactic(space) else [own, *usual], flag=axis)
        if column is None:
            raise InputError(
                f"{table.name} has no column like {own!r}. Give its coordinates the same names "
                f"as those of the points: {', '.join(space.names)}."
            )
        columns[axis] = column
    return columns


def is_galactic(space: Space) -> bool:
    return name_key(space.columns.get("ra", "")) in ("glon", "l", "lii")


def _from_columns(reader: Reader, table: Table, columns: dict[str, str]) -> Events:
    names = list(columns.values())
    if not columns.keys() <= set(_PLANE):
        space = Space(columns, crs=geography.DEGREES if "lon" in columns else None)
        return Events(space, _spherical(reader, table, space), table)
    dates = tuple(axis for axis, name in enumerate(names) if table.is_dates(name))
    values = [
        days_since_1970(table.dates(name)) if axis in dates else table.numbers(name)
        for axis, name in enumerate(names)
    ]
    for name, column in zip(names, values, strict=True):
        column[np.isinf(column)] = np.nan
        if (huge := np.abs(column) > _LARGEST_COORDINATE).any():
            remedy = "Leave the cell empty if it stands for a missing value."
            raise table.error(int(huge.argmax()), name, "is too large for a coordinate", remedy)
    return Events(Space(columns, dates), np.column_stack(values), table)


def _spherical(reader: Reader, table: Table, space: Space) -> Floats:
    (first, second), flags = space.columns.values(), [f"--{axis}" for axis in space.columns]
    equatorial = space.kind == "sky" and not is_galactic(space)
    lon = read_angles(table, first, reader.audit, hours=equatorial)
    lat = read_angles(table, second, reader.audit)
    coords = np.column_stack([lon, lat])
    coords[~np.isfinite(coords).all(axis=1)] = np.nan
    lon, lat = coords.T
    remedy = "Give degrees, leave missing values empty, or use --x and --y for planar coordinates."
    if (np.abs(lat) > 90).any():
        if geography.fits_degrees(coords[:, ::-1]):
            remedy = f"The columns seem to be swapped: try {flags[0]} {second} {flags[1]} {first}."
        raise table.error(int((np.abs(lat) > 90).argmax()), second, "is beyond ±90°", remedy)
    if (np.abs(lon) > 360).any():
        raise table.error(int((np.abs(lon) > 360).argmax()), first, "is beyond ±360°", remedy)
    if equatorial and 20 < np.nanmax(lon, initial=0) <= 24 and np.nanmin(lon) >= 0:
        reader.audit.warn(
            f"Column {first!r} is read as degrees, but it ends just below 24, as hours would. If "
            "it holds hours, multiply it by 15."
        )
    return coords


def _from_geometry(reader: Reader, frame: Any, source: Any) -> Events:
    import shapely

    name = Path(source).name if isinstance(source, str | os.PathLike) else "the GeoDataFrame"
    shapes = frame.geometry.to_numpy()
    extended = shapely.get_num_coordinates(shapes) > 1
    if extended.any():
        row = int(extended.argmax())
        raise InputError(
            f"{name}, feature {row + 1}: a {shapes[row].geom_type} is not one event. Give points, "
            "or use the hotspots command for counts in areas."
        )
    axes = _EARTH if frame.crs is not None and frame.crs.is_geographic else ("x", "y")
    space = Space(dict(zip(axes, axes, strict=True)), crs=frame.crs)
    table = Table(pd.DataFrame(frame.drop(columns="geometry")), name, dialect=reader.dialect)
    return Events(space, shapely.bounds(shapes)[:, :2], table)
