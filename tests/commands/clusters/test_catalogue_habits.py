"""Catalogues and masks as observers write them, and what only looks like them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from spatialfdr import InputError, find_clusters
from spatialfdr.commands.clusters.adapter.events import read_companion, read_events
from spatialfdr.commands.clusters.adapter.footprint import read_window
from spatialfdr.commands.clusters.adapter.redshifts import LIGHT_SPEED, RedshiftColumn
from spatialfdr.commands.clusters.adapter.sample import read_sample
from spatialfdr.tables.reader import Reader

SKY = np.array([[150.5, -0.375], [149.25, 1.5], [151.0, -2.25]])
RA, DEC = SKY.T
ROWS = "".join(f"{i} {ra} {dec}\n" for i, (ra, dec) in enumerate(SKY, 7))
IN_PARTS = "10 02 00.0 -00 22 30\n09 57 00.0 +01 30 00\n10 04 00.0 -02 15 00\n"


@pytest.fixture
def read(tmp_path):
    def events_and_audit(source, **columns):
        if isinstance(source, str):
            (tmp_path / "points.txt").write_text(source, encoding="utf-8")
            source = tmp_path / "points.txt"
        reader = Reader()
        return read_events(reader, source, columns), reader.audit

    return events_and_audit


@pytest.mark.parametrize(
    "text",
    [
        "# Column 1: ID\n# Column 2: RA (deg)\n# Column 3: Dec (deg)\n" + ROWS,
        "# (1) running number\n# (2) RAJ2000, of the centre\n# (3) DEJ2000\n" + ROWS,
        "# id  ra [deg]  dec [deg]\n" + ROWS,
        "# ra dec\n# rad rad\n" + "".join(f"{a} {b}\n" for a, b in np.radians(SKY)),
        "10:02:00 -00:22:30\n09:57:00 +01:30:00\n10:04:00 -02:15:00\n",
        "ra,dec\n10ʰ02ᵐ00ˢ,-0°22′30″\n9ʰ57ᵐ00ˢ,1°30′00″\n10ʰ04ᵐ00ˢ,-2°15′00″\n",
        "RA (hhmmss.s),Dec (ddmmss)\n100200.0,-002230\n095700.0,+013000\n100400.0,-021500\n",
        "n PLUG_RA PLUG_DEC\n" + ROWS,
        "n RAcen Deccen\n" + ROWS,
    ],
)
def test_sky_positions_in_text(read, text):
    events, audit = read(text)
    assert events.space.kind == "sky"
    assert not audit.warnings
    np.testing.assert_allclose(events.coords, SKY)


def test_numbers_still_name_the_columns_below_a_legend(read):
    events, _ = read("# Column 2: RA\n# Column 3: Dec\n" + ROWS, x="2", y="3")
    assert events.space.kind == "plane"
    np.testing.assert_allclose(events.coords, SKY)


def test_angles_in_six_unnamed_columns_are_joined(read):
    with pytest.raises(InputError, match="name the first"):
        read(IN_PARTS)
    np.testing.assert_allclose(read(IN_PARTS, ra="1", dec="4")[0].coords, SKY)


@pytest.mark.parametrize(
    "names",
    ["pmra pmdec", "ra_err dec_err", "dRA dDec", "TILE_RA TILE_DEC", "ra_a dec_a ra_b dec_b"],
)
def test_other_angles_are_not_taken_for_the_position(read, names):
    with pytest.raises(InputError, match="no pair of columns"):
        read(pd.DataFrame(dict.fromkeys(names.split(), DEC)))


@pytest.mark.parametrize("kind", ["ascii.ecsv", "fits"])
def test_a_column_of_galactic_coordinates_keeps_its_frame(read, tmp_path, kind):
    Table({"place": SkyCoord(RA, DEC, unit="deg", frame="galactic")}).write(
        tmp_path / "t", format=kind
    )
    events, _ = read(tmp_path / "t")
    assert events.space.frame == "Galactic"
    np.testing.assert_allclose(events.coords, SKY)


@pytest.mark.parametrize("kind", ["ascii.latex", "ascii.aastex"])
def test_tables_of_a_paper(read, tmp_path, kind):
    Table({"name": ["NGC 1", "NGC 2", "M 3"], "ra": RA, "dec": DEC}).write(
        tmp_path / "t", format=kind
    )
    np.testing.assert_allclose(read(tmp_path / "t")[0].coords, SKY)


def fits_table(path, columns, unit=None, **cards):
    table = fits.table_to_hdu(Table(columns))
    table.header.update(cards | ({"TUNIT1": unit, "TUNIT2": unit} if unit else {}))
    table.writeto(path)
    return path


@pytest.mark.parametrize(("unit", "size"), [("J2000", 1), ("rad (J2000)", units.rad.to("deg"))])
def test_an_epoch_is_no_part_of_a_unit(read, tmp_path, unit, size):
    path = fits_table(tmp_path / "t.fits", {"RA": RA / size, "DEC": DEC / size}, unit)
    np.testing.assert_allclose(read(path)[0].coords, SKY)


@pytest.mark.parametrize(("epoch", "warned"), [("", True), ("1950", False), ("J2000", False)])
def test_an_old_equinox_that_the_names_do_not_show_is_warned_of(read, tmp_path, epoch, warned):
    path = fits_table(tmp_path / "t.fits", {f"RA{epoch}": RA, f"DEC{epoch}": DEC}, EQUINOX=1950.0)
    assert any("B1950" in warning for warning in read(path)[1].warnings) == warned


@pytest.mark.parametrize(
    "names", [("X (µm)", "Y [nm]"), ("x (m)", "y (mm)"), ("x [Mpc/h]", "y [kpc/h]")]
)
def test_lengths_in_names_are_converted(read, names):
    events, audit = read(pd.DataFrame(SKY * [1, 1000], columns=names))
    np.testing.assert_allclose(events.coords, SKY)
    assert not audit.warnings


def test_axes_in_units_that_do_not_convert_are_warned_of(read):
    _, audit = read(pd.DataFrame({"x (px)": RA, "y (px)": DEC, "z (um)": RA}))
    assert ["'z (um)'" in warning for warning in audit.warnings] == [True]


def test_m_for_men_is_no_unit():
    table = Reader().table(pd.DataFrame({"cases (M)": [1], "sex (m)": [2]}))
    assert not table.units


def test_velocities_in_metres_per_second(read):
    events, _ = read(pd.DataFrame({"ra": RA, "dec": DEC, "cz (m/s)": [3e6, 6e6, 9e6]}))
    redshifts = RedshiftColumn.named(events, None, "cz").read(events.table)
    np.testing.assert_allclose(redshifts * LIGHT_SPEED, [3000, 6000, 9000])


def test_randoms_with_a_legend(read, tmp_path):
    (tmp_path / "randoms.txt").write_text("# 1: id\n# 2: ra\n# 3: dec\n" + ROWS)
    space = read(pd.DataFrame({"ra": RA, "dec": DEC}))[0].space
    np.testing.assert_allclose(
        read_companion(Reader(), tmp_path / "randoms.txt", space).coords, SKY
    )


def test_maps_with_the_pixel_column_last_or_saved_by_numpy(read, tmp_path):
    space = read(pd.DataFrame({"ra": RA, "dec": DEC}))[0].space
    # Of the 12 base pixels, 4 is centred on RA 0, 5 on RA 90 and 6 on RA 180.
    columns = {"FRACGOOD": [1.0, 1.0], "HPIX": [4, 6]}
    partial = fits_table(tmp_path / "m.fits", columns, ORDERING="NESTED", NSIDE=1)
    np.save(tmp_path / "m.npy", np.isin(np.arange(12), [4, 6]))
    for path in (partial, tmp_path / "m.npy"):
        window = read_window(Reader(), path, space, SKY)
        assert list(window.contains(np.array([[1.0, 1], [91, 1], [181, 1]]))) == [True, False, True]


def test_points_stay_on_a_distorting_map_when_asked():
    x, y = [0.0, 2e5, 1e5], [7e6, 7.2e6, 7.5e6]
    points, reader = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y), crs=3857), Reader()
    events = read_events(reader, points, {}, flat=True)
    np.testing.assert_array_equal(events.coords.T, [x, y])
    assert "distorts" in reader.audit.warnings[0]
    assert not reader.audit.notes


def test_aspect_works_on_a_distorting_map():
    x, y = np.random.default_rng(0).uniform(0, 2e5, (2, 300))
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y + 8e6), crs=3857)
    result = find_clusters(points, aspect="1,2", bandwidth=2e4, replicates=40, jobs=1)
    assert list(result.facts["aspect"]) == [1, 2]
    assert any("--aspect" in warning for warning in result.warnings)


def test_the_weights_may_be_the_randoms_alone(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 2, (500, 3)), columns=["ra", "dec", "weight"])
    events, _ = read(table[["ra", "dec"]][:40])
    sample = read_sample(Reader(), events, randoms=table, point_weight="weight")
    assert sample.points.weight is None
    np.testing.assert_array_equal(sample.randoms.weight, table["weight"])
    with pytest.raises(InputError, match="no column 'w'"):
        read_sample(Reader(), events, randoms=table, point_weight="w")


@pytest.mark.parametrize(
    ("redshift", "velocity", "values"),
    [("c", None, [0.1, 0.2, 9.999]), (None, "c", [4e3, 9e3, 99999])],
)
def test_a_code_for_a_missing_redshift_is_refused(read, redshift, velocity, values):
    events, _ = read(pd.DataFrame({"ra": RA, "dec": DEC, "c": values}))
    with pytest.raises(InputError, match=r"row 3.*missing value"):
        RedshiftColumn.named(events, redshift, velocity).read(events.table)
