"""What the user gave: one table, or the files of a list, a pattern, a folder or a sample sheet."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from spatialfdr.commands.cnv.adapter.ratios import sample_name
from spatialfdr.commands.cnv.adapter.read import BIGWIG, READS, OpenedTable, Reading, has_index
from spatialfdr.commands.cnv.cohort.entry import Entry, is_path, leaves
from spatialfdr.commands.cnv.cohort.sheet import is_sheet, list_entries, sheet_entries
from spatialfdr.commands.cnv.cohort.wide import wide_entries
from spatialfdr.errors import InputError, listed
from spatialfdr.paths import expanded
from spatialfdr.tables.reader import Reader, Source

NO_TABLES = (*READS, *BIGWIG, ".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
_INDEX = re.compile(r"\.(tbi|csi|bai|crai|fai|gzi|md5|sha256)$", re.IGNORECASE)
_NO_DATA = re.compile(
    r"^(readme|licen[cs]e|thumbs\.db|desktop\.ini|~\$)|\.(pdf|png|svg|jpe?g|html?|json|toml|"
    r"ya?ml|md|log|sh|py|r|rds|rdata|fa|fasta|fna|dict)(\.gz)?$",
    re.IGNORECASE,
)


def find_inputs(
    reader: Reader, data: Any, reading: Reading, normals: Collection[str] = ()
) -> list[Entry] | Source | OpenedTable:
    """A list for a cohort, and else the one input, which is opened if it is a plain table.

    `normals` are columns that are not to be called.
    """
    given = matches(data)
    if len(given) > 1 or is_folder(given[0]):
        files = [
            file
            for source in given
            for file in (folder_files(source, reader, reading) if is_folder(source) else [source])
        ]
        return file_entries(files)
    (source,) = given
    if is_path(source):
        no_table = os.fspath(source).lower().endswith(NO_TABLES)
        if no_table or (reading.region is not None and has_index(source)):
            return source  # type: ignore[no-any-return]
        if entries := [e for e in wide_entries(reader, source, reading) if e.name not in normals]:
            return entries
        if entries := list_entries(reader, source):
            return entries
    # `open_alleles` knows by its path a table that is also given as `baf`.
    if isinstance(source, OpenedTable) or (
        is_path(reading.baf) and str(reading.baf) == str(source)
    ):
        return source
    table = reader.table(source)
    if is_sheet(table, source, reading.columns.chrom):
        return sheet_entries(reader, source, table)
    return OpenedTable(table, sample_name(source))


def matches(data: Any) -> list[Any]:
    """The inputs as a list. Patterns are expanded here, as not every shell does it."""
    sources: list[Any] = []
    for source in data if isinstance(data, list | tuple) else [data]:
        pattern = isinstance(source, str) and set(source) & set("*?[") and "://" not in source
        if pattern and not os.path.lexists(expanded(source)):
            if not (found := glob.glob(str(expanded(source)))):  # noqa: PTH207
                raise InputError(f"The file {source!r} does not exist. No file matches it.")
            sources += sorted(found)
        else:
            sources.append(source)
    if not sources:
        raise InputError("The list of inputs is empty. Give a file or a table, or several.")
    if len(sources) > 1:
        sources = [s for s in sources if not (is_path(s) and _INDEX.search(str(s)))] or sources
    return sources


def folder_files(folder: Any, reader: Reader, reading: Reading) -> list[str]:
    """Those that may hold samples, by name. An earlier result's files are not among them."""
    from spatialfdr.report.folder import earlier_files

    place = expanded(folder)
    try:
        names = sorted(path.name for path in place.iterdir() if not path.is_dir())
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from error
    ours = set(earlier_files(place))
    names = [n for n in names if not (n.startswith(".") or _INDEX.search(n) or n in ours)]
    # Such as the normals, which were read before.
    named = [*reader.audit.inputs, *(value for _, value in leaves(reading))]
    helpers = {expanded(value).resolve() for value in named if is_path(value)}
    found = [n for n in names if not _NO_DATA.search(n) and (place / n).resolve() not in helpers]
    # CNVkit writes coverages and segments beside its ratios.
    found = [name for name in found if re.search(r"\.cnr(\.gz)?$", name)] or found
    if not found:
        raise InputError(
            f"{os.fspath(folder)!r} is a folder with no file of ratios or reads. Give the files, "
            f"or for those in its subfolders a pattern such as '{Path(folder, '*', '*.cnr')}'."
        )
    if unused := sorted(set(names) - set(found)):
        reader.audit.note(f"In {folder}, these are not read as samples: {listed(unused, 5, str)}.")
    return [str(Path(folder, name)) for name in found]


def file_entries(sources: list[Any]) -> list[Entry]:
    """A sample is named by its file; where names repeat, by its folder and file."""
    paths = [Path(source) for source in sources if is_path(source)]
    places = Counter(os.path.abspath(expanded(path)) for path in paths)  # noqa: PTH100
    if twice := [path for path, count in places.items() if count > 1]:
        raise InputError(f"{twice[0]} is given more than once. Give each file once.")
    labels = [os.fspath(s) if is_path(s) else f"table {n}" for n, s in enumerate(sources, 1)]
    names = [sample_name(source) for source in sources]
    for attempt in range(2):
        counts = Counter(names)
        for number, source in enumerate(sources):
            if not is_path(source):
                names[number] = f"sample{number + 1}"
            elif counts[names[number]] > 1:
                in_folder = f"{expanded(source).absolute().parent.name}/{names[number]}"
                names[number] = labels[number] if attempt else in_folder
    return list(map(Entry, sources, names, labels))


def is_folder(source: Any) -> bool:
    return is_path(source) and bool(os.fspath(source)) and os.path.isdir(expanded(source))  # noqa: PTH112
