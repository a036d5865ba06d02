"""Vector files and coordinate reference systems."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

DEGREES = "EPSG:4326"
FEATURE_ID = "feature_id"
"""The column that gets the numbers which a GeoJSON file gives its features."""
# Up to these errors in length, and in area across the map, a projection passes for the ground.
# National grids, UTM zones and the usual equal-area maps of a continent stay within them.
_LENGTH_ERROR, _AREA_ERROR = 0.05, 0.03
_SUFFIXES = (".geojson", ".json", ".geojsonl", ".topojson", ".gpkg", ".shp", ".fgb", ".kml", ".gml")


def is_shapes(source: object) -> bool:
    """Whether `source` is a GeoDataFrame or a vector file, judged by its name and metadata."""
    if not isinstance(source, str | os.PathLike):
        return getattr(source, "active_geometry_name", None) is not None
    path = Path(source)
    suffix = path.suffix.lower()
    try:
        if suffix == ".zip":
            return bool(_zipped(path))
        if suffix == ".parquet":
            from pyarrow.parquet import read_schema

            return b"geo" in (read_schema(path).metadata or {})
    except (OSError, ValueError):
        return False  # The table reader words the message.
    return suffix in (*_SUFFIXES, ".geoparquet")


def read_shapes(reader: Reader, source: Source) -> "GeoDataFrame":
    """A new frame with valid, flat geometry in the column "geometry", in the source's own CRS.

    Rows stay in order, and those without a shape have None.
    """
    import geopandas as gpd
    import shapely

    if isinstance(source, str | os.PathLike):
        name, frame = Path(source).name, _read_file(reader, source)
    else:
        name, frame = "the GeoDataFrame", source
    if isinstance(frame, gpd.GeoSeries):
        frame = gpd.GeoDataFrame(geometry=frame)
    if not is_shapes(frame):
        raise InputError(
            f"There is no geometry in {name}. Give a GeoJSON, GeoPackage, shapefile or "
            "GeoDataFrame."
        )
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        finite = np.isfinite(shapely.bounds(shapes)).all(axis=1)
        shapes[invalid & ~finite] = None
        broken = invalid & finite
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
        reader.audit.note(f"Repaired {invalid.sum():,} invalid shape(s) in {name}.")
    shapes[shapely.is_empty(shapes)] = None
    if shapely.is_missing(shapes).all():
        raise InputError(f"There are no shapes in {name}. Check that it is the right file.")
    columns = frame.drop(columns=[frame.geometry.name, "geometry"], errors="ignore")
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=frame.crs)


def _read_file(reader: Reader, source: str | os.PathLike[str]) -> Any:
    import geopandas as gpd

    path, name = reader.path(source), Path(source).name
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return gpd.read_parquet(path)
        where = _inside(reader, path) if path.suffix.lower() == ".zip" else str(path)
        layers = gpd.list_layers(where).dropna(subset="geometry_type")["name"].tolist()
        if len(layers) > 1:
            reader.audit.warn(
                f"{name} has {len(layers)} layers. The first, {layers[0]!r}, is used."
            )
        with warnings.catch_warnings():
            # The driver remarks on open rings and repeated feature ids, which are handled here.
            warnings.simplefilter("ignore", RuntimeWarning)
            layer = layers[0] if layers else None
            frame = gpd.read_file(where, layer=layer, on_invalid="fix", fid_as_index=True)
        if _has_feature_ids(path, frame) and FEATURE_ID not in frame:
            frame[FEATURE_ID] = frame.index
        return frame.reset_index(drop=True)
    except (OSError, RuntimeError, ValueError) as error:
        reason = str(error).split(";")[0].replace(str(path), name).rstrip(".")
        raise InputError(
            f"{name} cannot be read as shapes ({reason[:200]}). Give a GeoJSON, a GeoPackage, or "
            "a shapefile with its .shx and .dbf files beside it."
        ) from error


def _zipped(path: Path) -> list[str]:
    """The vector files in an archive, at any depth, with shapefiles first."""
    try:
        with ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
    except BadZipFile:
        return []
    found = [name for name in names if name.lower().endswith(_SUFFIXES)]
    return sorted(found, key=lambda name: (not name.lower().endswith(".shp"), name))


def _inside(reader: Reader, path: Path) -> str:
    """GDAL's name for the first vector file in an archive."""
    members = _zipped(path)
    if not members:
        raise ValueError("it holds no vector file")
    if len(members) > 1:
        reader.audit.warn(
            f"{path.name} holds {len(members)} vector files, and {members[0]!r} is used. "
            "For another one, unpack it."
        )
    return f"/vsizip/{{{path.resolve()}}}/{members[0]}"


