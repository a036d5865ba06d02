import numpy as np
import pytest
import shapely

from spatialfdr.geo import atlas, united_states
from spatialfdr.geo.base_map import nearest_city
from spatialfdr.geo.maps import Labels, equal_area, polygon_paths
from spatialfdr.geo.panels import lay_out
from spatialfdr.report.style import new_figure


def panels(*degrees):
    coords = np.array(degrees, float)
    return lay_out(coords, shapely.points(coords), True, np.zeros(0, int))


@pytest.mark.parametrize(
    ("corners", "on_land", "at_sea", "name"),
    [
        ([(-6, 50), (2, 58)], (-1.9, 52.5), (-5, 53.8), "London"),
        ([(177, -19), (-179, -16)], (178, -17.8), (-179.8, -18.2), "Suva"),
        ([(-88.5, 41), (-85, 44)], (-88, 42), (-87, 42.5), "Chicago"),
        ([(0, 68), (120, 68), (-120, 68)], (-40, 75), (0, 89), "Greenland"),
        ([(-120, 35), (150, -35), (10, 50), (-60, -30)], (20, 0), (-30, 0), "Brazil"),
    ],
)
def test_the_base_map_has_land_where_the_earth_has(corners, on_land, at_sea, name):
    (panel,) = panels(*corners)
    places = shapely.points(panel.project(np.array([on_land, at_sea], float)))
    land = shapely.make_valid(panel.base.land)
    assert [shapely.contains(land, place).any() for place in places] == [True, False]
    assert name in [one.text for one in panel.base.names]


def test_far_islands_get_an_inset():
    france = np.random.default_rng(0).uniform((-1, 44), (6, 50), (60, 2))
    main, inset = panels(*france, (55.5, -21.0), (55.4, -21.2))
    assert len(main.members) == 60 and inset.members.tolist() == [60, 61]
    assert inset.title.startswith("Near S") and inset.frame[1, 1] < main.frame[0, 1]
    assert len(panels(*france, (9, 42))) == 1


def test_the_nearest_city():
    name, distance, direction = nearest_city(np.array([133.87, -23.2]))
    assert (name, round(distance, -1), direction) == ("Alice Springs", 60, "north")


def test_counties_share_their_borders_and_every_changed_code_has_a_shape():
    scioto, pike, ross = united_states.shapes(["39145", "39131", "39141"])
    assert scioto.touches(pike) and not scioto.intersects(ross)
    codes = "+".join(united_states.OTHER_CODES.values()).split("+")
    assert set(codes) <= set(atlas.attributes("counties")["code"])


def test_every_county_is_found_by_its_name():
    codes = atlas.attributes("counties")["code"].tolist()
    assert [united_states.county_code(name) for name in united_states.names(codes)] == codes


def test_labels_keep_apart():
    labels, middle = Labels(new_figure(3, 3).add_subplot()), np.array([0.5, 0.5])
    assert [labels.write("Oslo", middle, [(0, 0), (0, 20)]) for _ in range(3)] == [
        True,
        True,
        False,
    ]


def test_projection_keeps_distances_across_longitude_180():
    degrees = np.array([[179.5, 0], [-179.5, 0]])
    assert np.diff(equal_area(degrees)(degrees)[:, 0]) == pytest.approx(111.2, abs=0.05)


def test_paths_keep_holes_and_skip_points():
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    point, holed = polygon_paths(np.array([shapely.Point(0, 0), ring]))
    assert len(point.vertices) == 0 and len(holed.to_polygons()) == 2
