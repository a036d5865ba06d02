"""Tables that are not delimited text: workbooks, Parquet, WIG and the formats of astronomers."""

import csv
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd

from spatialfdr.errors import InputError, import_extra
from spatialfdr.limits import check_limit
from spatialfdr.tables import astronomy
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.column_builder import has_long_integers
from spatialfdr.tables.dialect import Dialect
from spatialfdr.tables.streams import BLOCK_BYTES, SPLIT_THE_FILE, File, text_blocks

# A workbook is held whole, as cells that take this much memory each, empty ones included.
_BYTES_PER_CELL = 100
_BYTES_PER_XML_BYTE = 8
_WIG = re.compile(rb"(\xef\xbb\xbf)?(\s|(#|track\b|browser\b).*\n)*+(fixed|variable)Step\s")


def container_kind(file: File) -> str | None:
    """The format, by content: workbook, Parquet, FITS, CDS and so on. `None` is plain text."""
    start = file.start(2**16)
    if start.startswith((b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"PK\x03\x04")):
        return "workbook"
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
    if _WIG.match(start):
        return "WIG"
    return next(
        (kind for kind, shows in astronomy.TEXT_FORMATS.items() if shows.search(start)), None
    )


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
            f"{file.name} cannot be read in the {kind} format ({str(error)[:200]}). "
            "It may be damaged or cut short. Save or copy it again."
        ) from error


def read_container(
    file: File, kind: str, dialect: Dialect, suitable: astronomy.Suitable | None, audit: Audit
) -> pd.DataFrame:
    """The table in any container but a workbook, with the units that it declares in `attrs`."""
    if kind in ("FITS", "VOTable"):
        audit.options_used.add("sheet")
    if kind == "WIG":
        return _wig(b"".join(text_blocks(file, dialect.encoding, audit)).decode(), file.name)
    if kind in astronomy.TEXT_FORMATS:
        text = b"".join(text_blocks(file, dialect.encoding, audit)).decode()
        with _reading(file, kind):
            return astronomy.read_text_format(text, kind)
    with _unpacked(file) as content, _reading(file, kind):
        if kind == "Parquet":
            return _parquet(content)
        read = astronomy.read_fits if kind == "FITS" else astronomy.read_votable
        return read(content, file.name, dialect.sheet, suitable, audit)


def ecsv_units(file: File, preamble: Sequence[str]) -> dict[str, str]:
    """The rows of an ECSV file are plain text, and the comments above them describe it."""
    if not preamble or not preamble[0].startswith("# %ECSV"):
        return {}
    with _reading(file, "ECSV"):
        return astronomy.units_in_yaml([line[2:] for line in preamble[1:] if line.startswith("# ")])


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


def _wig(text: str, name: str) -> pd.DataFrame:
    """UCSC's wiggle format, which counts from 1, as the rows of a bedGraph file."""
    (before, *parts), blocks = re.split(r"(?m)^[ \t]*((?:fixed|variable)Step\s.*)", text), []
    line = before.count("\n") + 1
    for header, body in zip(parts[::2], parts[1::2], strict=True):
        said = dict(re.findall(r"(\w+)=(\S+)", header))
        try:
            numbers = np.array(re.sub(r"(?m)^#.*", "", body).replace("NA", "nan").split(), float)
            if header.startswith("fixed"):
                steps = int(said.get("step", 1)) * np.arange(len(numbers))
                start, value = int(said["start"]) + steps, numbers
            else:
                start, value = numbers.reshape(-1, 2).T
            places = {"chrom": said["chrom"], "start": start - 1}
            places["end"] = start - 1 + int(said.get("span", 1))
        except (KeyError, ValueError) as error:
            why = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{name}, line {line}: the WIG block that starts here cannot be read ({why}). "
                "Correct it, and give one track to a file."
            ) from error
        blocks.append(pd.DataFrame(places | {"value": value}))
        line += body.count("\n")
    return pd.concat(blocks, ignore_index=True)


def _parquet(content: IO[bytes]) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(content)
    about = file.metadata
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    size = max(stored, about.num_rows * about.num_columns * 8)
    check_limit("decompressed bytes", size, SPLIT_THE_FILE)
    table = file.read()
    units = _parquet_units(table.schema)
    # pandas would turn these into floats.
    long_ids = {
        name: column
        for name, column in zip(table.column_names, table.columns, strict=True)
        if column.null_count and has_long_integers(column)
    }
    frame: pd.DataFrame = table.to_pandas(split_blocks=True, self_destruct=True)
    for name in long_ids.keys() & set(frame.columns):
        frame[name] = long_ids[name].cast("string").to_pandas().array
    if units:
        frame.attrs["units"] = units
    return frame


def _parquet_units(schema: Any) -> dict[str, str]:
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        return astronomy.units_in_yaml(header.decode().splitlines())
    about = {field.name: field.metadata for field in schema if field.metadata}
    units = {name: each.get(b"unit") or each.get(b"units") for name, each in about.items()}
    return {name: unit.decode() for name, unit in units.items() if unit}


def sheet_as_text(file: File, sheet: str | None, audit: Audit) -> bytes:
    """One sheet as tab-separated text with a line per row, so that the rules for text apply."""
    audit.options_used.add("sheet")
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
