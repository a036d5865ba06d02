import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import InputError

ZIPS = "zip,cases,population\n10001,1,100\n10002,2,200\n10003,3,300\n"


def squares(count=4, **frame):
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(count)]
    return gpd.GeoDataFrame({"code": [f"0{i}" for i in range(count)]}, geometry=boxes, **frame)


def counts(size=4, **columns):
    return pd.DataFrame({"id": range(size), "cases": 2, "population": 100} | columns)


def test_zip_spellings_are_summed(read):
    areas, _ = read(ZIPS + "2139,1,10\n2139.0,2,20\n02139-4307,4,40\n021394307,8,80\n")
    assert (areas.ids[0], areas.observed[0, 0], areas.domain.measure[0]) == ("02139", 15, 150)
    np.testing.assert_allclose(areas.domain.coords[0], [-71.10, 42.36], atol=0.02)


def test_unknown_zips_are_left_out_with_their_cases(read):
    areas, said = read(ZIPS + "NA,5,10\n99999,6,10\n00001,7,10\n")
    assert areas.row_site.tolist() == [0, 1, 2, -1, -1, -1]
    assert "no area, with 11 known" in said and "7 known case(s): 00001" in said


@pytest.mark.parametrize("cell", ["<5", "*", "0-2", "-99", "", "Suppressed"])
def test_a_suppressed_count_is_never_a_zero(read, cell):
    text = ZIPS + f"10004,{cell},400\n10004,1,50\n"
    areas, said = read(text)
    assert (
        areas.domain.measure.sum() == 600 and "missing count, with 1 known case(s): 10004" in said
    )
    assert read(text, suppressed=2)[0].observed[0, -1] == 3


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("0,0", "with no population"),
        ("3,0", "cases but no population"),
        ("9,5", "more cases than people"),
        ("1,NA", "a missing population"),
    ],
)
def test_impossible_rates_are_named_and_left_out(read, row, reason):
    areas, said = read(ZIPS + f"10004,{row}\n")
    assert len(areas.ids) == 3 and reason in said and "10004" in said


def test_fractional_cases_are_kept(read):
    areas, said = read(ZIPS + "10004,2.5,100\n")
    assert areas.observed[0, -1] == 2.5 and "Fractional" in said


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (ZIPS + "10004,three,9\n", {}, "line 5: 'three'"),
        (ZIPS.replace("zip", "fips"), {}, "does not say where"),
        (ZIPS, {"population": "population", "expected": "cases"}, "different models"),
        (ZIPS, {"lon": "cases"}, "come in pairs"),
        (ZIPS, {"period": "year"}, "needs times"),
        ("zip,cases_a,cases_b,pop\n10001,1,1,9\n", {}, "Choose one with --cases"),
        ("lat,lon,cases,pop\n-120,40,1,9\n-121,41,1,9\n", {}, "swapped"),
        ("id,x,y,cases,pop\na,1,1,1,9\na,2,1,1,9\n", {"id": "id"}, "two different positions"),
        ("zip,cases,pop\n10001,0,9\n10002,0,9\n10003,0,9\n", {}, "no cases"),
        ("zip,s,cases,pop\n10001,a,1,9\n10001,b,1,9\n", {"strata": "s"}, "second stratum"),
    ],
)
def test_refusals(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, **columns)


def test_a_swap_within_range_is_doubted(read):
    assert "swapped" in read(counts(lon=[42, 43, 44, 45], lat=-76))[1]


def test_the_plainest_telling_column_is_chosen(read):
    header = "ZCTA,FLU_PROBABLE_CASE_COUNT,FLU_CASE_RATE,FLU_CASE_COUNT,POP_DENOMINATOR\n"
    areas, _ = read(header + "".join(f"1000{i},1,2,3,40\n" for i in (1, 2, 3)))
    assert areas.observed.sum() == 9 and areas.domain.measure.sum() == 120


def test_indirect_standardisation(read):
    table = counts(6, id=[0, 0, 1, 1, 2, 2], age=["young", "old"] * 3, cases=[1, 9, 2, 3, 0, 0])
    table = table.assign(x=table["id"], y=0, population=[100, 300, 100, 100, 100, 0])
    np.testing.assert_allclose(read(table, adjust="age")[0].mass, [[10, 4, 1]])
    with pytest.raises(InputError, match="'old' has cases and no population"):
        read(table.assign(population=[100, 0] * 3), adjust="age")


def test_a_second_table_gives_the_population(read):
    people = pd.DataFrame({"ZCTA": [10003, 10001, 10002, 10004], "Pop 2020": [30, 10, 20, 40]})
    areas, said = read("zip,cases\n10001,1\n10003,2\n", population=people)
    assert areas.observed.tolist() == [[1, 0, 2, 0]] and "2 area(s) have no row" in said
    assert areas.domain.measure.tolist() == [10, 20, 30, 40]


def test_case_control_points_are_pooled_by_position(read):
    areas, _ = read("x,y,case\n0,0,case\n0,0,control\n1,0,Control\n2,0,case\n")
    assert (areas.observed.tolist(), areas.mass.tolist()) == ([[1, 0, 1]], [[2, 1, 1]])


def test_repeated_coordinates_are_kept_and_reported(read):
    areas, said = read(counts(x=[0, 0, 1, 2], y=0))
    assert len(areas.ids) == 4 and "2 areas share a position" in said


