"""Delimited text: its separator and layout from a sample of lines, then its rows in blocks."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.body import Body
from spatialfdr.tables.dialect import Dialect
from spatialfdr.tables.footer import without_footer
from spatialfdr.tables.layout import find_layout
from spatialfdr.tables.sniff import (
    COMMENT,
    find_separator,
    join_quoted,
    ruled_cuts,
    split_line,
    with_tabs,
)
from spatialfdr.tables.spelling import plain
from spatialfdr.tables.table import Table

MOST_COLUMNS = 100_000
_SAMPLE_LINES = 500
_LONGEST_PREAMBLE = 1_000_000
# Each column of each block has a fixed cost, so tables wider than this are read in larger blocks.
_WIDE = 40


@dataclass(frozen=True)
class Request:
    """What the caller knows about a table. See `Reader.table`."""

    header: bool | None = None
    text: Collection[str] = ()
    start_after: str | None = None
    stop_at: str | None = None
    whitespace: bool = False


def read_delimited(
    blocks: Iterator[bytes],
    name: str,
    request: Request,
    dialect: Dialect,
    audit: Audit,
    jobs: int = 1,
) -> Table:
    """Read a table from blocks of whole UTF-8 lines."""
    separator = " " if request.whitespace else dialect.separator
    audit.options_used |= {"decimal"} if request.whitespace else {"decimal", "separator"}
    if request.stop_at:
        blocks = _until(blocks, request.stop_at)
    blocks = without_footer(blocks, name, separator, audit)
    preamble, lines, blocks = _take_sample(blocks, name, request)
    if lines and re.fullmatch(r'"?sep=[ -~\t]"?', lines[0]):  # Excel's declaration.
        separator = separator or lines[0].strip('"')[4:] or None
        preamble.append(lines.pop(0))
    separator = separator or _separator(lines, name, dialect)
    if separator in " \t" and not request.whitespace and (cuts := ruled_cuts(lines)):
        lines, separator = [with_tabs(line, cuts) for line in lines], "\t"
        blocks = (_cut_block(block, cuts) for block in blocks)
    lines = join_quoted(lines, separator)
    rows = [split_line(line.replace("\n", " "), separator) for line in lines]
    rows = [
        row if line.isascii() else list(map(plain, row))
        for row, line in zip(rows, lines, strict=True)
    ]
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
    body = Body(
        name, layout, separator, decimal, line, text=request.text, ragged=request.whitespace
    )
    sample = "".join(text + "\n" for text in lines[layout.first_row :]).encode()
    blocks = itertools.chain([sample + next(blocks, b"")], blocks)
    body.read(_closed_quotes(_joined(blocks, 4) if len(layout.names) > _WIDE else blocks), jobs)
    if body.hashed:
        audit.note(f"{name}: {body.hashed:,} line(s) start with # but are full rows, and are read.")
    if skipped := len(preamble) + body.skipped:
        audit.note(f"{name}: skipped {skipped:,} title, comment or empty line(s).")
    if decimal == ",":
        audit.note(f"{name}: commas are read as decimal marks (--decimal sets this).")
    return Table(
        body.frame(jobs),
        name,
        has_header=layout.header_row is not None,
        preamble=[text for text in preamble if text.strip()],
        dialect=dialect,
        decimal=layout.decimal,
        point_is_usual=body.point_is_usual,
        lines=body.line_steps(),
        units=layout.units,
        audit=audit,
    )


def _separator(lines: Sequence[str], name: str, dialect: Dialect) -> str:
    numbers_only = all(re.fullmatch(r"\s*(-?\d+(,\d+)?)?\s*", line) for line in lines)
    return "\t" if dialect.decimal == "," and numbers_only else find_separator(lines, name)


def _take_sample(
    blocks: Iterator[bytes], name: str, request: Request
) -> tuple[list[str], list[str], Iterator[bytes]]:
    """The lines up to `start_after`, enough lines to judge the layout by, and the other blocks."""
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


def _closed_quotes(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that do not end inside a quoted cell."""
    for block in blocks:
        if b'"' in block and block.count(b'"') % 2:
            block += next(blocks, b"")
        if block:
            yield block


def _cut_block(block: bytes, cuts: Sequence[int]) -> bytes:
    return "\n".join(with_tabs(line, cuts) for line in block.decode().split("\n")).encode()


def _joined(blocks: Iterator[bytes], count: int) -> Iterator[bytes]:
    while block := b"".join(itertools.islice(blocks, count)):
        yield block
