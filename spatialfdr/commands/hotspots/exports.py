"""The member table, and the dissolved regions for a GIS."""

import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import pandas as pd
import shapely

from spatialfdr.commands.hotspots.summary import place
from spatialfdr.engine.result import Result
from spatialfdr.geo.shapes import DEGREES
from spatialfdr.report.tsv import write_tsv

# A shapefile's fields have names of ten letters, and texts of 254 bytes.
_SHORT_NAMES = {
    "relative_risk": "rel_risk",
    "q_overdispersed": "q_overdisp",
    "recurrence_interval": "recurrence",
    "mean_outside": "mean_out",
}
_FIELD_BYTES = 254
# KML writes opacity, blue, green and red. These are the figures' colours.
_KML_COLOURS = {"high": "005ed5", "low": "b27200"}
_NOT_IN_XML = dict.fromkeys([*range(9), 11, 12, *range(14, 32), 0xFFFE, 0xFFFF], "\ufffd")


def write(result: Result, folder: Path) -> None:
    """members.tsv has the areas of each region, and areas.tsv every area that was tested."""
    areas = pd.DataFrame(result.sites).assign(null_rate=result.null_rate)
    areas.insert(0, "region", result.site_labels)
    write_tsv(areas, folder / "areas.tsv")
    members = areas[areas["region"] > 0].sort_values("region", kind="stable")
    q_values = result.regions["q_value"].to_numpy()[members["region"] - 1]
    write_tsv(members.drop(columns="null_rate").assign(q_value=q_values), folder / "members.tsv")
    regions = result.regions.assign(members=result.regions["members"].map(",".join).astype(str))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        regions.to_file(folder / "regions.gpkg", layer="regions", promote_to_multi=True)
        _write_shapefile(regions, folder / "regions.shp")
        if regions.crs is None:
            regions.to_file(folder / "regions.geojson")
        else:
            regions.to_crs(DEGREES).to_file(folder / "regions.geojson", RFC7946="YES")
            _write_kml(regions.to_crs(DEGREES), folder / "regions.kml")


def _write_shapefile(regions: Any, path: Path) -> None:
    """Without `members`, which would be cut short: members.tsv has them."""
    table = regions.drop(columns="members").rename(columns=_SHORT_NAMES)
    for column in table.columns.intersection(["name", "centre", "stratum"]):
        cut = [text.encode()[:_FIELD_BYTES].decode(errors="ignore") for text in table[column]]
        table[column] = pd.array(cut, str)
    # Large numbers lose some of their fifteen decimals, which a double never had.
    warnings.filterwarnings("ignore", "Value .* not successfully written")
    table.to_file(path, encoding="utf-8", geometry_type="Polygon")


def _write_kml(regions: Any, path: Path) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", "Hotspots")
    for direction, colour in _KML_COLOURS.items():
        style = SubElement(document, "Style", id=direction)
        _add(SubElement(style, "LineStyle"), "color", f"ff{colour}")
        _add(SubElement(style, "PolyStyle"), "color", f"66{colour}")
    for _, region in regions.iterrows():
        mark = SubElement(document, "Placemark")
        _add(mark, "name", f"{region['region']}. {place(region)}")
        _add(mark, "styleUrl", f"#{region['direction']}")
        columns, shapes = SubElement(mark, "ExtendedData"), SubElement(mark, "MultiGeometry")
        for name, value in region.drop(["geometry", "name"], errors="ignore").dropna().items():
            _add(SubElement(columns, "Data", name=name), "value", value)
        for part in shapely.get_parts(region["geometry"]):
            polygon = SubElement(shapes, "Polygon")
            for number, ring in enumerate(shapely.get_rings(part)):
                side = SubElement(polygon, "innerBoundaryIs" if number else "outerBoundaryIs")
                corners = " ".join(f"{lon:.6f},{lat:.6f}" for lon, lat, *_ in ring.coords)
                _add(SubElement(side, "LinearRing"), "coordinates", corners)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = str(value).translate(_NOT_IN_XML)
