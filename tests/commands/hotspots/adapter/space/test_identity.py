import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from spatialfdr import InputError
from spatialfdr.commands.hotspots.adapter.space import ids
from spatialfdr.geo import united_states
from spatialfdr.geo.shapes import transformed

COUNTIES = pd.DataFrame(
    [
        ("01001", "Autauga", "Alabama", "AL"),
        ("17001", "Adams", "Illinois", "IL"),
        ("24005", "Baltimore", "Maryland", "MD"),
        ("24510", "Baltimore City", "Maryland", "MD"),
        ("29189", "Saint Louis", "Missouri", "MO"),
        ("35013", "Dona Ana", "New Mexico", "NM"),
        ("39001", "Adams", "Ohio", "OH"),
        ("39145", "Scioto", "Ohio", "OH"),
    ],
    columns=["fips", "county", "state", "postal"],
).assign(cases=range(11, 19), population=range(1000, 9000, 1000))
SPELLINGS = {
    "fips": lambda t: {"fips": t["fips"]},
    "numbers": lambda t: {"County Code": t["fips"].astype(int)},
    "grouped": lambda t: {"fips": t["fips"].astype(int).map("{:,}".format)},
    "census": lambda t: {"GEO_ID": "0500000US" + t["fips"]},
    "two codes": lambda t: {"STATE": t["fips"].str[:2], "COUNTY": t["fips"].str[2:].astype(int)},
    "names": lambda t: {"county": t["county"].str.upper(), "state": t["state"]},
    "one name": lambda t: {"County": t["county"] + ", " + t["postal"]},
}


def spelled(spelling, *columns):
    return pd.DataFrame(SPELLINGS[spelling](COUNTIES)).join(COUNTIES[list(columns)])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_counties_need_no_shapes(read, same, spelling):
    areas, said = read(spelled(spelling, "cases", "population"))
    same(areas, COUNTIES)
    written = spelled(spelling).astype(str)
    ids = COUNTIES["fips"] if spelling == "two codes" else written.agg(", ".join, axis=1)
    assert areas.ids.tolist() == ids.tolist() and "WARNING" not in said
    assert areas.names[-1] == "Scioto County, OH"
    assert areas.shapes[-1].contains(shapely.Point(-82.99, 38.78))
    same(read(spelled("names", "cases"), population=spelled(spelling, "population"))[0], COUNTIES)


def test_an_export_of_cdc_wonder(read):
    rows = "".join(
        f'\t"{t.county}, {t.postal}"\t"{t.fips}"\t{t.cases}\t{t.population}\tUnreliable\n'
        for t in COUNTIES.itertuples()
    )
    header = '"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate\n'
    footer = '"Total"\t\t\t116\t36000\t322.2\n"---"\n"Dataset: Underlying Cause of Death"\n"---"\n'
    areas, _ = read(header + rows.replace("\t11\t", "\tSuppressed\t") + footer, "export.txt")
    assert areas.observed.tolist() == [list(range(12, 19))]


@pytest.mark.parametrize("states", [("Alaska", "Ohio", "Texas"), ("AK", "OH", "TX"), (2, 39, 48)])
def test_states_need_no_shapes(read, states):
    areas, _ = read(pd.DataFrame({"state": states, "cases": 5, "population": 100}))
    assert areas.names.tolist() == ["Alaska", "Ohio", "Texas"]
    np.testing.assert_allclose(areas.domain.coords[1], [-82.8, 40.3], atol=0.1)


def test_counties_of_one_state_need_not_name_it(read):
    table = pd.DataFrame({"county": ["Scioto", "Adams", "Pike", "Gallia"], "cases": 5, "pop": 99})
    areas, said = read(table)
    assert areas.names[0] == "Adams County" and areas.ids[0] == "Adams"
    assert "All are in Ohio" in said
    with pytest.raises(InputError, match="column named state"):
        read(table.assign(county=["Adams", "Washington", "Jefferson", "Franklin"]))


