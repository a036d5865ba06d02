"""Where the files say that areas lie, in shapes or in coordinates, and what they are called."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Places, first_rows
from spatialfdr.commands.hotspots.adapter.sheets import Sheet, labels_of
from spatialfdr.commands.hotspots.adapter.space import ids as area_ids
from spatialfdr.commands.hotspots.adapter.space.id_columns import Key, matching_key
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.geo import united_states
from spatialfdr.geo.shapes import DEGREES, fits_degrees, with_known_crs
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table, name_key

AXES = {
    "lon": ("lon", "longitude", "long", "lng", "intptlon", "intptlong"),
    "lat": ("lat", "latitude", "intptlat"),
    "x": ("x", "easting", "east", "x coord", "x km"),
    "y": ("y", "northing", "north", "y coord", "y km"),
}
_NOT_FOUND = (0, -1, 99, -99, 999, -999, 9999, -9999, 99999, -99999)
_KINDS = "place|area|county|district|region|municipality|neighbou?rhood|town|city|borough|parish"
_PLACE_NAME = re.compile(
    rf"({_KINDS}|site|station|location|zcta|modzcta|zip)?name(lsad)?\d*|ctyname"
)
_PLACE_KIND = re.compile(rf"{_KINDS}|admin2")


def parse_crs(crs: Any) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if crs is None or (isinstance(crs, str) and crs.lower() == "planar"):
        return None
    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"--crs {str(crs)[:80]!r} is unknown. Use a code such as EPSG:32618, or planar."
        ) from None


def places_in(reader: Reader, sheet: Sheet, key: Key | None, columns: AreaColumns) -> Places | None:
    """One place per row, from the sheet's own geometry or coordinate columns, if it has any."""
    table, named = sheet.table, columns.coordinates
    if not named and sheet.geometry is not None:
        return _from_shapes(reader, sheet.geometry, _row_ids(table, key), columns.crs)
    crs = parse_crs(columns.crs)
    pairs = [("lon", "lat"), ("x", "y")][:: 1 if columns.crs is None else -1]
    for pair in [tuple(named)] if named else pairs:
        first, second = (table.find(AXES[name], getattr(columns, name), flag=name) for name in pair)
        if first and second:
            if pair[0] == "lon" and columns.crs is not None and not (crs and crs.is_geographic):
                raise InputError(f"--crs {columns.crs} is not in degrees. Use --x and --y with it.")
            crs = (crs or parse_crs(DEGREES)) if pair[0] == "lon" else crs
            return _from_columns(reader.audit, table, [first, second], key, crs)
    return None


def places_of_shapes(
    reader: Reader, shapes: Sheet, labels: np.ndarray, wanted: Key, columns: AreaColumns
) -> tuple[Places, Key]:
    """The shapes, named by the key that best matches `labels`."""
    key = matching_key(shapes, labels, wanted, "shapes")
    reader.audit.note(f"Shapes are joined on their column {key}.")
    # Beside coordinate columns, --crs is theirs, unless the shapes lack one of their own.
    frame = shapes.geometry
    declared = frame.crs is not None and (
        not frame.crs.is_geographic or fits_degrees(frame.total_bounds.reshape(2, 2))
    )
    crs = None if columns.coordinates and declared and parse_crs(columns.crs) else columns.crs
    places = _from_shapes(reader, frame, _row_ids(shapes.table, key), crs)
    return replace(places, attributes=shapes.table), key


def places_of_geo_file(reader: Reader, source: Source, crs: Any) -> Places:
    given = "planar" if crs is not None and parse_crs(crs) is None else parse_crs(crs)
    ids, coords, found = satscan.read_coordinates(reader, source, given)
    if (moved := has_moved(pd.factorize(ids)[0], coords)).any():
        raise InputError(
            f"The coordinates file gives the id {ids[moved.argmax()]!r} two different positions. "
            "Keep one line for it."
        )
    return Places(ids, coords, parse_crs(found))


def has_moved(area: np.ndarray, coords: Floats) -> Bools:
    """The rows whose position is not that of the first row of their area."""
    known = ~np.isnan(coords[:, 0]) & (area >= 0)
    first = np.append(first_rows(area, int(area.max()) + 1, known), -1)[area]
    moved = known & np.any([axis != axis[first] for axis in coords.T], axis=0)
    moved[moved] = ~np.isclose(coords[moved], coords[first[moved]], rtol=1e-9, atol=1e-9).all(
        axis=1
    )
    return np.asarray(moved)


def names_in(sheet: Sheet, key: Key, ids: pd.Categorical, given: str | None) -> pd.Series | None:
    """Place names by id, from the column `given`, or from one that has a name for each area."""
    columns = [name for name in sheet.table.columns if name not in key.columns]
    are_words = not any(re.match(r"[^,]*\d", id) for id in ids.categories[:20])
    forms = (_PLACE_NAME,) if are_words else (_PLACE_NAME, _PLACE_KIND)
    likely = [c for form in forms for c in columns if form.fullmatch(name_key(c))]
    for column in likely if given is None else sheet.named((str(given),)):
        cells = sheet.sample.categories(column)[1]
        if given is None and all(area_ids.as_zip(cell).isdecimal() for cell in cells[:20]):
            continue
        names = labels_of(sheet.table, column)
        known = (names.codes >= 0) & (ids.codes >= 0)
        first = first_rows(ids.codes, len(ids.categories), known)
        one_each = (names.codes[first[ids.codes[known]]] == names.codes[known]).all()
        if given is not None or (one_each and len(names.categories) > 1):
            found = np.asarray(names[first[first >= 0]], object)
            own = np.asarray(ids.categories, object)[first >= 0]
            # A borough or a county only says where in the map a smaller area lies.
            larger = given is None and _PLACE_KIND.fullmatch(name_key(column))
            if larger and 2 * len(names.categories) <= len(own):
                found = own + " (" + found + ")"
            return pd.Series(found, index=own, dtype=object)
    return None


