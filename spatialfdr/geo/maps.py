"""What maps share: a local projection, polygons as paths, and a scale bar."""

from collections.abc import Callable

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.path import Path

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import EARTH_RADIUS_KM, to_degrees, unit_vectors
from spatialfdr.report.style import INK


def equal_area(degrees: Floats) -> Callable[[Floats], Floats]:
    """From (n, 2) longitudes and latitudes to kilometres, with north up at the data's centre."""
    from pyproj import Proj

    ((lon, lat),) = to_degrees(unit_vectors(degrees).sum(axis=0, keepdims=True))
    lambert = Proj(proj="laea", lon_0=lon, lat_0=lat, R=1000 * EARTH_RADIUS_KM, units="km")
    # Only the point opposite the centre has no image.
    return lambda places: np.nan_to_num(np.column_stack(lambert(*places.T)), posinf=0, neginf=0)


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


def scale_bar(axes: Axes, unit: str = "km", per_data_unit: float = 1.0) -> None:
    """A bar of a round length below the lower left corner. Set the limits first."""
    width = np.ptp(axes.get_xlim()) * per_data_unit
    power = 10 ** np.floor(np.log10(width / 4))
    length = power * max(step for step in (1, 2, 5) if step * power <= width / 4 * 1.0001)
    label = f"{length * 1000:g} m" if unit == "km" and length < 1 else f"{length:,.10g} {unit}"
    end = length / width
    style = {"transform": axes.transAxes, "color": INK, "clip_on": False}
    axes.plot([0, end], [0, 0], marker="|", linewidth=1.2, markeredgewidth=1.2, **style)  # type: ignore[arg-type]
    axes.annotate(
        label, (end, 0), (6, 0), xycoords="axes fraction", textcoords="offset points", va="center"
    )