def test_unknown_small_areas_are_not_pooled_by_state(read):
    table = COUNTIES[["state", "cases", "population"]].assign(district=list("abcdefgh"))
    with pytest.raises(InputError, match="does not say where"):
        read(table)


def test_changed_codes_are_resolved_or_named(read):
    codes = ["46113", "51515", "51019", "02063", "02066", "09110", "39000", "39145", "39001"]
    areas, said = read(pd.DataFrame({"fips": codes, "cases": 2, "population": range(100, 109)}))
    assert areas.ids.tolist() == ["02261", "39001", "39145", "46113", "51019"]
    assert areas.observed.tolist() == [[4, 2, 2, 2, 4]]
    assert "46113 as 46102" in said and "09110 are Connecticut's planning regions" in said


@pytest.mark.parametrize("manhattan", [("New York", 16), ("New York City", 84)])
def test_new_york_city_is_its_five_counties(read, manhattan):
    cases = "county,state,fips,cases\nNassau,New York,36059,3\nOrange,New York,36071,1\n"
    cases += "New York City,New York,,9\nUnknown,New York,,1\n"
    names = ["Bronx", "Kings", "Nassau", manhattan[0], "Orange", "Queens", "Richmond"]
    people = pd.DataFrame({"FIPS": [36005, 36047, 36059, 36061, 36071, 36081, 36085]})
    people = people.assign(Admin2=names, state="New York", pop=[14, 26, 13, manhattan[1], 4, 23, 5])
    areas, said = read(cases, population=people)
    assert areas.names.tolist() == ["New York City", "Nassau County", "Orange County"]
    assert areas.domain.measure.tolist() == [84, 13, 4]
    assert "New York City has no county code" in said and "'Unknown, New York'" in said


def test_five_digits(read, plain, same):
    same(read(plain.assign(id=range(10001, 10013)))[0], plain)
    assert "US ZIP codes" in read(plain.rename(columns={"zip": "id"}))[1]
    table = COUNTIES[["cases", "population"]]
    assert "US counties" in read(table.assign(id=COUNTIES["fips"]))[1]
    with pytest.raises(InputError, match="numbers of the rows.*--geography"):
        read(plain.drop(columns="zip").assign(id=range(10001, 10013)))
    both = table[:4].assign(code=["10001", "10003", "10005", "12009"])
    with pytest.raises(InputError, match="or county codes.*--geography"):
        read(both)
    assert read(both, geography="county")[0].names[0] == "Kent County, DE"


@pytest.fixture
def outlines():
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(8)]
    columns = {"OBJECTID": range(1, 9), "NAME": COUNTIES["county"], "STUSPS": COUNTIES["postal"]}
    return gpd.GeoDataFrame(columns, geometry=boxes, crs=4326)


def test_names_that_repeat_across_states(read, outlines):
    table = COUNTIES[["county", "state", "cases", "population"]]
    for rows in (table, table[4:], table[::-1].assign(id=range(1, 9))):
        areas, _ = read(rows, shapes=outlines)
        site = areas.ids.tolist().index("Adams, Ohio")
        assert (areas.observed[0, site], areas.domain.coords[site, 0]) == (17, 6.5)
    abroad = table.rename(columns={"county": "district", "state": "region"})
    regions = outlines.drop(columns="STUSPS").assign(region=table["state"])
    assert len(read(abroad, shapes=regions)[0].ids) == 8
    with pytest.raises(InputError, match="'Adams' in several states"):
        read(table[4:].drop(columns="state"), shapes=outlines)


def test_place_names_are_found_or_named(read, outlines):
    table = pd.DataFrame({"id": range(1, 9), "cases": 2, "pop": 50, "label": list("abcdefgh")})
    assert read(table, shapes=outlines)[0].names[-1] == "Scioto, OH"
    assert read(table, shapes=outlines, place_names="label")[0].names[-1] == "h"
    with pytest.raises(InputError, match="no column 'town', which --name"):
        read(table, shapes=outlines, place_names="town")


