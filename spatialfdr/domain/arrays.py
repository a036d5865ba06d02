"""Names for the array types used throughout, and small tools for arrays."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]

_Value = TypeVar("_Value")


def cached(method: Callable[[Any], _Value]) -> "cached_property[_Value]":
    """`cached_property`, without the lock by which Python 3.11 lets all instances take turns."""
    attribute = cached_property(method)
    vars(attribute)["lock"] = nullcontext()
    return attribute


def column_bounds(coords: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each column, many times faster than `coords.min(axis=0)`."""
    columns = np.ascontiguousarray(coords.T)
    return columns.min(axis=1), columns.max(axis=1)


def runs(changes: Bools) -> tuple[Ints, Ints]:
    """Their starts and lengths, given whether each item but the first begins one."""
    first = np.append(0, np.flatnonzero(changes) + 1)
    return first, np.diff(first, append=len(changes) + 1)


def totals(labels: Ints, weights: Floats | None = None, count: int = 0) -> Floats:
    """`np.bincount`, but several times faster where labels come in long runs, as strata do."""
    changes = labels[1:] != labels[:-1]
    if 16 * np.count_nonzero(changes) >= len(labels):
        return np.bincount(labels, weights, count)
    first, lengths = runs(changes)
    if weights is None:
        return np.bincount(labels[first], lengths, count).astype(int)
    return np.bincount(labels[first], np.add.reduceat(weights, first, dtype=float), count)
