"""Delimited text, read block by block: by Arrow where it is clean, line by line where it is not."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.column_builder import ColumnBuilder
from spatialfdr.tables.dialect import Dialect
from spatialfdr.tables.layout import Layout, find_layout
from spatialfdr.tables.numbers import MISSING_TEXT
from spatialfdr.tables.sniff import COMMENT, SEPARATOR_NAMES, find_separator, split_line
from spatialfdr.tables.table import Table, name_key

MOST_COLUMNS = 100_000
_SAMPLE_LINES = 500
_LONGEST_PREAMBLE = 1_000_000


@dataclass(frozen=True)
class Request:
    """What the caller knows about a table. See `Reader.table`."""

    header: bool | None = None
    text: Collection[str] = ()
    start_after: str | None = None
    stop_at: str | None = None
    whitespace: bool = False


def read_delimited(
    blocks: Iterator[bytes], name: str, request: Request, dialect: Dialect, audit: Audit
) -> Table:
    """Read a table from blocks of whole UTF-8 lines."""
    preamble, lines, blocks = _take_sample(blocks, name, request)
    separator = " " if request.whitespace else dialect.separator
    if lines and re.fullmatch(r'"?sep=[ -~\t]"?', lines[0]):  # Excel's declaration.
        separator = separator or lines[0].strip('"')[4:] or None
        preamble.append(lines.pop(0))
    separator = separator or _separator(lines, name, dialect)
    lines = _join_quoted(lines, separator)
    rows = [split_line(line.replace("\n", " "), separator) for line in lines]
    if max(map(len, rows), default=0) > MOST_COLUMNS:
        raise InputError(
            f"{name} has more than {MOST_COLUMNS:,} columns, which is the limit. "
            "Save it with one row per site."
        )
    comments = [bool(COMMENT.match(line)) for line in lines]
    layout = find_layout(rows, comments, request.header, separator, request.whitespace)
    if layout is None:
        raise InputError(f"{name} is empty: it has no rows of data. Check that it was saved whole.")
    above = lines[: layout.first_row]
    line = len(preamble) + sum(text.count("\n") + 1 for text in above) + 1
    preamble += [text for i, text in enumerate(above) if i != layout.header_row]
    decimal = dialect.decimal or layout.decimal
    body = _Body(name, layout, separator, decimal, request, line)
    sample = "".join(text + "\n" for text in lines[layout.first_row :]).encode()
    for block in _closed_quotes(itertools.chain([sample + next(blocks, b"")], blocks)):
        body.add(block)
    if skipped := len(preamble) + body.skipped:
        audit.note(f"{name}: skipped {skipped:,} title, comment or empty line(s).")
    if decimal == ",":
        audit.note(f"{name}: commas are read as decimal marks (--decimal sets this).")
    return Table(
        body.frame(),
        name,
        has_header=layout.header_row is not None,
        preamble=[text for text in preamble if text.strip()],
        dialect=dialect,
        decimal=layout.decimal,
        point_is_usual=body.point_is_usual,
        lines=body.line_steps(),
    )


def _separator(lines: Sequence[str], name: str, dialect: Dialect) -> str:
    numbers_only = all(re.fullmatch(r"\s*(-?\d+(,\d+)?)?\s*", line) for line in lines)
    return "\t" if dialect.decimal == "," and numbers_only else find_separator(lines, name)


def _take_sample(
    blocks: Iterator[bytes], name: str, request: Request
) -> tuple[list[str], list[str], Iterator[bytes]]:
    """The lines up to `start_after`, enough lines to judge the layout by, and the other blocks."""
    if request.stop_at:
        blocks = _until(blocks, request.stop_at)
    before: list[str] = []
    lines: list[str] = []
    filled, marker = 0, request.start_after
    for block in blocks:
        start = size = 0
        while start < len(block):
            if filled >= _SAMPLE_LINES or (filled >= 20 and size > 2**20):
                return before, lines, itertools.chain([block[start:]], blocks)
            end = block.index(b"\n", start)
            line, start = block[start:end].decode(), end + 1
            lines.append(line)
            if marker and line.lstrip('"').startswith(marker):
                before, lines, filled, marker = lines, [], 0, None
            elif line.strip() and not COMMENT.match(line):
                filled, size = filled + 1, size + len(line)
            elif len(lines) > _LONGEST_PREAMBLE:
                raise InputError(
                    f"{name} has over {_LONGEST_PREAMBLE:,} empty or comment lines at its start, "
                    "which is the limit. Remove them."
                )
    return before, lines, iter(())


def _until(blocks: Iterator[bytes], prefix: str) -> Iterator[bytes]:
    marker = re.compile(b'\n"?' + re.escape(prefix.encode()))
    for block in blocks:
        if found := marker.search(b"\n" + block):
            yield block[: found.start()]
            return
        yield block


def _opens_quote(line: str, separator: str) -> bool:
    """Whether a quoted field is still open at the end of `line`."""
    if line.count('"') % 2 == 0 or COMMENT.match(line):
        return False
    return bool(re.search(rf'(^|{re.escape(separator)}) *"([^"]|"")*+$', line))


def _join_quoted(lines: Sequence[str], separator: str) -> list[str]:
    """Rejoin the lines of cells that hold line breaks."""
    records: list[str] = []
    joined = 0
    for line in lines:
        if records and joined < 100 and _opens_quote(records[-1], separator):
            records[-1] += "\n" + line
            joined += 1
        else:
            records.append(line)
            joined = 0
    return records


def _closed_quotes(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that do not end inside a quoted cell."""
    for block in blocks:
        if b'"' in block and block.count(b'"') % 2:
            block += next(blocks, b"")
        if block:
            yield block


