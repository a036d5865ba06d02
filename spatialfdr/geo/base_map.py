"""Coasts, borders and place names behind a map, in as much detail as its scale can show."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import EARTH_RADIUS_KM, to_degrees, unit_vectors
from spatialfdr.geo import atlas
from spatialfdr.geo.maps import Labels, clipped, line_path, polygon_paths
from spatialfdr.geo.shapes import DEGREES, transformed

WATER, LAND, COAST = "#F3F8FC", "#FFFEFB", "#9DB4C4"
LINES = {"county": ("#9A9A9A", 0.45), "state": ("#707070", 0.5), "country": ("#555555", 0.75)}
"""The colour and the width of each kind of border."""
# The widths of view, in km, between which each kind is drawn or named.
_DRAWN = {"county": (0, 350), "state": (0, 6500), "country": (0, np.inf)}
_NAMED = {"county": (0, 200), "state": (200, 6500), "country": (600, np.inf)}
_MOST_STATE_LINES = 1500
_MOST_NAMES = {"city": 14, "county": 16, "state": 50, "country": 20}
_DETAIL = 3000  # Steps across the view.
_SEAM = 179.9999  # Some projections put 180° west on the eastern edge.
_COMPASS = "north north-east east south-east south south-west west north-west".split()  # noqa: SIM905


class Name(NamedTuple):
    kind: str
    text: str
    place: Floats


@dataclass(frozen=True)
class BaseMap:
    """In the plane of a map, and cut to its frame."""

    frame: Floats
    """[[left, bottom], [right, top]]."""
    land: np.ndarray
    borders: dict[str, np.ndarray]
    names: list[Name]
    """The more important first, within each kind."""

    @classmethod
    def of(cls, seen: Floats, project: Callable[[Floats], Floats], frame: Floats) -> Self:
        """`seen` are longitudes and latitudes all over the view, or not finite beyond the Earth."""
        boxes, width = _window(seen)
        step = np.ptp(frame, axis=0).max() / _DETAIL

        def layer(name: str, wanted: Any = True) -> tuple[np.ndarray, np.ndarray]:
            rows = [np.flatnonzero(atlas.reaching(name, box) & wanted) for box in boxes]
            parts = [
                clipped(atlas.shapes(name, r), box) for r, box in zip(rows, boxes, strict=True)
            ]
            # Straight edges in degrees are curves on the map.
            plane = shapely.transform(shapely.segmentize(np.concatenate(parts), 0.5), project)
            plane = shapely.simplify(clipped(plane, frame), step, preserve_topology=False)
            shown = shapely.length(plane) > (8 * step if name == "land" else 0)
            return plane[shown], np.concatenate(rows)[shown]

        kinds = atlas.attributes("borders")["kind"].to_numpy()
        drawn = [kind for kind, (low, high) in _DRAWN.items() if low <= width < high]
        borders = {kind: layer("borders", kinds == kind)[0] for kind in drawn if kind != "county"}
        if len(borders.get("state", ())) > _MOST_STATE_LINES:
            del borders["state"]
        names = list(_places(boxes, project, frame, width))
        if "county" in drawn:
            counties, rows = layer("counties")
            borders = {"county": shapely.boundary(counties), **borders}
            names += _counties(counties, rows) if width < _NAMED["county"][1] else []
        return cls(frame, layer("land")[0], borders, names)

    def draw_ground(self, axes: Axes, zorder: float = -2) -> None:
        """The land is filled over its own outline, which hides the cuts in it."""
        sea = polygon_paths(np.array([shapely.box(*self.frame.ravel())]))[0]
        land = Path.make_compound_path(*polygon_paths(self.land))
        for path, face, width in (sea, WATER, 0), (land, "none", 1.0), (land, LAND, 0):
            axes.add_artist(
                PathPatch(path, fc=face, ec=COAST, lw=width, zorder=zorder, in_layout=False)
            )

    def tint_sea(self, axes: Axes) -> None:
        """For a picture that covers the ground. The frame turns against the land's outlines."""
        frame = Path(
            shapely.get_coordinates(shapely.box(*self.frame.ravel(), ccw=False)), closed=True
        )
        sea = Path.make_compound_path(frame, *polygon_paths(self.land))
        axes.add_artist(
            PathPatch(sea, fc="#5B9BD530", ec="#5F87A5", lw=0.5, zorder=0.5, in_layout=False)
        )

    def draw_borders(self, axes: Axes, zorder: float = 1.5) -> None:
        for kind, lines in self.borders.items():
            colour, width = LINES[kind]
            patch = PathPatch(line_path(lines), fill=False, ec=colour, lw=width, zorder=zorder)
            patch.set(in_layout=False, joinstyle="round")
            axes.add_artist(patch)

    def draw_names(self, axes: Axes, labels: Labels, inset: bool = False) -> None:
        left = Counter({"city": 1} if inset else _MOST_NAMES)
        for kind, text, place in self.names:
            if left[kind] and _write(axes, labels, Name(kind, text, place), self.frame):
                left[kind] -= 1


