"""The window that the points themselves show, when none is given.

It is the common part of shapes that each just enclose the points: their convex hull and, on the
sphere, boxes in longitude and latitude. Given the points that fix those shapes, uniform points are
uniform inside it, so a null that keeps those corners in place needs no correction for the edge.
"""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.clusters.adapter import sky_frames
from spatialfdr.commands.clusters.adapter.coordinates import Space
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.domain.window import Convex
from spatialfdr.errors import InputError

# A part is cut off if it is empty where this many points are expected: by chance, about once in
# 300 catalogues. A hull's bulge beyond the limits of the points' own coordinates needs no proof.
_CLEARLY_EMPTY, _BULGE = 8.0, 1.0
# A lattice of this many positions measures an area to about one part in its 3/4th power.
_LATTICE = 2**15
_LATTICE_ERROR = 3 * _LATTICE**-0.75
# A pattern's width over its length. Only rounding makes one this thin.
_THINNEST = 1e-5


def infer_window(coords: Floats, space: Space) -> tuple[Convex, str]:
    """The window, and what to call it."""
    try:
        if space.radius is not None:
            return _on_the_sphere(coords, space)
        name = "convex hull" if coords.shape[1] > 1 else "range"
        return Convex.hull(coords), f"the {name} of the points"
    except ValueError:
        raise InputError(
            f"The points enclose no space in {', '.join(space.names)}, so no window can be "
            "inferred. Give --window, or leave out a coordinate that does not vary."
        ) from None


def _on_the_sphere(coords: Floats, space: Space) -> tuple[Convex, str]:
    vectors = unit_vectors(coords)
    if not np.ptp(coords, axis=0).all() or _on_a_great_circle(vectors):
        raise ValueError("the points lie on a line")
    window = Convex.spherical_hull(coords)
    is_hull, limits = len(window.corners) > 0, []
    others = ["equatorial", "Galactic", "ecliptic"] if space.kind == "sky" else []
    for frame in dict.fromkeys([space.frame, *others]):
        own = frame == space.frame
        rotation = sky_frames.rotation(space.frame, frame)
        least = _BULGE if own and is_hull else _CLEARLY_EMPTY
        if cut := _cut_to_box(window, coords, to_degrees(vectors @ rotation.T), rotation, least):
            window, low, high = cut
            if space.kind == "earth" and high[0] - low[0] < 360:
                low[0], high[0] = (low[0] + 180) % 360 - 180, (high[0] + 180) % 360 - 180
            names = space.names if own else [f"{frame} longitude", f"{frame} latitude"]
            limits.append(_limits_text(names, low, high))
    if not limits:
        whole = "the whole sky" if space.kind == "sky" else "the whole Earth"
        return window, "the convex hull of the points" if is_hull else whole
    within = "the convex hull of the points, within" if is_hull else "all of"
    return window, f"{within} {' and '.join(limits)}"


def _on_a_great_circle(vectors: Floats) -> bool:
    """It is that through the first point and the one nearest to a right angle from it."""
    pole = np.cross(vectors[0], vectors[np.abs(vectors @ vectors[0]).argmin()] - vectors[0])
    return bool(np.ptp(vectors @ pole) <= _THINNEST * (pole @ pole))


def _cut_to_box(
    window: Convex, coords: Floats, turned: Floats, rotation: Floats, least: float
) -> tuple[Convex, Floats, Floats] | None:
    """The part of `window` within the limits of `turned`, which is `coords` after `rotation`.

    Also those limits. It is None if the rest would have held fewer than `least` points.
    """
    lon, lat = turned[:, 0] % 360, turned[:, 1]
    rising = np.sort(lon)
    gaps = np.diff(rising, append=rising[0] + 360)
    widest, count = int(gaps.argmax()), len(lon)
    east, west = ((lon == rising[end % count]).argmax() for end in (widest, widest + 1))
    # The widest of n gaps spans about ln n spacings by chance.
    has_gap = count * gaps[widest] / 360 > np.log(count) + _CLEARLY_EMPTY or gaps[widest] > 180
    low = np.array([lon[west] if has_gap else 0, lat.min()])
    high = np.array([low[0] + 360 - gaps[widest] * has_gap, lat.max()])
    area = np.radians(high[0] - low[0]) * np.ptp(np.sin(np.radians([low[1], high[1]])))
    if 4 * np.pi - area < _LATTICE_ERROR * area:
        return None
    volume = area * window.contains(to_degrees(_lattice(low, high) @ rotation)).mean()
    lost = window.volume - volume
    if not volume or lost < max(least * volume / count, _LATTICE_ERROR * area):
        return None
    ends = [lat.argmin(), lat.argmax(), *[west, east] * int(has_gap)]
    corners = np.vstack([window.corners, coords[ends]])
    same = np.round(unit_vectors(corners), 10) + 0.0
    corners = corners[np.unique(same, axis=0, return_index=True)[1]]
    return replace(window.within(low, high, rotation), corners=corners, volume=volume), low, high


def _lattice(low: Floats, high: Floats) -> Floats:
    """Unit vectors spread evenly over a box."""
    steps = np.arange(_LATTICE) + 0.5
    bottom, top = np.sin(np.radians([low[1], high[1]]))
    lon = low[0] + (high[0] - low[0]) * (steps * (np.sqrt(5) - 1) / 2 % 1)
    lat = np.degrees(np.arcsin(bottom + (top - bottom) * steps / _LATTICE))
    return unit_vectors(np.column_stack([lon, lat]))


def _limits_text(names: list[str], low: Floats, high: Floats) -> str:
    latitudes = f"{names[1]} {low[1]:.2f} to {high[1]:.2f}"
    if high[0] - low[0] == 360:
        return latitudes
    return f"{names[0]} {low[0]:.2f} to {high[0] - 360 * (high[0] > 360):.2f}, {latitudes}"
