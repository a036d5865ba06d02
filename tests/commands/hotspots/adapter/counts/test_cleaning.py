import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError


def split(table, column, labels, shares=(0.4, 0.6), total=None):
    """Each row as two groups, and as their total if it has a label."""
    first = table.assign(
        cases=table["cases"] // 3, population=table["population"] * shares[0], **{column: labels[0]}
    )
    second = table.assign(
        cases=table["cases"] - first["cases"],
        population=table["population"] * shares[1],
        **{column: labels[1]},
    )
    whole = [] if total is None else [table.assign(**{column: total})]
    return pd.concat([first, second, *whole], ignore_index=True)


@pytest.mark.parametrize("total", ["All", "Total", "Both sexes", "Insgesamt", "", None])
def test_subtotals_count_once(read, plain, daily, same, total):
    same(read(split(plain, "sex", "FM", total=total))[0], plain)
    same(read(split(plain, "sex", "FM", total=total), adjust="sex")[0], plain)
    same(read(split(daily, "sex", "FM", total=total), time="date")[0], daily)


@pytest.mark.parametrize("adjust", [None, "age", "age,sex"])
def test_margins_of_two_groupings(read, plain, same, adjust):
    table = split(split(plain, "sex", "FM", total="All"), "age", ("0-64", "65+"), total="All ages")
    same(read(table, adjust=adjust)[0], plain)
    cases, people = table.drop(columns="population"), table.drop(columns="cases")
    same(read(cases, population=people, adjust=adjust)[0], plain)


def test_a_total_is_used_where_a_part_is_suppressed(read, plain, same):
    table = split(plain, "sex", "FM", total="Total").astype({"cases": object})
    table.loc[0, "cases"] = "<5"
    same(read(table)[0], plain)


def test_rows_that_are_marked_as_totals(read, plain, same):
    table = split(plain, "Gender", "FM", total="")
    table.insert(0, "Notes", np.where(table["Gender"] == "", "Total", ""))
    same(read(table)[0], plain)
    same(read(table, adjust="Gender")[0], plain)


def test_a_group_that_is_only_called_all_is_kept(read, plain):
    table = pd.concat([plain.assign(type="AML"), plain.assign(type="ALL", cases=2)])
    assert read(table)[0].observed.sum() == table["cases"].sum()


@pytest.mark.parametrize("name", ["Total", "Citywide", "Boston"])
def test_a_row_for_the_whole_map(read, plain, same, name):
    whole = pd.DataFrame([[name, *plain.iloc[:, 1:].sum()]], columns=plain.columns)
    areas, said = read(pd.concat([whole, plain]))
    same(areas, plain)
    assert areas.row_site[0] == -1 and "WARNING" not in said


def test_a_population_beside_each_case_counts_once(read, plain, same):
    merged = plain.loc[plain.index.repeat(plain["cases"])].assign(cases=1)
    same(read(merged)[0], plain)
    same(read(merged.assign(sex=np.resize(["F", "M", "M"], len(merged))))[0], plain)


def test_a_population_beside_uneven_groups_counts_once(read, plain, same):
    table = split(plain[2:], "age", ("young", "old"), shares=(1, 1))
    same(read(pd.concat([plain[:2].assign(age="old"), table]))[0], plain)


@pytest.mark.parametrize("count", [1, 4, 12])
def test_equal_parts_add_up(read, plain, same, count):
    halves = split(plain[:count], "part", "ab", shares=(0.5, 0.5))
    same(read(pd.concat([halves, plain[count:].assign(part="a")]))[0], plain)


@pytest.mark.parametrize(("column", "labels"), [("year", (2019, 2020)), ("disease", "AB")])
def test_people_do_not_add_up_over_time_or_diseases(read, plain, same, column, labels):
    same(read(split(plain, column, labels, shares=(0.9, 1.1)))[0], plain)


def test_births_add_up_over_time(read, plain, same):
    same(
        read(split(plain, "year", (2019, 2020)).rename(columns={"population": "births"}))[0], plain
    )


def test_populations_by_year(read, plain, daily, same):
    years = {2022: 0.8, 2023: 1, 2024: 1.2}
    people = plain[["zip", "population"]]
    long = pd.concat(
        people.assign(population=people["population"] * k, year=y) for y, k in years.items()
    )
    wide = long.pivot(index="zip", columns="year", values="population").add_prefix("POPESTIMATE")
    for table in (long, wide):
        same(read(plain[["zip", "cases"]], population=table)[0], plain)
        areas, _ = read(plain[["zip", "cases"]].assign(year=2024), population=table)
        np.testing.assert_allclose(areas.domain.measure, 1.2 * plain["population"])
        areas, _ = read(daily.drop(columns="population"), population=table, time="date")
        np.testing.assert_allclose(areas.domain.measure, 1.105 * plain["population"], rtol=0.005)


