"""Windows from astronomers' files, and the window that the points imply."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table

from spatialfdr import InputError
from spatialfdr.commands.clusters.adapter.coordinates import Space
from spatialfdr.commands.clusters.adapter.events import read_events
from spatialfdr.commands.clusters.adapter.footprint import infer_window, read_window
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import SpherePixels
from spatialfdr.domain.tiling import cover_sphere
from spatialfdr.tables.reader import Reader
from tests.commands.clusters import boxes, cases

SKY = Space({"ra": "ra", "dec": "dec"})
ANYWHERE = cases.on_sphere(np.random.default_rng(0), 20_000)


@pytest.fixture
def window_of(tmp_path):
    def window_of(content, space=SKY, points=ANYWHERE[:0], name="window"):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content)
        else:
            content.write(path, format="fits")
        return read_window(Reader(), path, space, points)

    return window_of


@pytest.mark.parametrize("name", boxes.BOXES)
def test_the_implied_window_of_a_box_is_that_box(name):
    events = read_events(Reader(), boxes.uniform_in(name, np.random.default_rng(1), 20_000), {})
    window, _ = infer_window(events.coords, events.space)
    tiling = SpherePixels(6 if boxes.steradians(name) > 1 else 8)
    _, share = cover_sphere(window, tiling, tiling.cell_of(events.coords))
    assert window.contains(events.coords).all()
    # A window that just encloses the points lacks the share of them that are its corners.
    expected = boxes.steradians(name) * (1 - len(window.corners) / 20_000)
    for area in (window.volume, share.sum() * tiling.side**2):
        assert area == pytest.approx(expected, rel=0.003)


def test_a_round_field_and_the_whole_sky_are_no_boxes():
    cap = ANYWHERE[cases.separation(ANYWHERE, (30, 40)) < 25]
    assert infer_window(cap, SKY)[1] == "the convex hull of the points"
    assert infer_window(ANYWHERE, SKY)[1] == "the whole sky"


def test_a_box_without_a_window_gives_its_cluster_and_nothing_else():
    rng = np.random.default_rng(0)
    points = boxes.uniform_in("RA 120 to 240, Dec 0 to 60", rng, 10_000)
    blob = cases.as_sky(cases.blob_on_sphere(rng, 60, (180, 57), 0.7))
    result = cases.scan(pd.concat([points, blob]), fwer=0.05)
    assert len(result.regions) == 1 and result.locate([[180, 57]]) == 1


def near(centre, radius):
    return cases.separation(ANYWHERE, centre) < radius


def in_galactic():
    galactic = SkyCoord(ANYWHERE * u.deg).galactic
    return np.column_stack([galactic.l.deg, galactic.b.deg])


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("fk5\ncircle(2,10,30) # color=red", lambda: near((2, 10), 30)),
        ("icrs; circle 02:00:00 -80:00:00 1800'", lambda: near((30, -80), 30)),
        (
            'global width=1\nFK5\nannulus(3h0m0s,5d0m0s,36000",20d)',
            lambda: near((45, 5), 20) & ~near((45, 5), 10),
        ),
        (
            "fk5\n-circle(0,0,10)\ncircle(0,5,30)\npoint(1,1)",
            lambda: near((0, 5), 30) & ~near((0, 0), 10),
        ),
        ("galactic\ncircle(0,90,60)", lambda: in_galactic()[:, 1] > 30),
        (
            "fk5\npolygon(350,0,80,0,0,90)",
            lambda: ((ANYWHERE[:, 0] + 10) % 360 < 90) & (ANYWHERE[:, 1] > 0),
        ),
    ],
)
def test_ds9_regions(window_of, text, inside):
    assert (window_of(text).contains(ANYWHERE) != inside()).sum() <= 2


@pytest.mark.parametrize("shape", ["box(100,0,4,1,30)", "ellipse(100,0,2,0.5,30)"])
def test_ds9_angles_turn_from_west_to_north(window_of, shape):
    inside = window_of(f"fk5\n{shape}").contains(np.array([[98.5, 0.85], [101.5, 0.85]]))
    assert inside.tolist() == [True, False]


def test_the_points_show_which_edges_a_ds9_polygon_has(window_of):
    name, text = "RA 150 to 170, Dec 40 to 50", "fk5\npolygon(150,40,170,40,170,50,150,50)"
    points = boxes.uniform_in(name, np.random.default_rng(0), 500).to_numpy()
    assert window_of(text, points=points).volume == pytest.approx(boxes.steradians(name))
    assert window_of(text).contains(np.array([[160, 50.3]]))


def test_ds9_regions_in_pixels_fit_planar_points(window_of):
    window = window_of("image\nbox(50,50,100,40,0)\n-circle(50,50,10)", Space({"x": "x", "y": "y"}))
    assert window.volume == pytest.approx(4000 - 100 * np.pi, rel=1e-4)


def cap(centre, radius, sign=1):
    return [*unit_vectors(np.array([centre], float))[0], sign * (1 - np.cos(np.radians(radius)))]


# A northern half circle with a hole, and a half-observed circle that lies partly over it.
POLYGONS = [
    ([cap((0, 0), 40), cap((0, 90), 90), cap((0, 20), 8, -1)], 1),
    ([cap((35, 0), 15)], 0.5),
]


@pytest.mark.parametrize("form", ["text", "fits"])
def test_mangle_polygons(window_of, form):
    content = "2 polygons\npixelization 0s\nsnapped\n" + "".join(
        f"polygon {i} ( {len(caps)} caps, {weight} weight, 0 pixel, 0.1 str):\n"
        + "".join(" " + " ".join(map(str, each)) + "\n" for each in caps)
        for i, (caps, weight) in enumerate(POLYGONS)
    )
    if form == "fits":
        caps = np.array([POLYGONS[0][0], [*POLYGONS[1][0], cap((200, 0), 1), [0] * 4]])
        columns = {"XCAPS": caps[..., :3], "CMCAPS": caps[..., 3], "WEIGHT": [1, 0.5]}
        content = Table(columns | {"NCAPS": [3, 2], "USE_CAPS": [7, 1]})
    first = near((0, 0), 40) & (ANYWHERE[:, 1] > 0) & ~near((0, 20), 8)
    expected = np.where(near((35, 0), 15), 0.5, first)
    found = window_of(content).coverage(SpherePixels(20).cell_of(ANYWHERE), 20)
    assert (np.abs(found - expected) > 0.01).sum() <= 1


def coverage_map(columns, **header):
    return Table(columns, meta={"COORDSYS": "C"} | header)


# Pixel 1 of order 1, and pixels 20 to 22 of order 2.
RUNS = np.array([4, 8, 20, 23])
TIMES = np.array([5, 9]) + np.iinfo(np.int64).min
MAPS = {
    "ascii": "1/1 2/20-22\n8/",
    "commas": "1/1 2/20,21,22",
    "overlapping": "s1/1 2/4 20-22",
    "with times": "t61/1 3-5 s1/1 t61/9 s2/20-22 t61/ s29/",
    "json": json.dumps({"1": [1], "2": [20, 21, 22], "3": []}, indent=1),
    "nuniq": coverage_map({"UNIQ": np.int32([17, 84, 85, 86])}, ORDERING="NUNIQ"),
    "values": coverage_map(
        {"UNIQ": [17, 18, 84, 85, 86, 87], "P": [2, 0, 2, 2, 2, np.nan]}, ORDERING="NUNIQ"
    ),
    "ranges": coverage_map({"RANGE": RUNS * 4**27}, ORDERING="RANGE", MOCDIM="SPACE"),
    "short ranges": coverage_map({"RANGE": np.int32(RUNS * 4**11)}, ORDERING="RANGE"),
    "ranges with times": coverage_map(
        {"RANGE": [*TIMES, *RUNS * 4**27]}, ORDERING="RANGE", MOCDIM="TIME.SPACE"
    ),
}


@pytest.mark.parametrize("form", MAPS)
def test_coverage_maps_of_each_kind(window_of, form):
    mask = window_of(MAPS[form], name="moc.json" if form == "json" else "moc")
    share = mask.coverage(np.arange(192), 2)
    assert np.flatnonzero(share).tolist() == [4, 5, 6, 7, 20, 21, 22] and share.sum() == 7


@pytest.mark.parametrize("kind", ["uint8", "int16", "uint16"])
def test_null_pixels_are_not_observed(window_of, kind):
    values = MaskedColumn(np.ones(192, kind), mask=np.arange(192) >= 10, fill_value=255)
    mask = window_of(Table({"T": values}, meta={"ORDERING": "NESTED"}))
    assert np.flatnonzero(mask.coverage(np.arange(192), 2)).tolist() == list(range(10))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("physical\ncircle(1,2,3)", "line 1: .*pixels.*fk5"),
        ("fk5\ncircle(1,2)", r"line 2: circle\(1,2\) cannot be read"),
        ("fk5\npanda(1,2,0,360,4,1,2,1)", "line 2: panda"),
        ("fk5\n-circle(1,2,3)", "no region that is included"),
        ("2 polygons\npolygon 0 ( 1 caps, 1 weight):\n0 0 1 1\n", "ends before"),
        ("1 polygons\npolygon 0 ( 1 caps, 1 weight):\n0 0 1\n", "line 3"),
        ("1 polygons\npolygon 0 ( 1 caps, 0 weight):\n0 0 1 1\n", "no part with a weight"),
        ("1/48", "pixel 48 of order 1"),
        ("t61/1-5", "no part of the sky"),
        (coverage_map({"RANGE": [1, 5]}, ORDERING="RANGE", MOCDIM="TIME"), "covers times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "fits",
)
def test_unusable_footprints_name_the_cause(window_of, content, message):
    with pytest.raises(InputError, match=message):
        window_of(content)
