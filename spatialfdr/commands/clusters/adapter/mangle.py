"""Mangle masks (Hamilton and Tegmark 2004): weighted polygons, each the common part of caps."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.domain.sphere import SpherePixels
from spatialfdr.domain.window import SkyMask
from spatialfdr.errors import InputError

SHOWS_POLYGONS = re.compile(r"(?m)\A\s*\d+ +polygons?\s*$|^\s*polygon\s+-?\d+\s*\(\s*\d+\s+caps?\b")
_HEADING = re.compile(r"\s*polygon\s+-?\d+\s*\(\s*(\d+)\s+caps?\b(?:\s*,\s*(\S+)\s+weight)?")
_KEYWORD = re.compile(r"\s*(\d+ +polygons?|pixelization|snapped|balkanized|real|unit|#|$)")
# Pixels on the edges are divided until there are this many, and some more for each polygon.
# The outline of a field of 10° is then followed to 2 arcseconds.
_EDGE_PIXELS, _PER_POLYGON, _MOST_EDGE_PIXELS = 60_000, 50, 1_500_000
_FINEST_ORDER = 20
# In pixel sides. No point of a HEALPix pixel is farther from its centre.
_PIXEL_REACH = 1.1
_AT_ONCE = 2**17


@dataclass(frozen=True)
class Polygons:
    """Polygon i has `counts[i]` of the caps, in order."""

    caps: Floats
    """Rows of an axis and 1 − cos(radius), which is negative for the outside of that circle."""
    counts: Ints
    weights: Floats


def from_text(text: str, name: str) -> Polygons:
    caps: list[list[float]] = []
    counts, weights = [], []
    owed = 0
    for number, line in enumerate(text.splitlines(), 1):
        try:
            if owed and line.strip():
                x, y, z, size = map(float, line.split())
                caps.append([x, y, z, size])
                owed -= 1
            elif found := _HEADING.match(line):
                owed = int(found[1])
                counts.append(owed)
                weights.append(float(found[2] or 1))
            elif not _KEYWORD.match(line):
                raise ValueError(line)
        except ValueError:
            raise InputError(
                f"{name}, line {number}: {line[:60]!r} is not part of a Mangle polygon. Convert "
                "the mask to the polygon format with poly2poly."
            ) from None
    promised = re.match(r"\s*(\d+) +polygon", text)
    if owed or not counts or (promised and int(promised[1]) > len(counts)):
        raise InputError(f"{name} ends before its last polygon does. Copy it again.")
    return Polygons(np.reshape(caps, (-1, 4)), np.array(counts), np.array(weights))


def from_fits(rows: Any) -> Polygons:
    """The table that idlutils writes, with room for the same number of caps in every row."""
    names = [name.upper() for name in rows.names]
    sizes = np.reshape(rows["CMCAPS"], (len(rows), -1)).astype(float)
    axes = np.reshape(rows["XCAPS"], (*sizes.shape, 3))
    slots = np.arange(sizes.shape[1])
    used = slots < rows["NCAPS"][:, None]
    if "USE_CAPS" in names:
        used &= (rows["USE_CAPS"].astype(np.int64)[:, None] >> np.minimum(slots, 63)) % 2 == 1
    weights = rows["WEIGHT"].astype(float) if "WEIGHT" in names else np.ones(len(rows))
    return Polygons(np.column_stack([axes[used], sizes[used]]), used.sum(axis=1), weights)


def as_mask(polygons: Polygons, rotation: Floats, name: str) -> SkyMask:
    """In the frame that `rotation` leads to. Where polygons overlap, the later one holds."""
    if not (np.isfinite(polygons.caps).all() and np.isfinite(polygons.weights).all()):
        raise InputError(f"{name} has a cap or a weight that is not a number. Correct it.")
    circles = _Circles.of(polygons, rotation)
    count = len(polygons.counts)
    budget = min(_EDGE_PIXELS + _PER_POLYGON * count, _MOST_EDGE_PIXELS)
    pixels, owners = np.tile(np.arange(12), count), np.repeat(np.arange(count), 12)
    inside = []
    for order in range(_FINEST_ORDER + 1):
        tiling = SpherePixels(order)
        depth = circles.depth(tiling, pixels, owners)
        on_edge = np.abs(depth) < _PIXEL_REACH * tiling.side
        if order == _FINEST_ORDER or on_edge.sum() > budget:
            on_edge[:] = False  # Their centres decide.
        kept = (depth > 0) & ~on_edge
        inside.append(np.array([pixels[kept], np.full(kept.sum(), order), owners[kept]]))
        if not on_edge.any():
            break
        pixels = (4 * pixels[on_edge, None] + np.arange(4)).ravel()
        owners = np.repeat(owners[on_edge], 4)
    pixels, orders, owners = np.concatenate(inside, axis=1)
    return SkyMask.of_layers(pixels, orders, owners, polygons.weights)


@dataclass(frozen=True)
class _Circles:
    """Every polygon has at least one, and lies inside all of its own."""

    axes: Floats
    radii: Floats
    first: Ints
    counts: Ints

    @classmethod
    def of(cls, polygons: Polygons, rotation: Floats) -> "_Circles":
        starts = np.cumsum(polygons.counts) - polygons.counts
        caps = np.insert(polygons.caps, starts[polygons.counts == 0], [0, 0, 1, 2], axis=0)
        counts, size = np.maximum(polygons.counts, 1), caps[:, 3]
        radii = 2 * np.arcsin(np.sqrt(np.minimum(np.abs(size), 2) / 2))
        radii = np.where(size >= 2, 2 * np.pi, np.where(size < 0, np.pi - radii, radii))
        axes = np.where(size < 0, -1, 1)[:, None] * caps[:, :3] @ rotation.T
        axes /= np.maximum(np.linalg.norm(axes, axis=1), 1e-300)[:, None]
        return cls(axes, radii, np.cumsum(counts) - counts, counts)

    def depth(self, tiling: SpherePixels, pixels: Ints, owners: Ints) -> Floats:
        """How far each pixel's centre is inside the nearest circle of its polygon, in radians."""
        depths = []
        for start in range(0, len(pixels), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            counts = self.counts[owners[part]]
            bounds = np.cumsum(counts) - counts
            circle = np.repeat(self.first[owners[part]] - bounds, counts) + np.arange(counts.sum())
            centres = np.repeat(unit_vectors(tiling.centres(pixels[part])), counts, axis=0)
            cosines = np.einsum("ij,ij->i", centres, self.axes[circle])
            depth = self.radii[circle] - np.arccos(np.clip(cosines, -1, 1))
            depths.append(np.minimum.reduceat(depth, bounds))
        return np.concatenate(depths)
