from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, find_hotspots
from tests.commands.hotspots import cases as maps
from tests.simulation import (
    assert_mean_at_most,
    assert_rate_at_most,
    false_area_share,
    score_regions,
)

DATA = Path(__file__).parents[3] / "data"


def scan(data, **options):
    return find_hotspots(data, **{"replicates": 99, "jobs": 1, "overdispersion": False} | options)


def planted(seed=0, size=300, clusters=3, strength=7.0, members=(5, 12), per_area=10):
    rng = np.random.default_rng(seed)
    areas = maps.scattered_areas(rng, size)
    truth = maps.plant(rng, areas, clusters, *members)
    return maps.with_cases(rng, areas, round(per_area * size), truth, strength), truth


def test_north_carolina_has_its_known_clusters():
    table = pd.read_csv(DATA / "nc_sids.csv").eval("cases = deaths_1974 + deaths_1979")
    table = table.eval("population = births_1974 + births_1979")
    regions = find_hotspots(table, id="county", max_share=0.5).regions
    assert set(regions["members"][0]) == {"Robeson", "Bladen", "Columbus", "Hoke", "Scotland"}
    np.testing.assert_allclose(regions["llr"][:2], [25.380685, 12.484724], atol=1e-5)
    np.testing.assert_allclose(regions["relative_risk"][:2], [2.01, 2.1], atol=0.005)
    assert (regions["q_overdispersed"] > regions["q_value"]).all()


def as_controls(data, truth, rng):
    controls = rng.poisson(data["population"] / 200)
    return data.assign(controls=controls).drop(columns="population"), {}


def as_values(data, truth, rng):
    return data[["x", "y"]].assign(value=rng.standard_t(8, len(data)) + 2.5 * (truth > 0)), {}


def over_time(data, truth, rng):
    years = data.merge(pd.DataFrame({"year": range(2001, 2005)}), how="cross")
    raised = (truth[years["id"]] > 0) & (years["year"] > 2002)
    return years.assign(cases=rng.poisson(years["population"] / 1000 * (1 + raised))), {
        "time": "year"
    }


