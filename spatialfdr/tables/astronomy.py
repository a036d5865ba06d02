"""The tables that astropy reads: FITS, VOTable, and the text formats of astronomers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd

from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.streams import SPLIT_THE_FILE

Suitable = Callable[[Sequence[str]], bool]
"""Says, from the names of its columns, whether a table could be the one that is wanted."""

TEXT_FORMATS = {
    "CDS": re.compile(rb"(?im)^byte-by-byte description of file"),
    "IPAC": re.compile(
        rb"(?i)\A(\\.*\n\s*)++\||\A\s*\|.*\n\|([ -]*(char|double|int|long|float|real|date|[cdilfr])"
        rb"[ -]*\|)+"
    ),
    "SExtractor": re.compile(
        rb"\A# +1 +[A-Z][A-Z\d_]+\b.*\n(# +\d+ +[A-Z][A-Z\d_]*\b.*\n)++\s*[-+.\d]\S*[ \t]+[-+.\d]"
    ),
    "RDB": re.compile(rb"\A(#.*\n)*+.*\n\d*[NS](\t\d*[NS])+\r?\n(?!\d*[NS]\t)"),
    "TDAT": re.compile(rb"\A(#.*\n|\s*\n)*+<HEADER>"),
    "DAOPHOT": re.compile(rb"\A#K \w+ += "),
    "LaTeX": re.compile(rb"\A(%.*\n|\s*\n)*+\\begin\{(table|tabular)\}"),
    "AASTeX": re.compile(rb"\A(%.*\n|\s*\n)*+\\begin\{deluxetable\}"),
}
"""What the start of a file shows, by the name of its format."""


@dataclass(frozen=True)
class _Member:
    """One of the tables in a file."""

    number: int
    name: str
    columns: Sequence[str]
    rows: int
    read: Callable[[], Any]

    def __str__(self) -> str:
        return f"{self.number} ({self.name})" if self.name else str(self.number)


def read_text_format(text: str, kind: str) -> pd.DataFrame:
    from astropy.io import ascii

    return astropy_frame(ascii.read(text.splitlines(), format=kind.lower(), guess=False))


def read_fits(
    content: IO[bytes], name: str, sheet: str | None, suitable: Suitable | None, audit: Audit
) -> pd.DataFrame:
    """Tables are numbered as extensions are, so the first is usually 1."""
    from astropy.io import fits
    from astropy.table import Table

    def read(unit: Any) -> Any:
        check_limit("decompressed bytes", unit.size, SPLIT_THE_FILE)
        table = Table.read(unit)
        system = unit.header.get("RADESYS", unit.header.get("RADECSYS", ""))
        table.meta["b1950"] = "FK4" in str(system) or "1950" in str(unit.header.get("EQUINOX"))
        for column in unit.columns:
            # As written: astropy rejects spellings such as DEGREES.
            if column.unit and column.name in table.colnames:
                table[column.name].info.meta = {"unit": column.unit}
        return table

    with fits.open(content, memmap=False) as units:
        members = [
            _Member(i, unit.name, unit.columns.names, unit.header["NAXIS2"], partial(read, unit))
            for i, unit in enumerate(units)
            if type(unit) in (fits.BinTableHDU, fits.TableHDU)
        ]
        if not members:
            raise InputError(
                f"{name} is a FITS file with no table in it. Give a catalogue, not an image."
            )
        return astropy_frame(_choose(members, name, sheet, suitable, audit).read())


def read_votable(
    content: IO[bytes], name: str, sheet: str | None, suitable: Suitable | None, audit: Audit
) -> pd.DataFrame:
    from astropy.io import votable

    document = votable.parse(content)
    members = [
        _Member(
            number,
            table.name or "",
            [field.name for field in table.fields],
            len(table.array),
            partial(table.to_table, use_names_over_ids=True),
        )
        for number, table in enumerate(document.iter_tables(), 1)
    ]
    if not members:
        raise InputError(f"{name} is a VOTable with no table in it. Check the query that made it.")
    chosen = _choose(members, name, sheet, suitable, audit).read()
    chosen.meta["b1950"] = {"FK4" in str(system.system) for system in document.iter_coosys()} == {
        True
    }
    return astropy_frame(chosen)


def _choose(
    members: list[_Member], name: str, sheet: str | None, suitable: Suitable | None, audit: Audit
) -> _Member:
    choices = ", ".join(map(str, members[:20]))
    if sheet is not None:
        wanted = str(sheet).strip().casefold()
        for member in members:
            if wanted in (member.name.casefold(), str(member.number)):
                return member
        if len(members) > 1:
            raise InputError(f"{name} has no table {sheet!r}. Give --sheet one of: {choices}.")
        # One --sheet serves all the inputs of a run, and may be meant for another file.
        audit.note(f"{name} has no table {sheet!r}, so its only table is read.")
    usable = (m for m in members if m.rows and (suitable is None or suitable(m.columns)))
    chosen = next(usable, members[0])
    if len(members) > 1:
        audit.note(
            f"{name} has {len(members)} tables: {choices}. Table {chosen} is read (--sheet "
            "chooses another)."
        )
    return chosen


def astropy_frame(table: Any) -> pd.DataFrame:
    """The scalar columns of an Astropy table, with `attrs` for their units and old equinox."""
    scalars = table[[name for name in table.colnames if np.ndim(table[name]) == 1]]
    frame: pd.DataFrame = scalars.to_pandas()
    units = {}
    for name in scalars.colnames:
        column = scalars[name]
        written = (getattr(column, "meta", None) or {}).get("unit")
        if unit := str(written or getattr(column, "unit", None) or ""):
            units[name] = unit
        for axis in getattr(column, "representation_component_names", ()):  # Of a SkyCoord.
            units[f"{name}.{axis}"] = str(getattr(column, axis).unit)
    frame.attrs["units"] = units
    frames = (getattr(scalars[name], "frame", None) for name in scalars.colnames)
    in_fk4 = any(getattr(system, "name", "") == "fk4" for system in frames)
    frame.attrs["b1950"] = in_fk4 or table.meta.get("b1950") is True
    return frame


def units_in_yaml(lines: Sequence[str]) -> dict[str, str]:
    """From the header that astropy writes in ECSV and Parquet files."""
    from astropy.table.meta import get_header_from_yaml

    columns = get_header_from_yaml(lines)["datatype"]
    return {str(column["name"]): str(column["unit"]) for column in columns if column.get("unit")}