def draw_base_map(axes: Axes, seen: Floats, project: Callable[[Floats], Floats]) -> None:
    """Coasts, borders and names over what the axes show. Call it last, when the limits are set."""
    frame = np.sort([axes.get_xlim(), axes.get_ylim()]).T
    base = BaseMap.of(seen, project, frame)
    base.tint_sea(axes)
    base.draw_borders(axes, 0.6)
    base.draw_names(axes, Labels(axes))


def draw_projected_base_map(axes: Axes, crs: Any) -> None:
    """As `draw_base_map`, on axes whose coordinates are those of a projected CRS."""
    grid = np.meshgrid(np.linspace(*axes.get_xlim(), 40), np.linspace(*axes.get_ylim(), 40))
    seen = transformed(np.column_stack([axis.ravel() for axis in grid]), crs, DEGREES)
    if np.isfinite(seen).all():
        draw_base_map(axes, seen, lambda degrees: np.nan_to_num(transformed(degrees, DEGREES, crs)))


def nearest_city(degrees: Floats) -> tuple[str, float, str]:
    """A town near this longitude and latitude, its distance in km, and the direction from it."""
    places = atlas.attributes("places")
    cities = places[places["kind"] == "city"]
    positions = cities[["lon", "lat"]].to_numpy(float)
    cosine = unit_vectors(positions) @ unit_vectors(degrees[None])[0]
    distance = EARTH_RADIUS_KM * np.arccos(cosine.clip(-1, 1))
    # A city of a million is worth naming from twice as far as a town of 60,000.
    best = int(((distance + 5) / (cities["size"].to_numpy() + 1000) ** 0.25).argmin())
    east, north = (degrees - positions[best] + 180) % 360 - 180
    angle = np.degrees(np.arctan2(east * np.cos(np.radians(degrees[1])), north))
    return cities["name"].iloc[best], float(distance[best]), _COMPASS[round(angle / 45) % 8]


def _write(axes: Axes, labels: Labels, name: Name, frame: Floats) -> bool:
    if name.kind != "city":
        text, size = name.text.upper(), 7 if name.kind == "country" else 5.5
        offsets: Any = [(0, 0), (0, 9), (0, -9)]
        return labels.write(text, name.place, offsets, size, frame, color="#666666", zorder=2.9)
    reach = 2.1 * len(name.text) + 4
    offsets = [(reach, 0), (-reach, 0), (0, 7), (0, -7)]
    if written := labels.write(
        name.text, name.place, offsets, 7, frame, color="#333333", zorder=2.9
    ):
        axes.plot(*name.place, "s", ms=2.8, color="white", mec="#333333", mew=0.7, zorder=2.9)
    return written


def _window(seen: Floats) -> tuple[list[Floats], float]:
    """One box of degrees around the view, or two across longitude 180; and its width in km."""
    known = seen[np.isfinite(seen).all(axis=1)]
    vectors = unit_vectors(known)
    middle = to_degrees(vectors.mean(axis=0, keepdims=True) + 1e-12)[0, 0]
    middle = (middle + 180) % 360 - 180
    unwrapped = np.column_stack([(known[:, 0] - middle + 180) % 360 - 180 + middle, known[:, 1]])
    margin = 0.05 * np.ptp(unwrapped, axis=0) + 1e-4
    (west, south), (east, north) = unwrapped.min(axis=0) - margin, unwrapped.max(axis=0) + margin
    width = EARTH_RADIUS_KM * float(np.ptp(vectors, axis=0).max())
    if east - west > 300:
        west, east = -180, 180
        south, north = -90 if south < -55 else south, 90 if north > 55 else north
    turns = [turn for turn in (-360, 0, 360) if west + turn < _SEAM and east + turn > -_SEAM]
    limit = np.array([_SEAM, 89.999] * 2)
    return [np.clip([west + t, south, east + t, north], -limit, limit) for t in turns], width


def _places(
    boxes: list[Floats], project: Callable[[Floats], Floats], frame: Floats, width: float
) -> Iterator[Name]:
    places = atlas.attributes("places")
    degrees = places[["lon", "lat"]].to_numpy(float)
    near = np.any(
        [((degrees >= box[:2]) & (degrees <= box[2:])).all(axis=1) for box in boxes], axis=0
    )
    for kind in ("country", "city", "state"):
        low, high = _NAMED.get(kind, (0, np.inf))
        rows = np.flatnonzero(near & (places["kind"] == kind).to_numpy() & (low <= width < high))
        if len(rows):
            plane = project(degrees[rows])
            inside = np.flatnonzero(((plane > frame[0]) & (plane < frame[1])).all(axis=1))[:200]
            yield from (Name(kind, places["name"].iloc[rows[i]], plane[i]) for i in inside)


def _counties(shapes: np.ndarray, rows: np.ndarray) -> list[Name]:
    table, order = atlas.attributes("counties").iloc[rows], np.argsort(-shapely.area(shapes))
    texts = (table["name"] + " " + table["kind"].replace("County", "Co.")).str.strip().tolist()
    places = shapely.get_coordinates(shapely.point_on_surface(shapes))
    return [Name("county", texts[i], places[i]) for i in order]
