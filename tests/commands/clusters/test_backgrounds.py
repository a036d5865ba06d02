"""Clustered backgrounds, weights and counts, and what a run could have found."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize_scalar

from spatialfdr import InputError
from spatialfdr.commands.clusters.clustered import _read_cube
from spatialfdr.commands.clusters.contrast import contrast
from spatialfdr.commands.clusters.cox import Covariance, PeriodicField, fit_covariance
from tests.commands.clusters import cases


def scan(data, seed=0, **options):
    return cases.scan(data, seed, **{"window": cases.UNIT_SQUARE, "replicates": 20} | options)


def lognormal(seed):
    return cases.lognormal_square(np.random.default_rng(seed), 5000, 0.5, 0.05, side=128)


def test_the_poisson_null_warns_of_a_clustered_background_but_not_of_rich_clusters():
    assert all("--null clustered" in scan(lognormal(seed)).summary() for seed in range(3))
    crowded = cases.planted(
        np.random.default_rng(0), np.random.default_rng(1).random((5000, 2)), 30, 100
    )
    assert not scan(crowded[0]).warnings


@pytest.mark.parametrize("null", ["simulated", "clustered"])
def test_points_that_come_in_pairs_draw_a_warning(null):
    rng = np.random.default_rng(0)
    points = rng.random((4000, 2))
    paired = np.vstack([points, points[:1000] + rng.normal(0, 0.003, (1000, 2))])
    assert "in pairs" in scan(paired, null=null).summary()
    assert "in pairs" not in scan(lognormal(0), null=null).summary()


def test_the_clustered_null_holds_its_level_and_finds_clusters():
    results = [scan(lognormal(seed), seed, null="clustered") for seed in range(10)]
    assert sum(len(result.regions) > 0 for result in results) <= 2
    sigma = np.mean([result.facts["background"]["sigma"] for result in results])
    assert sigma == pytest.approx(0.5, abs=0.1)
    points, centres = cases.planted(np.random.default_rng(0), lognormal(0), spread=0.008)
    found = scan(points, null="clustered")
    assert (found.locate(centres) > 0).sum() >= 8 and len(found.regions) <= 11
    pd.testing.assert_frame_equal(scan(points, null="clustered", jobs=2).regions, found.regions)


def test_rich_clusters_are_not_taken_for_the_background():
    points, centres = cases.planted(np.random.default_rng(0), lognormal(0), 6, 200, 0.015)
    assert scan(points, null="clustered").locate(centres).all()


@pytest.mark.parametrize("space", ["sky", "line", "cube", "randoms"])
def test_the_clustered_null_finds_one_cluster_in_any_space(space):
    rng = np.random.default_rng(0)
    if space == "sky":
        blob = cases.blob_on_sphere(rng, 40, (0, 90), 1.5)
        given = {"data": cases.as_sky(np.vstack([cases.lognormal_sky(rng, 1000, 0.5, 25), blob]))}
    elif space == "randoms":
        given = {"data": cases.with_blob(rng, 1000, spread=0.01), "randoms": rng.random((8000, 2))}
    else:
        centre, spread = ((0.3,), 0.001) if space == "line" else ((0.3, 0.6, 0.5), 0.02)
        given = {"data": cases.with_blob(rng, 500, centre=centre, spread=spread)}
    found = cases.scan(**given, null="clustered", replicates=20)
    assert len(found.regions) == 1 and found.labels[-40:].mean() > 0.7


def test_the_fit_recovers_a_covariance_and_the_field_has_it():
    truth, distances = Covariance((2.0, 4.0), (0.6, 0.3)), np.arange(1.0, 12)[:, None]
    ratio = np.exp(truth(distances[:, 0]))
    fitted = fit_covariance(np.array([2.0, 4, 8]), distances, ratio, np.full(11, 1e6), (0, 0))
    np.testing.assert_allclose(fitted(distances), truth(distances), atol=0.01)
    draw, rng = PeriodicField(truth, 32, 1.0), np.random.default_rng(0)
    fields = np.array([draw(rng) for _ in range(100)])
    for axis in (1, 3):
        seen = [np.mean(fields * np.roll(fields, lag, axis)) for lag in (0, 2, 5)]
        np.testing.assert_allclose(seen, truth(np.array([0, 2, 5])), atol=0.03)


def test_the_cube_is_read_by_linear_interpolation():
    rng = np.random.default_rng(0)
    cube, places, field = (
        rng.random((64,) * 3, np.float32),
        rng.normal(0, 99, (200, 3)),
        np.zeros(200),
    )
    turn, shift = rng.normal(size=(3, 3)), rng.normal(size=3)
    _read_cube(np.pad(cube, (0, 1), "wrap"), places, turn, shift, 2.0, field)
    expected = 2 * map_coordinates(cube, (places @ turn + shift).T, order=1, mode="grid-wrap")
    np.testing.assert_allclose(field, expected, atol=1e-5)


@pytest.mark.parametrize(("count", "mean", "variance"), [(5, 0.1, 0.3), (200, 20, 0.01), (9, 2, 0)])
def test_the_contrast_is_the_root_of_a_penalised_deviance(count, mean, variance):
    def deviance(lift):
        fitted = mean * np.exp(lift)
        return 2 * (count * np.log(count / fitted) - count + fitted) + lift**2 / (variance + 1e-9)

    best = minimize_scalar(deviance, bounds=(0, 9), options={"xatol": 1e-10}).fun
    terms = np.array([1, 1, 1e9, 0, variance])
    assert contrast(float(count), float(mean), 3.0, 3.0, terms) == pytest.approx(best**0.5, 1e-3)


@pytest.mark.parametrize("randoms", [None, "even", "weighted"])
def test_completeness_weights_undo_an_uneven_depth_and_leave_a_cluster(randoms):
    rng, called = np.random.default_rng(0), []
    others = {"even": rng.random((5000, 2)), "weighted": cases.half_complete(rng, 9000)}.get(
        randoms
    )
    options = {"point_weight": "weight", "randoms": others, "bandwidth": [0.04, 0.15]}
    for seed in range(20):
        points = cases.half_complete(rng, 2000)
        called.append(len(scan(points, seed, **options).regions) > 0)
    assert sum(called) <= 3
    blob = pd.DataFrame(rng.normal(0.8, 0.015, (25, 2)), columns=["x", "y"]).assign(weight=3.0)
    top = scan(pd.concat([points, blob]), **options).regions.iloc[0]
    assert top["x"] == pytest.approx(0.8, abs=0.02) and top["weight"] == 3 * top["n_points"]


def test_columns_that_would_change_the_result_are_named():
    points = cases.half_complete(np.random.default_rng(0), 2000)
    result = scan(points)
    assert len(result.regions) and "--point-weight weight" in result.summary()
    sky = points.rename(columns={"x": "ra", "y": "dec", "weight": "cz"})
    assert "--velocity cz" in scan(sky).summary()


def test_counts_equal_repeated_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(cases.with_blob(rng), columns=["x", "y"]).assign(
        cases=rng.integers(0, 3, 340)
    )
    counted = scan(rows, point_weight="cases")
    repeated = scan(rows.loc[rows.index.repeat(rows["cases"]), ["x", "y"]])
    assert len(counted.regions)
    pd.testing.assert_frame_equal(counted.regions, repeated.regions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"point_weight": "bad"}, "is no weight"),
        ({"point_weight": "absent"}, "no column 'absent'"),
        ({"point_weight": "weight", "background": True}, "needs counts"),
        ({"null": "clustered", "area_fdx": 0.1}, "even density"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        scan(cases.half_complete(np.random.default_rng(0), 200).assign(bad=-1), **options)


def test_a_disc_of_the_detectable_effect_is_found_about_four_times_in_five():
    rng, found = np.random.default_rng(0), []
    quiet = scan(rng.random((400, 2)), replicates=199)
    assert quiet.regions.empty and "This run would find" in quiet.summary()
    assert (quiet.at_level(fdr=0.01).detectable["effect"] > quiet.detectable["effect"]).all()
    size, effect = quiet.detectable.iloc[0]
    radius = np.sqrt(size * quiet.sites["measure"].max() / np.pi)
    for seed in range(50):
        points, centre = cases.with_disc(rng, rng.random((400, 2)), 400, radius, effect)
        found.append(cases.touches(scan(points, seed), centre, radius))
    assert 0.62 <= np.mean(found) <= 0.95
