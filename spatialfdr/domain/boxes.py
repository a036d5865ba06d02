"""Equal boxes that tile a line, a plane or a space."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.domain.grid import Grid

# Of a cell's width. A point on the outer edge belongs to the last cell, despite rounding.
_EDGE_SLACK = 1e-6


@dataclass(frozen=True)
class Boxes:
    """Cells are numbered in C order. `corner` is the low corner of the first."""

    corner: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    def cell_of(self, coords: Floats) -> Ints:
        """The cell at each position, or -1."""
        cells, inside = np.zeros(len(coords), np.int64), np.ones(len(coords), bool)
        for axis, side in enumerate(self.shape):
            steps = (coords[:, axis] - self.corner[axis]) / self.spacing[axis]
            inside &= (steps >= -_EDGE_SLACK) & (steps <= side + _EDGE_SLACK)
            with np.errstate(invalid="ignore"):
                cells = cells * side + steps.clip(0, side - 1).astype(np.int64)
        return np.where(inside, cells, -1)

    def halved(self, cells: Ints) -> tuple["Boxes", Ints]:
        """The boxes that are twice as wide, and the one that holds each of these."""
        shape = tuple((side + 1) // 2 for side in self.shape)
        wide = Boxes(self.corner, tuple(2 * step for step in self.spacing), shape)
        holders = np.zeros((), np.int64)
        for side, wide_side in zip(self.shape, shape, strict=True):
            holders = np.add.outer(holders * wide_side, np.arange(side) >> 1)
        return wide, holders.take(cells)

    def centres(self, cells: Ints) -> Floats:
        centres = np.empty((len(self.shape), len(cells)))
        for axis, side in reversed(list(enumerate(self.shape))):
            rows = cells // side
            centres[axis] = (cells - rows * side + 0.5) * self.spacing[axis] + self.corner[axis]
            cells = rows
        return centres.T

    def samples(self, cells: Ints) -> Floats:
        """(cells, 64, dimensions): positions spread evenly over each cell."""
        dimensions = len(self.shape)
        count = round(64 ** (1 / dimensions))
        offsets = (np.indices((count,) * dimensions).reshape(dimensions, -1).T + 0.5) / count - 0.5
        along_axes = self.centres(cells).T[:, :, None] + (offsets * self.spacing).T[:, None]
        return np.moveaxis(along_axes, 0, 2)

    def grid(self, cells: Ints, measure: Floats | None = None, strata: object = None) -> Grid:
        """The domain of the sorted `cells`."""
        mask = np.zeros(self.shape, bool)
        mask.reshape(-1)[cells] = True
        origin = np.add(self.corner, np.divide(self.spacing, 2)).tolist()
        return Grid.over(mask, spacing=self.spacing, origin=origin, measure=measure, strata=strata)

    def bordering(self, cells: Ints, inside: Bools) -> Bools:
        """Which `cells` differ in `inside` from one across a face. Other cells are outside."""
        mask = np.zeros(self.shape, bool)
        mask.reshape(-1)[cells] = inside
        padded = np.pad(mask, 1)
        differs = np.zeros_like(padded)
        for axis, step in product(range(mask.ndim), (1, -1)):
            differs |= padded != np.roll(padded, step, axis)
        return differs[(slice(1, -1),) * mask.ndim].ravel()[cells]
