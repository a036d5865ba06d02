"""The rows below a header: parsed by Arrow where a block is clean, else line by line."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spatialfdr.errors import InputError
from spatialfdr.tables.column_builder import ColumnBuilder, Part, first_bytes, missing_as_null
from spatialfdr.tables.layout import Layout
from spatialfdr.tables.numbers import MISSING_TEXT
from spatialfdr.tables.sniff import (
    COMMENT,
    SEPARATOR_NAMES,
    is_row_with_hash,
    join_quoted,
    opens_quote,
    split_line,
)
from spatialfdr.tables.spelling import name_key
from spatialfdr.workers import on_threads, workers

# One thread decompresses and cuts the blocks, and cannot feed more than this many.
_MOST_THREADS = 6
_MANY_ROWS = 100_000
_SPACE, _LINE_FEED = b" \n"


@dataclass(frozen=True)
class _Block:
    text: bytes
    lines: int
    parts: list[Part] | None
    """Its columns, if every line is a full row."""


class Body:
    """Gathers the columns, and the line on which each row stands."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        separator: str,
        decimal: str | None,
        line: int,
        *,
        text: Collection[str],
        ragged: bool,
    ) -> None:
        self.name, self.separator, self.decimal, self.line = name, separator, decimal, line
        self.layout, self.names, self.ragged = layout, list(layout.names), ragged
        self.has_header = layout.header_row is not None
        # Semicolons come from places where 1.234 is a thousand, so there a point needs proof.
        self.point_is_usual = separator != ";"
        self.text = {name_key(column) for column in text}
        self.columns = [self._new_column(column) for column in self.names]
        self.rows = self.skipped = self.hashed = 0
        self.steps: list[np.ndarray] = [np.array([[0], [line]])]

    def read(self, blocks: Iterator[bytes], jobs: int) -> None:
        """Blocks are parsed apart and joined in order, so that `jobs` changes nothing."""
        first = list(itertools.islice(blocks, 2))
        if len(first) < 2:  # Not worth starting threads for.
            for block in first:
                self._add(self._parse(block))
            return
        with workers(self._parse, min(jobs, _MOST_THREADS)) as spread:
            for parsed in spread(itertools.chain(first, blocks)):
                self._add(parsed)

    def line_steps(self) -> np.ndarray:
        return np.concatenate(self.steps, axis=1)

    def frame(self, jobs: int) -> pd.DataFrame:
        if not self.rows:
            raise InputError(
                f"{self.name} has a header ({', '.join(self.names[:8])[:200]}) but no rows of "
                "data. Check that it was saved whole."
            )
        large = self.rows > _MANY_ROWS

        def finished(column: ColumnBuilder) -> pd.Series:
            series = column.finish()
            if large:
                pa.default_memory_pool().release_unused()
            return series

        series = on_threads(finished, self.columns, min(jobs, _MOST_THREADS) if large else 1)
        frame = pd.DataFrame(dict(enumerate(series)), copy=False)
        frame.columns = pd.Index(self.names)
        return frame

    def _new_column(self, name: str) -> ColumnBuilder:
        text = name_key(name) in self.text
        return ColumnBuilder(text=text, decimal=self.decimal, point_is_usual=self.point_is_usual)

    def _parse(self, block: bytes) -> _Block:
        """Runs on any thread, and changes nothing."""
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == _LINE_FEED))
        cells = _clean_columns(block, count, self.separator, len(self.layout.names))
        return _Block(block, count, None if cells is None else self._converted(cells))

    def _converted(self, cells: Sequence[pa.Array]) -> list[Part]:
        return [column.convert(part) for column, part in zip(self.columns, cells, strict=False)]

    def _add(self, block: _Block) -> None:
        if block.parts is not None and len(block.parts) == len(self.columns):
            parts, rows = block.parts, block.lines
            self.steps.append(np.array([[self.rows], [self.line]]))
        else:
            cells, lines = self._parse_lines(block.text)
            parts, rows = self._converted(cells), len(lines)
            jumps = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
            self.steps.append(np.array([self.rows + jumps, lines[jumps]]))
        for column, part in zip(self.columns, parts, strict=True):
            column.add(part)
        self.rows += rows
        self.line += block.lines

    def _parse_lines(self, block: bytes) -> tuple[list[pa.Array], np.ndarray]:
        rows, lines, line = [], [], self.line
        records = block.decode().split("\n")[:-1]
        for record in join_quoted(records, self.separator) if b'"' in block else records:
            row = self._hashed_row(record) if COMMENT.match(record) else self._split(record, line)
            # In a single column, "" is how pandas and spreadsheets write a missing value.
            if not any(row) and not (record == '""' and len(self.names) == 1):
                self.skipped += 1
            else:
                rows.append(row if len(row) == len(self.names) else self._fit(row, record, line))
                lines.append(line)
            line += record.count("\n") + 1
        columns = list(itertools.zip_longest(*rows, fillvalue=""))
        columns += [("",) * len(rows)] * (len(self.names) - len(columns))
        cells = [missing_as_null(pa.array(column, pa.string())) for column in columns]
        return cells, np.array(lines, np.int64)

    def _hashed_row(self, record: str) -> list[str]:
        """The cells of a line that starts like a comment, or none if it is one."""
        row = split_line(record, self.separator)
        if self.has_header and is_row_with_hash(row, self.names, self.layout.has_values):
            self.hashed += 1
            return row
        return []

    def _split(self, record: str, line: int) -> list[str]:
        if '"' in record and opens_quote(record, self.separator):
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
                column = self._new_column(self.names[-1])
                column.add(column.convert(pa.nulls(self.rows, pa.string())))
                self.columns.append(column)
            return row
        marks = SEPARATOR_NAMES.get(self.separator, repr(self.separator))
        raise InputError(
            f"{self.name}, line {line}: {record[:80]!r} has {len(row)} "
            f"field{'s' * (len(row) > 1)} where the table has {width}, when split at {marks}. "
            "Repair or remove the line, put quotes around values that hold the separator, "
            "or name the right one with --separator."
        )


