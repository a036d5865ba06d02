"""The catalogues and maps of point patterns."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from astropy.table import Table

import spatialfdr
from spatialfdr.commands.clusters import exports
from spatialfdr.commands.clusters import figure as figures
from tests.commands.clusters import cases


def on_sphere(names, centre, extra=80, **options):
    rng = np.random.default_rng(0)
    points = np.vstack([cases.on_sphere(rng, 200), cases.blob_on_sphere(rng, extra, centre, 4)])
    columns = dict(zip(options.pop("axes", names), names, strict=True))
    return cases.scan(pd.DataFrame(points, columns=names), **columns, **options)


def test_a_sky_result_is_written_and_loaded(tmp_path):
    result = on_sphere(["ra", "dec"], (0, -30))
    result.write(tmp_path / "out")
    table = Table.read(tmp_path / "out/regions.fits")
    assert table["radius"].unit == table["dec"].unit == "deg"
    for name in ("ra", "dec", "radius", "n_points", "q_value"):
        np.testing.assert_array_equal(table[name], result.regions[name])
    points = pd.read_csv(tmp_path / "out/points.tsv", sep="\t")
    np.testing.assert_array_equal(points["region"], result.labels)
    assert (tmp_path / "out/scale_space.png").exists()
    assert spatialfdr.load(tmp_path / "out").locate([[359, -30], [180, 0]]).tolist() == [1, 0]


def test_groups_in_redshift_space_have_physical_units(tmp_path):
    rng = np.random.default_rng(0)
    field = np.column_stack(
        [rng.uniform([150, 0], [154, 4], (1500, 2)), rng.normal(0.1, 0.02, 1500)]
    )
    group = rng.normal([152, 2, 0.1], [0.03, 0.03, 0.001], (30, 3))
    galaxies = pd.DataFrame(np.vstack([field, group]), columns=["ra", "dec", "z"])
    result = cases.scan(galaxies, redshift="z")
    exports.write(result, tmp_path)
    table = Table.read(tmp_path / "regions.fits")
    columns = ["radius", "radius_mpc", "bandwidth", "velocity_dispersion"]
    assert [str(table[name].unit) for name in columns] == ["deg", "Mpc", "Mpc", "km / s"]
    assert table["redshift"][0] == pytest.approx(0.1, abs=0.001)
    assert "circle(15" in (tmp_path / "regions.reg").read_text()
    assert pd.read_csv(tmp_path / "points.tsv", sep="\t")["region"][-30:].eq(1).mean() > 0.8


def test_names_from_the_user_stay_out_of_ds9_files_and_fit_into_fits(tmp_path):
    text = "é}\ncircle(1,2,3); # text={x"
    result = on_sphere([text, "δ"], (30, 10), axes=["ra", "dec"], strata={text: (0, 0, 90, 40)})
    exports.write(result, tmp_path)
    header, frame, *circles = (tmp_path / "regions.reg").read_text("ascii").splitlines()
    assert header.startswith("# Region file format: DS9") and frame == "icrs"
    shape = r"circle\(([\d.]+)d,([-\d.]+)d,([\d.]+)d\) # text=\{(\d+)\}"
    written = np.array([re.fullmatch(shape, line).groups() for line in circles], float)
    np.testing.assert_allclose(written, result.regions[[text, "δ", "radius", "region"]], atol=1e-6)
    stratum = Table.read(tmp_path / "regions.fits")["stratum"][0]
    assert stratum.encode().decode("unicode_escape") == text


@pytest.mark.parametrize(
    ("names", "frame"), [(["GAL_LON", "GAL_LAT"], "galactic"), (["elon", "elat"], "ecliptic")]
)
def test_other_frames_are_marked_for_ds9(tmp_path, names, frame):
    exports.write(on_sphere(names, (30, 10), axes=["ra", "dec"]), tmp_path)
    assert (tmp_path / "regions.reg").read_text().splitlines()[1] == frame


@pytest.mark.parametrize(("crs", "centre"), [(3460, (180, -17)), (3031, (0, -90))])
def test_projected_outlines_are_cut_at_180_and_closed_over_a_pole(tmp_path, crs, centre):
    middle = gpd.GeoSeries([shapely.Point(centre)], crs=4326).to_crs(crs).get_coordinates()
    coords = middle.to_numpy() + 1e5 * (cases.with_blob(np.random.default_rng(0)) - [0.3, 0.6])
    points = gpd.GeoSeries(shapely.points(coords), crs=crs).to_frame("geometry")
    result = cases.scan(points, bandwidth="5km")
    exports.write(result, tmp_path)
    outline = gpd.read_file(tmp_path / "regions.geojson").geometry[0]
    assert outline.is_valid and shapely.get_num_geometries(outline) == (2 if crs == 3460 else 1)
    assert (points.to_crs(4326).within(outline) == (result.labels == 1)).mean() > 0.99


@pytest.mark.parametrize("centre", [(20, 45), (180, -20), (0, 90)])
def test_geojson_outlines_hold_their_points_and_have_their_area(tmp_path, centre):
    result = on_sphere(["lon", "lat"], centre)
    exports.write(result, tmp_path)
    first = gpd.read_file(tmp_path / "regions.geojson").geometry[:1]
    lon, lat = result.tables["points"].to_numpy().T
    inside = shapely.intersects_xy(first[0], (lon + 180) % 360 - 180, lat)
    assert first[0].is_valid and (inside == (result.labels == 1)).mean() > 0.99
    area = result.sites["measure"][result.site_labels == 1].sum()
    assert first.segmentize(0.5).to_crs(6933).area[0] / 1e6 == pytest.approx(area, rel=0.03)


def test_projected_points_give_geojson_in_degrees(tmp_path):
    coords = [4e5, 46e5] + 1e4 * cases.with_blob(np.random.default_rng(0))
    points = gpd.GeoSeries(shapely.points(coords), crs=32618).to_frame("geometry")
    result = cases.scan(points, bandwidth="0.5km")
    exports.write(result, tmp_path)
    outline = gpd.read_file(tmp_path / "regions.geojson").geometry[0]
    np.testing.assert_array_equal(points.to_crs(4326).within(outline), result.labels == 1)


@pytest.mark.parametrize("names", [["ra", "dec"], ["lon", "lat"]])
def test_an_empty_result_is_written_and_drawn(tmp_path, names):
    result = on_sphere(names, (0, 0), extra=0, fwer=0.001)
    exports.write(result, tmp_path)
    written = Table.read if "ra" in names else gpd.read_file
    assert len(written(tmp_path / f"regions.{'fits' if 'ra' in names else 'geojson'}")) == 0
    assert figures.figure(result).get_suptitle() == "0 regions among 200 points"


@pytest.mark.parametrize("centre", [(0.3,), (0.3, 0.6), (0.3, 0.6, 0.5)])
@pytest.mark.parametrize("options", [{}, {"area_fdx": 0.1, "combine": "split"}], ids=str)
def test_maps_number_the_regions_and_the_scale_space_shows_them(centre, options):
    points = cases.with_blob(np.random.default_rng(0), 100, 2000, centre, 0.06)
    result = cases.scan(points, bandwidth=[0.08, 0.12], **options)
    axes = result.plot().axes[0]
    assert axes.get_xlabel() == "x" and len(result.regions) > 0
    assert [text.get_text() for text in axes.texts] == list(map(str, result.regions["region"]))
    bars = figures.scale_space(result).axes[0].collections[0].get_segments()
    assert any(bar[0, 0] < 0.3 < bar[1, 0] for bar in bars)


def test_neighbouring_regions_differ_in_colour():
    centres = [(0.2, 0.2), (0.8, 0.2), (0.8, 0.8), (0.2, 0.8), (0.3, 0.2)]
    rng = np.random.default_rng(0)
    blobs = [rng.normal(centre, 0.01, (150 - 25 * i, 2)) for i, centre in enumerate(centres)]
    result = cases.scan(np.vstack([rng.random((300, 2)), *blobs]), window=cases.UNIT_SQUARE)
    assert result.locate(centres).tolist() == [1, 2, 3, 4, 5]
    image = result.plot().axes[0].images[0].get_array()
    first, fifth = (image[int(0.2 * len(image)), int(x * len(image))] for x in (0.2, 0.3))
    assert 0 != first != fifth != 0
