"""An evenly sampled signal, with its positions if it has any."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table
from spatialfdr.tables.units import parse_lengths
from spatialfdr.tables.vectors import read_vector_table, value_column

_VALUES = ("value", "signal", "y", "intensity", "amplitude", "voltage", "flux", "absorbance")
_POSITIONS = (
    *("position", "pos", "time", "t", "time_s", "time_ms", "seconds", "timestamp", "date"),
    *("datetime", "sample", "index", "x", "wavelength", "wavenumber", "frequency", "mz"),
)
# Up to this many missing samples in a row are closed up. More end a run.
_LONGEST_CLOSED_GAP = 3
_FEWEST_SAMPLES = 20
# Sums of squares of larger values overflow.
_LARGEST = 1e100


@dataclass(frozen=True)
class Signal:
    line: Line
    values: Floats
    positions: Floats
    """Of each sample: numbers or dates, or its row from 0."""
    step: float
    """The sample spacing, in the unit of the positions; in days for dates."""
    row_site: Ints
    value_name: str
    position_name: str

    def in_samples(self, length: Any, flag: str) -> list[float]:
        """A bare number is in the positions' unit, and in samples if they are dates."""
        dated = self.positions.dtype.kind == "M"
        lengths = parse_lengths(length, flag=flag, units=["day"] if dated else [])
        samples = [item.value / (1 if dated and not item.unit else self.step) for item in lengths]
        if flag != "baseline" and max(samples) > len(self.values) / 4:
            raise InputError(
                f"--{flag.replace('_', '-')} {length} is {max(samples):,.0f} samples, of "
                f"{len(self.values):,} that lie {self.step:g} apart. Use a smaller one."
            )
        return samples


def read_signal(reader: Reader, source: Any, value: str | None, position: str | None) -> Signal:
    """Rows are put in order of position. Those without a finite value or position are left out."""
    table = read_vector_table(reader, source)
    place = _position_column(table, value, position)
    column = value_column(reader, table, _VALUES, value, [place] if place else [])
    values = table.numbers_below(column, _LARGEST)
    positions: Floats = np.arange(len(table))
    if place:
        positions = table.dates(place) if table.is_dates(place) else table.numbers(place)
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(positions))
    reader.audit.drop("the value or position is missing or infinite", len(table) - len(rows))
    _require_samples(table, column, len(rows))
    rows = rows[np.argsort(positions[rows], kind="stable")]
    offsets = positions[rows] - positions[rows[0]]
    offsets = offsets / np.timedelta64(1, "D") if offsets.dtype.kind == "m" else offsets
    step = _spacing(reader, table, place, rows, offsets) if place else 1.0
    line = Line.at(offsets / step, max_gap=_LONGEST_CLOSED_GAP + 1.5)
    if gaps := len(line.bounds) - 2:
        reader.audit.note(f"Gaps split the signal into {gaps + 1:,} parts, each smoothed alone.")
    row_site = np.full(len(table), -1)
    row_site[rows] = np.arange(len(rows))
    kept = positions[rows]
    if kept.dtype.kind == "f" and (kept == kept.round()).all() and np.abs(kept).max() < 2**53:
        kept = kept.astype(np.int64)
    name = column if table.has_header else "Value"
    return Signal(line, values[rows], kept, step, row_site, name, place or "Sample")


def read_companion(reader: Reader, source: Any, value_name: str, flag: str) -> Floats:
    """A noise recording or a template: the column named like the signal's, or its only one."""
    table = read_vector_table(reader, source)
    place = _position_column(table, value_name, None)
    column = value_column(reader, table, (value_name, flag, *_VALUES), None, [place or ""])
    values = table.numbers_below(column, _LARGEST)
    finite = np.isfinite(values)
    if flag == "template" and not finite.all():
        raise table.error(int(finite.argmin()), column, "is unusable", "Complete the template.")
    if flag == "noise":
        reader.audit.drop("the noise recording has no finite value", int((~finite).sum()))
        _require_samples(table, column, int(finite.sum()))
        if np.ptp(values[finite]) == 0:
            raise InputError(f"--noise is constant in {table.name}. Give a recording of noise.")
    return values[finite]


def _position_column(table: Table, value: str | None, given: str | None) -> str | None:
    if given is not None and str(given).lower() == "none":
        return None
    if given is None and len(table.columns) == 1:
        return None
    place = table.find([name for name in _POSITIONS if name != value], given, flag="position")
    if given is not None:
        return place
    if place is not None:
        usable = table.is_numeric(place) or table.is_dates(place)
        return place if usable and place != value else None
    first = table.columns[0]
    if first == value or not (table.is_dates(first) or table.is_numeric(first)):
        return None
    if table.is_dates(first):
        return first
    steps = np.diff(table.numbers(first))
    return first if (steps > 0).all() or (steps < 0).all() else None


def _spacing(reader: Reader, table: Table, place: str, rows: Ints, offsets: Floats) -> float:
    steps = np.diff(offsets)
    if (steps == 0).any():
        remedy = "Give one signal with one row per position, or use --position none."
        raise table.error(int(rows[1:][steps == 0].min()), place, "is repeated", remedy)
    # The mean of the ordinary steps, because positions are often rounded.
    step = float(steps[steps < 1.75 * np.median(steps)].mean())
    reader.audit.note(f"Positions are those of column {place!r} (--position names another).")
    if (np.abs(steps / step - np.maximum((steps / step).round(), 1)) > 0.3).mean() > 0.05:
        reader.audit.warn(
            f"The positions in {place!r} are unevenly spaced, and the samples are smoothed as if "
            f"they were {step:g} apart. Resample the signal if its noise depends on the spacing."
        )
    return step


def _require_samples(table: Table, column: str, count: int) -> None:
    if count < _FEWEST_SAMPLES:
        raise InputError(
            f"{table.name} has {count} usable values in column {column!r}. "
            f"Give a signal of at least {_FEWEST_SAMPLES} samples."
        )
