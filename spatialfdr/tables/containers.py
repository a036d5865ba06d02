"""Tables that are not delimited text: workbooks, Parquet, FITS and VOTable."""

import csv
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd

from spatialfdr.errors import InputError, import_extra
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.streams import BLOCK_BYTES, SPLIT_THE_FILE, File

# A workbook is held whole, as cells that take this much memory each, empty ones included.
_BYTES_PER_CELL = 100
_BYTES_PER_XML_BYTE = 8


def container_kind(file: File) -> str | None:
    """The format, by content: workbook, Parquet, FITS, VOTable, or `None` for text."""
    with file.path.open("rb") as raw:
        magic = raw.read(8)
    if magic == b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1":
        return "workbook"
    if magic.startswith(b"PK\x03\x04"):
        with _reading(file, "zip"), zipfile.ZipFile(file.path) as archive:
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                return "workbook"
    start = file.start()
    if re.match(rb"PAR1[\x00-\x1f]", start) and b"\0" in start:
        return "Parquet"
    if start.startswith(b"SIMPLE  ="):
        return "FITS"
    if re.match(rb"(\xef\xbb\xbf)?\s*<", start) and b"<VOTABLE" in start:
        return "VOTable"
    if found := re.match(rb'(?i)\s*(<!doctype html|<html|<\?xml|%PDF|\[?\s*\{\s*")', start):
        raise InputError(
            f"{file.name} is a web page or document, not a table: it starts with "
            f"{found[1].decode()!r}. Save the table as CSV, TSV, xlsx or Parquet."
        )
    return None


@contextmanager
def _reading(file: File, kind: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file, and Rust's are not `Exception`s."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{file.name} cannot be read as a {kind} file ({str(error)[:200]}). "
            "It may be damaged or cut short. Save or copy it again."
        ) from error


def read_container(file: File, kind: str) -> pd.DataFrame:
    """The table in a Parquet, FITS or VOTable file."""
    with _unpacked(file) as content, _reading(file, kind):
        return _parquet(content) if kind == "Parquet" else _astropy(content, file.name, kind)


@contextmanager
def _unpacked(file: File) -> Iterator[IO[bytes]]:
    with file.path.open("rb") as raw:
        if raw.read(8) == file.start(8):
            raw.seek(0)
            yield raw
            return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(file.chunks(BLOCK_BYTES))
        copy.seek(0)
        with open(copy.fileno(), "rb", closefd=False) as raw:  # Astropy wants it read-only.
            yield raw


def _parquet(content: IO[bytes]) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(content)
    about = file.metadata
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    size = max(stored, about.num_rows * about.num_columns * 8)
    check_limit("decompressed bytes", size, SPLIT_THE_FILE)
    return file.read().to_pandas(split_blocks=True, self_destruct=True)


def _astropy(content: IO[bytes], name: str, kind: str) -> pd.DataFrame:
    from astropy.io import fits
    from astropy.table import Table

    if kind == "VOTable":
        return astropy_frame(Table.read(content, format="votable", use_names_over_ids=True))
    with fits.open(content, memmap=False) as units:
        for unit in units:
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                check_limit("decompressed bytes", unit.size, SPLIT_THE_FILE)
                return astropy_frame(Table.read(unit))
    raise InputError(f"{name} is a FITS file with no table in it. Give a catalogue, not an image.")


def astropy_frame(table: Any) -> pd.DataFrame:
    """The scalar columns of an Astropy table, in native byte order."""
    scalars = table[[name for name in table.colnames if np.ndim(table[name]) == 1]]
    frame: pd.DataFrame = scalars.to_pandas()
    units = {name: getattr(scalars[name], "unit", None) for name in scalars.colnames}
    frame.attrs["units"] = {name: str(unit) for name, unit in units.items() if unit is not None}
    return frame


def sheet_as_text(file: File, sheet: str | None, audit: Audit) -> bytes:
    """One sheet as tab-separated text with a line per row, so that the rules for text apply."""
    calamine = import_extra("python_calamine", "excel", f"Reading the workbook {file.name}")
    with _reading(file, "workbook"), file.path.open("rb") as raw:
        if zipfile.is_zipfile(file.path):
            _check_workbook_size(file)
        book = calamine.CalamineWorkbook.from_filelike(raw)
        rows = _choose_sheet(book, file.name, sheet, audit).to_python(skip_empty_area=False)
    margin = min((next((i for i, c in enumerate(r) if c != ""), len(r)) for r in rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row[margin:]] for row in rows)
    return text.getvalue().encode()


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 2**63 else repr(cell)
        # A stored 1.234 is no thousand, whatever the text cells near it look like.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return " ".join(str(cell).split())


def _choose_sheet(book: Any, name: str, sheet: str | None, audit: Audit) -> Any:
    names = book.sheet_names
    if sheet is not None:
        wanted = str(sheet).strip().casefold()
        found = [each for each in names if each.strip().casefold() == wanted]
        found += [each for number, each in enumerate(names, 1) if str(number) == wanted]
        if found:
            return book.get_sheet_by_name(found[0])
        if len(names) > 1:
            raise InputError(
                f"{name} has no sheet {sheet!r}. Give --sheet one of: {', '.join(names)}."
            )
        # One --sheet serves all the inputs of a run, and may be meant for another workbook.
        audit.warn(f"{name} has no sheet {sheet!r}, so its only sheet, {names[0]!r}, is read.")
    sheets = [book.get_sheet_by_name(each) for each in names]
    filled = [each for each in sheets if each.height] or sheets[:1]
    if len(filled) > 1:
        raise InputError(
            f"{name} has {len(filled)} sheets with data: "
            f"{', '.join(each.name for each in filled)}. Choose one with --sheet."
        )
    return filled[0]


def _check_workbook_size(file: File) -> None:
    remedy = "Delete stray cells far from the table, or save the sheet as CSV."
    with zipfile.ZipFile(file.path) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        check_limit("decompressed bytes", size * _BYTES_PER_XML_BYTE, remedy)
        for member in members:
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", member.filename):
                with archive.open(member) as xml:
                    check_limit("decompressed bytes", _extent(xml) * _BYTES_PER_CELL, remedy)


def _extent(xml: IO[bytes]) -> int:
    """The number of cells in the rectangle that holds all of a sheet's values."""
    width = height = 0
    tail = b""
    while chunk := xml.read(BLOCK_BYTES):
        cells = re.findall(rb' r="([A-Z]{1,7})(\d{1,10})"[^>/]{0,200}>', tail + chunk)
        for letters in {letters for letters, _ in cells}:
            width = max(width, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
        height = max([height, *(int(row) for _, row in cells)])
        tail = chunk[-256:]
    return width * height