class _Body:
    """The rows below the header, and the line on which each of them stands."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        separator: str,
        decimal: str | None,
        request: Request,
        line: int,
    ) -> None:
        self.name, self.separator, self.decimal, self.line = name, separator, decimal, line
        self.names, self.ragged = list(layout.names), request.whitespace
        self.has_header = layout.header_row is not None
        # Semicolons come from places where 1.234 is a thousand, so there a point needs proof.
        self.point_is_usual = separator != ";"
        self.text = {name_key(column) for column in request.text}
        self.columns = [self._new_column(column) for column in self.names]
        self.rows = self.skipped = 0
        self.steps: list[np.ndarray] = [np.array([[0], [line]])]

    def add(self, block: bytes) -> None:
        count = block.count(b"\n")
        cells = self._parse_clean(block, count)
        if cells is None:
            cells, lines = self._parse_lines(block)
        else:
            lines = self.line + np.arange(count)
        for column, part in zip(self.columns, cells, strict=True):
            column.add(part)
        jumps = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
        self.steps.append(np.array([self.rows + jumps, lines[jumps]]))
        self.rows += len(lines)
        self.line += count

    def line_steps(self) -> np.ndarray:
        return np.concatenate(self.steps, axis=1)

    def frame(self) -> pd.DataFrame:
        if not self.rows:
            raise InputError(
                f"{self.name} has a header ({', '.join(self.names[:8])[:200]}) but no rows of "
                "data. Check that it was saved whole."
            )
        series = {}
        for i, column in enumerate(self.columns):
            series[i] = column.finish()
            if self.rows > 100_000:
                pa.default_memory_pool().release_unused()
        frame = pd.DataFrame(series, copy=False)
        frame.columns = pd.Index(self.names)
        return frame

    def _new_column(self, name: str) -> ColumnBuilder:
        text = name_key(name) in self.text
        return ColumnBuilder(text=text, decimal=self.decimal, point_is_usual=self.point_is_usual)

    def _parse_clean(self, block: bytes, count: int) -> list[pa.Array] | None:
        """The columns of a block in which every line is a full row, or else `None`."""
        mark = self.separator
        if mark == " ":
            block = block.replace(b"\t", b" ")
        if b'"' in block and (block.count(b'"') % 2 or b' "' in block and mark != " "):
            return None
        names = [str(i) for i in range(len(self.names))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[word for word in MISSING_TEXT if word or mark != " "],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        cells = [column.combine_chunks() for column in table.columns]
        if len(table) != count or _may_hold_other_lines(block, cells):
            return None
        if mark == " " and any(pc.any(pc.equal(part, "")).as_py() for part in cells):
            return None
        return cells

    def _parse_lines(self, block: bytes) -> tuple[list[pa.Array], np.ndarray]:
        rows, lines, line = [], [], self.line
        records = block.decode().split("\n")[:-1]
        for record in _join_quoted(records, self.separator) if b'"' in block else records:
            row = [] if COMMENT.match(record) else self._split(record, line)
            # In a single column, "" is how pandas and spreadsheets write a missing value.
            if not any(row) and not (record == '""' and len(self.names) == 1):
                self.skipped += 1
            else:
                rows.append(row if len(row) == len(self.names) else self._fit(row, record, line))
                lines.append(line)
            line += record.count("\n") + 1
        columns = list(itertools.zip_longest(*rows, fillvalue=""))
        columns += [("",) * len(rows)] * (len(self.names) - len(columns))
        return [pa.array(column, pa.string()) for column in columns], np.array(lines, np.int64)

    def _split(self, record: str, line: int) -> list[str]:
        if '"' in record and _opens_quote(record, self.separator):
            raise InputError(
                f"{self.name}, line {line}: a quotation mark opens and never closes in "
                f"{record[:60]!r}. Close or remove it."
            )
        return split_line(record, self.separator)

    def _fit(self, row: list[str], record: str, line: int) -> list[str]:
        """A row of the wrong length, if nothing can have moved to another column."""
        width = len(self.names)
        if len(row) > width and not any(row[width:]):
            return row[:width]
        if len(row) < width and (self.ragged or not any(self.names[len(row) :])):
            return row
        if self.ragged and not self.has_header and len(row) < 1000:
            for i in range(width, len(row)):
                self.names.append(str(i + 1))
                self.columns.append(self._new_column(self.names[-1]))
                self.columns[-1].add(pa.nulls(self.rows, pa.string()))
            return row
        marks = SEPARATOR_NAMES.get(self.separator, repr(self.separator))
        raise InputError(
            f"{self.name}, line {line}: {record[:80]!r} has {len(row)} "
            f"field{'s' * (len(row) > 1)} where the table has {width}, when split at {marks}. "
            "Repair or remove the line, put quotes around values that hold the separator, "
            "or name the right one with --separator."
        )


def _may_hold_other_lines(block: bytes, cells: Sequence[pa.Array]) -> bool:
    """Whether a block's columns show a line that could be empty or a comment."""
    first = cells[0]
    if first.null_count and (block.startswith(b"\n") or b"\n\n" in block):
        return True
    if first.null_count and len(cells) > 1:
        last = cells[-1].filter(first.is_null())
        if last.null_count or pc.any(pc.utf8_is_space(last)).as_py():
            return True
    starts = pc.unique(pc.utf8_slice_codeunits(first, 0, 1)).drop_null().to_pylist()
    # A track line has no separator, so only a single column lets it pass for a row.
    marks = "#@`tb" if len(cells) == 1 else "#@"
    return any(start in marks or start.isspace() for start in starts)
