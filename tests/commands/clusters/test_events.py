"""Catalogues of points, as files and frames."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from astropy.table import Table

from spatialfdr import InputError
from spatialfdr.commands.clusters.adapter.events import read_events
from spatialfdr.tables.reader import Dialect, Reader

SKY = pd.DataFrame({"RAJ2000": [10.5, 359.25, 201.0], "DEJ2000": [-0.5, 89.0, -31.5]})


def read(source, **columns):
    reader = Reader(Dialect())
    return read_events(reader, source, columns), reader.audit


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "fits", "vot"])
def test_every_table_format_gives_the_same_positions(tmp_path, suffix):
    path = tmp_path / f"sky.{suffix}"
    if suffix in ("fits", "vot"):
        Table.from_pandas(SKY).write(path, format={"fits": "fits", "vot": "votable"}[suffix])
    elif suffix == "parquet":
        SKY.to_parquet(path)
    else:
        SKY.to_csv(path, index=False)
    events, _ = read(path)
    assert (events.space.kind, events.space.unit) == ("sky", "deg")
    assert events.coords.dtype.isnative
    np.testing.assert_array_equal(events.coords, SKY)


def test_big_endian_columns_of_a_frame_are_read():
    np.testing.assert_array_equal(read(SKY.astype(">f4"))[0].coords, SKY)


@pytest.mark.parametrize(
    ("suffix", "crs", "kind", "unit"),
    [
        ("geojson", 4326, "earth", "km"),
        ("gpkg", 32618, "plane", "metre"),
        ("shp", 4326, "earth", "km"),
    ],
)
def test_geographic_points_keep_their_reference_system(tmp_path, suffix, crs, kind, unit):
    coords = np.array([[-75.5, 42.0], [-76.25, 43.5]]) if kind == "earth" else [[4e5, 46e5]] * 2
    gpd.GeoDataFrame(geometry=shapely.points(coords), crs=crs).to_file(tmp_path / f"p.{suffix}")
    events, _ = read(tmp_path / f"p.{suffix}")
    assert (events.space.kind, events.space.unit) == (kind, unit)
    np.testing.assert_allclose(events.coords, coords)


def test_polygons_are_not_events():
    with pytest.raises(InputError, match="feature 2: a Polygon.*hotspots"):
        read(gpd.GeoDataFrame(geometry=[shapely.Point(0, 0), shapely.box(0, 0, 1, 1)], crs=4326))


@pytest.mark.parametrize(
    ("ra", "dec", "degrees"),
    [
        ("12:30:49.42", "+12:23:28.0", (187.7059167, 12.3911111)),
        ("00:00:00", "-00:30:00", (0, -0.5)),
        ("01 30 00", "-00 00 36", (22.5, -0.01)),
        ("13h27m00s", "−31d30m00s", (201.75, -31.5)),
        ("201°45′00″", "31°30′00″S", (201.75, -31.5)),
        ("201:45:00", "10:15", (201.75, 10.25)),
    ],
)
def test_sexagesimal_angles(ra, dec, degrees):
    events, _ = read(pd.DataFrame({"ra": [ra, ""], "dec": [dec, "NA"]}))
    np.testing.assert_allclose(events.coords, [degrees, [np.nan] * 2], atol=1e-6)


@pytest.mark.parametrize("names", [["lon", "lat"], ["GLON", "GLAT"]])
def test_only_right_ascensions_are_in_hours(names):
    events, _ = read(pd.DataFrame([["12:30:00", "01:00:00"]], columns=names))
    np.testing.assert_allclose(events.coords, [[12.5, 1]])


def test_a_bad_angle_is_named_with_its_file_and_line(tmp_path):
    (tmp_path / "sky.csv").write_text("ra,dec\n12:30:00,10:00:00\n12:75:00,11:00:00\n")
    with pytest.raises(InputError, match=r"sky.csv, line 3.*12:75:00.*not an angle"):
        read(tmp_path / "sky.csv")


def test_decimal_hours_get_a_warning():
    _, audit = read(pd.DataFrame({"ra": [0.5, 12, 23.7], "dec": [0, 10, 20]}))
    assert "multiply it by 15" in audit.warnings[0]


def test_swapped_latitude_and_longitude_are_seen():
    with pytest.raises(InputError, match="swapped: try --lon lat --lat lon"):
        read(pd.DataFrame({"lon": [37.7, 37.8], "lat": [-122.4, -122.5]}))


def test_dates_become_days():
    events, _ = read(pd.DataFrame({"date": ["1970-01-03", "1971-01-01", ""], "note": "x"}))
    assert events.space.unit == "days"
    np.testing.assert_array_equal(events.coords[:, 0], [2, 365, np.nan])


@pytest.mark.parametrize("shape", [(4,), (4, 1), (4, 2), (4, 3)])
def test_arrays_have_one_to_three_axes(shape):
    points = np.random.default_rng(0).random(shape)
    events, _ = read(points)
    assert events.space.names == list("xyz"[: points.size // 4])
    np.testing.assert_array_equal(events.coords, points.reshape(4, -1))


def test_a_redshift_is_not_taken_for_a_third_axis():
    assert read(SKY.assign(z=0.1))[0].space.names == list(SKY)


@pytest.mark.parametrize(
    ("source", "columns", "message"),
    [
        (np.zeros((2, 9)), {}, "Transpose"),
        (pd.DataFrame({"ra": [1.0], "decc": [2.0]}), {}, "'ra', 'decc'.*--ra"),
        (SKY, {"ra": "RAJ2000", "y": "DEJ2000"}, "do not go together"),
        (SKY, {"x": "RAJ2000", "y": "RAJ2000"}, "same column"),
        (pd.DataFrame({"x": [1, 1e99], "y": [2, 3]}), {}, "too large"),
        (pd.DataFrame({"x": ["1", "2", "oops"], "y": [2, 3, 4]}), {}, "oops"),
    ],
)
def test_unusable_catalogues_are_refused(source, columns, message):
    with pytest.raises(InputError, match=message):
        read(source, **columns)
