"""A table that has been read, with columns found by name and converted on request."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import DTypeLike
from pandas.api import types

from spatialfdr.copying import copy_rows
from spatialfdr.errors import InputError, listed
from spatialfdr.errors import flag as as_flag
from spatialfdr.tables import declared
from spatialfdr.tables import numbers as written
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.dates import from_day_numbers, iso_moments, readings, split_date
from spatialfdr.tables.dialect import Dialect
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.spelling import (
    as_text,
    factorize,
    first_row,
    mostly,
    name_key,
    with_distinct_names,
)

__all__ = ["Table", "name_key"]

_DATE_NAME = re.compile(r"date(?!d)|datum|fecha|onset|weekending")


class Table:
    """Rows and named columns, with what is needed to point at a cell in a message.

    `decimal` is the mark that the table as a whole shows. `lines` has two rows: the row numbers
    at which consecutive line numbering restarts, and the lines there. `units` has those that the
    file declares, by column.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        name: str,
        *,
        has_header: bool = True,
        preamble: Sequence[str] = (),
        dialect: Dialect | None = None,
        decimal: str | None = None,
        point_is_usual: bool = True,
        lines: np.ndarray | None = None,
        units: Mapping[str, str] | None = None,
        audit: Audit | None = None,
    ) -> None:
        self.frame, self._repeated = with_distinct_names(frame)
        self.name = name
        self.has_header = has_header
        self.preamble = list(preamble)
        self.lines = lines
        self.units = declared.in_names(self.columns) | dict(units or {})
        self._audit = audit or Audit()
        self.line_word = "line"
        self.is_numbered = False
        """Whether the file gives its columns numbers beside their names."""
        self._dialect = dialect or Dialect()
        self._decimal = decimal
        self._point_is_usual = point_is_usual

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, names: Sequence[str], given: str | None = None, *, flag: str) -> str | None:
        """The column called `given`, or else by the first of its usual `names` that is present."""
        columns = self.columns
        keys = [name_key(column) for column in columns]
        if self.is_numbered and str(given).isdigit() and 0 < int(str(given)) <= len(columns):
            return columns[int(str(given)) - 1]
        with_unit = declared.in_names(columns)
        for name in names if given is None else [str(given)]:
            wanted = name_key(name)
            found = [c for c, key in zip(columns, keys, strict=True) if wanted and key == wanted]
            if name in columns and (given is not None or not found):
                found = [name]
            found = found or [c for c in with_unit if name_key(declared.bare_name(c)) == wanted]
            if len(found) > 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns that could be {as_flag(flag)}: "
                    f"{listed(found)}. Choose one with {as_flag(flag)}."
                )
            if found:
                self._column(found[0])
                return found[0]
        if given is not None:
            raise InputError(
                f"{self.name} has no column {str(given)!r}, which {as_flag(flag)} names. "
                f"Its columns are: {listed(columns)}.{self._hint()}"
            )
        return None

    def require(self, names: Sequence[str], given: str | None = None, *, flag: str) -> str:
        """As `find`, for a column that must be there."""
        column = self.find(names, given, flag=flag)
        if column is None:
            raise InputError(
                f"{self.name} has no column with a name like {listed(names[:4])}. Its columns "
                f"are: {listed(self.columns)}. Name the right one with {as_flag(flag)}."
                f"{self._hint()}"
            )
        return column

    def numbers(
        self, column: str, missing: str | re.Pattern[str] | None = None, *, whole: bool = False
    ) -> np.ndarray:
        """A new float64 array. Missing cells are NaN, as are words and negative codes that match
        `missing` in full.

        `whole` says that these are counts, so that 15,127 is thousands unless the file shows not.
        """
        series = self._column(column)
        if _holds_numbers(series):
            values = series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
            if missing is not None:
                seen = pd.unique(values[values < 0])
                matched = [value for value in seen if re.fullmatch(missing, as_text(value))]
                values[np.isin(values, matched)] = np.nan
            return values
        codes, labels = self.categories(column)
        if missing is not None:
            labels = ["" if re.fullmatch(missing, label) else label for label in labels]
        cells = written.tidy(pa.array(labels, pa.string()))
        decimal = self._decimal_mark(column, codes, cells, whole)
        values, bad = written.parse_numbers(cells, decimal)
        if bad.any():
            remedy = "Correct it, or leave the cell empty if the value is missing."
            row = first_row(codes, bad)
            if written.is_number(cells)[codes[row]]:
                remedy = f"The decimal mark is taken to be {decimal!r}; --decimal sets it."
            raise self.error(row, column, "is not a number", remedy)
        return np.append(values, np.nan)[codes]

    def integers(self, column: str) -> np.ndarray | None:
        """The column itself, not to be changed, if it is stored as integers with none missing."""
        series = self._column(column)
        return series.to_numpy() if series.dtype in ("int32", "int64") else None

    def numbers_in(self, column: str, unit: str) -> np.ndarray:
        """As `numbers`, converted to `unit` from the one that the file declares, if it does."""
        values = self.numbers(column)
        if column not in self.units:
            return values
        try:
            return values * (declared.factor(self.units[column], unit) or 1.0)
        except ValueError:
            raise InputError(
                f"{self.name} gives column {column!r} the unit {self.units[column]!r}, which "
                f"cannot be converted to {unit}. Name another column, or correct the unit."
            ) from None

    def converts(self, column: str, unit: str) -> bool:
        """Whether the file declares a unit for `column` that can be converted to `unit`."""
        try:
            return bool(unit and column in self.units and declared.factor(self.units[column], unit))
        except ValueError:
            return False

    def is_numeric(self, column: str) -> bool:
        """Whether most cells that are not missing are numbers. Row labels never count."""
        series = self.frame[column]
        if (column == ROW_LABELS and len(self.columns) > 1) or types.is_bool_dtype(series):
            return False
        if _holds_numbers(series):
            return bool(series.notna().any())
        codes, labels = factorize(series.iloc[:: max(1, len(series) // 100_000)])
        cells = written.tidy(pa.array(labels, pa.string()))
        present = ~written.matches(cells, written.MISSING_NUMBER)
        return mostly(codes, written.looks_numeric(cells), present)

    def numbers_below(self, column: str, largest: float) -> np.ndarray:
        """For values that are squared and summed, where a huge one would overflow."""
        values = self.numbers(column)
        if (huge := np.isfinite(values) & (np.abs(values) >= largest)).any():
            remedy = "Correct it, use a larger unit, or leave the cell empty if it is missing."
            raise self.error(int(huge.argmax()), column, "is too large", remedy)
        return values

    def matrix(self, columns: Sequence[str], dtype: DTypeLike = np.float32) -> np.ndarray:
        """The `columns` as numbers, side by side."""
        return np.ascontiguousarray(self.stacked(columns, dtype).T)

    def stacked(self, columns: Sequence[str], dtype: DTypeLike, jobs: int = 1) -> np.ndarray:
        """The same with a row for each column, which is several times faster to fill."""
        stack, stored = np.empty((len(columns), len(self)), dtype), {}
        for row, column in enumerate(columns):
            if (series := self._column(column)).dtype in ("float32", "float64"):
                stored[row] = series.to_numpy()
            else:
                copy_rows({row: self.numbers(column)}, stack)
        copy_rows(stored, stack, jobs)
        return stack

    def text(self, column: str) -> np.ndarray:
        """Trimmed strings, with "" for missing."""
        codes, labels = self.categories(column)
        return np.array([*labels, ""], dtype=object)[codes]

    def categories(self, column: str) -> tuple[np.ndarray, list[str]]:
        """A code for each row (-1 for missing), and the labels in order of first appearance."""
        return factorize(self._column(column))

    def is_dates(self, column: str, *, expected: bool = False) -> bool:
        """Whether most cells that are not missing are dates.

        A spreadsheet's day numbers, such as 45318, count where dates are `expected`, or where the
        column's name or its other cells show them. No other plain numbers do.
        """
        series = self.frame[column]
        if types.is_datetime64_any_dtype(series):
            return True
        expected = expected or bool(_DATE_NAME.search(name_key(column)))
        if _holds_numbers(series):
            ends = [as_text(series.min()), as_text(series.max())] if expected else [""]
            return not np.isnat(from_day_numbers(ends)).any()
        codes, labels = factorize(series.iloc[:: max(1, len(series) // 5000)])
        dates = [split_date(label) for label in labels]
        valid = ~np.isnat(next(iter(readings(dates, None).values())))
        if expected or valid.any():
            valid |= ~np.isnat(from_day_numbers(labels))
        present = ~written.matches(pa.array(labels, pa.string()), written.MISSING_NUMBER)
        return mostly(codes, valid, present)

    def dates(self, column: str) -> np.ndarray:
        """Moments as datetime64[s], with NaT for missing. Times with a zone are put in UTC."""
        series = self._column(column)
        if types.is_datetime64_any_dtype(series):
            naive = series if series.dt.tz is None else series.dt.tz_convert(None)
            return naive.to_numpy().astype("datetime64[s]")
        self._audit.options_used.add("date_order")
        if (moments := iso_moments(series)) is not None:
            return moments
        codes, labels = self.categories(column)
        order = self._dialect.date_order
        options = readings([split_date(label) for label in labels], order)
        numbered = from_day_numbers(labels)
        if (known := ~np.isnat(numbered)).any():
            self._audit.note(
                f"{self.name}: column {column!r} is read as a spreadsheet's dates, in which "
                f"{labels[known.argmax()]} is {str(numbered[known][0])[:10]}."
            )
        values, *others = (np.where(known, numbered, option) for option in options.values())
        absent = written.matches(pa.array(labels, pa.string()), written.MISSING_NUMBER)
        if (bad := np.isnat(values) & ~absent).any():
            problem = f"is not a date in the order {order}" if order else "is not a date"
            remedy = "Write dates like 2024-03-31, or give their order with --date-order."
            if _holds_numbers(series):
                remedy = "Write dates like 2024-03-31. In a spreadsheet, format them as dates."
            raise self.error(first_row(codes, bad), column, problem, remedy)
        if others:
            row = first_row(codes, (values != others[0]) & ~absent)
            days = [str(option[codes[row]])[:10] for option in (values, others[0])]
            remedy = f"Give --date-order {' or '.join(options)}."
            raise self.error(row, column, f"could be {days[0]} or {days[1]}", remedy)
        return np.append(values, np.datetime64("NaT", "s"))[codes]

    def where(self, row: int) -> str:
        """The file and line of a row, counting rows from 0."""
        if self.lines is None:
            return f"{self.name}, row {row + 1}"
        rows, lines = self.lines
        step = np.searchsorted(rows, row, side="right") - 1
        return f"{self.name}, {self.line_word} {lines[step] + row - rows[step]}"

    def error(self, row: int, column: str, problem: str, remedy: str) -> InputError:
        """An error about one cell: "f.csv, line 3: 'x' in column 'n' <problem>. <remedy>"."""
        cell = as_text(self.frame[column].iloc[row])
        shown = repr(cell[:60]) if cell else "the missing value"
        return InputError(
            f"{self.where(row)}: {shown} in column {column!r} {problem.rstrip('.')}. {remedy}"
        )

    def _column(self, column: str) -> pd.Series:
        if column in self._repeated:
            raise InputError(
                f"{self.name} has more than one column named {self._repeated[column]!r}. "
                "Rename or remove all but one."
            )
        if column not in self.frame.columns:
            raise InputError(
                f"{self.name} has no column {column!r}. Its columns are: {listed(self.columns)}."
            )
        return self.frame[column]

    def _decimal_mark(self, column: str, codes: np.ndarray, cells: pa.Array, whole: bool) -> str:
        self._audit.options_used.add("decimal")
        mark, unclear = written.choose_decimal(
            cells, self._dialect.decimal, self._decimal, whole=whole, point=self._point_is_usual
        )
        if unclear.any():
            row = first_row(codes, unclear)
            cell = cells[codes[row]].as_py()
            raise self.error(
                row,
                column,
                f"could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}",
                "Say which is the decimal mark with --decimal point or --decimal comma.",
            )
        return mark

    def _hint(self) -> str:
        if len(self.columns) == 1 and self.lines is not None:
            return " If the file has more columns, name their separator with --separator."
        return "" if self.has_header else " It has no header row, so its columns are numbered."


def _holds_numbers(series: pd.Series) -> bool:
    return types.is_numeric_dtype(series) and not types.is_complex_dtype(series)
