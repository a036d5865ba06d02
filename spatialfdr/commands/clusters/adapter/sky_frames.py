"""The coordinate systems of the sky, as rotations of one another."""

import re

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.graph import to_degrees, unit_vectors
from spatialfdr.domain.sphere import FINEST_ORDER, SpherePixels
from spatialfdr.domain.window import SkyMask
from spatialfdr.tables.declared import bare_name
from spatialfdr.tables.table import name_key


def _by_pole(lon: float, lat: float, old_pole_at: float) -> Floats:
    """To the frame whose pole is at `lon` and `lat`, and which puts the old one at a longitude."""
    pole, towards_old = unit_vectors(np.array([[lon, lat], [lon, lat + 90]]))
    across, turn = np.cross(pole, towards_old), np.radians(old_pole_at)
    first = np.cos(turn) * towards_old - np.sin(turn) * across
    return np.array([first, np.cross(pole, first), pole])


# The defining angles: Blaauw et al. (1960) in B1950, the Hipparcos catalogue (1997) in ICRS, and de
# Vaucouleurs et al. (1991). They agree with astropy to under an arcsecond, which no window needs,
# and spare most runs its import.
_GALACTIC = _by_pole(192.85948, 27.12825, 122.93192)
_FROM_EQUATORIAL = {
    "equatorial": np.eye(3),
    "Galactic": _GALACTIC,
    "ecliptic": _by_pole(270, 90 - 23.4392911, 90),
    "supergalactic": _by_pole(47.37, 6.32, 90) @ _GALACTIC,
    "B1950": _by_pole(192.25, 27.4, 123).T @ _GALACTIC,
}
_LONGITUDES = {
    "Galactic": r"(l|lii|lgal|gall|gl|glong?|gal(actic)?(l|lon|long|longitude)|longal)(deg|rad)?"
    r"|.*galactic(l|lon.*)",
    "ecliptic": r"(elong?|ecl(iptic)?(lon|long|longitude))(deg|rad)?",
    "supergalactic": r"(sgl|sglon|supergalactic(l|lon|longitude))(deg|rad)?",
    "B1950": r"(ra|alpha)b?1950(deg)?",
}
# A mask's edges are divided until they have this many pixels, and some more for each of its runs.
# A cut around the Milky Way is then followed to 2 arcminutes, in about a second.
_EDGE_PIXELS, _PER_RUN, _MOST_EDGE_PIXELS = 200_000, 50, 1_000_000
_AT_ONCE = 2**17


def frame_of(longitude: str) -> str:
    """The frame that the name of a longitude's column shows.

    >>> frame_of("GAL_LON"), frame_of("RAJ2000")
    ('Galactic', 'equatorial')
    """
    # Astropy writes a Galactic SkyCoord as two columns like position.l and position.b.
    key = name_key(re.sub(r".+\.(?=(l|sgl)$)", "", bare_name(longitude)))
    named = (frame for frame, names in reversed(_LONGITUDES.items()) if re.fullmatch(names, key))
    return next(named, "equatorial")


def rotation(source: str, target: str) -> Floats:
    """The matrix that takes a unit vector from one frame to the other."""
    return np.asarray(_FROM_EQUATORIAL[target] @ _FROM_EQUATORIAL[source].T)


def converted(degrees: Floats, source: str, target: str) -> Floats:
    if source == target:
        return degrees
    return to_degrees(unit_vectors(degrees) @ rotation(source, target).T)


def converted_mask(mask: SkyMask, source: str, target: str) -> tuple[SkyMask, SpherePixels]:
    """In pixels of the other frame that get finer towards its edges; and the finest of them."""
    budget = min(_EDGE_PIXELS + _PER_RUN * len(mask.starts), _MOST_EDGE_PIXELS)
    steps, pixels, settled = _Steps(mask), np.arange(12 * 4**2), []
    for order in range(2, FINEST_ORDER + 1):
        tiling, last = SpherePixels(order), len(pixels) > budget or order == FINEST_ORDER
        divided = []
        for part in np.array_split(pixels, 1 + len(pixels) // _AT_ONCE):
            centres = converted(tiling.centres(part), target, source)
            finest = SpherePixels(FINEST_ORDER).cell_of(centres)
            values = steps.values[steps.at(finest)]
            even = np.ones(len(part), bool) if last else steps.even_around(finest, order - 1)
            seen = even & (values > 0)
            settled.append((part[seen], np.full(seen.sum(), order), values[seen]))
            divided.append((4 * part[~even, None] + np.arange(4)).ravel())
        if not len(pixels := np.concatenate(divided)):
            break
    pixels, orders, values = map(np.concatenate, zip(*settled, strict=True))
    empty = SkyMask(pixels, pixels, values)
    return SkyMask.of_pixels(pixels, orders, values) if len(pixels) else empty, tiling


class _Steps:
    """A mask's completeness, as a step function of the number of the finest pixel."""

    def __init__(self, mask: SkyMask) -> None:
        edges = np.append(0, np.column_stack([mask.starts, mask.starts + mask.lengths]))
        values = np.append(0, np.column_stack([mask.completeness, np.zeros(len(mask.starts))]))
        wide = np.append(np.diff(edges) > 0, True)
        self.edges, self.values = edges[wide], values[wide]

    def at(self, finest: Ints) -> Ints:
        return np.searchsorted(self.edges, finest, side="right") - 1

    def even_around(self, finest: Ints, order: int) -> Bools:
        """Whether it has one value in the pixel of this order there, and in its eight neighbours.

        These nine hold any pixel of half the width whose centre is there, however it is turned.
        """
        from astropy_healpix import neighbours

        size = 4 ** (FINEST_ORDER - order)
        own = finest // size
        with np.errstate(invalid="ignore"):  # A few pixels have only seven.
            others = neighbours(own, 2**order, order="nested")
        starts = np.vstack([own, np.where(others < 0, own, others)]) * size
        step = self.at(starts)
        whole = step == self.at(starts + (size - 1))
        return np.asarray((whole & (self.values[step] == self.values[step[0]])).all(axis=0))
