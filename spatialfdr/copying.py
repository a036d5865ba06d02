"""Gather a table's columns in one matrix, quickly however they lie in memory."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.lib.stride_tricks import as_strided

from spatialfdr.workers import on_threads

# So many cells fit the cache, and so many of those blocks are worth handing to a thread.
_BLOCK_CELLS, _BLOCKS_AT_ONCE = 2**16, 8
_FEWEST_ENTRIES = 512


def copy_rows(vectors: Mapping[int, np.ndarray], matrix: np.ndarray, jobs: int = 1) -> None:
    """Put each vector in the row that its key names. A number that is too large turns infinite."""
    if all(values.flags.contiguous for values in vectors.values()):
        on_threads(_copy, ([(matrix[row], values)] for row, values in vectors.items()), jobs)
        return
    # A frame that was made of one matrix has its columns interleaved, so take them together.
    bands, step = list(_bands(vectors)), max(_FEWEST_ENTRIES, _BLOCK_CELLS // len(vectors))
    starts = range(0, matrix.shape[1], step)

    def copy_blocks(first: int) -> None:
        for start in starts[first : first + _BLOCKS_AT_ONCE]:
            own = slice(start, start + step)
            _copy((matrix[row : row + len(band), own], band[:, own]) for row, band in bands)

    on_threads(copy_blocks, range(0, len(starts), _BLOCKS_AT_ONCE), jobs)


def _bands(vectors: Mapping[int, np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
    """Successive vectors that lie evenly spaced, as the first one's key and a view of them all."""
    reached = 0
    for row, first in sorted(vectors.items()):
        if row < reached:
            continue
        gap, count = vectors.get(row + 1, first).ctypes.data - first.ctypes.data, 1
        while (
            (other := vectors.get(row + count)) is not None
            and (other.dtype, other.strides) == (first.dtype, first.strides)
            and other.ctypes.data == first.ctypes.data + count * gap
        ):
            count += 1
        reached = row + count
        yield row, as_strided(first, (count, len(first)), (gap, *first.strides), writeable=False)


def _copy(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    with np.errstate(over="ignore"):
        for target, values in pairs:
            target[:] = values
