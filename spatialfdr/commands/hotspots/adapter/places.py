"""Where areas lie: from shapes, coordinate columns or ZIP codes; and which are neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import ids as area_ids
from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Records
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.geo.shapes import DEGREES, fits_degrees, read_shapes, with_known_crs
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table, name_key

_NAMES = {
    "lon": ("lon", "longitude", "long", "lng", "intptlon", "intptlong"),
    "lat": ("lat", "latitude", "intptlat"),
    "x": ("x", "easting", "east", "x coord", "x km"),
    "y": ("y", "northing", "north", "y coord", "y km"),
}
_NEIGHBOURS = 5


@dataclass(frozen=True)
class Places:
    """One row per place. Ids may repeat, and coordinates are NaN where they are unknown."""

    ids: np.ndarray
    coords: Floats
    crs: Any
    """A pyproj CRS, or None in a plane that is not tied to the Earth."""
    shapes: np.ndarray | None = None
    attributes: Table | None = None

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)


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


def places_in_table(reader: Reader, records: Records, columns: AreaColumns) -> Places | None:
    """One place per row, from the input's own geometry or coordinate columns, if it has any."""
    table, ids = records.table, records.cases.ids
    named = [name for name in _NAMES if getattr(columns, name) is not None]
    if named and named not in (["lon", "lat"], ["x", "y"]):
        raise InputError("Coordinates come in pairs. Give --lon and --lat, or --x and --y.")
    if not named and columns.shapes is not None:
        return None
    if not named and records.geometry is not None:
        return _from_shapes(reader, records.geometry, ids, columns.crs)
    crs = parse_crs(columns.crs)
    pairs = [("lon", "lat"), ("x", "y")][:: 1 if columns.crs is None else -1]
    for pair in [tuple(named)] if named else pairs:
        found = [table.find(_NAMES[name], getattr(columns, name), flag=name) for name in pair]
        if found[0] and found[1]:
            coords = table.matrix([found[0], found[1]], np.float64)
            coords[~np.isfinite(coords).all(axis=1)] = np.nan
            if pair[0] == "lon" and columns.crs is not None and not (crs and crs.is_geographic):
                raise InputError(f"--crs {columns.crs} is not in degrees. Use --x and --y with it.")
            places = Places(ids, coords, (crs or parse_crs(DEGREES)) if pair[0] == "lon" else crs)
            _check_coordinates(reader.audit, table, [found[0], found[1]], places)
            return places
    return None


def _check_coordinates(audit: Audit, table: Table, names: list[str], places: Places) -> None:
    coords = places.coords[~np.isnan(places.coords[:, 0])]
    used = f"Positions are from {names[0]!r} and {names[1]!r}"
    if not places.in_degrees:
        hint = ". If they are degrees, use --lon and --lat" * fits_degrees(coords)
        audit.note(f"{used}, with planar distances{hint * (places.crs is None)}.")
        return
    audit.note(f"{used}, with great-circle distances.")
    if not fits_degrees(coords):
        wrong = np.abs(places.coords - [90, 0]) > [270.001, 90.001]
        row, axis = np.argwhere(wrong)[0]
        remedy = (
            f"Longitude and latitude seem swapped. Try --lon {names[1]} --lat {names[0]}."
            if fits_degrees(coords[:, ::-1])
            else "Correct it, or use --x and --y for projected coordinates."
        )
        raise table.error(row, names[axis], f"is not a {('longitude', 'latitude')[axis]}", remedy)
    if len(coords) and (coords[:, 1] < -60).all() and fits_degrees(coords[:, ::-1]):
        audit.warn("Every area lies in Antarctica. Longitude and latitude may be swapped.")


def places_in_file(
    reader: Reader, source: Source, ids: np.ndarray, id_column: str, crs: Any
) -> Places:
    """The places of a vector or `.geo` file, named by the column that best matches `ids`."""
    if satscan.has_suffix(source, ".geo"):
        given = "planar" if crs is not None and parse_crs(crs) is None else parse_crs(crs)
        names, coords, found = satscan.read_coordinates(reader, source, given)
        return Places(names, coords, parse_crs(found))
    shapes = read_shapes(reader, source)
    frame = pd.DataFrame(shapes.drop(columns="geometry"))
    attributes = reader.table(frame.reset_index() if frame.shape[1] == 0 else frame)
    attributes.name = "the shapes"
    sample = ids[:: max(1, len(ids) // 2000)]

    def merit(column: str) -> tuple[bool, int]:
        matched = int((area_ids.match_ids(sample, attributes.text(column)) >= 0).sum())
        return matched > 0 and name_key(column) == name_key(id_column), matched

    column = max(attributes.columns, key=merit)
    if not merit(column)[1]:
        seen = [
            f"{name!r} ({listed(attributes.text(name)[:2], 2, str)})" for name in attributes.columns
        ]
        raise InputError(
            f"No column of the shapes holds the ids in {id_column!r} ({listed(ids, 3, str)}). "
            f"The shapes have {', '.join(seen[:8])}. Name a matching column with --id."
        )
    reader.audit.note(f"Shapes are joined on their column {column!r}.")
    return replace(
        _from_shapes(reader, shapes, attributes.text(column), crs), attributes=attributes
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
    places = Places(ids, np.full((len(ids), 2), np.nan), shapes.crs, geometry)
    whole = geometry.copy()
    if places.in_degrees:
        west, _, east, _ = shapely.bounds(geometry).T
        astride = east - west > 180
        whole[astride] = shapely.transform(whole[astride], lambda xy: xy + (xy < [0, -99]) * 360)
    present = ~shapely.is_missing(whole)
    places.coords[present] = shapely.get_coordinates(shapely.centroid(whole[present]))
    return places if (shapely.get_dimensions(geometry) > 0).any() else replace(places, shapes=None)


def shapes_in(places: Places, crs: Any) -> np.ndarray | None:
    """The shapes of `places`, in another CRS if both are known."""
    if places.shapes is None or places.crs is None or crs is None or places.crs == crs:
        return places.shapes
    import geopandas as gpd

    return np.asarray(gpd.GeoSeries(places.shapes, crs=places.crs).to_crs(crs).to_numpy())


def neighbours(audit: Audit, points: Floats, shapes: np.ndarray | None) -> Ints:
    """(pairs, 2) areas that touch. Points, and maps with gaps throughout, use the nearest five."""
    from scipy.spatial import KDTree

    size = len(points)
    pairs, alone, count = np.zeros((2, 0), np.int64), np.arange(size), _NEIGHBOURS
    if shapes is not None:
        import shapely

        touching = shapely.STRtree(shapes).query(shapes, predicate="intersects")
        touching = touching[:, touching[0] != touching[1]]
        islands = np.setdiff1d(alone, touching[0])
        if 2 * len(islands) <= size:
            pairs, alone, count = touching, islands, 1
        if len(alone):
            nearest = "the nearest area" if count == 1 else f"its {count} nearest areas"
            audit.note(f"{len(islands):,} shape(s) touch no other. Each is joined to {nearest}.")
    count = min(count + 1, size)
    near = KDTree(points).query(points[alone], np.arange(1, count + 1))[1]
    first, second = np.sort(np.hstack([pairs, [np.repeat(alone, count), near.ravel()]]), axis=0)
    keys = np.sort((first * size + second)[first != second])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)).astype(np.int32)
