"""A result of `hotspots` laid out in a plane and coloured, for paper and for the screen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from matplotlib.colors import BoundaryNorm, ListedColormap

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.result import Result
from spatialfdr.geo.maps import equal_area
from spatialfdr.geo.shapes import kilometres_per_unit

COLOURS = ListedColormap(
    ["#2F7FB5", "#84B7D8", "#C9DFEE", "#E9E7E2", "#F8D3AE", "#EE9E5B", "#CF5A0A"]
)
_RATIO_STEPS = ((1.02, 1.05, 1.1), (1.05, 1.15, 1.3), (1.1, 1.25, 1.5), (1.2, 1.5, 2), (1.25, 2, 4))


@dataclass(frozen=True)
class AreaMap:
    points: Floats
    shapes: np.ndarray
    """Of each area: a polygon, or else its point."""
    outlines: np.ndarray
    """Of each reported region."""
    unit: str
    view: Floats
    """[[left, bottom], [right, top]]."""
    label: str
    breaks: Floats
    colour: Ints
    """Each area's position in COLOURS."""
    weight: Floats
    """How much each area's value says, against a typical area's."""

    @classmethod
    def of(cls, result: Result) -> Self:
        sites = result.sites
        coords = sites[["lon", "lat"] if "lon" in sites else ["x", "y"]].to_numpy()
        project, unit = _projection(result, coords)
        shapes, outlines = (
            shapely.transform(table.geometry.to_numpy(), project)
            for table in (sites, result.regions)
        )
        points = project(coords)
        flat = shapely.get_dimensions(shapes) < 2
        shapes[flat] = shapely.points(points[flat])
        if "mean" in sites:
            label, value, mass = "Mean", sites["mean"].to_numpy(), sites["n_values"].to_numpy()
            breaks = _around_mean(value, mass)
        else:
            label, mass = "Observed / expected cases", sites["expected"].to_numpy()
            value = sites["cases"].to_numpy() / mass
            breaks = _around_one(value, mass)
        view = _view(points, shapes, outlines)
        colour = np.searchsorted(breaks, value)
        return cls(points, shapes, outlines, unit, view, label, breaks, colour, mass / mass.mean())

    @property
    def norm(self) -> BoundaryNorm:
        return BoundaryNorm(self.breaks, COLOURS.N, extend="both")

    @property
    def break_labels(self) -> list[str]:
        decimals = 1 - int(np.floor(np.log10(np.diff(self.breaks).min())))
        return [f"{value + 0:.10g}" for value in self.breaks.round(decimals)]

    @property
    def hidden(self) -> int:
        """The number of areas outside the view."""
        return int(((self.points < self.view[0]) | (self.points > self.view[1])).any(axis=1).sum())


def _projection(result: Result, coords: Floats) -> tuple[Callable[[Floats], Floats], str]:
    if "lon" in result.sites:
        return equal_area(coords), "km"
    per_unit = kilometres_per_unit(result.sites.crs)
    return (lambda places: places * (per_unit or 1)), "km" if per_unit else "units"


def _around_one(ratio: Floats, expected: Floats) -> Floats:
    """Classes symmetric in the logarithm, whose outer ones hold about a fifth of the map."""
    distance = np.maximum(ratio, 1 / np.maximum(ratio, 1e-9))
    usual = np.quantile(distance, 0.8, weights=expected, method="inverted_cdf")
    steps = np.array(next((one for one in _RATIO_STEPS if one[-1] >= usual), _RATIO_STEPS[-1]))
    return np.concatenate([1 / steps[::-1], steps])


def _around_mean(value: Floats, count: Floats) -> Floats:
    centre = np.average(value, weights=count)
    spread = value.std() or max(abs(centre), 1) * 1e-3
    step = float(f"{0.35 * spread:.1g}")
    centre = np.round(centre, -int(np.floor(np.log10(step))))
    return np.asarray(centre + step * np.array([-5, -3, -1, 1, 3, 5]))


def _view(points: Floats, shapes: np.ndarray, outlines: np.ndarray) -> Floats:
    """Everything, except a few far-off areas without a hotspot, which would shrink the rest."""
    low, high = np.quantile(points, [0.03, 0.97], axis=0)
    reach = (0.17 if len(points) > 1000 else 2) * (high - low).max()
    near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
    view = shapely.total_bounds(np.concatenate([shapes[near], outlines])).reshape(2, 2)
    size = np.ptp(view, axis=0)
    longest = size.max() or 1.0
    margin = np.maximum((longest / 4 - size) / 2, 0) + 0.03 * longest
    return np.asarray(view + [-margin, margin])