def with_states(names: pd.Series, sheet: Sheet, ids: pd.Categorical) -> pd.Series:
    """Names that repeat across states, each followed by its own."""
    column = next(iter(sheet.named(area_ids.STATE_NAMES)), None)
    if column is None or names.is_unique:
        return names
    first = first_rows(ids.codes, len(ids.categories))
    states = pd.Series(sheet.table.text(column)[first], index=ids.categories)[names.index]
    if sheet.sample.is_numeric(column):
        states[:] = united_states.names(list(map(united_states.state_code, states)))
    return names.where(states == "", names + ", " + states) if states.nunique() > 1 else names


def _row_ids(table: Table, key: Key | None) -> np.ndarray:
    if key is None:
        return np.full(len(table), "", object)
    ids = key.ids(table)
    return np.append(np.asarray(ids.categories, object), "")[ids.codes]


def _from_columns(
    audit: Audit, table: Table, names: list[str], key: Key | None, crs: Any
) -> Places:
    ids = _row_ids(table, key)
    coords = table.matrix(names, np.float64)
    coords[~np.isfinite(coords).all(axis=1)] = np.nan
    places = Places(ids, coords, crs)
    _drop_failed_geocodes(audit, places)
    known, used = (
        coords[~np.isnan(coords[:, 0])],
        f"Positions are from {names[0]!r} and {names[1]!r}",
    )
    if not places.in_degrees:
        hint = ". If they are degrees, use --lon and --lat" * fits_degrees(known)
        plane = f"with planar distances{hint}" if crs is None else f"in {crs.name}"
        audit.note(f"{used}, {plane}.")
        return places
    audit.note(f"{used}, with great-circle distances.")
    if not fits_degrees(known):
        row, axis = np.argwhere(np.abs(coords - [90, 0]) > [270.001, 90.001])[0]
        remedy = (
            f"Longitude and latitude seem swapped. Try --lon {names[1]} --lat {names[0]}."
            if fits_degrees(known[:, ::-1])
            else "Correct it, or use --x and --y for projected coordinates."
        )
        raise table.error(row, names[axis], f"is not a {('longitude', 'latitude')[axis]}", remedy)
    if len(known) and (known[:, 1] < -60).all() and fits_degrees(known[:, ::-1]):
        audit.warn("Every area lies in Antarctica. Longitude and latitude may be swapped.")
    return places


def _drop_failed_geocodes(audit: Audit, places: Places) -> None:
    """Geocoders write 0, 0 or a code for an address that they cannot find. Near others, it is a
    place."""
    from scipy.spatial import KDTree

    x, y = places.coords.T
    coded = x == y
    coded[coded] = np.isin(x[coded], _NOT_FOUND)
    if not coded.any():
        return
    rest = places.coords[~coded & ~np.isnan(x)]
    others = np.unique(rest[:: max(1, len(rest) // 5000)], axis=0)
    if len(others) < (3 if places.crs is not None else 10):
        return
    if places.in_degrees:
        near = 3 * np.median(KDTree(others).query(others, [2])[0])
    else:
        near = np.hypot(*np.ptp(rest, axis=0))
    for code in np.unique(x[coded]) + 0.0:
        if np.hypot(*(rest - code).T).min() > near:
            failed = coded & (x == code)
            places.coords[failed] = np.nan
            audit.note(
                f"{failed.sum():,} row(s) lie at exactly {code:g}, {code:g}, far from all others. "
                "They are taken as failed geocodes, with no position."
            )


def _from_shapes(reader: Reader, shapes: Any, ids: np.ndarray, crs: Any) -> Places:
    """Shapes with one id are merged, and each stands at its centroid."""
    import shapely

    if crs is not None:
        shapes = shapes.set_crs(parse_crs(crs), allow_override=True)
    if crs is None or shapes.crs is not None:
        shapes = with_known_crs(reader, shapes)
    geometry = shapes.geometry.to_numpy().copy()
    repeated = np.flatnonzero(pd.Index(ids).duplicated(keep=False) & (ids != ""))
    polygons = repeated[shapely.get_dimensions(geometry[repeated]) != 0]
    for rows in pd.Series(polygons).groupby(ids[polygons]).indices.values():
        parts = geometry[polygons[rows]]
        distinct = parts[~pd.Index(shapely.to_wkb(parts)).duplicated()]
        geometry[polygons[rows]] = shapely.union_all(distinct)
    places = at_centroids(ids, geometry, shapes.crs)
    if places.shapes is None:
        _drop_failed_geocodes(reader.audit, places)
    return places


def at_centroids(ids: np.ndarray, geometry: np.ndarray, crs: Any) -> Places:
    import shapely

    places = Places(ids, np.full((len(ids), 2), np.nan), crs, geometry)
    whole = geometry.copy()
    if places.in_degrees:
        west, _, east, _ = shapely.bounds(geometry).T
        astride = east - west > 180
        whole[astride] = shapely.transform(whole[astride], lambda xy: xy + (xy < [0, -99]) * 360)
    present = ~shapely.is_missing(whole)
    places.coords[present] = shapely.get_coordinates(shapely.centroid(whole[present]))
    return places if (shapely.get_dimensions(geometry) > 0).any() else replace(places, shapes=None)
