"""Cut a window into cells, and find how much of each lies inside it."""

from collections.abc import Callable

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.sphere import SpherePixels, position_in
from spatialfdr.domain.window import Convex, Outline, SkyMask, Window

Tiling = Boxes | SpherePixels

# In pixel sides. No point of a HEALPix pixel is farther from its centre.
_PIXEL_REACH = 1.1
_SAMPLED_AT_ONCE = 2**14


def cover_sphere(window: Window, tiling: SpherePixels, occupied: Ints) -> tuple[Ints, Floats]:
    """The sorted pixels that meet `window`, and the share of each that is inside it."""
    pixels = np.arange(12)
    for order in range(tiling.order):
        # The last two steps would cost more than they save.
        if order < tiling.order - 1:
            pixels = pixels[_may_meet(window, SpherePixels(order), pixels)]
        pixels = (4 * pixels[:, None] + np.arange(4)).ravel()
    if not isinstance(window, SkyMask):
        return _cover(window.contains, window.corners, tiling, pixels, occupied)
    share = window.coverage(pixels, tiling.order)
    return pixels[share > 0], share[share > 0]


def cover_boxes(
    window: Convex | Outline, tiling: Boxes, occupied: Ints, steps: Floats
) -> tuple[Ints, Floats]:
    """The same for boxes. Along an axis whose step is not 0, only rounded positions count."""
    rounded = steps > 0
    first, step = (tiling.corner + steps / 2)[rounded], steps[rounded]

    def contains(coords: Floats) -> Bools:
        coords[:, rounded] = first + step * np.rint((coords[:, rounded] - first) / step)
        return window.contains(coords)

    return _cover(contains, window.corners, tiling, np.arange(np.prod(tiling.shape)), occupied)


def _may_meet(window: Window, tiling: SpherePixels, pixels: Ints) -> Bools:
    if isinstance(window, SkyMask):
        return window.coverage(pixels, tiling.order) > 0
    return window.contains(tiling.centres(pixels), _PIXEL_REACH * tiling.side)


def _cover(
    contains: Callable[[Floats], Bools],
    corners: Floats,
    tiling: Tiling,
    cells: Ints,
    occupied: Ints,
) -> tuple[Ints, Floats]:
    """A cell's centre decides, except near the boundary, where the cell is sampled."""
    share = contains(tiling.centres(cells)).astype(float)
    holds_points = np.zeros(len(cells), bool)
    holds_points[position_in(cells, occupied)] = True
    doubtful = holds_points & (share == 0)
    at_corner = position_in(cells, tiling.cell_of(corners))
    doubtful[at_corner[at_corner >= 0]] = True
    first, second = tiling.touching(cells)
    crossed = share[first] != share[second]
    doubtful[first[crossed]] = doubtful[second[crossed]] = True
    # Where the tiling ends, no neighbour shows that the boundary is near.
    neighbours = np.bincount(np.concatenate([first, second]), minlength=len(cells))
    doubtful |= (neighbours < 2 * corners.shape[1]) & (share > 0)
    which = np.flatnonzero(doubtful)
    for start in range(0, len(which), _SAMPLED_AT_ONCE):
        part = which[start : start + _SAMPLED_AT_ONCE]
        samples = tiling.samples(cells[part])
        inside = contains(samples.reshape(-1, samples.shape[2])).reshape(len(part), -1)
        # A point proves that some of its cell is inside, even if every sample missed that part.
        share[part] = np.maximum(inside.sum(axis=1), 0.5 * holds_points[part]) / inside.shape[1]
    return cells[share > 0], share[share > 0]
