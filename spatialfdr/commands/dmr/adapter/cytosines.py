"""One file per sample, with a row for each cytosine."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spatialfdr.commands.dmr.adapter.contexts import (
    Chosen,
    in_context,
    of_modification,
    read_strands,
    second_strands,
)
from spatialfdr.commands.dmr.adapter.cpgs import (
    POSITION_BITS,
    Places,
    Placing,
    in_region,
    site_table,
)
from spatialfdr.commands.dmr.adapter.layouts import (
    EXAMPLE,
    Layout,
    given_layout,
    known_layout,
    titled_context,
)
from spatialfdr.commands.dmr.adapter.matrix import empty_counts, read_counts
from spatialfdr.commands.dmr.adapter.sample_columns import SampleColumns
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import match_chromosomes
from spatialfdr.genome.probes import Probes, read_probes
from spatialfdr.paths import expanded
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.spelling import chromosome_key
from spatialfdr.tables.table import Table

FILE_NAMES = ("file", "path", "filename", "filepath", "files")


@dataclass(frozen=True)
class _Sample:
    keys: Ints
    """Chromosome and position in one number."""
    hits: Floats
    reads: Floats
    """1 for each value, if the file has no counts."""
    strands: Ints


def sample_paths(sheet: Table, source: Source, rows: Ints) -> list[Path]:
    """Relative paths start at the sheet's folder, or else at the working directory."""
    column = sheet.require(FILE_NAMES, flag="samples")
    folder = expanded(source).parent if isinstance(source, str | os.PathLike) else Path()
    names, paths = sheet.text(column), []
    for row in map(int, rows):
        given = expanded(names[row])
        found = [p for p in (folder / given, given) if os.path.isfile(p)]  # noqa: PTH113
        if not found:
            raise sheet.error(
                row, column, "is not a file", "Give its path from the sheet's folder."
            )
        if found[0] in paths:
            raise sheet.error(row, column, "is named twice", "Give each sample its own file.")
        paths.append(found[0])
    return paths


def read_cytosines(
    reader: Reader,
    paths: list[Path],
    placing: Placing,
    chosen: Chosen,
    columns: Mapping[str, str] | None = None,
) -> tuple[Places, Floats, Floats | None]:
    """Shares and coverage at every position that some sample has."""
    names: dict[str, int] = {}
    samples = [_read_sample(reader, path, placing, chosen, columns, names) for path in paths]
    keys = _union([sample.keys for sample in samples])
    if chosen.wanted_context == "CG":
        keys = keys[~second_strands(keys, _strands_at(keys, samples), reader.audit)]
    shares, coverage = empty_counts(len(keys), len(samples))
    for j in range(len(paths)):
        sample = samples.pop(0)
        # A second strand falls to the position before it.
        site = np.searchsorted(keys, sample.keys, side="right") - 1
        coverage[:, j] = np.bincount(site, sample.reads, len(keys))
        with np.errstate(invalid="ignore"):
            shares[:, j] = np.bincount(site, sample.hits, len(keys)) / coverage[:, j]
    start = keys & (2**POSITION_BITS - 1)
    places = Places(Probes.of(keys >> POSITION_BITS, list(names), start, start + 1))
    counted = columns is None or bool(columns.keys() & {"coverage", "unmethylated"})
    return places, shares, coverage if counted else None


def _read_sample(
    reader: Reader,
    path: Path,
    placing: Placing,
    chosen: Chosen,
    columns: Mapping[str, str] | None,
    names: dict[str, int],
) -> _Sample:
    table, audit = _table(reader, path, placing), reader.audit
    head = reader.head(path)
    layout = given_layout(table, columns) if columns else known_layout(table, head)
    try:
        first = str(layout.position or layout.start)
        probes = read_probes(table, layout.chrom, first, None, audit, one_based=not layout.start)
        hits, reads = _amounts(table, layout, audit)
    except InputError as error:
        other = f" It was read as {layout.format}; for another layout, use {EXAMPLE}."
        raise InputError(f"{error}{other * (not columns)}") from error
    audit.note(f"Sample files are read as {layout.format}.")
    if not layout.context and (own := titled_context(table.name, head)) not in (
        None,
        chosen.context,
    ):
        audit.warn(
            f"Sample files say in their name or title that they hold {own}. Add --context {own}."
        )
    keep = _wanted_rows(table, layout, chosen, probes.chrom >= 0, audit)
    if placing.region:
        inside = in_region(probes, placing.region, table.name)
        audit.drop(f"outside {placing.region}", int((keep & ~inside).sum()))
        keep &= inside
    chrom = _shared_codes(probes.names, names, table.name)[probes.chrom[keep]]
    keys = (chrom << POSITION_BITS) + probes.start[keep]
    sample = _Sample(keys, hits[keep], reads[keep], read_strands(table, layout.strand)[keep])
    if not (repeats := len(keys) - len(_union([keys]))):
        return sample
    if layout.modification and len(set(table.text(layout.modification)[keep])) > 1:
        # modkit lists the same reads once for each motif that a base lies in.
        rows = np.unique(2 * keys + (sample.strands < 0), return_index=True)[1]
        audit.drop("the same base under a second motif", len(keys) - len(rows))
        return _Sample(*(column[rows] for column in vars(sample).values()))
    audit.note(f"{table.name}: rows that repeat a position ({repeats:,}) were pooled.")
    return sample


