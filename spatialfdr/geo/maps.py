"""What maps share: projections, shapes as paths, a scale bar, and labels that keep apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import EARTH_RADIUS_KM, to_degrees, unit_vectors

# Further than this from its centre, an azimuthal map bends shapes past recognition.
_WIDEST_DEGREES = 70


@dataclass(frozen=True)
class Projection:
    """From (n, 2) longitudes and latitudes to kilometres."""

    proj: Any
    whole_world: bool

    def __call__(self, degrees: Floats) -> Floats:
        # Only the point opposite the centre has no image.
        return np.nan_to_num(np.column_stack(self.proj(*degrees.T)), posinf=0, neginf=0)

    def inverse(self, plane: Floats) -> Floats:
        """Not finite beyond the Earth's edge."""
        return np.column_stack(self.proj(*plane.T, inverse=True))


def equal_area(degrees: Floats) -> Projection:
    """Lambert's azimuthal one, with north up amid the data; or Equal Earth, for the world."""
    from pyproj import Proj

    vectors = unit_vectors(degrees)
    middle = (vectors.min(axis=0) + vectors.max(axis=0)) / 2 + 1e-9
    ((lon, lat),) = to_degrees(middle[None])
    reach = (vectors @ middle).min() / np.linalg.norm(middle)
    world = bool(reach < np.cos(np.radians(_WIDEST_DEGREES)))
    kind = "+proj=eqearth" if world else f"+proj=laea +lon_0={lon} +lat_0={lat}"
    return Projection(Proj(f"{kind} +R={1000 * EARTH_RADIUS_KM} +units=km"), world)


def clipped(shapes: np.ndarray, box: Floats) -> np.ndarray:
    try:
        return np.asarray(shapely.clip_by_rect(shapes, *np.ravel(box)))
    except shapely.errors.GEOSException:  # The quick way fails on some slivers.
        return np.asarray(
            shapely.intersection(shapely.make_valid(shapes), shapely.box(*np.ravel(box)))
        )


def polygon_paths(shapes: np.ndarray) -> list[Path]:
    """One path for each shape, with its holes. It is empty if the shape has no area."""
    parts, shape = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(ring), Path.LINETO)
    codes[np.diff(ring, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring, append=len(rings)) > 0] = Path.CLOSEPOLY
    bounds = np.searchsorted(shape[part[ring]], np.arange(len(shapes) + 1))
    return [Path(corners[a:b], codes[a:b]) for a, b in zip(bounds, bounds[1:], strict=False)]


def line_path(lines: np.ndarray) -> Path:
    """One path for all of them."""
    corners, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    return Path(corners, np.where(np.diff(line, prepend=-1) > 0, Path.MOVETO, Path.LINETO))


def round_length(most: float, unit: str = "km") -> tuple[float, str]:
    """For a scale bar, with its label."""
    power = 10 ** np.floor(np.log10(most))
    length = power * max(step for step in (1, 2, 5) if step * power <= most * 1.0001)
    return (
        length,
        f"{length * 1000:g} m" if unit == "km" and length < 1 else f"{length:,.10g} {unit}",
    )


class Labels:
    """Writes text on a map, wherever no earlier text stands. Set the limits first."""

    def __init__(self, axes: Axes) -> None:
        picture: Any = axes.figure.figure  # The whole figure, also from a part of it.
        if engine := picture.get_layout_engine():
            engine.execute(picture)
        axes.apply_aspect()
        self._axes, self._to_points = axes, 72 / picture.dpi
        self._taken = np.zeros((0, 4))

    @property
    def point(self) -> float:
        """The length of a typographic point, in the map's unit."""
        return float(np.ptp(self._axes.get_xlim()) / (self._axes.bbox.width * self._to_points))

    def write(
        self,
        text: str,
        place: Floats,
        offsets: Any = ((0, 0),),
        size: float = 7,
        within: Floats | None = None,
        **style: Any,
    ) -> bool:
        """Centred at the first free one of the offsets, in points. False if there is none."""
        half = np.array([0.31 * size * len(text) + 2.5, 0.5 * size + 2.5])
        edge = (
            self._axes.bbox.get_points()
            if within is None
            else self._axes.transData.transform(within)
        )
        edge, start = (
            edge * self._to_points,
            self._axes.transData.transform(place) * self._to_points,
        )
        for offset in offsets:
            low, high = start + offset - half, start + offset + half
            meets = ((self._taken[:, :2] < high) & (self._taken[:, 2:] > low)).all(axis=1)
            if not meets.any() and (low >= edge[0]).all() and (high <= edge[1]).all():
                self._taken = np.vstack([self._taken, [*low, *high]])
                if "bbox" not in style:
                    style["path_effects"] = [withStroke(linewidth=1.8, foreground="#FFFFFFC0")]
                style |= {"ha": "center", "va": "center", "fontsize": size, "in_layout": False}
                self._axes.annotate(text, tuple(place), offset, textcoords="offset points", **style)
                return True
        return False
