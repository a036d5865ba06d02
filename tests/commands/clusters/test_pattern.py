"""Windows, masks and randoms, and the cells in which points are counted."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from astropy.table import Table
from astropy_healpix import HEALPix

from spatialfdr import InputError
from spatialfdr.commands.clusters.adapter.events import read_events
from spatialfdr.commands.clusters.adapter.pattern import Binning, bin_sample
from spatialfdr.commands.clusters.adapter.resolution import rounding_steps
from spatialfdr.commands.clusters.adapter.sample import read_sample
from spatialfdr.limits import LIMITS
from spatialfdr.tables.reader import Dialect, Reader
from tests.commands.clusters import cases

WHOLE_SKY = 4 * np.pi * np.degrees(1) ** 2


def read(data, window=None, randoms=None, **options):
    reader = Reader(Dialect())
    sample = read_sample(reader, read_events(reader, data, {}), window=window, randoms=randoms)
    return bin_sample(reader, sample, Binning(**options)), reader.audit


def area(pattern):
    return pattern.cells.domain.measure.sum()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    "window", ["0,0,2,1", "(0, 0, 2, 1)", (0, 0, 2, 1), shapely.box(0, 0, 2, 1)]
)
def test_bounds_in_every_spelling(rng, window):
    pattern, _ = read(rng.random((100, 2)), window=window)
    assert area(pattern) == pytest.approx(2)


def test_polygons_with_holes_from_shapes_and_from_corners(rng, tmp_path):
    shape = cases.L_SHAPE.difference(shapely.box(0.1, 0.1, 0.3, 0.3))
    gpd.GeoDataFrame(geometry=[shape]).to_parquet(tmp_path / "window.parquet")
    corners, ring = shapely.get_coordinates(shapely.get_rings(shape), return_index=True)
    table = pd.DataFrame(corners, columns=["x", "y"]).assign(ring=ring)
    table.to_csv(tmp_path / "window.csv", index=False)
    points = rng.random((300, 2))
    inside = shapely.contains_xy(shape, *points.T)
    for window in (shape, tmp_path / "window.parquet", tmp_path / "window.csv"):
        pattern, audit = read(points, window=window)
        assert area(pattern) == pytest.approx(0.6, rel=0.003)
        np.testing.assert_array_equal(pattern.row_site >= 0, inside)
        assert audit.dropped == {"outside the window": (~inside).sum()}


def test_a_window_in_another_reference_system_is_reprojected(rng):
    coords = [4e5, 46e5] + 1e4 * rng.random((50, 2))
    points = gpd.GeoDataFrame(geometry=shapely.points(coords), crs=32618)
    window = gpd.GeoDataFrame(geometry=[shapely.box(4e5, 46e5, 4.1e5, 46.1e5)], crs=32618)
    assert area(read(points, window=window.to_crs(4326))[0]) == pytest.approx(1e8, rel=0.003)


@pytest.mark.parametrize(
    "window", ["350,20,10,60", shapely.box(-10, 20, 10, 60), shapely.box(350, 20, 10, 60)]
)
def test_a_window_across_ra_0_has_its_area_on_the_sphere(rng, window):
    points = np.column_stack([rng.uniform(-10, 10, 200) % 360, rng.uniform(20, 60, 200)])
    pattern, _ = read(cases.as_sky(points), window=window)
    assert pattern.counts.sum() == 200
    expected = 20 * np.degrees(np.sin(np.radians(60)) - np.sin(np.radians(20)))
    assert area(pattern) == pytest.approx(expected, rel=0.003)


def test_a_window_is_inferred_and_named(rng):
    points = rng.random((200, 2))
    pattern, audit = read(points)
    assert area(pattern) == pytest.approx(shapely.MultiPoint(points).convex_hull.area, rel=0.003)
    assert "convex hull" in audit.notes[0] and not audit.warnings
    pattern, audit = read(cases.as_sky(cases.on_sphere(rng, 200)))
    assert area(pattern) == pytest.approx(WHOLE_SKY)
    assert "the whole sky" in audit.notes[0] and not audit.warnings


def test_a_field_of_arcminutes_on_a_pole_gets_cells_of_its_own_size(rng):
    points = cases.blob_on_sphere(rng, 5000, (0, 90), 0.05)
    pattern, _ = read(cases.as_sky(points[points[:, 1] > 89.98]))
    assert area(pattern) == pytest.approx(np.pi * 0.02**2, rel=0.12)
    assert pattern.cells.size < 0.001


def test_large_empty_parts_suggest_a_mask(rng):
    points = cases.as_sky(cases.in_mask(rng, 3000, cases.band_mask()))
    assert "--window or --randoms" in cases.scan(points, replicates=20).warnings[0]
    assert not cases.scan(points, window=cases.band_mask(), replicates=20).warnings


def write_mask(path, columns, **header):
    Table(columns, meta={"NSIDE": 16} | header).write(path)
    return path


@pytest.mark.parametrize("form", ["array", "ring", "nested", "partial", "coverage map"])
def test_healpix_masks_in_every_form(rng, tmp_path, form):
    ring, path = cases.band_mask(), tmp_path / "mask.fits"
    nested = ring[HEALPix(16).nested_to_ring(np.arange(len(ring)))]
    seen = np.flatnonzero(nested)
    window = {
        "array": lambda: ring,
        # healpy packs 1,024 pixels into a row, and has its own value for unseen ones.
        "ring": lambda: write_mask(
            path, {"T": np.where(ring, 1, -1.6375e30).reshape(-1, 1024)}, ORDERING="RING"
        ),
        "nested": lambda: write_mask(path, {"T": nested}, ORDERING="NESTED"),
        "partial": lambda: write_mask(path, {"PIXEL": seen, "T": nested[seen]}, ORDERING="NESTED"),
        "coverage map": lambda: write_mask(path, {"UNIQ": seen + 4 * 16**2}, ORDERING="NUNIQ"),
    }[form]()
    points = np.vstack([cases.in_mask(rng, 100, ring), cases.in_mask(rng, 20, 1 - ring)])
    pattern, _ = read(cases.as_sky(points), window=window)
    assert area(pattern) == pytest.approx(WHOLE_SKY * ring.mean())
    np.testing.assert_array_equal(pattern.row_site >= 0, np.arange(120) < 100)


def test_a_mask_of_completeness_weights_the_null(rng):
    mask = 0.25 + 0.75 * cases.band_mask()
    pattern, _ = read(cases.as_sky(cases.on_sphere(rng, 100)), window=mask)
    assert area(pattern) == pytest.approx(WHOLE_SKY * mask.mean())


@pytest.mark.parametrize(
    ("values", "header", "message"),
    [
        (np.ones(3072), {}, "not a HEALPix mask.*--randoms"),
        (np.ones(100), {"ORDERING": "RING"}, "12 × nside²"),
        (np.zeros(3072), {"ORDERING": "RING"}, "no pixel above 0"),
    ],
)
def test_unusable_masks_are_refused(rng, tmp_path, values, header, message):
    window = write_mask(tmp_path / "mask.fits", {"T": values}, **header)
    with pytest.raises(InputError, match=message):
        read(cases.as_sky(cases.on_sphere(rng, 20)), window=window)


def test_randoms_are_matched_by_usual_names_and_held_to_the_window(rng, tmp_path):
    randoms = cases.on_sphere(rng, 2000)
    Table(randoms[:, ::-1], names=["DEC_DEG", "RA_DEG"]).write(tmp_path / "randoms.fits")
    points = cases.as_sky(np.abs(cases.on_sphere(rng, 50)))
    pattern, _ = read(points, window="0,0,360,90", randoms=tmp_path / "randoms.fits")
    north = randoms[randoms[:, 1] > 0]
    expected = np.bincount(pattern.cells.site_at(north), minlength=len(pattern.counts))
    np.testing.assert_array_equal(pattern.randoms, expected)


def test_unnamed_columns_of_randoms_are_not_ignored_silently(rng):
    _, audit = read(rng.random((20, 2)), randoms=rng.random((50, 3)))
    assert any("3 unnamed columns" in note for note in audit.notes)


def test_few_randoms_get_a_warning(rng):
    _, audit = read(rng.random((100, 2)), randoms=rng.random((50, 2)))
    assert "fewer randoms (50) than points (100)" in audit.warnings[0]


def test_missing_and_repeated_points_are_counted(rng):
    points = rng.random((100, 2))
    points[:3, 0], points[3:6] = [np.nan, np.inf, -np.inf], points[6]
    pattern, audit = read(points)
    assert audit.dropped == {"a coordinate is missing": 3}
    assert pattern.counts.sum() == 97 and pattern.counts.max() == 4
    assert any(note.startswith("3 point(s) repeat") for note in audit.notes)


def test_a_rounding_step_is_judged_by_all_points_and_dropped_if_it_is_too_fine(rng):
    coords = rng.integers(0, 500, (10_000, 3)) * [0.02, 0.5, 0.5]
    coords[-1, 2] += 0.173
    np.testing.assert_allclose(rounding_steps(coords), [0.02, 0.5, 0])
    np.testing.assert_allclose(rounding_steps(coords, np.array([0.03, 0.4, 0.1])), [0, 0.5, 0])


def test_each_cell_holds_equally_many_rounded_positions():
    lattice = np.indices((150, 150)).reshape(2, -1).T / 10
    pattern, _ = read(lattice, finest_radius=1.0)
    density = pattern.counts / pattern.cells.domain.measure
    np.testing.assert_allclose(density, 100, rtol=0.15)


def test_dates_bound_a_window():
    dates = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=100)})
    pattern, audit = read(dates, window="2020-01-11,2020-01-30")
    assert audit.dropped == {"outside the window": 80}
    np.testing.assert_array_equal(pattern.counts, np.ones(20))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "0,1,0,1"}, "x_min,y_min,x_max,y_max"),
        ({"window": (5, 5, 6, 6)}, "No point lies inside.*x 0.0"),
        ({"window": shapely.LineString([(0, 0), (1, 1)])}, "encloses no area"),
        ({"window": np.ones(48)}, "needs points on the sphere"),
        ({"window": "absent.geojson"}, "absent.geojson"),
        ({"randoms": np.ones((9, 1))}, "no column like"),
        ({"aspect": "1,2,3"}, "2 positive number"),
        ({"finest_radius": 1e-7}, "larger --bandwidth"),
    ],
)
def test_unusable_options_are_refused(rng, options, message):
    with pytest.raises(InputError, match=message):
        read(rng.random((50, 2)), **options)


@pytest.mark.parametrize(
    ("points", "message"),
    [(np.eye(2), "2 usable point"), (np.ones((9, 2)), "enclose no space")],
)
def test_degenerate_patterns_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        read(points)


ALONG = np.linspace(10, 20, 50)
ALL_ROUND = np.linspace(0, 360, 50, endpoint=False)


def tilted(ra, slope, digits):
    return ra, np.degrees(np.arctan(slope * np.sin(np.radians(ra)))).round(digits)


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        (ALONG, 12.5),
        (ALONG * 17, 0),
        (30, ALONG),
        (np.resize([30, 210], 50), ALONG),
        tilted(ALONG, 1, 7),
        tilted(ALL_ROUND, 0.1, 4),
        tilted(ALL_ROUND, 5, 7),
    ],
)
def test_points_along_one_line_of_the_sky_give_no_window(ra, dec):
    with pytest.raises(InputError, match="enclose no space in ra, dec"):
        read(pd.DataFrame({"ra": ra, "dec": dec}))


@pytest.mark.parametrize(("length", "width"), [(1e-4, 1e-4), (10, 0.01), (360, 0.1)])
def test_a_tiny_field_and_a_narrow_strip_give_a_window(rng, length, width):
    points = pd.DataFrame({"ra": rng.uniform(0, length, 500), "dec": rng.uniform(0, width, 500)})
    assert area(read(points)[0]) == pytest.approx(length * width, rel=0.1)


def test_a_thin_window_is_refused_before_its_pixels_fill_the_memory(rng, monkeypatch):
    monkeypatch.setitem(LIMITS, "grid cells", 100_000)
    points = pd.DataFrame({"ra": ALONG, "dec": rng.uniform(0, 1e-7, 50)})
    assert area(read(points, window="10,0,20,0.1")[0]) == pytest.approx(1, rel=0.02)
    with pytest.raises(InputError, match="not so thin"):
        read(points, window="10,0,20,1e-7")
