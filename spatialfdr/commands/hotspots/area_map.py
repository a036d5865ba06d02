"""A result of `hotspots` laid out in a plane and coloured, for paper and for the screen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import BoundaryNorm, ListedColormap

from spatialfdr.commands.hotspots.summary import place, window
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.engine.result import Result
from spatialfdr.geo import united_states
from spatialfdr.geo.base_map import nearest_city
from spatialfdr.geo.panels import Panel, lay_out
from spatialfdr.geo.shapes import DEGREES, transformed

COLOURS = ListedColormap(
    ["#2F7FB5", "#84B7D8", "#C9DFEE", "#E9E7E2", "#F8D3AE", "#EE9E5B", "#CF5A0A"]
)
KINDS = {"high": "Hotspot", "low": "Cold spot"}
_RATIO_STEPS = ((1.02, 1.05, 1.1), (1.05, 1.15, 1.3), (1.1, 1.25, 1.5), (1.2, 1.5, 2), (1.25, 2, 4))
# An area's neighbours count as much as this many expected cases of its own, at which a ratio is
# known to about a third.
_BORROWED, _NEIGHBOURS = 10, 8
# More cells than this are no larger than dots.
_MOST_CELLS = 4000


@dataclass(frozen=True, kw_only=True)
class AreaMap:
    panels: list[Panel]
    points: Floats
    """NaN for the areas that are not shown."""
    shapes: np.ndarray
    """Of each area: a polygon, or else its point."""
    outlines: np.ndarray
    """Of each reported region."""
    unit: str
    label: str
    breaks: Floats
    colour: Ints
    """Each area's position in COLOURS."""
    weight: Floats
    """How much each area's value says, against a typical area's."""
    from_points: bool
    remarks: list[str]

    @classmethod
    def of(cls, result: Result) -> Self:
        coords, shapes, outlines, on_earth = _geometry(result)
        labels = result.site_labels
        panels = lay_out(coords, shapes, on_earth, np.flatnonzero(labels > 0))
        points, drawn = np.full(coords.shape, np.nan), np.full(len(coords), None, object)
        borders = np.full(len(outlines), shapely.Polygon(), object)
        as_cells = _are_centres_of_areas(result, shapes, on_earth)
        for panel in panels[::-1]:
            own = panel.members
            points[own], drawn[own] = panel.project(coords[own]), _moved(shapes[own], panel)
            regions = np.setdiff1d(labels[own], [0]) - 1
            borders[regions] = _moved(outlines[regions], panel)
            if as_cells and (cells := _cells(points[own], coords[own], panel)) is not None:
                drawn[own] = cells
                borders[regions] = [_joined(cells[labels[own] == one + 1]) for one in regions]
        shown = ~np.isnan(points[:, 0])
        dots = shown & (shapely.get_dimensions(drawn) < 2)
        drawn[dots] = shapely.points(points[dots])
        label, value, breaks, mass = _shading(result, unit_vectors(coords) if on_earth else coords)
        remarks = [_whereabouts(coords[panels[0].members])] * (on_earth and _is_small(panels[0]))
        remarks += ["Each area is drawn as the land nearest to its centre"] * bool(
            as_cells and not dots.all()
        )
        remarks += [f"{(~shown).sum():,} distant areas are not shown"] * (not shown.all())
        return cls(
            panels=panels,
            points=points,
            shapes=drawn,
            outlines=borders,
            unit="km" if on_earth else "units",
            label=label,
            breaks=breaks,
            colour=np.searchsorted(breaks, value),
            weight=mass / mass.mean(),
            from_points=bool((shapely.get_dimensions(shapes) < 2).all()),
            remarks=remarks,
        )

    @property
    def view(self) -> Floats:
        """[[left, bottom], [right, top]]."""
        corners = np.vstack([panel.frame for panel in self.panels])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def norm(self) -> BoundaryNorm:
        return BoundaryNorm(self.breaks, COLOURS.N, extend="both")

    @property
    def break_labels(self) -> list[str]:
        decimals = 1 - int(np.floor(np.log10(np.diff(self.breaks).min())))
        decimals = min(decimals, 2) if np.diff(self.breaks).min() > 0.015 else decimals
        return [f"{value + 0:.10g}" for value in self.breaks.round(decimals)]

    def borders_on_top(self, panel: Panel) -> bool:
        """Close up, the package's borders would run beside the finer ones of the user's shapes."""
        width = np.ptp(panel.frame, axis=0).max() * (panel.scale or 1)
        return bool(self.from_points or width > 150)

    def anchors(self) -> Floats:
        """A point well inside each region, for its number; NaN if it is not shown."""
        found = np.full((len(self.outlines), 2), np.nan)
        for number, outline in enumerate(self.outlines):
            if outline.area > 0:
                largest = max(shapely.get_parts(outline), key=shapely.area)
                found[number] = shapely.get_coordinates(shapely.maximum_inscribed_circle(largest))[
                    0
                ]
        return found


