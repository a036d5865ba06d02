"""One region of a file that is compressed with bgzip and indexed with tabix."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import find_region
from spatialfdr.tables.delimited import Request, read_delimited
from spatialfdr.tables.layout import find_layout
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.sniff import COMMENT, split_line
from spatialfdr.tables.table import Table

# Enough rows to tell a header from data.
_ROWS_TO_JUDGE = 100


def tabix_table(reader: Reader, path: str | os.PathLike, region: str) -> Table:
    """The rows that overlap `region`, under the file's header if it has one."""
    file = reader.path(path)
    index = _index(file)
    try:
        import pysam
    except ImportError as error:
        raise InputError(
            "Reading a region through a tabix index needs pysam, which does not run on Windows. "
            "Run pip install pysam, or read the whole file."
        ) from error
    top = _lines_above_data(reader, path)
    verbosity = pysam.set_verbosity(0)  # Otherwise htslib prints its own messages beside ours.
    try:
        with pysam.TabixFile(str(file), index=str(index), encoding="utf-8") as indexed:
            rows = indexed.fetch(*find_region(region, indexed.contigs, file.name))
            first = next(rows, None)
            if first is None:
                raise InputError(f"{file.name} has no rows in {region}. Choose another region.")
            table = read_delimited(
                _blocks(itertools.chain(top, [first], rows)),
                f"{file.name} ({region})",
                Request(header=None if top else False),
                replace(reader.dialect, separator="\t"),
                reader.audit,
            )
    except InputError:
        raise
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{region} cannot be read from {file.name} through {index.name} ({error}). "
            "Check the region, compress the file with bgzip and index it again with tabix."
        ) from error
    finally:
        pysam.set_verbosity(verbosity)
    table.lines = None  # An index does not know line numbers, so rows count within the region.
    return table


def _index(file: Path) -> Path:
    for suffix in (".tbi", ".csi"):
        if (index := file.with_name(file.name + suffix)).is_file():
            return index
    raise InputError(
        f"{file.name} has no tabix index ({file.name}.tbi) beside it. Compress it with bgzip "
        "and index it with tabix, or read the whole file."
    )


def _lines_above_data(reader: Reader, path: str | os.PathLike) -> list[str]:
    """Taken from the file itself, as the index does not return header lines that it skips."""
    wanted = 1000
    while True:  # A header may list every contig of an assembly.
        lines = reader.head(path, wanted)
        comments = [bool(COMMENT.match(line)) for line in lines]
        if len(lines) < wanted or comments.count(False) >= _ROWS_TO_JUDGE:
            break
        wanted *= 8
    layout = find_layout([split_line(line, "\t") for line in lines], comments, None, "\t", False)
    return lines[: layout.first_row] if layout else lines


def _blocks(lines: Iterable[str]) -> Iterator[bytes]:
    lines = iter(lines)
    while batch := list(itertools.islice(lines, 50_000)):
        yield "".join(line.rstrip("\r") + "\n" for line in batch).encode()
