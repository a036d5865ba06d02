"""A map as one main panel, with insets for the far-off parts that would shrink it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.geo.base_map import BaseMap, nearest_city
from spatialfdr.geo.maps import equal_area

# West, south, east and north, with longitudes from 0 to 360.
_CONTIGUOUS_STATES = (235, 24, 294, 49.5)
_OUTLYING = {
    "Alaska": (172, 51, 230.1, 72),
    "Hawaii": (181, 18, 206, 29),
    "Puerto Rico": (292, 17.5, 295.6, 18.6),
}
_MOST_INSETS = 4
# As shares of the main panel's width: an inset's height, and a gap that sets a part apart.
_INSET_HEIGHT, _GAP = 0.17, 0.5


@dataclass(frozen=True)
class Panel:
    members: Ints
    project: Callable[[Floats], Floats]
    """To the plane that all panels share, whose unit is that of the main one."""
    frame: Floats
    """[[left, bottom], [right, top]]."""
    scale: float | None
    """The length on the ground of one unit of the plane, if it is much the same everywhere."""
    title: str
    base: BaseMap | None


def lay_out(coords: Floats, shapes: np.ndarray, on_earth: bool, first: Ints) -> list[Panel]:
    """The main panel, then the insets in a row below it. Places in no panel are not shown.

    `coords` are degrees if they are `on_earth`. Parts that hold one of `first` get insets first.
    """
    main, *others = _parts(coords, on_earth)
    if len(others) > _MOST_INSETS:
        others.sort(key=lambda part: not np.isin(part[1], first).any())
    panels = [_panel(*main, coords, shapes, on_earth, None)]
    (left, bottom), (right, _) = panels[0].frame
    width = right - left
    height, gap = _INSET_HEIGHT * width, 0.008 * width
    for title, members in others[:_MOST_INSETS]:
        frame = np.array(
            [[left, bottom - gap - height], [left + width / _MOST_INSETS - gap, bottom - gap]]
        )
        panels.append(_panel(title, members, coords, shapes, on_earth, frame))
        left = frame[1, 0] + gap
    return panels


def _parts(coords: Floats, on_earth: bool) -> list[tuple[str, Ints]]:
    rest, named = np.arange(len(coords)), []
    if on_earth:
        eastward = np.column_stack([coords[:, 0] % 360, coords[:, 1]])

        def inside(box: tuple[float, ...]) -> Ints:
            return np.flatnonzero(((eastward >= box[:2]) & (eastward <= box[2:])).all(axis=1))

        outlying = [
            (name, members) for name, box in _OUTLYING.items() if len(members := inside(box))
        ]
        others = np.setdiff1d(rest, np.concatenate([rest[:0], *(part for _, part in outlying)]))
        if len(inside(_CONTIGUOUS_STATES)) > max(0.95 * len(others), 0.5 * len(coords)):
            rest, named = others, outlying
    main, *far = (rest[part] for part in _islands(coords[rest], on_earth))
    titles = [f"Near {nearest_city(coords[part[0]])[0]}" if on_earth else "Far off" for part in far]
    return [("", main), *named, *zip(titles, far, strict=True)]


def _islands(coords: Floats, on_earth: bool) -> list[Ints]:
    """The bulk of the places, then each group that a wide gap parts from it, by size."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = unit_vectors(coords) if on_earth else coords
    reach = _GAP * np.linalg.norm(np.ptp(np.quantile(points, [0.1, 0.9], axis=0), axis=0))
    if len(points) < 20 or not reach:
        return [np.arange(len(points))]
    cells, cell = np.unique(np.rint(points * (8 / reach)), axis=0, return_inverse=True)
    first, second = KDTree(cells).query_pairs(8, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(cells),) * 2)
    group = connected_components(links, directed=False)[1][cell]
    sizes = np.bincount(group)
    # Only a small group that would double the view is set apart.
    centre = np.median(points[group == sizes.argmax()], axis=0)
    distance = np.linalg.norm(points - centre, axis=1)
    radius = distance[group == sizes.argmax()].max()
    apart = (sizes < 0.1 * len(points)) & (np.bincount(group, distance) / sizes > 2.5 * radius)
    order = [number for number in np.argsort(-sizes, kind="stable") if apart[number]]
    return [np.flatnonzero(~apart[group]), *(np.flatnonzero(group == n) for n in order[:50])]


def _panel(
    title: str,
    members: Ints,
    coords: Floats,
    shapes: np.ndarray,
    on_earth: bool,
    frame: Floats | None,
) -> Panel:
    """With no `frame`, it is the main panel, at the scale of the plane."""
    projection = equal_area(coords[members]) if on_earth else None
    flat = projection or (lambda places: places)
    corners = flat(np.vstack([coords[members], shapely.get_coordinates(shapes[members])]))
    if title == "Hawaii":  # Honolulu County reaches to Midway.
        corners = corners[np.abs(corners - np.median(corners, axis=0)).max(axis=1) < 500]
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.maximum(high - low, 0)
    longest = size.max() or (20.0 if on_earth else 1.0)
    if frame is None:
        # Points stand for areas that reach beyond them.
        border = 0.08 if on_earth and shapely.get_dimensions(shapes).max() < 2 else 0.03
        least = longest * np.array([1.05, 0.4] if on_earth else [0.25, 0.25])
        margin = np.maximum((least - size) / 2, 0) + border * longest
        frame, scale = np.array([low - margin, high + margin]), 1.0
    else:
        scale = float((1.15 * np.maximum(size, longest / 4) / np.ptp(frame, axis=0)).max())
    shift = frame.mean(axis=0) - (low + high) / 2 / scale

    def project(places: Floats) -> Floats:
        return np.asarray(flat(places) / scale + shift)

    if projection is None:
        return Panel(members, project, frame, scale, title, None)
    grid = np.column_stack(
        [axis.ravel() for axis in np.meshgrid(*np.linspace(frame[0], frame[1], 40).T)]
    )
    seen = np.vstack([projection.inverse((grid - shift) * scale), coords[members]])
    base = BaseMap.of(seen, project, frame)
    return Panel(members, project, frame, None if projection.whole_world else scale, title, base)
