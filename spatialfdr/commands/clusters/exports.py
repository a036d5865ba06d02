"""A cluster catalogue as FITS and DS9 regions, or as GeoJSON on Earth, and each point's region."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter import sky_frames
from spatialfdr.domain.arrays import Ints
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.sphere import SpherePixels
from spatialfdr.domain.window import on_the_graticule
from spatialfdr.engine.result import Result
from spatialfdr.report.tsv import write_tsv

_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))
_DS9_FRAMES = {"equatorial": "icrs", "Galactic": "galactic", "ecliptic": "ecliptic", "B1950": "fk4"}


def write(result: Result, folder: Path) -> None:
    points = result.tables["points"]
    rows = pd.DataFrame({"row": np.arange(1, len(points) + 1)})
    write_tsv(pd.concat([rows, points], axis=1).assign(region=result.labels), folder / "points.tsv")
    if result.facts["space"] == "sky":
        _write_fits(result, folder / "regions.fits")
        (folder / "regions.reg").write_text(_ds9(result), encoding="ascii")
    elif "geometry" in result.regions:
        (folder / "regions.geojson").write_text(_geojson(result), encoding="utf-8")


def _write_fits(result: Result, path: Path) -> None:
    from astropy.table import Column, Table

    regions, table = result.regions, Table()
    units = dict.fromkeys([*result.facts["coordinates"][:2], "radius"], "deg")
    units |= {"bandwidth": result.facts["unit"], "radius_mpc": "Mpc", "velocity_dispersion": "km/s"}
    for name in regions:
        values = regions[name].to_numpy()
        if values.dtype.kind not in "iuf":
            values = np.array([_ascii(text) for text in values], bytes)
        column = re.sub(r"\W", "_", _ascii(name)).lstrip("_")[:60]
        table.add_column(Column(values, column, unit=units.get(name)), rename_duplicate=True)
    table.meta.update(EXTNAME="REGIONS", CRITERIA=result.level.criterion, LEVEL=result.level.value)
    table.write(path, format="fits")


def _ascii(text: str) -> str:
    """FITS holds printable ASCII only."""
    return text.encode("unicode_escape").decode()


def _ds9(result: Result) -> str:
    """Labels are region numbers, so no text of the user's can become a DS9 command."""
    regions, names = result.regions, result.facts["coordinates"][:2]
    frame = "Galactic" if result.facts["galactic"] else sky_frames.frame_of(names[0])
    shown = frame if frame in _DS9_FRAMES else "equatorial"
    centres = sky_frames.converted(regions[names].to_numpy(float), frame, shown)
    columns = (*centres.T, regions["radius"], regions["region"])
    circles = [
        f"circle({lon % 360:.7f}d,{lat:.7f}d,{radius:.7f}d) # text={{{number}}}"
        for lon, lat, radius, number in zip(*columns, strict=True)
    ]
    return "\n".join(["# Region file format: DS9 version 4.1", _DS9_FRAMES[shown], *circles, ""])


def _geojson(result: Result) -> str:
    """Each region's outline, in longitude and latitude."""
    import geopandas as gpd
    import shapely

    regions: Any = result.regions
    inside = np.flatnonzero(result.site_labels)
    members = result.sites["cell"].iloc[inside].groupby(result.site_labels[inside])
    outline = _pixel_outline if result.facts["space"] == "earth" else _box_outline
    shapes = [outline(result.facts["cells"], cells.to_numpy()) for _, cells in members]
    crs = "EPSG:4326" if result.facts["space"] == "earth" else regions.crs
    in_degrees = list(gpd.GeoSeries(shapes, crs=crs).to_crs("EPSG:4326"))
    if result.facts["space"] != "earth":
        in_degrees = [_cut_at_180(shape) for shape in in_degrees]
    outlines = gpd.GeoSeries([shapely.orient_polygons(own) for own in in_degrees], crs="EPSG:4326")
    return str(regions.set_geometry(outlines).to_json(drop_id=True))


def _box_outline(description: dict[str, Any], cells: Ints) -> Any:
    import shapely

    boxes = Boxes(**description)
    column, row = np.unravel_index(cells, boxes.shape)
    merged = shapely.union_all(shapely.box(column, row, column + 1, row + 1))
    dense = shapely.segmentize(merged, 1)  # Straight edges on a map are curves in degrees.
    return shapely.transform(dense, lambda steps: steps * boxes.spacing + boxes.corner)


def _cut_at_180(shape: Any) -> Any:
    """As GeoJSON asks. Reprojection alone would stretch a shape there around the Earth."""
    import shapely

    if shape.bounds[2] - shape.bounds[0] < 180:
        return shape
    parts = []
    for part in shapely.get_parts(shape):
        outer, *holes = (
            on_the_graticule(shapely.get_coordinates(ring), west=-180)
            for ring in shapely.get_rings(part)
        )
        parts.append(outer.difference(shapely.union_all(holes)) if holes else outer)
    return shapely.union_all(parts)


def _pixel_outline(description: dict[str, Any], cells: Ints) -> Any:
    """Cut at longitude 180, as GeoJSON asks."""
    import shapely

    pixels = SpherePixels(int(description["order"]))
    corners = np.stack([pixels.within(cells, *corner) for corner in _CORNERS], axis=1)
    middle = (pixels.centres(cells)[:, :1] + 180) % 360 - 180
    corners[..., 0] = middle + (corners[..., 0] - middle + 180) % 360 - 180
    shapes = shapely.polygons(corners)
    for index in np.flatnonzero((np.abs(corners[..., 1]) > 90 - 1e-9).any(axis=1)):
        # A pole is a whole edge in longitude and latitude.
        at_pole = np.abs(corners[index, :, 1]) > 90 - 1e-9
        others = corners[index, ~at_pole]
        top = np.column_stack([others[:, 0], np.full(3, corners[index, at_pole, 1][0])])
        shapes[index] = shapely.convex_hull(shapely.multipoints(np.vstack([others, top])))
    # Snapping joins the corners that neighbours share but round differently.
    snap = 10 ** np.floor(np.log10(np.degrees(pixels.side) / 1000))
    merged = shapely.union_all(shapely.make_valid(shapes), grid_size=snap)
    turns = [shapely.transform(merged, np.array([turn, 0]).__add__) for turn in (-360, 0, 360)]
    parts = shapely.get_parts(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)))
    return shapely.union_all(parts[shapely.area(parts) > 0])