def _has_feature_ids(path: Path, frame: Any) -> bool:
    """GDAL makes whole-number ids of GeoJSON features into row labels, and else counts from 0."""
    if path.suffix.lower() not in (".geojson", ".json", ".geojsonl"):
        return False
    if not np.array_equal(frame.index, np.arange(len(frame))):
        return "id" not in frame or not np.array_equal(frame.index, frame["id"])
    with path.open(encoding="utf-8", errors="replace") as file:
        start = re.split(r'"features"\s*:\s*\[\s*', file.read(2**22), maxsplit=1)[-1]
    try:
        return json.JSONDecoder().raw_decode(start)[0].get("id") == 0
    except (ValueError, AttributeError):
        return False


def fits_degrees(coords: Floats) -> bool:
    """Whether (n, 2) coordinates could be longitudes and latitudes."""
    lon, lat = coords.T
    return not ((lon < -180.001) | (lon > 360.001) | (np.abs(lat) > 90.001)).any()


def with_known_crs(reader: Reader, shapes: "GeoDataFrame") -> "GeoDataFrame":
    """Shapes on Earth: in degrees from Greenwich, projected, or with no CRS if they are planar.

    Coordinates without a CRS are taken as degrees if they could be. GeoJSON always claims
    degrees, so that claim is dropped if they could not.
    """
    crs, corners = shapes.crs, shapes.total_bounds.reshape(2, 2)
    if crs is not None and not crs.is_geographic:
        return shapes if crs.is_projected else shapes.set_crs(None, allow_override=True)
    if fits_degrees(corners):
        if crs is None:
            reader.audit.note("The shapes name no CRS, and are taken as longitude and latitude.")
            return shapes.set_crs(DEGREES)
        usual = crs.axis_info[0].unit_name == "degree" and not crs.prime_meridian.longitude
        return shapes if usual else shapes.to_crs(DEGREES)
    if crs is not None and fits_degrees(corners[:, ::-1]):
        raise InputError(
            f"The shapes reach latitude {corners[np.abs(corners[:, 1]).argmax(), 1]:g}, so "
            "longitude and latitude seem to be swapped. Write longitude first."
        )
    reader.audit.note("The shapes are not in degrees, so distances are planar, in their own unit.")
    return shapes.set_crs(None, allow_override=True)


def distorts(audit: Audit, crs: Any, coords: Floats) -> bool:
    """Whether map units are far from lengths on the ground, as in Web Mercator. If so, says so."""
    from pyproj import Proj
    from pyproj.exceptions import ProjError

    known = coords[np.isfinite(coords).all(axis=1)]
    if crs is None or not crs.is_projected or not len(known):
        return False
    x, y = np.meshgrid(*np.linspace(known.min(axis=0), known.max(axis=0), 5).T)
    try:
        projection = Proj(crs)
        scale = projection.get_factors(*projection(x.ravel(), y.ravel(), inverse=True))
    except ProjError:
        return False
    factors = np.array([scale.tissot_semimajor, scale.tissot_semiminor, scale.areal_scale])
    factors = factors[:, np.isfinite(factors).all(axis=0)]
    if not factors.size:
        return False
    length, area = np.abs(factors[:2] - 1).max(), np.ptp(factors[2]) / factors[2].min()
    if length <= _LENGTH_ERROR and area <= _AREA_ERROR:
        return False
    audit.note(
        f"Lengths in {crs.name} are up to {length:.0%} off those on the ground here, so distances "
        "are measured on the ground, along great circles, in the same unit."
    )
    return True


def transformed(coords: Floats, source: Any, target: Any) -> Floats:
    """(n, 2) coordinates in another CRS, longitude first. NaN where there is no image."""
    from pyproj import Transformer

    moved = np.column_stack(
        Transformer.from_crs(source, target, always_xy=True).transform(*coords.T)
    )
    return np.where(np.isfinite(moved), moved, np.nan)


def kilometres_per_unit(crs: Any) -> float | None:
    """Of a projected CRS. None for degrees, and where there is no CRS."""
    if crs is None or not crs.is_projected:
        return None
    return float(crs.axis_info[0].unit_conversion_factor) / 1000