def described(region: pd.Series) -> tuple[str, str]:
    """A region's name, and its figures."""
    parts = [window(region)] if "start" in region else []
    if "mean" in region:
        parts.append(f"mean {region['mean']:.3g}")
    else:
        expected = region["expected"]
        parts.append(f"{region['cases']:,.0f} cases, {expected:,.{int(expected < 100)}f} expected")
    return place(region), ", ".join(parts)


def _geometry(result: Result) -> tuple[Floats, np.ndarray, np.ndarray, bool]:
    """Positions, shapes and outlines: in degrees if they are tied to the Earth."""
    sites, crs = result.sites, result.sites.crs
    coords = sites[["lon", "lat"] if "lon" in sites else ["x", "y"]].to_numpy()
    shapes, outlines = (table.geometry.to_numpy() for table in (sites, result.regions))
    if "lon" in sites or crs is None or not crs.is_projected:
        return coords, shapes, outlines, "lon" in sites
    if np.isnan(degrees := transformed(coords, crs, DEGREES)).any():
        return coords, shapes, outlines, False
    shapes, outlines = (
        shapely.transform(one, lambda xy: transformed(xy, crs, DEGREES))
        for one in (shapes, outlines)
    )
    return degrees, shapes, outlines, True


def _moved(shapes: np.ndarray, panel: Panel) -> np.ndarray:
    moved = shapely.transform(shapes, panel.project)
    frame = shapely.box(*panel.frame.ravel())
    beyond = ~shapely.covers(frame, shapely.envelope(moved)) & ~shapely.is_missing(moved)
    moved[beyond] = shapely.intersection(shapely.make_valid(moved[beyond]), frame)
    return np.asarray(moved)


def _are_centres_of_areas(result: Result, shapes: np.ndarray, on_earth: bool) -> bool:
    """Whether the points stand for areas, and not for people or for stations."""
    counted = "expected" in result.sites and "controls" not in result.sites
    points = (shapely.get_dimensions(shapes) < 2).all()
    return bool(on_earth and counted and points and 10 <= len(shapes) <= _MOST_CELLS)


def _cells(points: Floats, degrees: Floats, panel: Panel) -> np.ndarray | None:
    """The land nearest to each point, and not far from it. None if many points are at sea."""
    from scipy.spatial import KDTree

    distinct, spot = np.unique(points, axis=0, return_inverse=True)
    if panel.base is None or panel.scale is None or len(distinct) < 4:
        return None
    centres, counties = shapely.points(distinct), united_states.county_at(degrees)
    ground = panel.base.land
    if np.mean(counties != "") > 0.95:
        ground = shapely.transform(
            united_states.shapes(sorted(set(counties) - {""})), panel.project
        )
    ground = shapely.union_all(shapely.make_valid(ground, method="structure"))
    ground = ground.simplify(np.ptp(panel.frame) / 4000)
    shapely.prepare(ground)
    if shapely.contains(ground, centres).mean() < 0.85:
        return None
    frame = shapely.box(*panel.frame.ravel())
    cells = shapely.voronoi_polygons(shapely.multipoints(distinct), extend_to=frame, ordered=True)
    reach = 1.3 * KDTree(distinct).query(distinct, [2, 3, 4])[0].mean(axis=1)
    reach = np.minimum(reach, 3 * np.median(reach))
    cells = shapely.intersection(
        shapely.get_parts(cells), shapely.buffer(centres, reach, quad_segs=6)
    )
    coastal = ~shapely.contains(ground, cells) & shapely.intersects(ground, cells)
    cells[coastal] = shapely.intersection(cells[coastal], ground)
    return np.asarray(shapely.intersection(cells, frame)[spot])


