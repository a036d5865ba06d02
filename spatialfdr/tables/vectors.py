"""Numbers that come as an array, an npy file, or one column of a table."""

import io
import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, flag
from spatialfdr.limits import check_limit
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.streams import BLOCK_BYTES, File
from spatialfdr.tables.table import Table


def file_of(reader: Reader, source: Any) -> File | None:
    """The file that `source` names, or None for data in memory."""
    return reader.file(source) if isinstance(source, str | os.PathLike) else None


def real_array(values: Any, name: str) -> Floats:
    """A float64 copy, with NaN where `values` is masked."""
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind not in "biufO" or array.dtype.names:
            raise TypeError(f"its type is {array.dtype}")
        check_limit("grid cells", array.size, "Analyse it in parts.")
        return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not an array of real numbers ({str(error)[:100]}). "
            "Give numbers, with NaN where one is missing."
        ) from error


def read_npy(file: File) -> Floats | None:
    """The array in an npy file, or None if the file is something else."""
    start = file.start(2**16)
    if not start.startswith(b"\x93NUMPY"):
        return None
    header, npy = io.BytesIO(start), np.lib.format
    try:
        first = npy.read_magic(header) == (1, 0)
        shape = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(header)[0]
        check_limit("grid cells", np.prod(shape, dtype=float), "Analyse it in parts.")
        array = np.load(io.BytesIO(b"".join(file.chunks(BLOCK_BYTES))), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # A damaged header fails in the tokenizer, in many ways.
        raise InputError(
            f"{file.name} cannot be read as an npy file ({str(error)[:200]}). "
            "Save an array of numbers again with numpy.save."
        ) from error
    return real_array(array, file.name)


def read_vector_table(reader: Reader, source: Any, text: Sequence[str] = ()) -> Table:
    """Any table, or a one-dimensional array as a table of one column."""
    file = file_of(reader, source)
    name = file.name if file else "the array"
    if file:
        array = read_npy(file)
    else:
        tabular = isinstance(source, pd.DataFrame | pd.Series)
        tabular |= hasattr(source, "colnames") or hasattr(source, "to_pandas")
        array = None if tabular else real_array(source, "The input")
    if array is None:
        return reader.table(source, text=text)
    if array.ndim == 0 or array.size == 0 or array.size != max(array.shape):
        raise InputError(
            f"The shape of {name} is {array.shape}, and one row or column of numbers is needed. "
            "Choose one, or flatten the array."
        )
    return Table(pd.DataFrame({"1": array.ravel()}), name, has_header=False)


def value_column(
    reader: Reader, table: Table, names: Sequence[str], given: str | None, others: Sequence[str]
) -> str:
    """The column `given`, or with a usual name, or the only numeric one that is not in `others`."""
    column = table.find(names, given, flag="value")
    if column is None:
        rest = [name for name in table.columns if name not in others]
        numeric = rest if len(rest) == 1 else [name for name in rest if table.is_numeric(name)]
        column = numeric[0] if len(numeric) == 1 else table.require(names, flag="value")
    if given is None and len(table.columns) > 1:
        reader.audit.note(f"The values are those of column {column!r} (--value names another).")
    return column


def positive(keyword: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{flag(keyword)} {value!r} is unusable. Give a positive number.")
    return float(value)
