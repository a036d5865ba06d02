from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import find_hotspots, load
from spatialfdr.commands.hotspots.area_map import AreaMap, smoothed_ratio
from spatialfdr.geo import atlas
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


def texts(picture):
    return {text.get_text() for axes in picture.axes for text in axes.texts}


def test_a_map_of_counties_says_where_its_hotspot_is():
    table = pd.read_csv(DATA / "nc_sids.csv").drop(columns=["lon", "lat"])
    result = find_hotspots(table, cases="deaths_1974", population="births_1974", replicates=99)
    written = texts(result.plot())
    assert {"1", "100 km", "Raleigh", "NORTH CAROLINA", result.regions["name"][0]} <= written
    assert "County and" in result.regions["name"][0]


def test_alaska_and_hawaii_do_not_shrink_the_other_states(tmp_path):
    states = atlas.attributes("states").query("code < '57'")
    table = pd.DataFrame({"state": states["name"], "cases": 100, "population": 10_000})
    table.loc[table["state"] == "Hawaii", "cases"] = 300
    result = find_hotspots(table, replicates=99)
    layout = AreaMap.of(result)
    main, _, hawaii = layout.panels
    assert [panel.title for panel in layout.panels] == ["", "Alaska", "Hawaii"]
    assert np.ptp(main.frame, axis=0)[0] == pytest.approx(4900, abs=300)
    assert shapely.box(*hawaii.frame.ravel()).contains(shapely.Point(layout.anchors()[0]))
    result.write(tmp_path / "out")
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "out/report.html")
        assert not browser.errors and len(browser.requests) == 1


def test_points_of_areas_become_cells_on_land():
    areas = maps.grid_areas(6).assign(cases=[40] + [10] * 35)
    areas = areas.assign(lon=36.5 + areas.pop("x") / 10, lat=-1.5 + areas.pop("y") / 10)
    layout = AreaMap.of(find_hotspots(areas, replicates=99))
    assert shapely.contains(layout.shapes, shapely.points(layout.points)).all()
    assert layout.outlines[0].contains(shapely.Point(layout.points[0]))
    assert "Nairobi" in layout.remarks[0]


def test_smoothing_moves_small_areas_and_leaves_large_ones():
    expected = np.array([1e5, 0.5, *[50.0] * 20])
    ratio = smoothed_ratio(expected * [2, 6, *[1] * 20], expected, np.array([[99.0, *range(21)]]).T)
    assert ratio[0] == pytest.approx(2, abs=0.001) and 1 < ratio[1] < 1.3