@pytest.mark.parametrize(
    "model",
    [
        lambda data, *_: (data, {}),
        lambda data, *_: (data, {"overdispersion": True}),
        lambda data, *_: (data, {"bandwidth": 1.5}),
        lambda data, *_: (data, {"min_size": 3, "mark": "mass"}),
        as_controls,
        as_values,
        over_time,
    ],
    ids=["poisson", "overdispersed", "smoothed", "thinned", "bernoulli", "gaussian", "space-time"],
)
def test_fdr_and_power(model):
    scores = []
    for seed in range(20):
        data, truth = planted(seed)
        data, options = model(data, truth, np.random.default_rng(seed + 100))
        labels = scan(data, fdr=0.1, replicates=64, seed=seed, **options).labels
        scores.append(score_regions(labels, np.repeat(truth, len(data) // len(truth))))
    fdp, power = np.transpose(scores)
    assert_mean_at_most(fdp, 0.1)
    assert power.mean() > 0.7


def test_overdispersion_is_warned_of_and_allowed_for():
    areas, called = maps.scattered_areas(np.random.default_rng(0), 150), []
    for seed in range(60):
        data = maps.with_cases(np.random.default_rng(seed), areas, 4000, variation=0.3)
        called.append(len(scan(data, overdispersion=True, replicates=64, seed=seed).regions) > 0)
    assert_rate_at_most(called, 0.05)
    usual = scan(data, overdispersion=None)
    assert len(usual.regions) and "overdispersed" in usual.warnings[0]
    assert usual.regions["q_overdispersed"].min() > 0.05
    assert not scan(planted(strength=4)[0], overdispersion=None).warnings


def test_poisson_null_holds_with_sparse_counts():
    areas = maps.scattered_areas(np.random.default_rng(0), 150)
    data = (maps.with_cases(np.random.default_rng(seed), areas, 20) for seed in range(80))
    results = (scan(one, fwer=0.1, replicates=31, seed=seed) for seed, one in enumerate(data))
    assert_rate_at_most([len(result.regions) > 0 for result in results], 0.1)


def test_cylinders_find_the_years():
    data, truth = planted(clusters=1, members=(15, 15))
    years, options = over_time(data, truth, np.random.default_rng(0))
    assert scan(years, **options).regions.loc[0, ["start", "end"]].tolist() == [2003, 2004]


def test_smoothing_follows_a_river():
    areas = maps.grid_areas(30)
    truth = maps.river(areas)
    data = areas.assign(cases=np.random.default_rng(0).poisson(20 * (1 + truth)))
    circles, smoothed = (maps.overlap(scan(data, bandwidth=h).labels, truth) for h in (None, 1.5))
    assert smoothed > circles + 0.1


@pytest.mark.parametrize("options", [{}, {"combine": "split"}, {"overdispersion": True}])
def test_outlines_stay_inside_the_cluster(options):
    data, truth = planted(size=600, clusters=1, strength=30, members=(90, 90))
    labels = scan(data, area_fdx=0.1, **options).labels
    assert false_area_share(labels, truth, data["population"].to_numpy()) <= 0.1
    # Splitting tests one bandwidth on half of the cases.
    assert (labels[truth > 0] > 0).mean() > (0.25 if "combine" in options else 0.5)


def test_negated_measurements_swap_the_directions():
    data = as_values(*planted(), np.random.default_rng(0))[0]
    high = scan(data).candidates
    low = scan(data.assign(value=-data["value"]), direction="low").candidates
    assert high["members"][:3].tolist() == low["members"][:3].tolist()
    assert set(low["direction"]) == {"low"} and (low["mean"] < low["mean_outside"]).all()


@pytest.mark.parametrize("bandwidth", [None, "2%,5%"])
def test_row_order_and_threads_change_nothing(bandwidth):
    data = planted()[0]
    before, shuffled = data.copy(), data.sample(frac=1, random_state=0)
    first = scan(data, overdispersion=None, bandwidth=bandwidth)
    second = scan(shuffled, overdispersion=None, bandwidth=bandwidth, jobs=2)
    pd.testing.assert_frame_equal(first.regions, second.regions)
    assert len(first.regions) and (first.labels[shuffled.index] == second.labels).all()
    pd.testing.assert_frame_equal(data, before)


def test_a_cluster_across_longitude_180_is_one_region():
    areas = maps.grid_areas(15)
    inside = np.hypot(areas["x"] - 7, areas["y"] - 7) < 2.1
    data = areas.assign(
        lon=(areas["x"] + 353) % 360 - 180, lat=areas["y"] - 7, cases=10 + 20 * inside
    )
    result = scan(data)
    assert (result.labels == inside).all() and result.regions["centre"].tolist() == ["112"]
    assert result.regions.geometry[0].area < 20
    assert result.regions["radius"][0] == pytest.approx(222.4, abs=0.1)


def test_lengths_follow_the_crs():
    data = planted()[0]
    metres = data.assign(x=data["x"] * 1000 + 5e5, y=data["y"] * 1000)
    labels = scan(metres, crs="EPSG:32618", bandwidth="1.5km").labels
    assert labels.any() and (labels == scan(data, bandwidth=1.5).labels).all()


def test_strata_share_the_null_rate_by_weight():
    data = planted()[0].eval("east = x > x.median()")
    result = scan(data, strata="east", weights={"True": 4}, fdr=0.2, replicates=499)
    west, east = result.strata["expected_false_regions"]
    assert east > 2 * west and result.null_rate.sum() == pytest.approx(west + east, rel=1e-4)


def test_limits_on_circles_are_stated():
    data = planted()[0]
    data.loc[0, "population"] = data["population"].sum() / 5
    result = scan(data, max_areas=4)
    assert result.candidates["n_sites"].max() == 4
    assert "at most 4 areas" in result.summary() and "raise --max-share" in result.summary()


def test_a_flat_map_gives_an_empty_table_with_the_same_columns():
    result = scan(maps.grid_areas(8).assign(cases=5), overdispersion=None)
    assert result.regions.empty and not result.labels.any()
    assert list(result.regions) == list(scan(planted()[0]).regions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_share": 10}, "use 0.1"),
        ({"max_share": 0.8}, "at most 0.5"),
        ({"max_share": 1e-6}, "No circle fits"),
        ({"direction": "up"}, "high, low, both"),
        ({"kernel": "box"}, "Add --bandwidth"),
        ({"bandwidth": 2, "max_share": 0.2}, "belong to circles"),
        ({"bandwidth": "2km"}, "does not fit"),
        ({"bandwidth": "2,3%"}, "mixes"),
        ({"bandwidth": 500}, "wider than the map"),
        ({"value": "cases", "overdispersion": True}, "needs the Poisson model"),
    ],
)
def test_options_act_or_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        scan(planted()[0], **options)
