"""Cut a window into cells, and find how much of each lies inside it."""

from collections.abc import Callable

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.sphere import SpherePixels, position_in
from spatialfdr.domain.window import Convex, Outline, SkyMask, Window
from spatialfdr.limits import check_limit
from spatialfdr.workers import in_parts

Tiling = Boxes | SpherePixels

# In pixel sides. No point of a HEALPix pixel is farther from its centre.
_PIXEL_REACH = 1.1
_SAMPLED_AT_ONCE = 2**10
_HALF_A_SAMPLE = 0.5 / 64
_TOO_THIN = "Use a larger --bandwidth, or a --window that is not so thin."


def cover_sphere(
    window: Window, tiling: SpherePixels, occupied: Ints, jobs: int = 1
) -> tuple[Ints, Floats]:
    """The sorted pixels that meet `window`, and the share of each that is inside it."""
    if isinstance(window, Convex) and not (len(window.normals) or window.gaps):
        return np.arange(12 * 4**tiling.order), np.ones(12 * 4**tiling.order)
    pixels = np.arange(12)
    for order in range(tiling.order):
        # The last two steps would cost more than they save.
        if order < tiling.order - 1:
            pixels = pixels[_may_meet(window, SpherePixels(order), pixels)]
        check_limit("grid cells", 4 * len(pixels), _TOO_THIN)
        pixels = (4 * pixels[:, None] + np.arange(4)).ravel()
    if not isinstance(window, SkyMask):
        return _cover(window.contains, window, tiling, pixels, occupied, jobs)
    share = window.coverage(pixels, tiling.order)
    return pixels[share > 0], share[share > 0]


def cover_boxes(
    window: Convex | Outline, tiling: Boxes, occupied: Ints, steps: Floats, jobs: int = 1
) -> tuple[Ints, Floats]:
    """The same for boxes. Along an axis whose step is not 0, only rounded positions count."""
    rounded = steps > 0
    first, step = (tiling.corner + steps / 2)[rounded], steps[rounded]

    def contains(coords: Floats) -> Bools:
        coords[:, rounded] = first + step * np.rint((coords[:, rounded] - first) / step)
        return window.contains(coords)

    return _cover(contains, window, tiling, np.arange(np.prod(tiling.shape)), occupied, jobs)


def _may_meet(window: Window, tiling: SpherePixels, pixels: Ints) -> Bools:
    if isinstance(window, SkyMask):
        return window.coverage(pixels, tiling.order) > 0
    return window.contains(tiling.centres(pixels), _PIXEL_REACH * tiling.side)


def _cover(
    contains: Callable[[Floats], Bools],
    window: Convex | Outline,
    tiling: Tiling,
    cells: Ints,
    occupied: Ints,
    jobs: int,
) -> tuple[Ints, Floats]:
    """A cell's centre decides, except near the boundary, where the cell is sampled."""

    def sampled(part: Ints) -> Floats:
        samples = tiling.samples(part)
        return contains(samples.reshape(-1, samples.shape[2])).reshape(len(part), -1).mean(axis=1)

    # Shapely's prepared polygons cannot be shared by threads.
    jobs = jobs if isinstance(window, Convex) else 1
    inside = in_parts(lambda part: contains(tiling.centres(part)), cells, jobs)
    holds_points = np.zeros(len(cells), bool)
    holds_points[position_in(cells, occupied)] = True
    doubtful = holds_points & ~inside | tiling.bordering(cells, inside)
    at_corner = position_in(cells, tiling.cell_of(window.corners))
    doubtful[at_corner[at_corner >= 0]] = True
    share, which = inside.astype(float), np.flatnonzero(doubtful)
    if len(which):
        seen = in_parts(sampled, cells[which], jobs, _SAMPLED_AT_ONCE)
        # A point proves that some of its cell is inside, even if every sample missed that part.
        share[which] = np.maximum(seen, _HALF_A_SAMPLE * holds_points[which])
    met = np.flatnonzero(share > 0)
    return cells.take(met), share.take(met)
