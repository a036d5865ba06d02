"""A number on each row: how many points it stands for, or a weight for those that were missed."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.table import Table, name_key

_WEIGHT_NAME = re.compile(r".*(weight|wgt|wght|complete).*|wt?(sys|tot|comp|fkp|cp|noz)?\d*")
_COUNT_NAME = re.compile(r"n|(n|num|no)?(counts?|cases|events|points|deaths|individuals)")
# Enough to show how the weights vary at a place, and few enough to follow a sharp border.
_NEIGHBOURS = 8
# Each counted point is drawn in the null, so a larger total would not finish.
_LARGEST_TOTAL = 1e12


def looks_like_weights(name: str) -> bool:
    return any(words.fullmatch(name_key(name)) for words in (_WEIGHT_NAME, _COUNT_NAME))


def read_point_weights(table: Table, column: str) -> tuple[Floats, bool]:
    """The values, and whether they are counts: whole numbers in a column not named as a weight.

    The two differ in their noise. A count of 2 is two independent points, a weight of 2 is one.
    """
    values = table.numbers(column)
    if (bad := (values < 0) | (values > _LARGEST_TOTAL)).any():
        remedy = "Give a weight or a count of 0 or more, or leave the cell empty to drop the row."
        raise table.error(int(bad.argmax()), column, "is no weight", remedy)
    if not (values > 0).any():
        raise InputError(f"Column {column!r} of {table.name} has no weight above 0. Name another.")
    whole = bool((values[values > 0] % 1 == 0).all())
    return values, whole and not _WEIGHT_NAME.fullmatch(name_key(column))


@dataclass(frozen=True)
class LocalWeights:
    """The weights that a point at each site could have: those of the points nearby."""

    nearest: Ints
    """The point that is nearest to each site."""
    choices: Floats
    """(points, k): the weights of each point and its neighbours."""

    @classmethod
    def around(cls, sites: Floats, points: Floats, weights: Floats) -> Self:
        from scipy.spatial import KDTree

        # Sorted, so that the order of the rows does not decide between equal distances.
        order = np.lexsort((weights, *points.T))
        tree = KDTree(points[order], balanced_tree=False)
        near = tree.query(points[order], np.arange(1, min(_NEIGHBOURS, len(points)) + 1))[1]
        return cls(tree.query(sites)[1], weights[order][near])

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.choices.mean(axis=1)[self.nearest])

    @cached_property
    def dispersion(self) -> Floats:
        """The variance of a sum of weights over its mean."""
        return np.asarray(np.square(self.choices).mean(axis=1)[self.nearest] / self.mean)

    def sums(self, counts: Floats, rng: np.random.Generator) -> Floats:
        """Give each of the counted points a weight, and add them up at each site."""
        site = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
        choice = rng.integers(self.choices.shape[1], size=len(site))
        return np.bincount(site, self.choices[self.nearest[site], choice], len(counts))
