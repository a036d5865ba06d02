"""The one way in for every table, whatever its format."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.paths import expanded
from spatialfdr.tables.astronomy import Suitable, astropy_frame
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.containers import (
    container_kind,
    ecsv_units,
    read_container,
    sheet_as_text,
)
from spatialfdr.tables.delimited import Request, read_delimited
from spatialfdr.tables.dialect import Dialect
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.streams import BLOCK_BYTES, SPLIT_THE_FILE, File, text_blocks
from spatialfdr.tables.table import Table

__all__ = ["Dialect", "Reader", "Source"]

Source: TypeAlias = str | os.PathLike | pd.DataFrame

_TOTAL = re.compile(r"(?i)\s*((grand )?totals?|sum):?\s*")


@dataclass
class Reader:
    """Reads the inputs of one run, and records them in its audit."""

    dialect: Dialect = Dialect()
    audit: Audit = field(default_factory=Audit)
    jobs: int = 1
    _copies: dict[str, Path] = field(default_factory=dict, init=False, repr=False, compare=False)

    def table(
        self,
        source: Source,
        *,
        header: bool | None = None,
        text: Collection[str] = (),
        start_after: str | None = None,
        stop_at: str | None = None,
        whitespace: bool = False,
        suitable: Suitable | None = None,
    ) -> Table:
        """Read a file, standard input ("-") or a DataFrame, which is left unchanged.

        `header=None` detects whether there is a header row; columns without one are named "1",
        "2" and so on. Columns with a name in `text` are never converted to numbers. The table lies
        between the lines that begin with `start_after` and `stop_at`, where those are present.
        `whitespace` splits at any run of blanks and lets rows end early. Of several tables in a
        FITS file or VOTable, the first that is `suitable` is read, unless the user chose a sheet.
        """
        if not isinstance(source, str | os.PathLike):
            return self._without_margins(self._from_frame(_as_frame(source), "the DataFrame"))
        file = self.file(source)
        request = Request(header, text, start_after, stop_at, whitespace)
        kind = container_kind(file)
        if kind == "workbook":
            blocks = iter([sheet_as_text(file, self.dialect.sheet, self.audit)])
            request = replace(request, whitespace=False)
            dialect = replace(self.dialect, separator="\t")
            unused = {"separator"} - self.audit.options_used
            table = read_delimited(blocks, file.name, request, dialect, self.audit)
            self.audit.options_used -= unused
            table.line_word = "row"
        elif kind:
            frame = read_container(file, kind, self.dialect, suitable, self.audit)
            table = self._from_frame(frame, file.name)
            table.is_numbered = kind == "SExtractor"
        else:
            blocks = text_blocks(file, self.dialect.encoding, self.audit)
            table = read_delimited(blocks, file.name, request, self.dialect, self.audit, self.jobs)
            table.units |= ecsv_units(file, table.preamble)
        return self._without_margins(table)

    def path(self, source: Source) -> Path:
        """The path of a readable file. Standard input and pipes are copied to a temporary one."""
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"A file's path is needed here, not a {type(source).__name__}.")
        given = os.fspath(source)
        if given in self._copies:
            return self._copies[given]
        if given == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Give a file's path.")
            return self._copy(given, sys.stdin.buffer)
        path = expanded(given)
        try:
            if path.is_dir():
                raise InputError(f"{given!r} is a folder. Give the path of a file.")
            if not path.is_file():
                with path.open("rb") as pipe:
                    return self._copy(given, pipe)
            self.audit.record_file(path if given.startswith("~") else given)
        except InputError:
            raise
        except FileNotFoundError:
            remedy = "Download it first." if "://" in given else "Check the path."
            raise InputError(f"The file {given[:300]!r} does not exist. {remedy}") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"The file {given[:300]!r} cannot be read: {reason}.") from error
        return path

    def head(self, source: Source, lines: int = 50) -> list[str]:
        """The first lines of a text file. Frames and binary formats have none."""
        if not isinstance(source, str | os.PathLike):
            return []
        file = self.file(source)
        found: list[str] = []
        if container_kind(file) is None:
            for block in text_blocks(file, self.dialect.encoding, self.audit, size=2**16):
                found += block.decode().split("\n")[:-1]
                if len(found) >= lines:
                    break
        return found[:lines]

    def idle_options(self) -> list[str]:
        """The fields of the dialect that the user gave, and that no input so far had a use for."""
        given = (item.name for item in fields(Dialect) if getattr(self.dialect, item.name))
        return [name for name in given if name not in self.audit.options_used]

    def file(self, source: str | os.PathLike) -> File:
        """A readable file, with the name that messages call it by."""
        name = "standard input" if os.fspath(source) == "-" else Path(source).name
        return File(self.path(source), name)

    def _copy(self, given: str, stream: IO[bytes]) -> Path:
        """Keep what can be read only once, because formats are recognised before they are read."""
        folder = tempfile.mkdtemp(prefix="spatialfdr-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        path, digest = Path(folder) / "input", hashlib.sha256()
        with path.open("wb") as copy:
            while chunk := stream.read(BLOCK_BYTES):
                check_limit("decompressed bytes", copy.tell() + len(chunk), SPLIT_THE_FILE)
                digest.update(chunk)
                copy.write(chunk)
        self.audit.inputs[given] = digest.hexdigest()
        self._copies[given] = path
        return path

    def _from_frame(self, frame: pd.DataFrame, name: str) -> Table:
        if frame.empty:
            raise InputError(f"There are no rows of data in {name}.")
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        frame = frame.copy(deep=False)
        frame.columns = pd.Index([_column_name(label, numbered) for label in frame.columns])
        index = frame.index
        for level in reversed(range(index.nlevels)):
            label, values = index.names[level], index.get_level_values(level)
            counter = label is None and pd.api.types.is_integer_dtype(values)
            label = ROW_LABELS if label is None else str(label)
            if not counter and label not in frame.columns:
                frame.insert(0, label, values)
        for i, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, np.dtype) and not dtype.isnative:
                frame.isetitem(i, frame.iloc[:, i].to_numpy().astype(dtype.newbyteorder("=")))
        units = frame.attrs.get("units")
        units = units if isinstance(units, dict) else None
        return Table(
            frame,
            name,
            has_header=not numbered,
            dialect=self.dialect,
            units=units,
            audit=self.audit,
        )

    def _without_margins(self, table: Table) -> Table:
        """Drop a last row of totals and the row numbers of R and pandas, which pass for data."""
        if len(table) > 2 and len(table.columns) > 1:
            labels = table.frame.iloc[:, 0]
            last = labels.iloc[-1]
            if isinstance(last, str) and _TOTAL.fullmatch(last) and (labels == last).sum() == 1:
                self.audit.note(f"{table.where(len(table) - 1)}: the row {last!r} is left out.")
                self.audit.drop("row of totals", 1)
                table.frame = table.frame.iloc[:-1]
        if len(table.columns) > 1 and table.columns[0] == ROW_LABELS:
            numbers = table.frame[ROW_LABELS].to_numpy()
            counts = (
                numbers.dtype.kind == "i" and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
            )
            if counts or pd.isna(numbers).all():
                table.frame = table.frame.drop(columns=ROW_LABELS)
        return table


def _as_frame(source: object) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame()
    if hasattr(source, "colnames"):
        return astropy_frame(source)
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    raise InputError(f"A table is a file's path or a DataFrame, not a {type(source).__name__}.")


def _column_name(label: object, numbered: bool) -> str:
    if numbered:
        return str(int(str(label)) + 1)
    if isinstance(label, tuple):
        return " ".join(map(str, label))
    return ROW_LABELS if label == "Unnamed: 0" else str(label)
