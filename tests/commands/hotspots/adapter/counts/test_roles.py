import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import InputError


def one_per_case(table):
    return table.loc[table.index.repeat(table["cases"])].drop(columns="cases")


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"id": lambda t: np.arange(len(t)) + 10001},
        {"case_number": lambda t: np.arange(len(t))[::-1] * 7, "case_status": "confirmed"},
        {"case": lambda t: np.arange(len(t)), "age": lambda t: np.arange(len(t)) % 90},
        {"severity": lambda t: np.arange(len(t)) % 3 + 1, "kg": lambda t: np.arange(len(t)) ** 0.5},
        {"name": lambda t: "Patient " + t["zip"], "sex": "All"},
        {"lon": lambda t: np.linspace(-71.1, -71, len(t)), "lat": 42.3},
    ],
)
def test_a_row_is_a_case(read, plain, same, more):
    cases = one_per_case(plain).drop(columns="population").assign(**more)
    areas, said = read(cases, population=plain[["zip", "population"]])
    same(areas, plain)
    assert "Each row is one case" in said and "WARNING" not in said
    assert areas.ids[areas.row_site].tolist() == cases["zip"].tolist()
    assert areas.names[0] == "02108 (Suffolk County)"


def test_a_line_list_over_time(read, daily, same):
    cases, people = one_per_case(daily), daily[["zip", "population"]].drop_duplicates()
    same(read(cases, time="date")[0], daily)
    same(read(cases[["zip", "date"]], population=people, time="date")[0], daily)
    areas, _ = read(cases[["zip", "date"]], time="date")
    margins = np.outer(areas.observed.sum(axis=1), areas.observed.sum(axis=0))
    assert areas.basis == "cases"
    np.testing.assert_allclose(areas.mass, margins / len(cases))


def test_counts_under_an_unknown_name_are_not_taken_for_a_line_list(read, daily, plain):
    with pytest.raises(InputError, match="--cases rows"):
        read(daily.rename(columns={"cases": "n"}), time="date")
    with pytest.raises(InputError, match="--cases rows"):
        read(plain.drop(columns="cases"))
    assert read(daily.rename(columns={"cases": "n"}), cases="rows")[0].observed.sum() == len(daily)


def test_labels_over_time_stay_cases_and_controls(read, daily):
    table = daily.drop(columns="population").assign(cases=daily["cases"] % 2)
    assert read(table, time="date")[0].basis == "controls"
    assert read(table, time="date", permutation=True)[0].basis == "cases"


@pytest.mark.parametrize(
    "cell",
    ["Less than 5", "5 or fewer", "Not Applicable", "NR", "DSU", "[c]", "1 to 4", "(X)", "n<11"],
)
def test_suppression_in_words(read, plain, cell):
    table = plain.astype({"cases": object})
    table.loc[1, "cases"] = cell
    assert "02109" not in read(table.to_csv(index=False))[0].ids
    assert read(table.to_csv(index=False), suppressed=3)[0].observed[0, 1] == 3


def test_suppressed_is_used_or_refused(read, plain):
    assert "--suppressed changes nothing" in read(plain, suppressed=2)[1]
    with pytest.raises(InputError, match="--cases 'value'"):
        read(plain.rename(columns={"cases": "value"}), suppressed=2)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("case_rate_per_100k", 1e5),
        ("Deaths per 1,000", 1e3),
        ("cases per 100 thousand", 1e5),
        ("cases per 1 million", 1e6),
        ("cases per lakh", 1e5),
        ("Fälle pro 100.000 Einwohner", 1e5),
        ("Taux pour 100\u202f000 hab.", 1e5),
        ("décès pour mille", 1e3),
        ("tasa_por_cada_100_mil", 1e5),
        ("casos por cien mil", 1e5),
        ("Fälle je 100'000", 1e5),
        ("na 10 tys. mieszkańców", 1e4),
        ("на 100 тыс. населения", 1e5),
        ("人口10万対", 1e5),
    ],
)
def test_crude_rates_become_cases(read, plain, same, name, unit):
    rates = (plain["cases"] / plain["population"] * unit).round(2)
    table = plain.drop(columns="cases").assign(**{name: rates})
    same(read(table, cases=name)[0], plain)
    same(read(table)[0], plain)


@pytest.mark.parametrize(
    "name",
    [
        "Crude Rate",
        "age_adjusted_per_100k",
        "incidence",
        "% positive",
        "7-Tage-Inzidenz",
        "Prävalenz",
        "Sterberate",
        "Taux d'incidence",
        "tasa ajustada por 100.000",
        "发病率",
    ],
)
def test_other_rates_are_refused(read, plain, name):
    with pytest.raises(InputError, match="holds rates.*--value"):
        read(plain.assign(**{name: plain["cases"] / 7}), cases=name)


def test_a_numerator_outranks_a_value(read, plain, same):
    table = plain.set_axis(["zip", "numerator", "denominator"], axis=1).assign(value=1.5)
    same(read(table)[0], plain)


