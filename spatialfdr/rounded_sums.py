"""Running sums in 16 bits, with which a scan passes quickly over quiet stretches.

They wrap around, as the hand of a clock does. A difference is still right while the true one fits
in 16 bits, and `Rounded.widest` says for which windows that is sure. They only rule windows out:
whatever comes near a limit is judged by the exact sums.
"""

from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import exceeds, larger, low_bits, smaller, store, vector_makers

CHUNK = 64
"""So many adjacent windows are tried at once."""
WIDEST = 64
"""A scan's wider windows lie so far apart that trying all between them would be no faster."""

# In steps. Rounding moves a window's sum, or the difference of two, by less.
_MARGIN = 3
# Rounding then costs a limit under 3%, and values of 15 standard deviations still fit `WIDEST`.
_STEPS_PER_DEVIATION = 16
_RANGE = 32_000
# Adding it leaves the nearest whole number in the lowest bits of a double.
_SHIFT = 1.5 * 2**52
_LANES = 16
_EVERY_LANE = 2**_LANES - 1
_load, _fill = vector_makers(_LANES, np.float64)
load_rounded, _ = vector_makers(CHUNK, np.int16)


class Rounded(NamedTuple):
    sums: Ints
    """From the site `first` on."""
    first: int
    steps: float
    """In one unit of the exact sums."""
    widest: int
    """Up to this width, a window's sum less another's, or less the centre's, fits in 16 bits."""


def room_to_round(sites: int) -> Ints:
    return np.empty(sites + 1, np.int16)


@leaf
def round_sums(
    running: Floats, low: int, high: int, centre: float, variance: float, room: Ints
) -> tuple[float, int]:
    """Fill `room` for the sites in [low, high), whose noise has about this `variance`.

    Returns the `steps` and `widest` of a `Rounded`. The second is 0 if the sites are too few.
    """
    steps, largest, widest = _STEPS_PER_DEVIATION / np.sqrt(variance), _fill(abs(centre)), 0
    if high - low > CHUNK:
        base, site = running[low], low
        room[0] = 0
        while site < high:
            site = smaller(site, high - _LANES)
            after = _load(running, site + 1)
            largest = larger(abs(after - _load(running, site)), largest)
            store(room, site + 1 - low, low_bits((after - base) * steps + _SHIFT))
            site += _LANES
        widest = WIDEST
        while widest and exceeds(_RANGE / 2, largest * (steps * widest)) != _EVERY_LANE:
            widest //= 2
    return steps, widest


@leaf
def in_steps(limit: float, steps: float) -> int:
    """A rounded sum lies above this if the exact one reaches `limit`."""
    return int(smaller(limit * steps, _RANGE)) - _MARGIN
