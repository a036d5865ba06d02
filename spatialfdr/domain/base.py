"""What every method may ask of the place where data were observed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from spatialfdr.domain.arrays import Bools, Floats, Ints, cached, totals

Metric = Literal["index", "base pairs", "planar", "great-circle"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Domain(ABC):
    """A finite set of sites. Build one with `Line.at`, `Grid.over` or `Graph.joining`."""

    coords: Floats
    """(sites, dimensions). Longitude and latitude in degrees under the great-circle metric."""
    measure: Floats
    """How much each site stands for: bases, people, square kilometres, square degrees."""
    metric: Metric
    strata: Ints
    """Each site's position in `stratum_names`."""
    stratum_names: tuple[str, ...] = ("all",)

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def dimensions(self) -> int:
        return int(self.coords.shape[1])

    @property
    def ordered(self) -> bool:
        """Whether a region is a run of consecutive sites, with no holes."""
        return False

    @abstractmethod
    def edges(self) -> tuple[Ints, Ints]:
        """Each pair of neighbouring sites, once."""

    @cached
    def adjacency(self) -> "scipy.sparse.csr_array":
        """Symmetric neighbour matrix. It never crosses a chromosome end, a gap or a mask."""
        first, second = (ends.astype(np.int32) for ends in self.edges())
        pairs = np.concatenate([first, second]), np.concatenate([second, first])
        return scipy.sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(len(self),) * 2)

    def embedding(self) -> Floats:
        """Coordinates in which straight-line distance orders sites as the metric does."""
        return self.coords

    def to_chord(self, distance: Floats) -> Floats:
        """Distances under the metric, as straight-line distances in the embedding."""
        return distance

    def from_chord(self, chord: Floats) -> Floats:
        return chord

    def components(self, mask: Bools) -> Ints:
        """Number the connected parts of `mask` from 1; 0 is outside."""
        from scipy.sparse.csgraph import connected_components

        inside = np.flatnonzero(mask)
        labels = np.zeros(len(self), np.int32)
        if len(inside):
            joined = self.adjacency[inside][:, inside]
            labels[inside] = connected_components(joined, directed=False)[1] + 1
        return labels

    def dilate(self, mask: Bools, steps: int = 1) -> Bools:
        """The sites within `steps` neighbours of `mask`."""
        for _ in range(steps):
            mask, before = mask | (self.adjacency @ mask), mask
            if np.array_equal(mask, before):
                break
        return mask

    def blocks(self, halvings: int) -> Ints:
        """Split the sites into 2**halvings compact blocks of equal size.

        The partitions are nested: `blocks(k) // 2` is `blocks(k - 1)`.
        """
        for finer, labels in self._partitions.copy().items():
            if finer >= halvings:
                return labels >> finer - halvings
        parts = [(np.arange(len(self)), np.ascontiguousarray(self.embedding().T))]
        for _ in range(halvings):
            parts = [half for part in parts for half in _halve(*part)]
        labels = np.empty(len(self), np.int32)
        for number, (sites, _) in enumerate(parts):
            labels[sites] = number
        self._partitions[halvings] = labels
        return labels.copy()

    @cached
    def _partitions(self) -> dict[int, Ints]:
        return {}


def _halve(sites: Ints, axes: Floats) -> list[tuple[Ints, Floats]]:
    if len(sites) < 2:
        return [(sites, axes), (sites[:0], axes[:, :0])]
    middle = len(sites) // 2
    order = axes[(axes.max(axis=1) - axes.min(axis=1)).argmax()].argpartition(middle)
    return [(sites[half], axes.take(half, axis=1)) for half in (order[:middle], order[middle:])]


def stratify(size: int, labels: object | None) -> tuple[Ints, tuple[str, ...]]:
    """Codes and names for one label per site. A pandas Categorical keeps its order."""
    if labels is None:
        return np.zeros(size, np.int32), ("all",)
    import pandas as pd

    groups = pd.Categorical(labels)
    if len(groups) != size or (groups.codes < 0).any():
        raise ValueError(f"strata needs one label for each of the {size} sites")
    used = totals(groups.codes, count=len(groups.categories)) > 0
    codes = groups.codes.astype(np.int32)
    if not used.all():
        codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
    return codes, tuple(map(str, groups.categories[used]))
