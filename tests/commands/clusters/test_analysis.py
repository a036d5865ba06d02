"""find_clusters from end to end: error rate, power, invariances and options."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import InputError
from spatialfdr.domain.graph import to_degrees, unit_vectors
from tests.commands.clusters import cases
from tests.commands.clusters.cases import UNIT_SQUARE, scan
from tests.simulation import assert_mean_at_most, assert_rate_at_most, score_regions

DATA = Path(__file__).parents[3] / "data"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", cases.NO_CLUSTER)
def test_patterns_without_a_cluster_seldom_give_a_region(name):
    """At a level of 0.2, few runs can show that the rate is neither above it nor far below."""
    calls = []
    for seed in range(40):
        arguments = cases.NO_CLUSTER[name](np.random.default_rng(seed), 40)
        calls.append(len(scan(seed=seed, fdr=0.2, replicates=10, **arguments).regions) > 0)
    assert_rate_at_most(calls, 0.2)
    assert any(calls)


def test_the_corners_of_an_inferred_window_are_no_clusters():
    """Points on a circle are all corners, so every replicate is the data."""
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 150)
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    assert scan(points).candidates["p_fwer"].min() == 1
    assert len(scan(points, window=shapely.MultiPoint(points).convex_hull.buffer(1e-9)).regions) > 0


@pytest.mark.parametrize("options", [{}, {"area_fdx": 0.1, "combine": "split"}])
def test_five_points_are_enough_to_run(rng, options):
    assert scan(rng.random((5, 2)), **options).regions.empty


def test_randoms_explain_uneven_depth_and_leave_a_true_cluster(rng):
    points = np.vstack([cases.uneven_survey(rng, 2000), rng.normal((0.2, 0.5), 0.01, (25, 2))])
    assert len(scan(points, window=UNIT_SQUARE).regions) > 2
    result = scan(points, window=UNIT_SQUARE, randoms=cases.uneven_survey(rng, 20_000))
    assert len(result.regions) == 1 and result.locate([0.2, 0.5]) == [1]


def test_compact_clusters_are_found_at_the_promised_rate():
    scores = []
    for seed in range(15):
        points, centres = cases.compact_clusters(np.random.default_rng(seed), 1000, 4, 15, 0.012)
        result = scan(points, seed, window=UNIT_SQUARE, fdr=0.1)
        truth = cases.near_centres(cases.site_coords(result), centres, 0.03)
        scores.append([score_regions(result.site_labels, truth)[0], result.locate(centres).all()])
    assert_mean_at_most(np.array(scores)[:, 0], 0.1)
    assert np.array(scores)[:, 1].mean() > 0.7


@pytest.mark.parametrize("centre", [(0.3,), (0.3, 0.6), (0.3, 0.6, 0.5)])
@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_the_catalogue_describes_the_cluster(rng, centre, kernel):
    points = cases.with_blob(rng, 200, 80, centre)
    result = scan(points, window=np.repeat([0, 1], len(centre)), kernel=kernel)
    first = result.regions.iloc[0]
    np.testing.assert_allclose(first[list("xyz"[: len(centre)])].astype(float), centre, atol=0.01)
    assert first["n_points"] == (result.labels == 1).sum()
    assert (result.labels[200:] == 1).mean() > 0.85
    ball = [2, np.pi, 4 / 3 * np.pi][len(centre) - 1] * first["radius"] ** len(centre)
    assert first["expected"] == pytest.approx(280 * ball) and first["radius"] < 0.15


def test_a_rich_cluster_does_not_swallow_its_neighbours(rng):
    centres = [(0.5, 0.5), (0.62, 0.5), (0.5, 0.37)]
    blobs = [rng.normal(c, 0.015, (n, 2)) for c, n in zip(centres, (600, 60, 40), strict=True)]
    result = scan(np.vstack([rng.random((1000, 2)), *blobs]), window=UNIT_SQUARE)
    assert result.locate(centres).tolist() == [1, 2, 3]


def test_a_broad_cluster_is_one_region(rng):
    assert len(scan(cases.with_blob(rng, 1000, 500, spread=0.08), window=UNIT_SQUARE).regions) == 1


def test_the_centre_of_a_ring_is_on_the_ring(rng):
    angle = rng.uniform(0, 2 * np.pi, 800)
    ring = 0.5 + 0.3 * np.column_stack([np.cos(angle), np.sin(angle)])
    result = scan(np.vstack([rng.random((300, 2)), ring]), window=UNIT_SQUARE, bandwidth=0.1)
    assert result.locate(result.regions[["x", "y"]]).tolist() == [1]


@pytest.mark.parametrize(
    ("names", "centre"),
    [("ra dec", (0, 10)), ("ra dec", (0, 90)), ("ra dec", (0, -90)), ("lon lat", (180, -20))],
)
def test_clusters_on_the_seam_and_the_poles_come_out_whole(rng, names, centre):
    points = np.vstack([cases.on_sphere(rng, 400), cases.blob_on_sphere(rng, 80, centre, 4)])
    points[:, 0] -= 360 * (points[:, 0] > 180) * (names == "lon lat")
    result = scan(pd.DataFrame(points, columns=names.split()))
    assert result.labels[400:].max() == 1 and result.labels[400:].mean() > 0.9
    middle = to_degrees(unit_vectors(points[400:]).sum(axis=0, keepdims=True))
    assert cases.separation(middle, result.regions[names.split()][:1]) < 1


def test_a_quarter_turn_of_the_sky_turns_the_regions(rng):
    points = np.vstack([cases.on_sphere(rng, 300), cases.blob_on_sphere(rng, 50, (300, 40), 4)])
    sky = cases.as_sky(points)
    first, turned = scan(sky), scan(sky.assign(ra=(sky["ra"] + 90) % 360))
    np.testing.assert_array_equal(first.labels == 1, turned.labels == 1)
    assert turned.regions["ra"][0] == pytest.approx(first.regions["ra"][0] - 270)


def test_shapley_has_its_best_known_clusters_apart():
    result = scan(DATA / "shapley.csv", window=DATA / "shapley_footprint.geojson")
    a3558, a3556, a3562, a3571 = (202.0, -31.5), (201.0, -31.7), (203.4, -31.7), (206.9, -32.9)
    assert len(set(result.locate([a3558, a3556, a3562, a3571])) - {0}) == 4
    assert result.diagnostics["dropped"] == {"outside the window": 34}


def test_row_order_threads_and_units_change_nothing(rng):
    points, order = cases.with_blob(rng), rng.permutation(340)
    before = points.copy()
    first = scan(points, bandwidth=[0.05, 0.1])
    shuffled = scan(points[order], bandwidth=[0.1, 0.05], jobs=2)
    pd.testing.assert_frame_equal(first.candidates, shuffled.candidates)
    np.testing.assert_array_equal(first.labels[order], shuffled.labels)
    np.testing.assert_array_equal(first.labels, scan(points * 1024, bandwidth=[51.2, 102.4]).labels)
    np.testing.assert_array_equal(points, before)


def test_a_bandwidth_per_axis_undoes_a_stretch(rng):
    points = cases.with_blob(rng)
    stretched = scan(points * [1, 8], window=(0, 0, 1, 8), aspect="1,8", bandwidth=0.05)
    plain = scan(points, window=UNIT_SQUARE, bandwidth=0.05)
    np.testing.assert_array_equal(stretched.labels, plain.labels)
    assert plain.labels[300:].mean() > 0.9


def test_bandwidths_take_units(rng):
    points = cases.blob_on_sphere(rng, 100, (20, 50), 1)
    assert scan(cases.as_sky(points), bandwidth="30arcmin,1deg").settings["bandwidth"] == [0.5, 1]
    earth = pd.DataFrame(points, columns=["lon", "lat"])
    assert scan(earth, bandwidth="50km").settings["bandwidth"] == [50]
    assert scan(earth, bandwidth="1deg").settings["bandwidth"] == pytest.approx([111.195], 1e-5)
    with pytest.raises(InputError, match="km"):
        scan(cases.as_sky(points), bandwidth="50km")


def test_an_outbreak_in_time_and_in_space_and_time(rng):
    x, y, share = cases.with_blob(rng, 300, 60, (0.3, 0.6, 0.5), 0.01).T
    days = np.datetime64("2020-01-01") + (730 * share).astype(int)
    table = pd.DataFrame({"x": x, "y": y, "onset": days.astype(str)})
    for axes in ({}, {"x": "x", "y": "y"}):
        result = scan(table, time="onset", **axes)
        assert abs(result.regions["onset"][0] - pd.Timestamp("2020-12-31")).days < 7
        place = [0.3, 0.6] if axes else []
        assert result.locate([[*place, "2020-12-31"], [*place, "2020-03-01"]]).tolist() == [1, 0]


def test_locate_agrees_with_labels_and_is_0_elsewhere(rng):
    points = cases.with_blob(rng)
    result = scan(points, window=cases.L_SHAPE)
    np.testing.assert_array_equal(result.locate(points), result.labels)
    assert result.locate([[0.3, 0.6], [0.9, 0.9], [7, 7], [np.nan, 0]]).tolist() == [1, 0, 0, 0]
    assert result.locate(np.zeros((0, 2))).shape == (0,)
    with pytest.raises(InputError, match=r"shape \(n, 2\)"):
        result.locate(np.zeros((4, 3)))


def test_a_pile_of_repeated_points_gives_finite_numbers(rng):
    result = scan(np.vstack([rng.random((100, 2)), np.full((400, 2), 0.5)]), window=UNIT_SQUARE)
    assert np.isfinite(result.regions.select_dtypes("number")).all(axis=None)
    assert result.locate([0.5, 0.5]) == [1] and "copies of one event" in result.summary()


def test_no_region_is_an_ordinary_result(rng):
    empty, full = scan(np.indices((9, 9)).reshape(2, -1).T), scan(cases.with_blob(rng))
    assert empty.regions.empty and list(empty.regions) == list(full.regions)
    assert not empty.labels.any() and empty.headline().startswith("Found no region")


def test_min_size_counts_points(rng):
    points = np.vstack([cases.with_blob(rng, 200, 60), rng.normal(0.8, 0.002, (12, 2))])
    every, large = (scan(points, window=UNIT_SQUARE, min_size=size) for size in (None, 40))
    assert every.locate([[0.3, 0.6], [0.8, 0.8]]).all()
    assert large.locate([[0.3, 0.6], [0.8, 0.8]]).tolist() == [1, 0]


def test_fwer_and_fdx_report_no_more_than_fdr(rng):
    points, _ = cases.compact_clusters(rng, 1000, 4, 10, 0.012)
    options = {"window": UNIT_SQUARE, "replicates": 99}
    usual = scan(points, fdr=0.1, **options)
    assert usual.candidates["q_value"].is_monotonic_increasing
    for level in ({"fwer": 0.05}, {"fdx": 0.1}):
        strict = scan(points, **level, **options).regions
        assert 0 < len(strict) < len(usual.regions)
        pd.testing.assert_frame_equal(strict, usual.at_level(**level).regions)


def test_a_background_estimate_finds_weak_clusters_beside_a_rich_one():
    boxes, scores = [((0.1, 0.1), 0.1, 120), ((0.6, 0.6), 0.25, 2.5)], []
    for seed in range(25):
        result = cases.scan_boxes(seed, 1000, boxes, background=True, bandwidth=[0.08, 0.16])
        truth = cases.box_truth(cases.site_coords(result), boxes)
        scores.append(score_regions(result.site_labels, truth))
    assert_mean_at_most(np.array(scores)[:, 0], 0.05)
    assert np.array(scores)[:, 1].mean() > 0.9
    assert len(cases.scan_boxes(0, 1000, boxes, bandwidth=[0.08, 0.16]).regions) == 1


@pytest.mark.parametrize("name", ["line", "square"])
def test_piterbargs_formula_holds_its_level_with_many_points_under_the_kernel(name):
    options, calls = {"null": "piterbarg", "kernel": "gaussian", "bandwidth": 0.07, "fwer": 0.2}, []
    for seed in range(100):
        result = scan(**cases.NO_CLUSTER[name](np.random.default_rng(seed), 2000), **options)
        calls.append(len(result.regions) > 0)
    assert_rate_at_most(calls, 0.2)
    assert np.mean(calls) > 0.08 and not result.warnings


def test_piterbargs_formula_finds_a_cluster_and_warns_where_it_is_unsafe(rng):
    points = cases.with_blob(rng, 2000, 100)
    result = scan(points, null="piterbarg")
    assert result.locate([0.3, 0.6]) == [1] and not result.warnings
    assert "formula needs" in scan(points, null="piterbarg", bandwidth=0.02).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 5}, "0.05"),
        ({"null": "piterbarg", "kernel": "box"}, "without a jump"),
        ({"null": "piterbarg", "background": True}, "needs the simulated null"),
        ({"kernel": "triangle"}, "epanechnikov"),
        ({"bandwidth": -1}, "bandwidth"),
        ({"strata": {"far": (5, 5, 6, 6)}}, "No part of the window"),
    ],
)
def test_unusable_options_are_refused(rng, options, message):
    with pytest.raises(InputError, match=message):
        scan(rng.random((50, 2)), **options)