def _wanted_rows(table: Table, layout: Layout, chosen: Chosen, keep: Bools, audit: Audit) -> Bools:
    fits = in_context(table, layout.context, chosen) if layout.context else None
    if layout.modification:
        coded, by_motif = of_modification(table, layout.modification, chosen)
        audit.drop("another modification (see --modification)", int((keep & ~coded).sum()))
        keep, fits = keep & coded, by_motif if fits is None else fits
    elif chosen.modification:
        raise InputError(
            f"--modification needs bedMethyl files with a code in each row, and {table.name} is "
            f"read as {layout.format}. Leave it out."
        )
    if fits is None:
        if chosen.context:
            audit.note(f"The files name no context, so all rows are taken as {chosen.context}.")
        return keep
    reason = f"not in the context {chosen.wanted_context} (see --context)"
    audit.drop(reason, int((keep & ~fits).sum()))
    return keep & fits


def _table(reader: Reader, path: Path, placing: Placing) -> Table:
    table = site_table(reader, path, placing, None)
    if len(table.columns) > 4 and table.frame[table.columns[-1]].isna().all():
        # A separator at the end of every line.
        table.frame.pop(table.columns[-1])
    last = table.columns[-1]
    if len(table.columns) == 10 and " " in str(table.frame[last].iloc[0]).strip():
        # Older modkit separates the columns from the tenth on by spaces.
        parts = table.frame.pop(last).astype(str).str.split(expand=True)
        for number in parts:
            table.frame[str(10 + number)] = parts[number]
    return table


def _shared_codes(own: tuple[str, ...], names: dict[str, int], source: str) -> Ints:
    """Number chromosomes as the earlier files did, however each file spells them."""
    known = match_chromosomes(names, own, sources=("the first file", source)) if names else {}
    spelled = {chromosome_key(name): name for name in names}
    shared = [known.get(name) or spelled.get(chromosome_key(name), name) for name in own]
    return np.array([names.setdefault(name, len(names)) for name in shared], np.int64)


def _amounts(table: Table, layout: Layout, audit: Audit) -> tuple[Floats, Floats]:
    """Methylated reads and all reads."""
    if layout.methylated:
        counts = SampleColumns(None, layout.methylated, layout.unmethylated, layout.coverage)
        hits, reads = read_counts(table, counts)
        if layout.percent:
            _check_percent(table, layout.percent, hits, reads)
        return hits, reads
    column, whole = str(layout.percent or layout.beta), 100 if layout.percent else 1
    share = table.numbers(column) / whole
    if (bad := (share < 0) | (share > 1)).any():
        kind = "percentage" if layout.percent else "beta"
        raise table.error(int(bad.argmax()), column, f"is not a {kind}", f"Give 0 to {whole}.")
    if layout.percent and (share > 0).any() and not (share > 0.01).any():
        audit.warn(
            f"No percentage in column {column!r} of a sample's file is above 1. If they are "
            "fractions, give that column to --columns as beta."
        )
    if layout.coverage is None:
        return np.nan_to_num(share).astype(np.float32), np.isfinite(share).astype(np.float32)
    reads = read_counts(table, SampleColumns(None, layout.coverage, None, layout.coverage))[1]
    reads[np.isnan(share)] = 0
    return np.round(np.nan_to_num(share) * reads).astype(np.float32), reads


def _check_percent(table: Table, column: str, hits: Floats, reads: Floats) -> None:
    """Six numeric columns could be anything, such as methylated reads and coverage."""
    wrong = np.abs(table.numbers(column) * reads - 100 * hits) > 1.01 * reads
    if wrong.any():
        problem = "is not the percentage that the two counts after it give"
        remedy = "Columns 4 to 6 must be percent methylated, methylated and unmethylated reads."
        raise table.error(int(wrong.argmax()), column, problem, remedy)


def _strands_at(keys: Ints, samples: list[_Sample]) -> Ints:
    """The strand that some file gives for each position. A CpG's own row, on +, comes first."""
    strands = np.zeros(len(keys), np.int8)
    for sign in (-1, 1):
        for sample in samples:
            strands[np.searchsorted(keys, sample.keys[sample.strands == sign])] = sign
    return strands


def _union(parts: list[Ints]) -> Ints:
    """A stable sort merges sorted runs in linear time."""
    keys = parts[0][:0]
    for part in parts:
        keys = np.concatenate([keys, part])
        keys.sort(kind="stable")
        keys = keys[np.diff(keys, prepend=-1) != 0]
    return keys
