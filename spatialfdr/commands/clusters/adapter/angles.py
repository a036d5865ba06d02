"""Angles as people write them: 201.98, 13:27:54.8, -00 30 00, 13h27m55s or 31°29′32″S."""

import re

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.numbers import MISSING_NUMBER
from spatialfdr.tables.table import Table

_PART = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"^(?P<before>[NSEW])?\s*(?P<sign>[-+−–])?\s*(?P<whole>{_PART})\s*(?P<unit>[hd°º])?"
    rf"(?:(?:(?<=[hd°º\s])|:)\s*(?P<minutes>{_PART})\s*[m'′’]?"
    rf"(?:(?:(?<=[m'′’\s])|:)\s*(?P<seconds>{_PART})\s*(?:[s\"″”]|'')?)?)?\s*(?P<after>[NSEW])?$"
)
_REMEDY = "Write decimal degrees, or three parts as in 13:27:54.8 or -31:29:32."


def read_angles(table: Table, column: str, audit: Audit, *, hours: bool = False) -> Floats:
    """Degrees, with NaN for missing. With `hours`, an angle in parts is a right ascension."""
    if table.frame[column].dtype.kind in "iuf":
        return table.numbers_in(column, "deg")
    codes, labels = table.categories(column)
    texts = pd.Series(labels, dtype=object)
    if not texts.str.contains(r"[\d.,]\s*[:hd°ºNSEW]\s*(?:\d|$)|\d\s+\d|^[NSEW]\s*\d").any():
        return table.numbers_in(column, "deg")
    parts = texts.str.extract(_ANGLE)
    whole, minutes, seconds = (
        np.array([float(text.replace(",", ".")) for text in parts[name].fillna("nan")])
        for name in ("whole", "minutes", "seconds")
    )
    missing = np.array([bool(re.fullmatch(MISSING_NUMBER, text)) for text in labels])
    # Rounding to 60 is common enough to accept.
    bad = (np.isnan(whole) & ~missing) | (minutes > 60) | (seconds > 60)
    if bad.any():
        row = int(np.append(bad, False)[codes].argmax())
        raise table.error(row, column, "is not an angle", _REMEDY)
    in_hours = (parts["unit"] == "h").to_numpy()
    unmarked = parts["unit"].isna().to_numpy() & ~np.isnan(minutes)
    if hours and unmarked.any():
        as_hours = whole[unmarked].max() <= 24
        in_hours = in_hours | (unmarked & as_hours)
        unit = "hours" if as_hours else "degrees"
        audit.note(f"Column {column!r} is read as {unit}, minutes and seconds.")
    # The sign is read as text, because -00 is zero as a number.
    negative = parts[["before", "sign", "after"]].isin(list("-−–SW")).any(axis=1).to_numpy()
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.append(size * np.where(in_hours, 15, 1) * np.where(negative, -1, 1), np.nan)[codes]