def running(daily, start=0):
    return daily.assign(cases=daily.groupby("zip")["cases"].cumsum() + start)


def test_running_totals(read, daily, same):
    shuffled = running(daily).sample(frac=1, random_state=0)
    same(read(shuffled, time="date", cumulative=True)[0], daily)
    assert read(shuffled, cumulative=True)[0].observed.sum() == daily["cases"].sum()
    assert all("add --cumulative" in read(shuffled, time=time)[1] for time in ("date", None))
    assert "WARNING" not in read(shuffled, time="date", cumulative=False)[1]
    assert "WARNING" not in read(daily, time="date")[1]
    with pytest.raises(InputError, match="--time"):
        read(daily.drop(columns="date"), cumulative=True)


def test_running_totals_of_groups_that_start_late(read, daily, same):
    table = split(daily, "sex", "FM")
    table["cases"] = table.groupby(["zip", "sex"])["cases"].cumsum()
    areas, _ = read(
        table[table["cases"] > 0].drop(columns="population"), time="date", cumulative=True
    )
    np.testing.assert_array_equal(areas.observed.T.ravel(), daily["cases"])


def test_the_history_before_a_running_total_is_no_outbreak(read, daily, same):
    areas, said = read(running(daily, 500), time="date", cumulative=True)
    same(areas, daily[daily["date"] > "2024-01-05"])
    assert "up to 2024-01-05" in said


@pytest.mark.parametrize("cumulative", [None, True])
def test_a_correction_takes_back_the_latest_cases(read, daily, cumulative):
    daily.loc[:4, "cases"] = [5, 3, 1, -2, 4]
    daily.loc[14:16, "cases"] = [0, 0, 3] if cumulative else [-1, 0, 4]
    areas, said = read(running(daily) if cumulative else daily, time="date", cumulative=cumulative)
    assert areas.observed[:5, 0].tolist() == [5, 2, 0, 0, 4]
    assert areas.observed[:3, 1].tolist() == [0, 0, 3] and "correction(s)" in said


@pytest.mark.parametrize("code", [-99, -1])
def test_a_negative_code_is_no_correction(read, daily, code):
    daily["cases"] += 20
    daily.loc[[5, 20, 40], "cases"] = code
    assert len(read(daily, time="date")[0].ids) == 9


def test_a_group_that_follows_the_calendar_is_adjusted_for(read, daily):
    weekend = pd.to_datetime(daily["date"]).dt.day_of_week > 4
    table = daily.assign(weekend=weekend, cases=np.where(weekend, 1, 5))
    areas, _ = read(table, time="date", adjust="weekend")
    np.testing.assert_allclose(areas.mass.sum(axis=1), areas.observed.sum(axis=1))


def test_several_breakdowns_in_one_column(read, plain, same):
    by_age = split(plain, "group", ("0-64", "65+"), total="All ages")
    same(read(pd.concat([split(plain, "group", "FM", total="All sexes"), by_age]))[0], plain)


def test_a_code_for_all_groups_in_a_population_table(read, plain, same):
    people = split(plain, "SEX", (1, 2), total=0).drop(columns="cases")
    same(read(plain[["zip", "cases"]], population=people)[0], plain)


@pytest.mark.parametrize("name", ["All Saints", "Total hip replacement", "All-terrain vehicle"])
@pytest.mark.parametrize("adjust", [None, "source"])
def test_the_largest_group_may_be_named_like_a_total(read, plain, same, name, adjust):
    table = split(plain, "source", ("Mercy", name))
    areas, said = read(table, adjust=adjust)
    same(areas, plain)
    assert f"WARNING {name!r} in 'source' is counted as one more group" in said
    cases, people = table.drop(columns="population"), table.drop(columns="cases")
    same(read(cases, population=people, adjust=adjust)[0], plain)
    for total in ("Total", "Insgesamt"):
        areas, said = read(split(plain, "source", ("Mercy", name), total=total), adjust=adjust)
        same(areas, plain)
        assert "WARNING" not in said


def test_an_unknown_word_after_all_is_a_total_if_the_numbers_agree(read, plain, same):
    table = split(plain, "kind", ("theft", "fraud"), total="All offences").astype({"cases": object})
    table.loc[0, "cases"] = "<5"
    areas, said = read(table)
    same(areas, plain)
    assert "WARNING" not in said


@pytest.mark.parametrize(("column", "total"), [("icd", "All causes"), ("offence", "All offences")])
def test_a_total_that_names_its_groups_may_hold_more_than_those_listed(read, plain, column, total):
    table = pd.concat([plain.assign(**{column: total}), plain.assign(cases=3, **{column: "A"})])
    np.testing.assert_array_equal(read(table)[0].observed[0], plain["cases"])
