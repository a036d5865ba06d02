"""Angles as people write them: 201.98, 13:27:54.8, -00 30 00, 31°29′32″S, or in columns."""

import re

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.sky_frames import frame_of
from spatialfdr.domain.arrays import Floats
from spatialfdr.geo.shapes import fits_degrees
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.declared import factor, sexagesimal
from spatialfdr.tables.numbers import MISSING_NUMBER
from spatialfdr.tables.table import Table, name_key

_PART = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"^(?P<before>[NSEW])?\s*(?P<sign>[-+−–])?\s*(?P<whole>{_PART})\s*(?P<unit>[hd°º])?"
    rf"(?:(?:(?<=[hd°º\s])|:)\s*(?P<minutes>{_PART})\s*[m'′’]?"
    rf"(?:(?:(?<=[m'′’\s])|:)\s*(?P<seconds>{_PART})\s*(?:[s\"″”]|'')?)?)?\s*(?P<after>[NSEW])?$"
)
_RAISED_LETTERS = str.maketrans("ʰᵈᵐˢ", "hdms")
_REMEDY = "Write decimal degrees, or three parts as in 13:27:54.8 or -31:29:32."
_FIRST_PART = re.compile(
    r"(?P<axis>ra|dec?)(?P<unit>h|hr|hours?|d|deg|degrees?)(?P<epoch>[jb]?\d{4})?"
)
_UNIT_IN_NAME = re.compile(r"(?:ra|dec?|lon|lat)(rad|radians?|h|hrs?|hours?)")


def read_positions(
    table: Table, columns: dict[str, str], audit: Audit
) -> tuple[Floats, dict[str, str]]:
    """Longitudes and latitudes in degrees, and the name that each of the two then goes by."""
    (first, second), flags = columns.values(), [f"--{axis}" for axis in columns]
    equatorial = "ra" in columns and frame_of(first) in ("equatorial", "B1950")
    lon, lon_name = _read_axis(table, first, audit, hours=equatorial)
    lat, lat_name = _read_axis(table, second, audit, hours=False)
    coords = np.column_stack([lon, lat])
    coords[~np.isfinite(coords).all(axis=1)] = np.nan
    lon, lat = coords.T
    remedy = "Give degrees, leave missing values empty, or use --x and --y for planar coordinates."
    if (np.abs(lat) > 90).any():
        if fits_degrees(coords[:, ::-1]):
            remedy = f"The columns seem to be swapped: try {flags[0]} {second} {flags[1]} {first}."
        raise table.error(int((np.abs(lat) > 90).argmax()), second, "is beyond ±90°", remedy)
    if (np.abs(lon) > 360).any():
        raise table.error(int((np.abs(lon) > 360).argmax()), first, "is beyond ±360°", remedy)
    if equatorial and lon_name == first and not _unit(table, first) and table.is_numeric(first):
        _warn_of_other_units(audit, first, lon, lat)
    old = table.frame.attrs.get("b1950") and "ra" in columns and frame_of(first) == "equatorial"
    if old and not re.search("2000|icrs", name_key(first)):
        audit.warn(
            f"{table.name} declares B1950 coordinates, but {first!r} and {second!r} are taken as "
            "ICRS. Masks, DS9 regions and regions.reg are then off by up to 0.7°. Name the "
            "columns RA1950 and DEC1950."
        )
    return coords, dict(zip(columns, (lon_name, lat_name), strict=True))


def _warn_of_other_units(audit: Audit, column: str, lon: Floats, lat: Floats) -> None:
    highest, lowest = np.nanmax(lon, initial=0), np.nanmin(lon, initial=0)
    if lowest == 0 and 20 < highest <= 24:
        audit.warn(
            f"Column {column!r} is read as degrees, but it ends just below 24, as hours would. If "
            "it holds hours, multiply it by 15."
        )
    if lowest == 0 and 6.2 < highest <= 2 * np.pi and np.nanmax(np.abs(lat)) <= np.pi / 2:
        audit.warn(
            f"Column {column!r} is read as degrees, but it ends just below 2π, as radians would. "
            "If the positions are in radians, convert them to degrees."
        )


def _unit(table: Table, column: str) -> str:
    in_name = _UNIT_IN_NAME.fullmatch(name_key(column))
    return table.units.get(column) or (in_name[1] if in_name else "")