def _joined(cells: np.ndarray) -> shapely.Geometry:
    """Their union, without the cracks between them."""
    whole = shapely.union_all(cells)
    width = 0.015 * np.sqrt(whole.area)
    return whole.buffer(width, join_style="mitre").buffer(-width, join_style="mitre")


def _is_small(panel: Panel) -> bool:
    """Whether the view may hold no coast, border or town that a stranger knows."""
    return bool(np.ptp(panel.frame, axis=0).max() < 400)


def _whereabouts(degrees: Floats) -> str:
    centre = to_degrees(unit_vectors(degrees).mean(axis=0, keepdims=True))[0]
    lon, lat = (centre[0] + 180) % 360 - 180, centre[1]
    city, distance, direction = nearest_city(centre)
    near = f"at {city}" if distance < 12 else f"{distance:,.0f} km {direction} of {city}"
    return (
        f"Centred {near} ({abs(lat):.1f}°{'NS'[int(lat < 0)]}, {abs(lon):.1f}°{'EW'[int(lon < 0)]})"
    )


def _shading(result: Result, points: Floats) -> tuple[str, Floats, Floats, Floats]:
    """What is shaded, each area's value, the breaks between classes, and each area's weight."""
    sites = result.sites
    if "mean" in sites:
        value, count = sites["mean"].to_numpy(), sites["n_values"].to_numpy()
        return "Mean", value, _around_mean(value, count), count
    cases, expected = sites["cases"].to_numpy(), sites["expected"].to_numpy()
    when = ", over the whole study" * ("start" in result.regions)
    if "window_cases" in result.arrays and "start" in result.regions and len(result.regions):
        cases, expected = result.arrays["window_cases"], result.arrays["window_expected"]
        when = f", {window(result.candidates.iloc[0])}"
    ratio = smoothed_ratio(cases, expected, points)
    return (
        f"Observed / expected cases, smoothed{when}",
        ratio,
        _around_one(ratio, expected, result.site_labels == 1),
        expected,
    )


def smoothed_ratio(cases: Floats, expected: Floats, points: Floats) -> Floats:
    """Each ratio drawn towards that of the nearest areas, the more so the fewer cases it expects.

    This is Marshall's (1991) local estimate, with a fixed weight for the prior.
    """
    from scipy.spatial import KDTree

    near = KDTree(points).query(points, np.arange(2, min(_NEIGHBOURS + 1, len(points)) + 1))[1]
    local = (cases[near].sum(axis=1) + _BORROWED) / (expected[near].sum(axis=1) + _BORROWED)
    return np.asarray((cases + _BORROWED * local) / (expected + _BORROWED))


def _around_one(ratio: Floats, expected: Floats, strongest: Bools) -> Floats:
    """Classes symmetric in the logarithm, whose outer ones hold about a fifth of the map.

    They widen to reach the strongest region, which would else look like any chance excess.
    """
    distance = np.maximum(ratio, 1 / np.maximum(ratio, 1e-9))
    usual = np.quantile(distance, 0.8, weights=expected, method="inverted_cdf")
    usual = max(usual, 0.75 * np.median(distance[strongest]) if strongest.any() else 1)
    steps = np.array(next((one for one in _RATIO_STEPS if one[-1] >= usual), _RATIO_STEPS[-1]))
    return np.concatenate([1 / steps[::-1], steps])


def _around_mean(value: Floats, count: Floats) -> Floats:
    centre = np.average(value, weights=count)
    spread = value.std() or max(abs(centre), 1) * 1e-3
    step = float(f"{0.35 * spread:.1g}")
    centre = np.round(centre, -int(np.floor(np.log10(step))))
    return np.asarray(centre + step * np.array([-5, -3, -1, 1, 3, 5]))
