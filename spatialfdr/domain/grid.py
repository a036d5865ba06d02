"""The cells of a regular array that lie inside a mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from spatialfdr.domain.arrays import Bools, Floats, Ints, cached
from spatialfdr.domain.base import Domain, stratify


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Domain):
    """Sites are the masked cells in C order. Neighbours share a face."""

    mask: Bools
    spacing: tuple[float, ...]

    @classmethod
    def over(
        cls,
        mask: Bools,
        *,
        spacing: Sequence[float] | None = None,
        origin: Sequence[float] | None = None,
        measure: Floats | None = None,
        strata: object | None = None,
    ) -> Self:
        """The true cells of `mask`. `origin` is the centre of the first cell of the array."""
        steps = np.ones(mask.ndim) if spacing is None else np.asarray(spacing, float)
        starts = np.zeros(mask.ndim) if origin is None else np.asarray(origin)
        inside, indices = np.asarray(mask, bool), np.indices(mask.shape, sparse=True)
        axes = [indices[axis] * steps[axis] + starts[axis] for axis in range(mask.ndim)]
        coords = np.column_stack([np.broadcast_to(axis, mask.shape)[inside] for axis in axes])
        codes, names = stratify(len(coords), strata)
        return cls(
            coords=coords,
            measure=np.full(len(coords), steps.prod()) if measure is None else measure,
            metric="index" if spacing is None else "planar",
            strata=codes,
            stratum_names=names,
            mask=mask,
            spacing=tuple(steps.tolist()),
        )

    def site_numbers(self) -> Ints:
        """The array of site numbers, with -1 outside the mask."""
        return self.to_array(np.arange(len(self), dtype=np.int32), outside=-1)

    def to_array(self, values: Floats, outside: float = 0) -> Floats:
        array = np.full(self.mask.shape, outside, values.dtype)
        array[self.mask] = values
        return array

    def edges_along(self, axis: int) -> tuple[Ints, Ints]:
        numbers = np.moveaxis(self.site_numbers(), axis, 0)
        inside = (numbers[:-1] >= 0) & (numbers[1:] >= 0)
        return numbers[:-1][inside], numbers[1:][inside]

    @cached
    def adjacency(self) -> "scipy.sparse.csr_array":
        padded = np.pad(self.site_numbers(), 1, constant_values=-1)
        strides = np.array(padded.strides) // padded.itemsize
        cells, steps = np.flatnonzero(padded >= 0), np.append(-strides, strides[::-1])
        beside, counts = np.empty((len(self), len(steps)), np.int32), np.zeros(len(self), np.int8)
        for column, step in enumerate(steps):
            beside[:, column] = sites = padded.take(cells + step)
            counts += sites >= 0
        bounds = np.zeros(len(self) + 1, np.int32 if beside.size < 2**31 else np.int64)
        np.cumsum(counts, dtype=bounds.dtype, out=bounds[1:])
        layout = np.ones(bounds[-1], bool), beside.ravel()[beside.ravel() >= 0], bounds
        return scipy.sparse.csr_array(layout, shape=(len(self),) * 2)

    def edges(self) -> tuple[Ints, Ints]:
        first, second = zip(*map(self.edges_along, range(self.mask.ndim)), strict=True)
        return np.concatenate(first), np.concatenate(second)