def _clean_columns(block: bytes, count: int, mark: str, width: int) -> list[pa.Array] | None:
    """The columns of a block in which every line is a full row, or else `None`."""
    quoted = b'"' in block
    if mark == " ":
        block = block.replace(b"\t", b" ")
        block = block if quoted else _single_spaced(block)
    if quoted and (block.count(b'"') % 2 or (mark != " " and b' "' in block)):
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(block) + 1, use_threads=False
            ),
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
    cells = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
    if len(table) != count or _may_hold_other_lines(block, cells):
        return None
    if mark == " " and any(pc.any(pc.equal(part, "")).as_py() for part in cells):
        return None
    return cells


def _single_spaced(block: bytes) -> bytes:
    """Without the blanks that only align columns."""
    text = np.frombuffer(block, np.uint8)
    after_gap = np.append(True, (text[:-1] == _SPACE) | (text[:-1] == _LINE_FEED))
    spare = after_gap & (text == _SPACE)
    return (text[~spare].tobytes() if spare.any() else block).replace(b" \n", b"\n")


def _may_hold_other_lines(block: bytes, cells: Sequence[pa.Array]) -> bool:
    """Whether a block's columns show a line that could be empty or a comment."""
    first = cells[0]
    if first.null_count and (block.startswith(b"\n") or b"\n\n" in block):
        return True
    if first.null_count and len(cells) > 1:
        last = cells[-1].filter(first.is_null())
        if last.null_count or pc.any(pc.utf8_is_space(last)).as_py():
            return True
    # A track line has no separator, so only a single column lets it pass for a row.
    marks = "#@=`tb" if len(cells) == 1 else "#@="
    if not any(map(first_bytes(first).__contains__, f"{marks} \t".encode())):
        return False
    trimmed = pc.utf8_ltrim_whitespace(first)
    starts = pc.unique(pc.utf8_slice_codeunits(trimmed, 0, 1)).drop_null().to_pylist()
    return any(start in marks for start in starts)
