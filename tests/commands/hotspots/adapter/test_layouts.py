"""Layouts of real sources, and look-alikes that the same rules must leave alone."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import find_hotspots
from spatialfdr.geo.shapes import transformed


def stacked(table, **columns):
    """A copy of the table for each of the values that every keyword lists."""
    copies = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return pd.concat([table.assign(**one) for one in copies], ignore_index=True)


@pytest.fixture
def halves(plain):
    cases, people = plain["cases"], plain["population"]
    return [cases // 2, cases - cases // 2], [people // 3, people - people // 3]


@pytest.fixture
def placed(plain):
    names = [f"town {letter}" for letter in "abcdefghijkl"]
    return plain.drop(columns="zip").assign(id=names, lon=20 + np.arange(12) / 9, lat=60.0)


@pytest.fixture
def persons(plain):
    rows = plain.loc[plain.index.repeat(plain["cases"]), ["zip"]].reset_index(drop=True)
    return rows.assign(age=np.random.default_rng(0).integers(0, 90, len(rows)))


def test_a_result_in_web_mercator_keeps_its_columns_unit_and_crs(placed):
    x, y = transformed(placed[["lon", "lat"]].to_numpy(), 4326, 3857).T
    table = placed.drop(columns=["lon", "lat"]).assign(x=x, y=y)
    options = {"replicates": 39, "jobs": 1, "max_share": 0.5}
    # Neighbours are 6,177 m apart on the ground, and twice that on the map.
    table.loc[2:4, "cases"] = 90
    result = find_hotspots(table, crs="EPSG:3857", max_radius=7000, **options)
    top = result.regions.iloc[0]
    assert result.sites.crs == result.regions.crs == 3857
    np.testing.assert_array_equal(result.sites[["x", "y"]], table[["x", "y"]])
    assert len(top["members"]) == 3 and top["radius"] == pytest.approx(6177, rel=1e-3)
    assert top.geometry.contains(shapely.Point(x[3], y[3]))


@pytest.mark.parametrize("column", ["MRN", "case_onset_interval", "accession"])
def test_numbers_about_a_person_are_no_counts(read, plain, persons, same, column):
    numbers = persons.index % 3 if "interval" in column else persons.index * 7 + 100_000
    table = persons.assign(**{column: numbers}).sample(frac=1, random_state=0)
    same(read(table, population=plain[["zip", "population"]])[0], plain)


def test_doubts_about_a_line_list_are_said(read, plain, persons):
    people, listed = plain[["zip", "population"]], persons.assign(case_id=persons.index + 100)
    assert "WARNING" not in read(listed, population=people)[1]
    twice = pd.concat([listed, listed[:20]])
    assert "WARNING 20 row(s) repeat the 'case_id'" in read(twice, population=people)[1]
    assert "--cases rows" in read(listed.assign(deaths=persons.index % 2), population=people)[1]


def test_a_line_list_is_joined_on_the_column_that_both_tables_have(read, placed, same):
    towns = placed.rename(columns={"id": "lga"})
    rows = towns.loc[towns.index.repeat(towns["cases"]), ["lga"]]
    rows["name"] = [f"person {number}" for number in range(len(rows))]
    same(read(rows, population=towns.drop(columns="cases"))[0], placed)


@pytest.mark.parametrize("adjust", [None, "age"])
def test_a_group_with_no_population_anywhere_spoils_no_area(read, plain, halves, same, adjust):
    cases, people = halves
    ages = {"age": ["young", "old", "Not Stated"], "population": [*people, "Not Applicable"]}
    same(read(stacked(plain, cases=[*cases, 0], **ages), adjust=adjust)[0], plain)


def test_a_population_that_is_never_given_is_none(read, daily):
    areas, _ = read(daily.assign(population="Not Applicable"), time="date")
    assert areas.basis == "cases" and areas.observed.sum() == daily["cases"].sum()


@pytest.mark.parametrize("column", ["serotype", "case_status", "season"])
def test_people_are_not_summed_over_outcomes_or_seasons(read, plain, halves, same, column):
    labels = ["2018-19", "2019-20"] if column == "season" else ["a", "b"]
    same(read(stacked(plain, cases=halves[0], **{column: labels}))[0], plain)


def test_a_rate_beside_real_groups_is_no_outcome(read, plain, halves, same):
    table = stacked(plain, sex=["f", "m"], cases=halves[0], population=halves[1])
    areas, said = read(table.assign(disease_rate=table["cases"] / table["population"]))
    same(areas, plain)
    assert "added up over 'sex': 'f', 'm'" in said and "WARNING" not in said


def test_of_several_breakdowns_of_the_same_cases_one_is_used(read, plain, halves, same):
    (cases, people), groups = halves, ["f", "m", "young", "old"]
    parts = {"cases": [*cases, 3, plain["cases"] - 3], "population": people * 2}
    same(read(stacked(plain, by=["sex", "sex", "age", "age"], group=groups, **parts))[0], plain)


def test_crossed_groups_with_equal_cases_are_all_used(read, plain):
    table = stacked(stacked(plain, sex=["f", "m"]), age=["young", "old"])
    assert read(table)[0].observed.sum() == table["cases"].sum()


@pytest.mark.parametrize(("ages", "overlap"), [(["18-64", "18+"], 1), (["0-18", "18-64"], 0)])
def test_ranges_that_hold_others_are_warned_of(read, plain, halves, ages, overlap):
    said = read(stacked(plain, age=ages, cases=halves[0], population=halves[1]))[1]
    assert ("WARNING In 'age', '18+' includes '18-64'" in said) == overlap == ("WARNING" in said)


def test_copied_rows_are_warned_of(read, plain):
    assert "WARNING 2 row(s) are exact copies" in read(pd.concat([plain, plain[:2]]))[1]


def test_a_place_may_be_called_total(read, placed):
    table = placed.assign(id=["Total", "All", *placed["id"][2:]])
    assert len(read(table)[0].ids) == 12
    table.loc[0, "cases"] = table["cases"].sum()
    assert read(table)[0].ids.tolist() == ["All", *placed["id"][2:]]


def test_all_is_also_a_leukaemia(read, plain):
    table = stacked(plain, diagnosis=["ALL", "AML"], cases=[plain["cases"], 2])
    assert read(table)[0].observed.sum() == table["cases"].sum()


def test_totals_of_a_year_to_date_start_again(read, daily):
    half = daily["date"] > "2024-01-11"
    running = daily.assign(cases=daily.groupby(["zip", half])["cases"].cumsum())
    areas, said = read(running, time="date", cumulative=True)
    np.testing.assert_array_equal(areas.observed.T.ravel(), daily["cases"])
    assert "start again at 2024-01-12" in said and "WARNING" not in said


def test_new_cases_do_not_pass_for_running_totals(read, daily):
    assert "leave out --cumulative" in read(daily, time="date", cumulative=True)[1]


def test_rolling_sums_are_warned_of_only_where_they_overlap(read, daily):
    table = daily.rename(columns={"cases": "cases_7day"})
    assert "seems to cover 7 days" in read(table, time="date")[1]
    weekly = table[table["date"].isin(["2024-01-05", "2024-01-12"])]
    assert "WARNING" not in read(weekly, time="date")[1]


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"week": [51, 52, 1], "season": ["2018-19"] * 3}, "2018-12-16"),
        ({"week": [53, 54, 55], "year": [2019, 2020, 2020]}, "53"),
        ({"period": [202011, 202012, 202101]}, "2020-11"),
        ({"year": ["2019", "2020", "2021 (provisional)", "Total"]}, "2019"),
        ({"year": ["FY2019", "FY2020", "FY2021"]}, "2019"),
    ],
)
def test_more_ways_to_write_three_times(read, plain, columns, first):
    areas, _ = read(stacked(plain, **columns), time=next(iter(columns)))
    np.testing.assert_array_equal(areas.observed, [plain["cases"]] * 3)
    assert str(areas.periods.labels()[0][0]) == first


@pytest.mark.parametrize(
    "headers", ["Jan Feb Mar", "cases_2019 cases_2020 cases_2021", "_2020_1_5 _2020_1_6 _2020_1_7"]
)
def test_more_ways_to_head_a_column_per_time(read, plain, headers):
    counts = {name: plain["cases"] + step for step, name in enumerate(headers.split())}
    areas, _ = read(plain.drop(columns="cases").assign(**counts))
    np.testing.assert_array_equal(areas.observed, list(counts.values()))


@pytest.mark.parametrize("code", [-1, -999, 99])
def test_codes_of_failed_geocodes_are_no_places(read, placed, code):
    placed.loc[0, ["lon", "lat"]] = code
    areas, said = read(placed)
    assert len(areas.ids) == 11 and "failed geocodes" in said


def test_namesakes_are_told_apart_whatever_the_shapes_call_the_state(read):
    names, states = ["Bilaspur", "Bilaspur", "Gaya", "Pune"], ["HP", "CG", "BR", "MH"]
    boxes = shapely.box(np.arange(4), 20, np.arange(4) + 1, 21)
    shapes = gpd.GeoDataFrame({"NAME_1": states, "NAME_2": names}, geometry=boxes, crs=4326)
    table = pd.DataFrame({"district": names, "cases": [5, 6, 7, 8], "population": 900})
    areas, _ = read(table.assign(state=states), shapes=shapes)
    assert areas.ids[:2].tolist() == ["Bilaspur, CG", "Bilaspur, HP"]
    assert areas.coords[:2, 0].tolist() == [1.5, 0.5]
    assert "WARNING 'Bilaspur' each name several shapes" in read(table, shapes=shapes)[1]


@pytest.mark.parametrize("with_shapes", [False, True])
def test_a_country_of_birth_splits_no_area(read, placed, halves, same, with_shapes):
    table = stacked(placed, country=["here", "abroad"], cases=halves[0], population=halves[1])
    spots = gpd.points_from_xy(placed["lon"], placed["lat"], crs=4326)
    shapes = gpd.GeoDataFrame(placed[["id"]], geometry=spots) if with_shapes else None
    same(read(table, shapes=shapes)[0], placed)


@pytest.mark.parametrize("column", ["high_heart_rate_cases", "injuries_10k_run"])
def test_counts_may_mention_a_rate(read, plain, same, column):
    same(read(plain.rename(columns={"cases": column}), cases=column)[0], plain)


def test_neighbouring_zip_codes_are_no_numbers_of_rows(read):
    table = pd.DataFrame({"area": range(60601, 60607), "cases": 5, "population": 900})
    assert len(read(table)[0].ids) == 6


def test_copies_in_the_second_table_are_warned_of(read, plain):
    people = pd.concat([plain, plain[:2]])[["zip", "population"]]
    assert "WARNING 2 row(s) are exact" in read(plain[["zip", "cases"]], population=people)[1]


def test_a_line_list_says_which_outcomes_it_counts(read, plain, persons):
    def said(**column):
        name, labels = column.popitem()
        table = persons.assign(**{name: np.resize(labels, len(persons))})
        return read(table, population=plain[["zip", "population"]])[1]

    assert "WARNING Rows with 'Not a case'" in said(case_status=["Confirmed", "Not a case"])
    assert "whatever its 'disease': 'Measles', 'Mumps'" in said(disease=["Measles", "Mumps"])


def test_yearly_populations_beside_each_case_are_averaged(read, plain, persons, same):
    table = persons.merge(plain[["zip", "population"]]).assign(year=2022 + persons.index % 2)
    table["population"] += 20 * (table["year"] - 2022.5)
    areas, said = read(table)
    same(areas, plain)
    assert "WARNING" not in said


def test_both_eyes_are_no_total(read, plain):
    table = stacked(plain, eye=["Left", "Right", "Both"])
    assert read(table)[0].observed.sum() == table["cases"].sum()


def test_fractions_of_a_case_do_not_suggest_missing_zeros(read, plain):
    assert "WARNING" not in read(plain.assign(cases=np.linspace(0.01, 0.6, 12)))[1]
