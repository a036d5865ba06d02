from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import find_hotspots, load
from spatialfdr.geo.maps import equal_area, polygon_paths
from tests.browser import chromium
from tests.commands.hotspots import cases as maps

DATA = Path(__file__).parents[3] / "data"
AWKWARD = "=</script><b>$x$"


def test_exports_hold_the_dissolved_regions(tmp_path):
    result = find_hotspots(gpd.read_file(DATA / "ny_leukemia.geojson").to_crs(32618), replicates=99)
    result.write(tmp_path)
    members = pd.read_csv(tmp_path / "members.tsv", sep="\t", dtype={"id": str})
    assert set(members.query("region == 1")["id"]) == set(result.regions["members"][0])
    packaged, plain = (gpd.read_file(tmp_path / f"regions.{end}") for end in ("gpkg", "geojson"))
    assert packaged.area[0] == pytest.approx(result.sites.area[result.site_labels == 1].sum(), 1e-3)
    assert plain.geometry[0].contains(shapely.Point(-75.92, 42.10))
    reloaded = load(tmp_path)
    assert list(reloaded.regions["members"][0]) == result.regions["members"][0]
    reloaded.at_level(fwer=0.001).write(tmp_path / "none")
    assert gpd.read_file(tmp_path / "none/regions.gpkg").empty


def test_the_map_pans_zooms_and_shows_ids_as_text(tmp_path):
    areas = maps.grid_areas(9).astype({"id": str}).assign(cases=10)
    areas.loc[40, ["id", "cases"]] = AWKWARD, 60
    find_hotspots(areas, replicates=99).write(tmp_path / "out")
    assert f"'{AWKWARD}" in (tmp_path / "out/members.tsv").read_text()
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "out/report.html")

        def pointer(kind, right):
            return browser.run(f"""{{
              const canvas = document.querySelector("#area-map canvas");
              const tip = document.querySelector("#area-map .tip");
              const box = canvas.getBoundingClientRect();
              const clientX = box.x + box.width / 2 + {right}, clientY = box.y + box.height / 2;
              const event = {{clientX, clientY, bubbles: true}};
              canvas.dispatchEvent(new PointerEvent("pointer{kind}", event));
              tip.hidden ? "" : tip.textContent;
            }}""")

        assert pointer("move", 0).startswith(AWKWARD) and "Hotspot 1" in pointer("move", 0)
        assert pointer("move", 132).startswith("42\n")
        browser.run('document.querySelector("#area-map button").click()')
        assert pointer("move", 132).startswith("41\n")
        for kind, right in (("down", 0), ("move", 132), ("up", 132)):
            pointer(kind, right)
        assert pointer("move", 132).startswith(AWKWARD)
        assert not browser.errors and len(browser.requests) == 1


def test_projection_keeps_distances_across_longitude_180():
    degrees = np.array([[179.5, 0], [-179.5, 0]])
    assert np.diff(equal_area(degrees)(degrees)[:, 0]) == pytest.approx(111.2, abs=0.05)


def test_paths_keep_holes_and_skip_points():
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    point, holed = polygon_paths(np.array([shapely.Point(0, 0), ring]))
    assert len(point.vertices) == 0 and len(holed.to_polygons()) == 2
