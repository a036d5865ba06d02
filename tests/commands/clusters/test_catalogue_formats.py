"""However astronomers saved a catalogue, it gives the same positions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import Table

from spatialfdr import InputError, find_clusters
from spatialfdr.commands.clusters.adapter import sky_frames
from spatialfdr.commands.clusters.adapter.events import read_companion, read_events
from spatialfdr.commands.clusters.adapter.footprint import read_window
from spatialfdr.tables.reader import Dialect, Reader
from tests.commands.clusters import cases

DEGREES = np.array([[150.125, -0.5], [7.5, 61.25], [301.0, -31.75]])
SKY = SkyCoord(DEGREES * u.deg)


def read(source, sheet=None, **columns):
    reader = Reader(Dialect(sheet=sheet))
    return read_events(reader, source, columns), reader.audit


def saved(tmp_path, text):
    (tmp_path / "sky.txt").write_text(text)
    return tmp_path / "sky.txt"


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt", None])
@pytest.mark.parametrize("unit", [u.rad, u.arcsec])
def test_declared_units_are_used_in_every_container(tmp_path, kind, unit):
    velocity = [1e6, 2e6, 3e6] * u.m / u.s
    source = Table({"name": ["a 1", "b", "c"], "ra": SKY.ra.to(unit), "dec": SKY.dec.to(unit)})
    source["cz"] = velocity
    if kind:
        source.write(tmp_path / "sky", format=kind)
    events, audit = read(tmp_path / "sky" if kind else source)
    np.testing.assert_allclose(events.coords, DEGREES)
    np.testing.assert_allclose(events.table.numbers_in("cz", "km/s"), [1000, 2000, 3000])
    assert "to degrees" in audit.notes[-1]


def test_units_in_parquet_and_in_unofficial_spellings(tmp_path):
    hours, dec = DEGREES[:, 0] / 15, np.radians(DEGREES[:, 1])
    fields = [
        pa.field(n, pa.float64(), metadata={"unit": v}) for n, v in [("ra", "h"), ("dec", "rad")]
    ]
    pyarrow.parquet.write_table(pa.table([hours, dec], pa.schema(fields)), tmp_path / "a")
    Table({"ra": hours * u.hourangle, "dec": dec * u.rad}).write(tmp_path / "b", format="parquet")
    columns = [
        fits.Column("RA", "D", "HOURS", array=hours),
        fits.Column("DEC", "D", "Radians", array=dec),
    ]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "c")
    Table({"coord": SKY}).write(tmp_path / "d", format="ascii.ecsv")
    for source in (*(tmp_path / name for name in "abcd"), SKY.galactic, Table({"coord": SKY})):
        events, audit = read(source)
        np.testing.assert_allclose(events.coords, DEGREES)
        assert not audit.warnings


@pytest.mark.parametrize(
    "header",
    [
        "ra,dec\nhours,rad",
        "RA [h],Dec (rad)",
        "ra_hours,dec_rad",
        "ra,dec\nh,rad\n--,---",
        "#   1 ALPHA_J2000  Right ascension [h]\n#   2 DELTA_J2000  Declination [rad]",
    ],
)
def test_units_in_text(tmp_path, header):
    mark = " " if header[0] == "#" else ","
    rows = "".join(f"\n{ra / 15}{mark}{np.radians(dec)}" for ra, dec in DEGREES)
    np.testing.assert_allclose(read(saved(tmp_path, header + rows))[0].coords, DEGREES)


@pytest.mark.parametrize("kind", ["fixed_width", "fixed_width_two_line", "rst", "rdb"])
def test_astropy_text_formats_with_blanks_in_names_and_empty_cells(tmp_path, kind):
    table = Table({"name": ["M 87", "a", "b c d"], "z": np.ma.masked_equal([1, 0, 2], 0)})
    table["ra"], table["dec"] = DEGREES.T
    table.write(tmp_path / "sky", format=f"ascii.{kind}")
    events, _ = read(tmp_path / "sky")
    np.testing.assert_array_equal(events.coords, DEGREES)
    assert list(events.table.text("name")) == ["M 87", "a", "b c d"]


def test_numbered_comments_name_columns_only_above_bare_rows(tmp_path):
    comments = "# 1 ID number\n# 2 RA degrees\n# 3 DEC degrees\n"
    for rows, named in [("7 1.5 2.5", {"ra": 2, "dec": 3}), ("id,ra,dec\n7,1.5,2.5", {})]:
        assert read(saved(tmp_path, comments + rows), **named)[0].coords.tolist() == [[1.5, 2.5]]


def test_a_unit_that_is_no_angle_is_refused():
    with pytest.raises(InputError, match="'ra' the unit 'km'"):
        read(Table({"ra": [1, 2] * u.km, "dec": [1, 2] * u.deg}))


def test_undeclared_radians_get_a_warning():
    radians = np.radians(cases.on_sphere(np.random.default_rng(0), 500))
    assert "radians" in read(cases.as_sky(radians))[1].warnings[0]


def test_planar_axes_and_randoms_take_the_unit_of_x():
    events, _ = read(Table({"x": [1, 2] * u.km, "y": [500, 250] * u.m}))
    randoms = read_companion(Reader(), Table({"x": [100] * u.m, "y": [3] * u.km}), events.space)
    assert events.space.unit == "km"
    np.testing.assert_allclose([*events.coords, *randoms.coords], [[1, 0.5], [2, 0.25], [0.1, 3]])


@pytest.mark.parametrize(
    "text",
    [
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n10,00,30,-,00,30,00\n00,30,00,+,61,15,00\n20,04,0,-,31,45,\n",
        "ra_h ra_m ra_s dec_d dec_m dec_s\n10 0 30 -0 30 0\n0 30 0 61 15 0\n20 4 0 -31 45 0\n",
        "RA_hour,RA_min,Dec_deg,Dec_min\n10,0.5,-00,30\n0,30,+61,15\n20,4,-31,45\n",
        '_RA\t_DE\tRA\tDE\ndeg\tdeg\t"h:m:s"\t"d:m:s"\n---\t---\t---\t---\n'
        + "".join(f"{ra}\t{dec}\t01 00 00\t+01 00 00\n" for ra, dec in DEGREES),
    ],
)
def test_angles_in_several_columns(tmp_path, text):
    np.testing.assert_allclose(read(saved(tmp_path, text))[0].coords, DEGREES)


@pytest.mark.parametrize("kind", ["fits", "votable"])
def test_one_of_several_tables_is_chosen_and_named(tmp_path, kind):
    tables = {
        "META": Table({"key": [1], "value": [2]}),
        "NORTH": Table(DEGREES[1:2], names=["ra", "dec"]),
        "SOUTH": Table(DEGREES[::2], names=["ra", "dec"]),
    }
    path = tmp_path / "sky"
    if kind == "fits":
        units = [fits.BinTableHDU(table, name=name) for name, table in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    else:
        file = votable.from_table(tables["META"])
        for name in ("NORTH", "SOUTH"):
            file.resources[0].tables.append(
                votable.tree.TableElement.from_table(file, tables[name])
            )
            file.resources[0].tables[-1].name = name
        file.to_xml(str(path))
    events, audit = read(path)
    assert len(events.coords) == 1 and "3 tables" in audit.notes[0] and "--sheet" in audit.notes[0]
    for sheet in ("south", "3"):
        np.testing.assert_array_equal(read(path, sheet)[0].coords, DEGREES[::2])
    with pytest.raises(InputError, match=r"--sheet one of: .*3 \(SOUTH\)"):
        read(path, "east")


@pytest.mark.parametrize(
    ("frame", "theirs"),
    [
        ("Galactic", "galactic"),
        ("ecliptic", "barycentricmeanecliptic"),
        ("supergalactic", "supergalactic"),
        ("B1950", "fk4"),
    ],
)
def test_frames_agree_with_astropy(frame, theirs):
    moved = SKY.transform_to(theirs).spherical
    expected = np.column_stack([moved.lon.deg, moved.lat.deg])
    found = sky_frames.converted(DEGREES, "equatorial", frame)
    assert cases.separation(found, expected).max() < 1 / 3600


@pytest.mark.parametrize("names", [["GAL_LON", "GAL_LAT"], ["l", "b"], ["_Glon", "_Glat"]])
def test_galactic_columns_are_found_and_randoms_follow_them(names):
    galactic = np.column_stack([SKY.galactic.l.deg, SKY.galactic.b.deg])
    space = read(pd.DataFrame(galactic, columns=names))[0].space
    assert space.frame == "Galactic"
    randoms = read_companion(Reader(), cases.as_sky(DEGREES), space)
    np.testing.assert_allclose(randoms.coords, galactic, atol=1e-4)


def test_the_same_id_at_the_same_position_is_one_object():
    rows = cases.as_sky(DEGREES[[0, 0, 0, 1, 1, 1, 2]]).assign(objID=[1, 1, 2, None, None, 3, 3])
    events, audit = read(rows)
    assert events.usable.tolist() == [True, False, True, True, True, True, True]
    assert list(audit.dropped.values()) == [1]


def test_events_on_other_dates_and_shared_labels_are_no_copies():
    rows = pd.DataFrame({"x": [1, 1, 1, 2], "y": 1, "id": [7, 7, 7, 8], "year": [1, 2, 2, 1]})
    assert read(rows)[0].usable.tolist() == [True, True, False, True]
    kinds = pd.DataFrame({"x": [0, *range(20)], "y": 1, "id": 0})
    assert read(kinds)[0].usable.all()


def test_windows_and_randoms_in_web_mercator_follow_the_points():
    corners = np.array([[0, 5e6], [2e6, 9e6]])
    points = gpd.GeoDataFrame(geometry=shapely.points(corners), crs=3857)
    events, _ = read(points)
    assert events.space.kind == "earth"
    for source in (corners, pd.DataFrame(corners, columns=["x", "y"])):
        randoms = read_companion(Reader(), source, events.space)
        np.testing.assert_allclose(randoms.coords, events.coords)
    for given in (corners.ravel().tolist(), shapely.box(*corners.ravel())):
        window = read_window(Reader(), given, events.space, events.coords)
        np.testing.assert_allclose(window.shape.bounds, events.coords.ravel(), atol=1e-6)


def test_a_result_in_web_mercator_keeps_its_columns_unit_and_crs():
    rng = np.random.default_rng(0)
    xy = np.vstack([rng.uniform(0, 1e5, (600, 2)), rng.normal(5e4, 1500, (50, 2))])
    xy += [1e6, 7e6]
    points = gpd.GeoDataFrame(geometry=shapely.points(xy), crs=3857)
    result = find_clusters(points, bandwidth=3000, replicates=39, jobs=1)
    top = result.regions.iloc[0]
    assert result.regions.crs == 3857 and top["bandwidth"] == 3000 and 1000 < top["radius"] < 6000
    np.testing.assert_allclose([top["x"], top.geometry.y], [1.05e6, 7.05e6], atol=1000)
    np.testing.assert_allclose(result.tables["points"][["x", "y"]], xy)
    assert result.locate([[1.05e6, 7.05e6], [1.01e6, 7.01e6]]).tolist() == [1, 0]
