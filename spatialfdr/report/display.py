"""Values and tables cut and rounded for reading. The files beside the report hold them in full."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

ROWS_SHOWN = 1000
_ITEMS_SHOWN = 6
_CHARACTERS_SHOWN = 300
# Three digits would move a place by kilometres.
_COORDINATES = {"x", "y", "z", "lon", "lat", "longitude", "latitude", "ra", "dec", "position"}


@dataclass(frozen=True)
class DisplayTable:
    columns: list[tuple[str, bool]]
    """Each name, and whether the column holds numbers."""
    rows: list[tuple[tuple[str, str], ...]]
    """Each cell's text and, for a number, its exact value to sort by."""
    total: int


def display_table(table: pd.DataFrame) -> DisplayTable:
    """The first rows, without geometry or columns that are empty."""
    shown = pd.DataFrame(table.head(ROWS_SHOWN).drop(columns="geometry", errors="ignore"))
    shown = shown.dropna(axis="columns", how="all")
    columns, cells = [], []
    for name, column in shown.items():
        numeric = column.dtype.kind in "iuf"
        digits = 7 if str(name).lower().split("_")[-1] in _COORDINATES else 3
        columns.append((str(name), numeric))
        cells.append([(display(v, digits), _sort_key(v) if numeric else "") for v in column])
    return DisplayTable(columns, list(zip(*cells, strict=True)), len(table))


def display_pairs(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Names beside their values, without those that are not set."""
    return [(name, text) for name, value in values.items() if (text := display(value))]


def display(value: Any, digits: int = 3) -> str:
    """A value as short text. Missing values are empty.

    >>> display(12345.6), display(0.012345), display([True, 2500])
    ('12,346', '0.0123', 'yes, 2,500')
    """
    if isinstance(value, Mapping):
        return _some([f"{name}: {display(item, digits)}" for name, item in value.items()], "; ")
    if isinstance(value, list | tuple | np.ndarray):
        return _some([display(item, digits) for item in value[:_ITEMS_SHOWN]], ", ", len(value))
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return _number(value, digits)
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    text = str(value)
    return text if len(text) <= _CHARACTERS_SHOWN else f"{text[:_CHARACTERS_SHOWN]}…"


def _number(value: Any, digits: int) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _some(items: list[str], joint: str, total: int | None = None) -> str:
    more = (len(items) if total is None else total) - _ITEMS_SHOWN
    return joint.join(items[:_ITEMS_SHOWN]) + f" and {more:,} more" * (more > 0)


def _sort_key(value: Any) -> str:
    return "" if pd.isna(value) else str(value).replace("inf", "Infinity")
