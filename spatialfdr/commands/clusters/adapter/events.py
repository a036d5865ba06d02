"""A catalogue of events: read, its coordinates found and converted, and its copies marked."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter import angles, coordinates, legends, sky_frames
from spatialfdr.commands.clusters.adapter.coordinates import EARTH, PLANE, Space
from spatialfdr.commands.clusters.pixels import days_since_1970
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.geo import shapes as geography
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.spelling import factorize
from spatialfdr.tables.table import Table, name_key

__all__ = ["Events", "Space", "is_galactic", "read_companion", "read_events", "shapes_in"]

_LARGEST_COORDINATE = 1e30
# Names of an object or an event. Those of a site, a tile or a household are shared by many.
_IDS = "objid object_id source_id target_id cataid galaxy_id gal_id event_id case_id id uid"
_SKY_IDS = "name object designation galaxy pgc specobjid coadd_object_id number"
_TIMES = ("date", "time", "datetime", "timestamp", "eventdate", "year")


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
        return self.placed if self.copies is None else self.placed & ~self.copies

    @property
    def placed(self) -> Bools:
        return np.asarray(~np.any([np.isnan(axis) for axis in self.coords.T], axis=0))


def read_events(
    reader: Reader, source: Any, given: Mapping[str, Any], *, flat: bool = False
) -> Events:
    """`given` has the column that the user named for each axis keyword, or None.

    With `flat`, projected points stay on their map, even if it distorts lengths.
    """
    named = {axis: str(column) for axis, column in given.items() if column is not None}
    if geography.is_shapes(source) and not named:
        events = _from_shapes(reader, source, flat)
    else:
        table = _read_table(reader, source, named)
        named = legends.name_columns(table, named)
        if named:
            columns = coordinates.named_columns(table, named)
        else:
            columns = coordinates.usual_columns(table)
        if not named and len(table.columns) > len(columns):
            reader.audit.note(f"The coordinates are the column(s) {', '.join(columns.values())}.")
        events = _from_columns(reader.audit, table, columns)
    return _with_copies_marked(reader.audit, events)


def read_companion(reader: Reader, source: Any, space: Space) -> Events:
    """A second catalogue in the same `space`: randoms, or the corners of a window."""
    if geography.is_shapes(source):
        events = _from_geometry(reader, shapes_in(reader, source, space), source)
    else:
        table = _read_table(reader, source, {})
        if not any(map(str.isdigit, space.columns.values())):
            legends.name_columns(table, {})
        columns = coordinates.matching_columns(table, space)
        if not table.has_header and len(table.columns) > len(columns):
            reader.audit.note(
                f"Of the {len(table.columns)} unnamed columns of {table.name}, the coordinates "
                "are taken from the same ones as for the points."
            )
        events = _placed_like(reader.audit, table, columns, space)
    if events.coords.shape[1] != len(space.columns) or events.space.dates != space.dates:
        raise InputError(
            f"{events.table.name} does not have the same kind of coordinates as the points "
            f"({', '.join(space.names)}). Give both the same columns."
        )
    return events


def shapes_in(reader: Reader, source: Any, space: Space) -> Any:
    """The shapes of a vector file, reprojected if both they and `space` have a CRS."""
    frame = geography.read_shapes(reader, source)
    if space.crs is None:
        return frame
    if frame.crs is not None:
        frame = geography.with_known_crs(reader, frame)
    if frame.crs is None and is_on_the_map(frame.total_bounds.reshape(2, 2), space):
        frame = frame.set_crs(space.map_crs)
    return frame if frame.crs is None else frame.to_crs(space.crs)


def is_on_the_map(coords: Floats, space: Space) -> bool:
    """Whether bare coordinates are in the projection that was undone for the points."""
    return space.map_crs is not None and not geography.fits_degrees(coords)


def is_galactic(space: Space) -> bool:
    return space.frame == "Galactic"


def _read_table(reader: Reader, source: Any, named: dict[str, str]) -> Table:
    if geography.is_shapes(source):
        source = pd.DataFrame(geography.read_shapes(reader, source).drop(columns="geometry"))
    elif isinstance(source, np.ndarray | list | tuple):
        source = _array_as_frame(source)
    elif hasattr(source, "representation_component_names"):  # An astropy SkyCoord.
        source = pd.DataFrame({"ra": source.icrs.ra.deg, "dec": source.icrs.dec.deg})
    suitable = partial(coordinates.could_hold, named=named)
    return reader.table(source, suitable=suitable)


def _array_as_frame(source: Any) -> pd.DataFrame:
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


def _from_columns(audit: Audit, table: Table, columns: dict[str, str], unit: str = "") -> Events:
    """Planar coordinates that declare a unit are converted to `unit`, or else to that of x."""
    if not columns.keys() <= set(PLANE):
        coords, columns = angles.read_positions(table, columns, audit)
        return Events(
            Space(columns, crs=geography.DEGREES if "lon" in columns else None), coords, table
        )
    dates = tuple(axis for axis, name in enumerate(columns.values()) if table.is_dates(name))
    unit = unit or table.units.get(columns.get("x", ""), "")
    values = []
    for number, (axis, name) in enumerate(columns.items()):
        if number in dates:
            column = days_since_1970(table.dates(name))
        elif axis != "time" and table.converts(name, unit):
            column = table.numbers_in(name, unit)
        else:
            column = table.numbers(name)
            if axis != "time" and unit and (own := table.units.get(name, unit)) != unit:
                audit.warn(
                    f"Column {name!r} of {table.name} is in {own}, which cannot be converted to "
                    f"the {unit} of x, and is used as it is. Give all coordinates in one unit."
                )
        column[np.isinf(column)] = np.nan
        if (huge := np.abs(column) > _LARGEST_COORDINATE).any():
            remedy = "Leave the cell empty if it stands for a missing value."
            raise table.error(int(huge.argmax()), name, "is too large for a coordinate", remedy)
        values.append(column)
    return Events(Space(columns, dates, declared_unit=unit), np.column_stack(values), table)


def _placed_like(audit: Audit, table: Table, columns: dict[str, str], space: Space) -> Events:
    """In the projection, the frame and the unit of `space`."""
    if space.map_crs is not None and ("x" in columns or not table.has_header):
        bare = table.matrix(list(columns.values()), np.float64)
        if "x" in columns or is_on_the_map(bare, space):
            return Events(space, geography.transformed(bare, space.map_crs, space.crs), table)
    events = _from_columns(audit, table, columns, space.declared_unit)
    own, wanted = events.space.frame, space.frame
    if own == wanted or not table.has_header:
        return events
    audit.note(f"{table.name} is converted from {own} to {wanted} coordinates.")
    return Events(space, sky_frames.converted(events.coords, own, wanted), table)


def _from_shapes(reader: Reader, source: Any, flat: bool) -> Events:
    given = geography.read_shapes(reader, source)
    corners = given.total_bounds.reshape(2, 2)
    if flat and geography.distorts(Audit(), given.crs, corners):
        reader.audit.warn(
            f"With --aspect, lengths and areas are those of the map, which {given.crs.name} "
            "distorts here. Where it shrinks the ground, even points look clustered. Leave out "
            "--aspect, give --randoms, or use an equal-area projection."
        )
    if flat or not geography.distorts(reader.audit, given.crs, corners):
        return _from_geometry(reader, geography.with_known_crs(reader, given), source)
    events = _from_geometry(reader, given.to_crs(geography.DEGREES), source)
    return replace(events, space=replace(events.space, map_crs=given.crs))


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
    axes = EARTH if frame.crs is not None and frame.crs.is_geographic else ("x", "y")
    space = Space(dict(zip(axes, axes, strict=True)), crs=frame.crs)
    table = Table(pd.DataFrame(frame.drop(columns="geometry")), name, dialect=reader.dialect)
    return Events(space, shapely.bounds(shapes)[:, :2], table)


def _with_copies_marked(audit: Audit, events: Events) -> Events:
    """A join repeats rows. The same id at the same position, and on the same date, is one event."""
    table, on_sky = events.table, events.space.kind == "sky"
    by_key = {name_key(column): column for column in reversed(table.columns)}
    usual = map(name_key, f"{_IDS} {_SKY_IDS * on_sky}".split())
    column = next((by_key[key] for key in usual if key in by_key), None)
    if column is None:
        return events
    rows = np.flatnonzero(pd.Series(events.coords[:, 0]).duplicated(keep=False) & events.usable)
    if not len(rows):
        return events
    # Objects stay where they are, whenever they were observed.
    times = [] if on_sky else [by_key[key] for key in _TIMES if key in by_key]
    labels = [factorize(table.frame[name])[0] for name in (column, *times)]
    keys = pd.DataFrame(np.column_stack([*labels, events.coords])[rows])
    copies = np.zeros(len(table), bool)
    copies[rows] = keys.duplicated() & (labels[0][rows] >= 0)
    # A column with few distinct values names kinds of object, not objects.
    if not copies.any() or 2 * (labels[0].max() + 1) < ((labels[0] >= 0) & ~copies).sum():
        return events
    audit.drop(f"repeats the {column} and the position of an earlier row", int(copies.sum()))
    return replace(events, copies=copies)
