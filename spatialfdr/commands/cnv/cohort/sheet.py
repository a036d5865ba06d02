"""A sample sheet: a row for each file, with its sample's name and any options of its own."""

import os
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import SAMPLE_NAMES, sample_name
from spatialfdr.commands.cnv.cohort.entry import Entry, is_path, stamp
from spatialfdr.errors import listed
from spatialfdr.genome.probes import CHROM_NAMES
from spatialfdr.paths import expanded
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.table import Table, name_key

_FILE_NAMES = (
    *("file", "path", "filename", "filepath", "files", "input", "cnr", "bam", "cram", "bigwig"),
    *("tumor_bam", "tumour_bam", "tumor", "tumour"),
)
_SAMPLE_NAMES = (*SAMPLE_NAMES, "name", "id")
_OWN_FILES = {"normal": ("normal", "normal_bam", "normal_file"), "baf": ("baf", "vcf", "baf_file")}
_OWN_NAMES = ("baf_sample", "baf_normal")
_OWN_NUMBERS = ("baseline", "purity", "ploidy")
_NO_FILE = ("-", ".", "none")
# The first files of a list may be missing.
_ROWS_TRIED = 5


def list_entries(reader: Reader, source: Any) -> list[Entry]:
    """Of a file with one path on each line, which may have blanks or commas. Of any other, none."""
    lines = [line.strip().strip('"') for line in reader.head(source)]
    lines = [line for line in lines if line and line[0] != "#"][:_ROWS_TRIED]
    if not any(_exists(line, source) for line in lines):
        return []
    unsplit = copy(reader)  # It shares the audit, and what was read from a pipe.
    unsplit.dialect = replace(reader.dialect, separator="\t")
    return sheet_entries(unsplit, source, unsplit.table(source, header=len(lines) > 1))


def is_sheet(table: Table, source: Any, chrom: str | None) -> bool:
    """It has a column of files and none of chromosomes; or it is a bare list of files."""
    keys = set(map(name_key, table.columns))
    if keys & set(map(name_key, CHROM_NAMES if chrom is None else [str(chrom)])):
        return False
    return _file_column(table, source) is not None


def sheet_entries(reader: Reader, source: Any, table: Table) -> list[Entry]:
    column = _file_column(table, source)
    assert column is not None
    # Again, so that 007 stays a name, and the first file of a bare list is no header.
    ending = Path(column).suffix
    like_a_file = ending and any(text.endswith(ending) for text in _texts(table, column))
    bare = is_path(source) and bool(not table.has_header or like_a_file or _exists(column, source))
    place = table.columns.index(column)
    table = reader.table(source, header=not bare, text=[*table.columns, "1", "2"])
    column = table.columns[place]
    beside = table.columns[1 - place] if bare and len(table.columns) == 2 else None
    sample = beside or table.find(_SAMPLE_NAMES, flag="sample")
    files, own, used = _paths(table, column, source), *_own_options(table, source)
    names = _texts(table, sample) if sample else [""] * len(table)
    entries: dict[str, Entry] = {}
    for row, (file, name) in enumerate(zip(files, names, strict=True)):
        if not file:
            raise table.error(row, column, "names no file", "Give one, or remove the row.")
        name = name or sample_name(file)
        if name in entries:
            remedy = "Give each sample one row, and a name of its own in a column 'sample'."
            raise table.error(row, sample or column, "repeats a sample", remedy)
        entries[name] = Entry(file, name, file, own[row])
    unused = [name for name in table.columns if name not in (column, sample, *used)]
    reader.audit.note(
        f"{table.name} is read as a sample sheet."
        + f" Each sample has its own {listed(used, quote=str)}." * bool(used)
        + f" Not used: {listed(unused, 10, str)}." * bool(unused)
    )
    return list(entries.values())


def _file_column(table: Table, source: Any) -> str | None:
    texts = [column for column in table.columns[:100] if not table.is_numeric(column)]
    by_key = {name_key(column): column for column in texts}
    if named := [by_key[key] for key in map(name_key, _FILE_NAMES) if key in by_key]:
        return named[0]
    first = table.frame.iloc[:_ROWS_TRIED]
    return next((c for c in texts if any(_exists(cell, source) for cell in first[c])), None)


def _own_options(table: Table, source: Any) -> tuple[list[dict[str, Any]], list[str]]:
    """For each row, without its empty cells; and the columns that they came from."""
    own: list[dict[str, Any]] = [{} for _ in range(len(table))]
    used = []
    for option, column, values in _option_columns(table, source):
        used.append(column)
        for row, value in enumerate(values):
            if value not in ("", None):
                own[row][option] = value
    return own, used


def _option_columns(table: Table, source: Any) -> Iterator[tuple[str, str, list[Any]]]:
    for option, names in _OWN_FILES.items():
        if column := table.find(names, flag=option):
            yield option, column, _paths(table, column, source)
    for option in _OWN_NAMES:
        if column := table.find([option], flag=option):
            yield option, column, _texts(table, column)
    for option in _OWN_NUMBERS:
        if column := table.find([option], flag=option):
            numbers = table.numbers(column)
            if (infinite := np.isinf(numbers)).any():
                raise table.error(int(infinite.argmax()), column, "is infinite", "Correct it.")
            yield option, column, [None if np.isnan(n) else float(n) for n in numbers]


def _texts(table: Table, column: str) -> list[str]:
    codes, labels = table.categories(column)
    return [labels[code] if code >= 0 else "" for code in codes]


def _paths(table: Table, column: str, source: Any) -> list[str]:
    texts = ("" if text.lower() in _NO_FILE else text for text in _texts(table, column))
    return [text and _located(text, source) for text in texts]


def _located(text: str, sheet: Any) -> str:
    """From the sheet's folder if it is there, and else from the working one.

    A sheet that was written on Windows has backslashes.
    """
    forms = [text, text.replace("\\", "/")]
    if is_path(sheet) and not text.startswith("~"):
        forms = [*(str(Path(sheet).parent / form) for form in forms), *forms]
    return next((form for form in forms if os.path.lexists(expanded(form))), text)


def _exists(text: Any, sheet: Any) -> bool:
    return isinstance(text, str) and "." in text and stamp(_located(text, sheet)) is not None
