"""Equal boxes that tile a line, a plane or a space."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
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
        steps, shape = (coords - self.corner) / self.spacing, np.array(self.shape)
        inside = ((steps >= -_EDGE_SLACK) & (steps <= shape + _EDGE_SLACK)).all(axis=1)
        cells = np.full(len(coords), -1, np.int64)
        indices = steps[inside].astype(np.int64)
        cells[inside] = np.ravel_multi_index(tuple(indices.T), self.shape, mode="clip")
        return cells

    def halved(self, cells: Ints) -> tuple["Boxes", Ints]:
        """The boxes that are twice as wide, and the one that holds each of these."""
        shape = tuple((side + 1) // 2 for side in self.shape)
        holders = tuple(index >> 1 for index in np.unravel_index(cells, self.shape))
        wide = Boxes(self.corner, tuple(2 * step for step in self.spacing), shape)
        return wide, np.ravel_multi_index(holders, shape)

    def centres(self, cells: Ints) -> Floats:
        indices = np.column_stack(np.unravel_index(cells, self.shape))
        return np.asarray((indices + 0.5) * self.spacing + self.corner)

    def samples(self, cells: Ints) -> Floats:
        """(cells, 64, dimensions): positions spread evenly over each cell."""
        dimensions = len(self.shape)
        count = round(64 ** (1 / dimensions))
        offsets = (np.indices((count,) * dimensions).reshape(dimensions, -1).T + 0.5) / count - 0.5
        return np.asarray(self.centres(cells)[:, None] + offsets * self.spacing)

    def grid(self, cells: Ints, measure: Floats | None = None, strata: object = None) -> Grid:
        """The domain of the sorted `cells`."""
        mask = np.zeros(self.shape, bool)
        mask.reshape(-1)[cells] = True
        origin = np.add(self.corner, np.divide(self.spacing, 2)).tolist()
        return Grid.over(mask, spacing=self.spacing, origin=origin, measure=measure, strata=strata)

    def touching(self, cells: Ints) -> tuple[Ints, Ints]:
        """Each pair of the sorted `cells` that share a face, as positions in that array."""
        return self.grid(cells).edges()