def test_grouped_thousands_and_a_spreadsheets_dates(read, daily, same):
    serial = (pd.to_datetime(daily["date"]) - pd.Timestamp("1899-12-30")).dt.days
    table = daily.assign(when=serial, population=daily["population"].map("{:,}".format))
    areas, _ = read(table.drop(columns="date").to_csv(index=False), time="when")
    same(areas, daily)
    assert areas.periods.labels()[0][0] == "2024-01-05"


def test_the_census_bureaus_downloads(read, plain, same, tmp_path):
    path, pairs = tmp_path / "acs.csv", list(zip(plain["zip"], plain["population"], strict=True))
    rows = "".join(f'"860Z200US{z}","ZCTA5 {z}","{n}","*****",\n' for z, n in pairs)
    labels = '"Geography","Geographic Area Name","Estimate!!Total","Margin of Error!!Total",\n'
    for code in ("B01003", "B17001"):
        path.write_text(f'"GEO_ID","NAME","{code}_001E","{code}_001M",\n{labels}{rows}')
        same(read(plain[["zip", "cases"]], population=path)[0], plain)
    header = "".join(f',"ZCTA5 {z}!!Estimate","ZCTA5 {z}!!Margin of Error"' for z, _ in pairs)
    totals = "".join(f',"{n:,}","±850"' for _, n in pairs)
    path.write_text(f'"Label (Grouping)"{header}\n"Total"{totals}\n')
    same(read(plain[["zip", "cases"]], population=path)[0], plain)


def test_the_population_of_the_shapes_is_used(read, plain, same):
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(12)]
    shapes = gpd.GeoDataFrame(plain[["zip", "population"]], geometry=boxes, crs=4326)
    same(read(one_per_case(plain)[["zip"]], shapes=shapes)[0], plain)
    same(read(plain[["zip", "cases"]], shapes=shapes, population="population")[0], plain)


def test_areas_with_no_row_are_doubted_and_can_be_left_out(read, plain, same):
    cases, people = plain[["zip", "cases"]].head(4), plain[["zip", "population"]]
    assert "WARNING Most of the population" in read(cases, population=people)[1]
    assert "WARNING" not in read(cases, population=people, unlisted="zero")[1]
    same(read(cases, population=people, unlisted="omit")[0], plain.head(4))
    assert "such as 02108" in read(plain[["zip", "cases"]][1:], population=people)[1]


def test_missing_zeros_are_noticed_and_complete_tables_are_not_doubted(read):
    rng, doubted = np.random.default_rng(0), []
    for mean in np.geomspace(0.1, 10, 40):
        people = np.ceil(rng.lognormal(8, 0.7, 200))
        table = pd.DataFrame({"id": range(200), "x": range(200), "y": 1, "population": people})
        table["cases"] = rng.poisson(mean * people / people.mean())
        listed = table[table["cases"] > 0]
        joined = read(listed.drop(columns="population"), population=table.drop(columns="cases"))
        doubted += ["WARNING" in said for _, said in (read(table), joined)]
        assert mean > 3 or "No area has 0 cases" in read(listed)[1]
    assert np.mean(doubted) <= 0.05


def test_expected_counts_as_a_population(read, plain, tmp_path):
    (tmp_path / "a.geo").write_text("".join(f"{i} {i} 0\n" for i in range(12)))
    (tmp_path / "a.pop").write_text("".join(f"{i} 2020 25.25\n" for i in range(12)))
    cases = "".join(f"{i} {n}\n" for i, n in enumerate(plain["cases"]))
    assert read(cases, "a.cas")[0].observed.sum() == plain["cases"].sum()
    with pytest.raises(InputError, match="weekly"):
        read(cases, "a.cas", time="weekly")
    with (tmp_path / "a.geo").open("a") as file:
        file.write("3 50 50\n")
    with pytest.raises(InputError, match="'3' two different positions"):
        read(cases, "a.cas")


@pytest.mark.parametrize(
    "name",
    ["casos por municipio", "cas par mois", "taxa", "moderate", "pro 14", "in 1 km", "sites/km2"],
)
def test_foreign_counts_are_counts(read, plain, same, name):
    same(read(plain.rename(columns={"cases": name}), cases=name)[0], plain)


@pytest.mark.parametrize("areas", [30, 300])
def test_rates_under_any_name_are_doubted_and_counts_are_not(read, areas):
    doubted = {"counts": 0, "rates": 0}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        people = np.ceil(rng.lognormal(10, 1.3, areas))
        risk = rng.gamma(10, 0.1, areas) * np.where(people < np.quantile(people, 0.1), 5, 1)
        counts = rng.poisson(5e-4 * people * risk)
        table = pd.DataFrame(rng.random((areas, 2)), columns=["x", "y"]).assign(population=people)
        for kind, values in {"counts": counts, "rates": np.rint(1e5 * counts / people)}.items():
            said = read(table.assign(nýgengi=values), cases="nýgengi")[1]
            doubted[kind] += "WARNING 'nýgengi' seems to hold rates" in said
    assert doubted["counts"] == 0 and doubted["rates"] >= 9