def _read_axis(table: Table, column: str, audit: Audit, *, hours: bool) -> tuple[Floats, str]:
    if parts := _other_parts(table, column):
        return _from_columns(table, column, parts, audit)
    unit = _unit(table, column)
    if table.frame[column].dtype.kind not in "iuf":
        hours = hours and sexagesimal(unit) != "d"
        if (degrees := _from_text(table, column, audit, hours=hours)) is not None:
            return degrees, column
    if sexagesimal(unit) and (degrees := _from_packed(table, column, unit, audit)) is not None:
        return degrees, column
    if not unit or unit == "deg":
        return table.numbers(column), column
    table.units[column] = unit
    degrees = table.numbers_in(column, "deg")
    if not table.converts(column, "deg"):
        audit.note(f"Column {column!r} has the unknown unit {unit!r}, and is read as degrees.")
    elif factor(unit, "deg") != 1:
        audit.note(f"Column {column!r} of {table.name} is converted from {unit} to degrees.")
    return degrees, column


def _from_packed(table: Table, column: str, unit: str, audit: Audit) -> Floats | None:
    """132754.8 in the unit hhmmss. None if the values are small enough to be plain degrees."""
    values = table.numbers(column)
    if not (np.abs(values) > 360).any():
        return None
    rest, seconds = np.divmod(np.abs(values), 100)
    whole, minutes = np.divmod(rest, 100)
    if (bad := (minutes > 60) | (seconds > 60)).any():
        raise table.error(int(bad.argmax()), column, f"is not an angle in {unit}", _REMEDY)
    audit.note(f"Column {column!r} of {table.name} is converted from {unit} to degrees.")
    size = (whole + minutes / 60 + seconds / 3600) * (15 if sexagesimal(unit) == "h" else 1)
    return np.asarray(np.copysign(size, values))


def _other_parts(table: Table, column: str) -> dict[str, str]:
    """Beside a column like RAh or DEd, those of the minutes, and maybe the seconds and the sign."""
    first = _FIRST_PART.fullmatch(name_key(column))
    if not first:
        return {}
    endings = {"minutes": "m|min|minutes?|arcmin", "seconds": "s|sec|seconds?|arcsec"}
    parts = {
        part: name
        for part, ending in (endings | {"sign": "|sign|sgn"}).items()
        for name in table.columns
        if re.fullmatch(f"{first['axis']}({ending}){first['epoch'] or ''}", name_key(name))
    }
    if "minutes" not in parts or np.nansum(table.numbers(column) % 1):
        return {}
    return parts


def _from_columns(
    table: Table, column: str, parts: dict[str, str], audit: Audit
) -> tuple[Floats, str]:
    whole = table.numbers(column)
    size, negative = np.abs(whole), np.signbit(whole)
    for part, share in (("minutes", 60), ("seconds", 3600)):
        if part in parts:
            values = table.numbers(parts[part])
            if (bad := np.abs(values) > 60).any():
                raise table.error(int(bad.argmax()), parts[part], "is over 60", "Correct it.")
            # Older catalogues leave out the seconds of a rough position.
            size += np.abs(np.nan_to_num(values) if part == "seconds" else values) / share
            negative |= values < 0
    if "sign" in parts:
        negative |= np.isin(table.text(parts["sign"]), ["-", "−", "–", "-1", "S"])
    first = _FIRST_PART.fullmatch(name_key(column))
    assert first is not None
    name = ("ra" if first["axis"] == "ra" else "dec") + (first["epoch"] or "")
    audit.note(f"{name} is joined from the columns {', '.join([column, *parts.values()])}.")
    return size * np.where(negative, -1, 1) * (15 if first["unit"][0] == "h" else 1), name


def _from_text(table: Table, column: str, audit: Audit, *, hours: bool) -> Floats | None:
    """None if these are plain numbers. With `hours`, an angle in parts is a right ascension."""
    codes, labels = table.categories(column)
    texts = pd.Series(labels, dtype=object).str.translate(_RAISED_LETTERS)
    if not texts.str.contains(r"[\d.,]\s*[:hd°ºNSEW]\s*(?:\d|$)|\d\s+\d|^[NSEW]\s*\d").any():
        return None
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
        if as_hours and _unit(table, column).lower().startswith("deg"):
            audit.warn(
                f"Column {column!r} is read as hours, as is usual for a right ascension in parts, "
                "but its unit is degrees. If that is meant, write the unit as d:m:s."
            )
    # The sign is read as text, because -00 is zero as a number.
    negative = parts[["before", "sign", "after"]].isin(list("-−–SW")).any(axis=1).to_numpy()
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.append(size * np.where(in_hours, 15, 1) * np.where(negative, -1, 1), np.nan)[codes]
