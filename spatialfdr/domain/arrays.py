"""Names for the array types used throughout, and the bounds of coordinates."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]


def column_bounds(coords: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each column, many times faster than `coords.min(axis=0)`."""
    columns = np.ascontiguousarray(coords.T)
    return columns.min(axis=1), columns.max(axis=1)
