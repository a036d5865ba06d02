"""Ordered sites in separate runs: probes on chromosomes, or samples in time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.domain.base import Domain, stratify


@dataclass(frozen=True, eq=False, kw_only=True)
class Line(Domain):
    bounds: Ints
    """Run r holds the sites from bounds[r] up to bounds[r + 1]. No region leaves its run."""

    @classmethod
    def at(
        cls,
        positions: Floats,
        *,
        chromosomes: Ints | None = None,
        max_gap: float | None = None,
        measure: Floats | None = None,
        strata: object | None = None,
    ) -> Self:
        """Sites at `positions`, sorted within each chromosome. Each counts as 1 by default.

        >>> Line.at(np.array([1, 2, 3, 50, 51]), max_gap=10).bounds
        array([0, 3, 5])
        """
        positions = np.asarray(positions)
        steps = np.diff(positions)
        labels = np.zeros(len(positions), bool) if chromosomes is None else np.asarray(chromosomes)
        breaks = labels[1:] != labels[:-1]
        if not breaks[steps < 0].all():
            raise ValueError("positions must be sorted within each chromosome")
        if max_gap is not None:
            breaks |= steps > max_gap
        codes, names = stratify(len(positions), strata)
        return cls(
            coords=positions[:, None],
            measure=np.broadcast_to(1.0, len(positions)) if measure is None else measure,
            metric="index" if chromosomes is None else "base pairs",
            strata=codes,
            stratum_names=names,
            bounds=np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(positions)]]),
        )

    @property
    def ordered(self) -> bool:
        return True

    @property
    def positions(self) -> Floats:
        return self.coords[:, 0]

    def edges(self) -> tuple[Ints, Ints]:
        first = np.delete(np.arange(len(self), dtype=np.int32), self.bounds[1:] - 1)
        return first, first + 1

    def blocks(self, halvings: int) -> Ints:
        cuts = -(-np.arange(2**halvings + 1) * len(self) // 2**halvings)
        return np.repeat(np.arange(2**halvings, dtype=np.int32), np.diff(cuts))