def test_islands_and_null_invalid_and_split_shapes(read):
    shapes = squares(6, crs=32618)
    bow_tie = shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)])
    shapes.loc[2:4, "geometry"] = [bow_tie, None, shapely.box(9, 0, 10, 1)]
    shapes.loc[5, ["code", "geometry"]] = ["00", shapely.box(-1, 0, 0, 1)]
    before = shapes.copy()
    areas, said = read(counts(5), shapes=shapes)
    assert areas.ids.tolist() == ["0", "1", "2", "4"] and shapes.equals(before)
    assert areas.domain.pairs.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert areas.domain.coords[0].tolist() == [0, 0.5]
    assert all(
        words in said for words in ("Repaired 1", "1 shape(s) touch no", "no known position")
    )


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.shp.zip", "a.parquet"])
def test_vector_formats(read, tmp_path, name):
    frame = squares(crs=4326).assign(cases=[1, 2, 3, 4], population=50)
    (frame.to_parquet if name.endswith("parquet") else frame.to_file)(tmp_path / name)
    for areas, _ in read(tmp_path / name), read(counts(cases=[1, 2, 3, 4]), shapes=tmp_path / name):
        assert areas.observed.tolist() == [[1, 2, 3, 4]] and areas.domain.metric == "great-circle"


def test_degrees_without_a_crs_are_on_the_sphere(read):
    assert read(counts(), shapes=squares())[0].domain.metric == "great-circle"
    assert read(counts(), shapes=squares(), crs="planar")[0].domain.metric == "planar"


def test_a_shape_across_longitude_180_has_its_centre_there(read):
    shapes = squares(crs=4326)
    shapes.loc[0, "geometry"] = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)
    assert read(counts(), shapes=shapes)[0].domain.coords[0].tolist() == [180, 0.5]


def test_unusable_shapes(read, tmp_path):
    with pytest.raises(InputError, match=r"\(a, b, c and 1 more\).*'code' \(00, 01\)"):
        read(counts(id=list("abcd")), shapes=squares())
    (tmp_path / "bad.geojson").write_text("{")
    with pytest.raises(InputError, match="cannot be read as shapes"):
        read(counts(), shapes=tmp_path / "bad.geojson")


def test_satscan_population_is_interpolated(read, tmp_path):
    (tmp_path / "a.geo").write_text("A 35.5 -106\nB 36.5 -107\nC 34.5 -105\n")
    (tmp_path / "a.pop").write_text("A 80 100 m\nA 82 300 m\nB 80 90 m\nB 80 10 m\nC 82 100 m\n")
    cases = "A  1 1980 m\nA 2 1980 m\nB\t1 1983 m\n"
    areas, _ = read(cases, "a.cas", time="year")
    assert areas.domain.coords[0].tolist() == [-106, 35.5] and areas.observed[0, 0] == 3
    np.testing.assert_allclose(areas.mass[:, 0] / areas.mass[:, 1], [1, 2, 3, 3])
    np.testing.assert_allclose(read(cases, "a.cas")[0].domain.measure, [225, 100, 100])


def test_satscan_controls(read, tmp_path):
    (tmp_path / "a.geo").write_text("1 10 20\n2 11 20\n3 12 20\n")
    with pytest.raises(InputError, match=".pop or a .ctl"):
        read("1 1\n2 0\n", "a.cas")
    (tmp_path / "a.ctl").write_text("1 0\n2 4\n3 1\n")
    areas, _ = read("1 1\n2 0\n", "a.cas")
    assert areas.mass.tolist() == [[1, 4, 1]] and areas.domain.metric == "planar"


@pytest.mark.parametrize(
    ("times", "period", "starts", "lengths"),
    [
        ([2000, 2005, 2015], None, ["2000", "2005", "2010", "2015"], [1, 1, 1, 1]),
        (["2021-01-31", "2021-02-28"], None, ["2021-01", "2021-02"], [31, 28]),
        (["2021-01-04", "2021-01-11"], None, ["2021-01-04", "2021-01-11"], [7, 7]),
        (["2021-01-30", "2021-01-31", "2021-02-03"], "month", ["2021-01-30", "2021-02-01"], [2, 3]),
        ([20210101, 20210102], None, ["2021-01-01", "2021-01-02"], [1, 1]),
    ],
)
def test_periods_expect_cases_by_their_length(read, times, period, starts, lengths):
    table = counts(x=range(4), y=0).merge(pd.DataFrame({"when": times}), how="cross")
    areas, _ = read(table, time="when", period=period)
    assert areas.periods.labels()[0] == starts
    np.testing.assert_allclose(areas.mass[:, 0] / areas.mass[:, 0].sum(), lengths / np.sum(lengths))


def test_missing_periods_and_rows_are_never_silent_zeros(read):
    table = counts(x=range(4), y=0).merge(pd.DataFrame({"year": [2001, 2002, 2003]}), how="cross")
    assert "no row" not in read(table, time="year")[1].lower()
    assert "1 pair(s) of area and period have no row" in read(table[1:], time="year")[1]
    gapped = table.replace({"year": {2003: 2005}})
    assert "No row falls in the period(s) from 2003, 2004" in read(gapped, time="year")[1]


def test_ids_that_look_alike_are_named(read):
    areas, said = read(counts(id=["Ashe", "Bladen", "ASHE.", "Hoke"], x=[0, 1, 0, 2], y=0))
    assert len(areas.ids) == 4 and "'ASHE.', 'Ashe' count as different areas" in said
