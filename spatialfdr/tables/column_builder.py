"""Blocks of text cells, stored as compactly as their content allows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spatialfdr.tables.numbers import MISSING_TEXT, decimal_votes, seems_grouped, two_readings

_MISSING = pa.array(MISSING_TEXT)
_PLACEHOLDERS = pa.array([".", "-", "--", "?", "na", "None"])
_CATEGORICAL_ROWS = 10_000


@dataclass(frozen=True)
class Part:
    """One block of a column."""

    cells: pa.Array
    """As text."""
    numbers: pa.Array | None


class ColumnBuilder:
    """Gathers one column as narrow integers, floats or text, whichever loses nothing.

    Anything unusual stays text, so that `Table.numbers` can judge it and name its line.
    """

    def __init__(self, *, text: bool, decimal: str | None, point_is_usual: bool) -> None:
        self._is_text = text
        self._decimal = decimal
        self._point_is_usual = point_is_usual
        self._parts: list[pa.Array] = []

    def convert(self, cells: pa.Array) -> Part:
        """Do the work on string cells, in which null is missing. Safe on any thread."""
        numbers = self._as_numbers(cells)
        if numbers is None and _may_have_blanks(cells):
            cells = missing_as_null(pc.utf8_trim_whitespace(cells))
            numbers = self._as_numbers(cells)
        return Part(_compact(cells), None) if numbers is None else Part(cells, _narrowed(numbers))

    def add(self, part: Part) -> None:
        """Append the next block."""
        if part.numbers is not None and not self._is_text:
            self._parts.append(part.numbers)
            return
        self._become_text()
        if part.numbers is None:
            self._parts.append(part.cells)
        else:  # It was converted before an earlier block turned out to be text.
            self._parts.append(self.convert(part.cells).cells)

    def finish(self) -> pd.Series:
        """The whole column. The builder gives up its blocks."""
        inexact = any(part.null_count or pa.types.is_floating(part.type) for part in self._parts)
        if inexact and any(map(has_long_integers, self._parts)):
            self._become_text()
        parts, self._parts = self._parts, []
        if not self._is_text:
            arrays = [part.to_numpy(zero_copy_only=False) for part in parts]
            return pd.Series(np.concatenate(arrays or [np.empty(0)]), copy=False)
        repeated = sum(len(part) for part in parts if pa.types.is_dictionary(part.type))
        if repeated > max(_CATEGORICAL_ROWS, sum(map(len, parts)) / 2):
            coded = pa.dictionary(pa.int32(), pa.string())
            return pa.chunked_array([part.cast(coded) for part in parts]).to_pandas()
        return pa.chunked_array([part.cast(pa.string()) for part in parts], pa.string()).to_pandas()

    def _become_text(self) -> None:
        if not self._is_text:
            self._is_text = True
            self._parts = [_compact(self._written(part)) for part in self._parts]

    def _written(self, numbers: pa.Array) -> pa.Array:
        return pc.replace_substring(numbers.cast(pa.string()), ".", self._decimal or ".")

    def _as_numbers(self, cells: pa.Array) -> pa.Array | None:
        if self._is_text:
            return None
        numbers = _cast(cells, pa.int64())
        if numbers is None or _has_negative_zero(cells, numbers):
            numbers = self._as_floats(cells)
        return None if numbers is None or _has_leading_zeros(cells) else numbers

    def _points_are_decimal(self, sample: pa.Array) -> bool:
        if not two_readings(sample, ".").any() or "." in decimal_votes(sample):
            return True
        return self._point_is_usual and not seems_grouped(sample, ".")

    def _as_floats(self, cells: pa.Array) -> pa.Array | None:
        if self._decimal is None and not self._points_are_decimal(cells[:2000]):
            return None
        if self._decimal == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        numbers = _cast(cells, pa.float64())
        if (
            numbers is None
            and len(cells) > 2000
            and pc.any(pc.match_substring(cells, "0.")).as_py()
        ):
            # Measurements with "." for missing would otherwise take the slow way, as text.
            numbers = _cast(pc.if_else(pc.is_in(cells, _PLACEHOLDERS), None, cells), pa.float64())
        # Long identifiers would lose their last digits.
        return None if numbers is None or 2**53 < (pc.max(numbers).as_py() or 0) < 1e40 else numbers


def missing_as_null(cells: pa.Array) -> pa.Array:
    missing = pc.is_in(cells, _MISSING)
    return pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells


def has_long_integers(values: pa.Array | pa.ChunkedArray) -> bool:
    """Whether some would lose their last digits as floats, as identifiers can."""
    if values.type not in (pa.int64(), pa.uint64()):
        return False
    return any(abs(end or 0) > 2**53 for end in pc.min_max(values).as_py().values())


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        cells[:32].cast(kind)  # A cast that fails on every cell of a block is slow.
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def _has_negative_zero(cells: pa.Array, integers: pa.Array) -> bool:
    """The -00 degrees of a declination keep their sign only as a float."""
    if not (_raw(cells)[1] == ord("-")).any():
        return False
    return bool(pc.any(pc.starts_with(cells.filter(pc.equal(integers, 0)), "-")).as_py())


def _may_have_blanks(cells: pa.Array) -> bool:
    """The bytes beyond ASCII, where there are blanks too, are negative."""
    return bool(_raw(cells)[1].view(np.int8).min(initial=127) <= ord(" "))


def first_bytes(cells: pa.Array) -> bytes:
    """The byte that each cell starts with. An empty cell may have that of another."""
    bounds, text = _raw(cells)
    return bytes(text.take(bounds[:-1], mode="clip") if len(text) else b"")


def _has_leading_zeros(cells: pa.Array) -> bool:
    """Whether a cell is like 02139."""
    bounds, text = _raw(cells)
    if len(text) < 2:
        return False
    zeros = np.flatnonzero(text.take(bounds[:-1], mode="clip") == ord("0"))
    second = text[bounds[zeros[bounds[zeros + 1] - bounds[zeros] > 1]] + 1]
    return bool((second != ord(".")).any() and not np.isin(second, list(b".,eE")).all())


def _raw(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where string cells start and end, and their bytes, for checks that run on every cell."""
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return bounds, np.frombuffer(data or b"", np.uint8)


def _narrowed(numbers: pa.Array) -> pa.Array:
    if pa.types.is_integer(numbers.type):
        span = pc.min_max(numbers).as_py()
        largest = max(abs(span["min"] or 0), abs(span["max"] or 0))
        for kind in (pa.int8(), pa.int16(), pa.int32()):
            if largest < 2 ** (kind.bit_width - 1):
                return numbers.cast(kind)
    return numbers


def _compact(cells: pa.Array) -> pa.Array:
    if len(pc.unique(cells[: _CATEGORICAL_ROWS * 2])) == _CATEGORICAL_ROWS * 2:
        return cells  # Identifiers, which are dear to hash.
    coded = cells.dictionary_encode()
    if len(coded.dictionary) > len(cells) / 2:
        return cells
    return pa.DictionaryArray.from_arrays(_narrowed(coded.indices), coded.dictionary)
