"""The coordinate systems of the sky, as rotations of one another."""

import re

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import to_degrees, unit_vectors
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
