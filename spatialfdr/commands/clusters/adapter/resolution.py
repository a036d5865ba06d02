"""How finely a point pattern is binned."""

import os
import sys
from typing import Any

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.boxes import Boxes
from spatialfdr.domain.sphere import SpherePixels
from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit

CELLS_PER_RADIUS = 2
"""The smallest kernel that the cells resolve."""

CLUSTER_ON_SKY = np.radians(0.46)
"""The radius of a nearby cluster of galaxies. The default bandwidths reach it on any footprint."""

WIDE_SURVEY = 5000
"""With fewer points, a survey of much of the sky is too sparse to show such clusters."""

# At the peak of a run, in a plane or a space and on the sphere, with room for the libraries.
_BYTES_PER_CELL = {False: 500, True: 1200}
_BASE_CELLS = {1: 2**10, 2: 2**15, 3: 2**17}
_FINEST_PIXELS = 25
# So many show that values are not rounded, and spare the sorting of all.
_FIRST_VALUES = 4096
_WIDER = "Use a larger --bandwidth."


def usual_cells(points: int, dimensions: int) -> int:
    """Two for each point, and enough besides to draw an outline."""
    return min(_BASE_CELLS[dimensions], max(32 * points, 2**10)) + 2 * points


def cell_size(usual: float, finest_radius: float | None) -> float:
    """Cells follow the smallest kernel: at least two to its radius, and no more than needed."""
    if finest_radius is None:
        return usual
    return min(
        finest_radius / CELLS_PER_RADIUS, float(np.clip(finest_radius / 3, usual, 2 * usual))
    )


def rounding_steps(coords: Floats, least: Floats | float = 0.0) -> Floats:
    """Along each axis, the step that all values are rounded to, or 0 if it is below `least`.

    >>> rounding_steps(np.array([[0.1, 0.0], [0.2, 0.3], [0.5, 0.71], [0.9, 0.9]])).round(3)
    array([0.1, 0. ])
    """
    least = np.broadcast_to(least, coords.shape[1])
    return np.array(
        [_step(np.ascontiguousarray(own), low) for own, low in zip(coords.T, least, strict=True)]
    )


def _step(values: Floats, least: float) -> float:
    noise = 1e-12 * max(-values.min(), values.max())
    for some in values[:_FIRST_VALUES], values:
        gaps = np.diff(np.sort(some))
        if (gaps := gaps[gaps > noise]).min(initial=np.inf) < least:
            return 0.0
    if len(gaps) < 2:
        return 0.0
    multiples = gaps / gaps.min()
    rounded = np.abs(multiples - np.rint(multiples)).max() < 0.02
    return float(gaps.sum() / np.rint(multiples).sum() * rounded)


def choose_boxes(low: Floats, high: Floats, sizes: Floats, steps: Floats, point: Floats) -> Boxes:
    """Boxes about `sizes` wide that cover the bounds.

    Along an axis that is rounded to `steps`, each box holds equally many of the possible values,
    of which `point` is one. Otherwise the rounding would show as stripes of clusters.
    """
    check_limit("grid cells", np.prod(np.ceil((high - low) / sizes)), _WIDER)
    corner, spacing = low.copy(), (high - low) / np.ceil((high - low) / sizes)
    for axis in np.flatnonzero(steps):
        step = steps[axis]
        corner[axis] = point[axis] - step * (np.floor((point - low)[axis] / step + 1e-6) + 0.5)
        spacing[axis] = step * max(1, sizes[axis] // step)
    shape = np.ceil((high - corner) / spacing - 1e-9).astype(int)
    return Boxes(tuple(corner.tolist()), tuple(spacing.tolist()), tuple(shape.tolist()))


def choose_pixels(side: float, largest: float) -> SpherePixels:
    """The pixels nearest to `side` radians wide, and no wider than `largest`."""
    whole = SpherePixels(0).side
    # Rounding leans to the coarser, because each order has four times the pixels.
    order = max(np.floor(np.log2(whole / side) + 0.35), np.ceil(np.log2(whole / largest)), 2)
    return SpherePixels(int(min(order, _FINEST_PIXELS)))


def finest_on_sky(steradians: float, points: int) -> float | None:
    """The radius in radians that a wide survey's kernels must reach, if the usual ones do not."""
    usual = choose_pixels(np.sqrt(steradians / usual_cells(points, 2)), np.pi)
    too_coarse = CELLS_PER_RADIUS * usual.side > CLUSTER_ON_SKY and points >= WIDE_SURVEY
    return CLUSTER_ON_SKY if too_coarse else None


def check_memory(cells: float, dimensions: int, bandwidth: str, *, spherical: bool) -> None:
    """Refuse at once a `bandwidth` whose cells this process has no room for."""
    needed, room = cells * _BYTES_PER_CELL[spherical], _memory()
    if bandwidth and needed > room:
        # Pixels of the sphere come in steps of 2.
        factor = (needed / room) ** (1 / dimensions)
        factor = 2 ** np.ceil(np.log2(factor)) if spherical else np.ceil(factor * 10) / 10
        raise InputError(
            f"--bandwidth {bandwidth} needs {cells:,.0f} grid cells in this window, and about "
            f"{needed / 2**30:,.0f} GB of memory where there are {room / 2**30:.1f}. Use a "
            f"--bandwidth at least {factor:g} times as large, or a smaller --window."
        )
    check_limit("grid cells", cells, _WIDER)


def _memory() -> float:
    """In bytes: the machine's, or the limit that is set on this process."""
    if sys.platform == "win32":
        return np.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return float(machine if limit == resource.RLIM_INFINITY else min(limit, machine))


def read_aspect(aspect: Any, spreads: Floats) -> Floats:
    """Each axis's bandwidth over that of the first. "auto" follows the window's `spreads`."""
    if isinstance(aspect, str) and aspect == "auto":
        return np.asarray(spreads / spreads[0])
    try:
        values = np.array(aspect.split(",") if isinstance(aspect, str) else aspect, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != spreads.shape or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"--aspect {aspect!r} is unusable. Give auto, or {len(spreads)} positive number(s), "
            f"one for each axis, as in {','.join('112'[-len(spreads) :])}."
        )
    return np.asarray(values / values[0])
