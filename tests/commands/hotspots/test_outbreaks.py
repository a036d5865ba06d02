"""Scans over time: trends, the permutation model, prospective scans and their limits."""

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, find_hotspots, load
from tests.commands.hotspots import cases as maps
from tests.commands.hotspots import outbreaks
from tests.simulation import assert_rate_at_most

SEASON = "a season of ± 50%"
pytestmark = pytest.mark.filterwarnings("ignore::spatialfdr.engine.run.ResultWarning")


def scan(table, **options):
    quick = {"time": "date", "replicates": 63, "jobs": 1, "overdispersion": False}
    return find_hotspots(table, **quick | options)


def simulated(seed=0, days=28, risk=1.0, during=np.s_[-4:], shape=SEASON, per_cell=5):
    """A grid of 49 areas, with an outbreak in the middle five."""
    areas = maps.grid_areas(7)
    inside, means = (
        outbreaks.nearest(areas, 24, 5),
        outbreaks.daily_means(areas, days, per_cell, shape),
    )
    means[during, inside] *= risk
    return outbreaks.as_table(areas, np.random.default_rng(seed).poisson(means)), inside


def with_controls(table):
    controls = np.random.default_rng(1).poisson(10, len(table))
    return table.drop(columns="population").assign(controls=controls)


MODELS = {
    "population": lambda table: table,
    "permutation": lambda table: table.drop(columns="population"),
    "controls": with_controls,
    "values": lambda table: table[["id", "x", "y", "date"]].assign(value=np.sqrt(table["cases"])),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_season_is_no_hotspot_and_an_outbreak_on_it_is(model):
    calls = [len(scan(MODELS[model](simulated(seed)[0]), seed=seed).regions) for seed in range(15)]
    assert_rate_at_most(np.array(calls) > 0, 0.05)
    table, inside = simulated(risk=3, during=np.s_[10:16])
    region = scan(MODELS[model](table), max_share=0.2).regions.iloc[0]
    assert (region["start"], region["end"]) == ("2024-01-11", "2024-01-16")
    assert sorted(map(int, region["members"])) == np.flatnonzero(inside).tolist()


def test_each_trend_adjusts_for_what_it_says():
    table = simulated(shape="doubling in 28 days", per_cell=30)[0]
    plain, fitted = scan(table, trend="none"), scan(table, trend="loglinear")
    assert len(plain.regions) > 3 and "are not adjusted for" in plain.summary()
    assert fitted.regions.empty and "A trend of +2." in fitted.summary()
    assert len(scan(simulated(per_cell=30)[0], trend="loglinear").regions)
    assert scan(table, adjust="date").candidates["llr"].equals(scan(table).candidates["llr"])


def test_permutation_expects_the_product_of_the_margins_and_reads_a_line_list():
    table, inside = simulated(risk=3)
    counts = table["cases"].to_numpy().reshape(28, 49)
    lines = table.loc[table.index.repeat(table["cases"]), ["id", "x", "y", "date"]]
    region = scan(lines, prospective=True, max_share=0.2).regions.iloc[0]
    cases, total = counts[-4:, inside].sum(), counts.sum()
    expected = counts[-4:].sum() * counts[:, inside].sum() / total
    llr = cases * np.log(cases / expected) + (total - cases) * np.log(
        (total - cases) / (total - expected)
    )
    np.testing.assert_allclose(
        region[["cases", "expected", "llr"]].astype(float), [cases, expected, llr]
    )


@pytest.mark.parametrize("permutation", [True, False])
def test_a_place_that_is_busy_at_weekends_is_adjusted_for(permutation):
    table = simulated(risk=4, during=np.arange(28)[np.arange(28) % 7 > 4, None])[0]
    options = {"prospective": True, "max_duration": 5, "permutation": permutation}
    assert (
        len(scan(table, **options).regions) and scan(table, weekday=True, **options).regions.empty
    )
    assert len(scan(simulated(risk=4)[0], weekday=True, **options).regions)


def test_prospective_clusters_reach_the_end_and_have_recurrence_intervals():
    table = simulated(risk=4, during=np.s_[5:10])[0]
    result = scan(table, prospective=True, replicates=None)
    assert result.regions.empty and set(result.candidates["end"]) == {"2024-01-28"}
    assert "The strongest signal is" in result.summary()
    earlier = scan(table, prospective=True, end="2024-01-10", max_duration=5, replicates=None)
    assert earlier.regions.loc[0, ["start", "end"]].tolist() == ["2024-01-06", "2024-01-10"]
    assert "once in 2.7 years or more" in earlier.summary()
    found = earlier.candidates
    np.testing.assert_allclose(found["recurrence_interval"] * found["p_fwer"], 1)


def test_recurrence_intervals_match_the_alarms_seen():
    intervals = []
    for seed in range(60):
        table = simulated(seed, days=14)[0].drop(columns="population")
        found = scan(table, prospective=True, max_duration=3, seed=seed).candidates
        intervals.append(found["recurrence_interval"].max())
    # Binomial(60, 1 / 4) has a standard deviation of 3.4.
    assert 7 <= (np.array(intervals) >= 4).sum() <= 23


def test_a_year_keeps_its_days_and_weeks_count_back_from_the_end():
    table = simulated(days=365, risk=6, during=np.s_[-3:], per_cell=2)[0]
    daily = scan(table, max_duration=5, max_areas=5, max_share=0.2)
    assert "in 365 periods" in daily.summary() and daily.regions["start"][0] == "2024-12-28"
    weekly = scan(table, prospective=True, period="week", max_duration=1)
    assert weekly.regions.loc[0, ["start", "end"]].tolist() == ["2024-12-24", "2024-12-30"]


def test_days_with_no_case_up_to_the_end_belong_to_the_study():
    table = simulated(per_cell=0.5)[0].query("cases > 0").drop(columns="population")
    result = scan(table, prospective=True, start="2024-01-08", end="2024-01-30")
    assert "from 2024-01-08 to 2024-01-30, in 23 periods" in result.summary()
    assert result.sites["cases"].sum() == table.query("date >= '2024-01-08'")["cases"].sum()


def test_limits_hold_for_every_candidate():
    table = simulated(risk=3, per_cell=0.5)[0].eval("x = x * 1000 + 500000").eval("y = y * 1000")
    limits = {"max_radius": "1.5km", "max_duration": 3, "min_duration": 2, "min_cases": 8}
    found = scan(table, crs="EPSG:32618", **limits).candidates
    days = (pd.to_datetime(found["end"]) - pd.to_datetime(found["start"])).dt.days + 1
    assert len(found) > 1 and days.between(2, 3).all()
    assert 1000 <= found["radius"].max() <= 1500 and found["cases"].min() >= 8


def test_threads_change_nothing():
    table = simulated(risk=3)[0]
    options = {"prospective": True, "overdispersion": None, "replicates": 150, "direction": "both"}
    pd.testing.assert_frame_equal(*(scan(table, jobs=n, **options).candidates for n in (1, 2)))


@pytest.mark.parametrize("direction", ["high", "both"])
def test_a_huge_outbreak_has_no_echo_and_hides_no_small_one(direction):
    table = simulated(risk=8, per_cell=100)[0].drop(columns="population")
    table.loc[(table["id"] == 0) & (table["date"] == "2024-01-03"), "cases"] += 150
    result = scan(table, max_share=0.3, direction=direction, overdispersion=None, fdr=0.02)
    assert result.regions["start"].tolist() == ["2024-01-25", "2024-01-03"] and not result.warnings


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("permutation", [True, False])
def test_a_week_with_no_case_is_quiet(permutation):
    table = simulated()[0].eval("cases = cases * (date < '2024-01-21')")
    result = scan(table, prospective=True, max_duration=7, permutation=permutation)
    assert result.candidates.empty and result.detectable.empty and "no region" in result.summary()


def test_an_outbreak_that_is_a_fifth_of_all_cases_is_found_by_default():
    table = simulated(per_cell=0.2)[0].drop(columns="population")
    table.loc[len(table) - 1, "cases"] += 70
    result = scan(table, prospective=True)
    assert result.regions["members"][0] == ["48"] and not result.warnings


def test_reports_in_batches_draw_a_warning():
    table = simulated(per_cell=0.5)[0].drop(columns="population")
    assert not scan(table, overdispersion=None).warnings
    assert "batches" in scan(table.eval("cases = 2 * cases"), overdispersion=None).warnings[0]


def test_pictures_and_gis_files(tmp_path):
    import geopandas as gpd
    from matplotlib.figure import Figure

    from spatialfdr.commands.hotspots.timelines import draw_timelines

    table, inside = simulated(risk=4)
    table = table.eval("lon = x / 100").eval("lat = y / 100").drop(columns=["x", "y"])
    scan(table.assign(name="<A&B> " + table["id"].astype(str)), max_share=0.2).write(tmp_path / "o")
    result, figure = load(tmp_path / "o"), Figure(layout="constrained")
    draw_timelines(result, figure)
    observed, window, expected = (one.get_data().values for one in figure.axes[0].patches[:3])
    counts = table["cases"].to_numpy().reshape(28, 49)
    assert (observed == counts[:, inside].sum(axis=1)).all() and (window == observed[-4:]).all()
    np.testing.assert_allclose(expected, counts.sum(axis=1) * 5 / 49)
    shapes, marks = (gpd.read_file(tmp_path / "o" / f"regions.{end}") for end in ("shp", "kml"))
    name = result.regions["name"][0]
    assert name.startswith("<A&B> ") and name.endswith(" and 4 more")
    assert shapes["name"][0] == name and marks["Name"][0] == f"1. {name}"
    assert shapes["rel_risk"][0] == pytest.approx(result.regions["relative_risk"][0])
    np.testing.assert_allclose(marks.total_bounds, result.regions.total_bounds, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None, "prospective": True}, "--prospective needs times"),
        ({"time": None, "trend": "period"}, "--trend needs times"),
        ({"time": None, "end": "2024-01-20"}, "--end need times"),
        ({"trend": "cubic"}, "auto, period, loglinear, none"),
        ({"trend": "none", "permutation": True}, "needs --population"),
        ({"trend": "none", "adjust": "date"}, "is --trend period"),
        ({"weekday": True, "period": "week"}, "by day"),
        ({"permutation": True, "overdispersion": True}, "compared with itself"),
        ({"max_duration": 0}, "--max-duration"),
        ({"max_duration": 2, "min_duration": 3}, "above the longest"),
        ({"min_cases": 3, "direction": "low"}, "for high rates"),
        ({"min_risk": 0.8}, "its inverse"),
        ({"max_radius": "3km"}, "does not fit"),
        ({"start": "2025"}, "none is in the study"),
        ({"end": "01/02/2024"}, "such as 2024-03-31"),
        ({"prospective": True, "mark": "mass"}, "whole study"),
    ],
)
def test_options_act_or_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        scan(
            simulated()[0].query("date == date.max()" if "time" in options else "cases >= 0"),
            **options,
        )
