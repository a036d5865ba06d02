"""The member table, and the dissolved regions for a GIS."""

import warnings
from pathlib import Path

import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.geo.shapes import DEGREES
from spatialfdr.report.tsv import write_tsv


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
        if regions.crs is None:
            regions.to_file(folder / "regions.geojson")
        else:
            regions.to_crs(DEGREES).to_file(folder / "regions.geojson", RFC7946="YES")
