"""Names for the columns of a catalogue that has no header row, from what else it shows."""

import re

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.coordinates import could_hold
from spatialfdr.tables.declared import in_names
from spatialfdr.tables.table import Table

_UNIT = r"(?:\s*[(\[][^)\]]*[)\]])?"
_ENTRY = re.compile(rf"(?i)#\s*(?:col(?:umn|\.)?\s*)?\(?(\d+)[\s:.=)-]+([^\s(\[,:]+{_UNIT})")
_PARTS = ("RAh", "RAm", "RAs", "DEd", "DEm", "DEs")


def name_columns(table: Table, named: dict[str, str]) -> dict[str, str]:
    """Renames the columns of `table` if that shows its coordinates, and gives `named` to match."""
    if table.has_header:
        return named
    if names := _angles_in_parts(table, named):
        _rename(table, names)
        return {"ra": _PARTS[0], "dec": _PARTS[3]}
    if not any(map(str.isdigit, named.values())):
        for names in (*_in_comments(table), _angles_in_text(table)):
            fits = len(names) == len(set(names)) == len(table.columns)
            if fits and could_hold(names, named):
                _rename(table, names)
                break
    return named


def _rename(table: Table, names: list[str]) -> None:
    table.frame.columns = pd.Index(names, dtype=object)
    table.units |= in_names(names)
    table.has_header = table.is_numbered = True


def _in_comments(table: Table) -> list[list[str]]:
    """From lines like "# Column 2: RA (deg)", or from one like "# id  ra [deg]  dec [deg]"."""
    entries = {found[1]: found[2] for line in table.preamble if (found := _ENTRY.match(line))}
    listed = [entries.get(number, number) for number in table.columns] if entries else []
    lines = [line.lstrip("# ") for line in reversed(table.preamble) if line.startswith("#")]
    return [listed, *(re.findall(rf"[^\s,(\[]+{_UNIT}", line) for line in lines[:3])]


def _angles_in_text(table: Table) -> list[str]:
    """13:27:54.8 and then -31:29:32. The sign tells them from two times of day."""
    if all(kind.kind == "f" for kind in table.frame.dtypes):
        return []
    names, start = table.columns, table.frame.head(100).astype(str)
    for i in range(len(names) - 1):
        lon, lat = start.iloc[:, i], start.iloc[:, i + 1]
        if lon.str.match(r"\d+[:h]\d+[:m]").all() and lat.str.match(r"[-+]\d+[:d]\d+[:m]").any():
            return [*names[:i], "ra", "dec", *names[i + 2 :]]
    return []


def _angles_in_parts(table: Table, named: dict[str, str]) -> list[str]:
    """Blanks split 13 27 54.8 -31 29 32 into six columns. The user names the first and fourth."""
    names = table.columns
    at = names.index(named["ra"]) if named.get("ra") in names else len(names)
    six = names[at : at + 6]
    if len(six) < 6 or named.get("dec") != six[3] or not all(map(table.is_numeric, six)):
        return []
    parts = np.nan_to_num(table.matrix(six, np.float64))
    if (parts[:, [0, 1, 3, 4]] % 1).any() or (np.abs(parts) > [24, 60, 60, 90, 60, 60]).any():
        return []
    return [*names[:at], *_PARTS, *names[at + 6 :]]