def test_a_larger_area_is_no_name_for_its_parts(read, plain):
    assert read(plain.assign(borough=["North", "South"] * 6))[0].names[0] == "02108 (North)"
    table = COUNTIES[1:6].assign(x=range(5), y=1, region=list("aabbb"))
    assert read(table.drop(columns=["fips", "state"]))[0].names is None


def test_shapes_are_joined_on_the_numbers_of_their_features(read, tmp_path):
    features = [
        {"type": "Feature", "id": id, "geometry": shapely.box(x, 0, x + 1, 1).__geo_interface__}
        for x, id in enumerate((7, 5, 6))
    ]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    areas, _ = read("id,cases,pop\n5,1,9\n6,1,9\n7,1,9\n", shapes=path)
    assert areas.domain.coords[:, 0].tolist() == [1.5, 2.5, 0.5]


def test_long_ids_beside_a_null(read, tmp_path):
    ids = pd.array([2**59 + 1, 2**59 + 2, 2**59 + 3, None], "Int64")
    table = pd.DataFrame({"id": ids, "x": range(4), "y": 1, "cases": 2, "pop": 9})
    table.to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")[0].ids.tolist() == [str(id) for id in ids[:3]]


def test_failed_geocodes_are_left_out_and_a_grid_keeps_its_origin(read):
    grid = pd.DataFrame({"lon": np.arange(16) % 4, "lat": np.arange(16) // 4, "case": [0, 1] * 8})
    assert len(read(grid)[0].ids) == 16
    areas, said = read(pd.concat([grid + [-71, 42, 0], grid[:1].assign(case=1)]))
    assert len(areas.ids) == 16 and "failed geocodes" in said and "1 known case" in said


def test_crs_is_that_of_the_coordinates_and_the_shapes_keep_theirs(read):
    table = pd.DataFrame(
        {"id": list("abc"), "x": [5e5, 501e3, 502e3], "y": 46e5, "cases": 1, "pop": 9}
    )
    circles = gpd.points_from_xy(table["x"], table["y"], crs=32618).buffer(400)
    shapes = gpd.GeoDataFrame(table[["id"]], geometry=circles).to_crs(4326)
    areas, _ = read(table, x="x", y="y", crs="EPSG:32618", shapes=shapes)
    assert shapely.contains(areas.shapes, shapely.points(areas.domain.coords)).all()


def test_web_mercator_gives_distances_on_the_ground(read):
    degrees = np.array([[10.0, 60], [10.1, 60], [10.2, 60]])
    x, y = transformed(degrees, 4326, 3857).T
    table = pd.DataFrame({"id": list("abc"), "cases": 1, "pop": 9})
    points = gpd.GeoDataFrame(table, geometry=shapely.points(x, y), crs=3857)
    for areas, _ in read(table.assign(x=x, y=y), crs="EPSG:3857"), read(points):
        assert areas.domain.metric == "great-circle"
        np.testing.assert_allclose(areas.domain.coords, degrees)


def test_a_line_list_is_placed_by_the_areas_that_have_a_population(read, same):
    cases = COUNTIES.loc[COUNTIES.index.repeat(COUNTIES["cases"]), ["county", "state"]]
    same(read(cases.assign(zip="02139"), population=COUNTIES[["fips", "population"]])[0], COUNTIES)


def test_postal_codes_abroad_stand_where_the_second_table_says(read):
    people = pd.DataFrame(
        {"zip": ["10115", "10117", "10243"], "pop": 99, "lon": [13.3, 13.4, 13.5]}
    )
    areas, _ = read(people[["zip"]].assign(cases=2), population=people.assign(lat=52.5))
    assert areas.domain.coords[0].tolist() == [13.3, 52.5]


def test_the_shipped_counties_of_zip_codes_are_those_of_the_atlas():
    codes = [f"{number:05}" for number in range(100_000)]
    shipped = ids.zip_counties(codes).add_categories("").fillna("")
    assert list(shipped) == united_states.county_at(ids.zip_centroids(codes)).tolist()
