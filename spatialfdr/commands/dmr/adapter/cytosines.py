"""One file of read counts per sample: Bismark, MethylDackel, bedMethyl and methylKit."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spatialfdr.commands.dmr.adapter.cpgs import Places, Placing, in_region, site_table
from spatialfdr.commands.dmr.adapter.matrix import read_counts
from spatialfdr.commands.dmr.adapter.sample_columns import SampleColumns
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.chromosomes import match_chromosomes
from spatialfdr.genome.probes import Probes, read_probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.spelling import chromosome_key
from spatialfdr.tables.table import Table, name_key

FILE_NAMES = ("file", "path", "filename", "filepath", "files")
_METHYL_CODES = ("m", "5mC", "C")
_POSITION_BITS = 41


@dataclass(frozen=True)
class _Calls:
    """The rows of one file."""

    format: str
    probes: Probes
    hits: Floats
    reads: Floats
    strand: str | None = None
    """The name of the strand column."""
    wanted: Bools | None = None


@dataclass(frozen=True)
class _Sample:
    keys: Ints
    """Chromosome and position in one number."""
    hits: Floats
    reads: Floats
    strands: Ints


def sample_paths(sheet: Table, source: Source, rows: Ints) -> list[Path]:
    """Relative paths start at the sheet's folder, or else at the working directory."""
    column = sheet.require(FILE_NAMES, flag="samples")
    folder = Path(source).expanduser().parent if isinstance(source, str | os.PathLike) else Path()
    names, paths = sheet.text(column), []
    for row in map(int, rows):
        given = os.path.expanduser(names[row])  # noqa: PTH111 (Path's raises for unknown users)
        found = [p for p in (folder / given, Path(given)) if os.path.isfile(p)]  # noqa: PTH113
        if not found:
            raise sheet.error(
                row, column, "is not a file", "Give its path from the sheet's folder."
            )
        if found[0] in paths:
            raise sheet.error(row, column, "is named twice", "Give each sample its own file.")
        paths.append(found[0])
    return paths


def read_cytosines(
    reader: Reader, paths: list[Path], placing: Placing
) -> tuple[Places, Floats, Floats]:
    """Shares and coverage at every position that some sample has."""
    names: dict[str, int] = {}
    samples = [_read_sample(reader, path, placing, names) for path in paths]
    _join_strands(samples, reader.audit)
    keys = _union([sample.keys for sample in samples])
    shares, coverage = np.empty((2, len(keys), len(samples)), np.float32)
    for j in range(len(paths)):
        sample = samples.pop(0)
        site = np.searchsorted(keys, sample.keys)
        coverage[:, j] = np.bincount(site, sample.reads, len(keys))
        with np.errstate(invalid="ignore"):
            shares[:, j] = np.bincount(site, sample.hits, len(keys)) / coverage[:, j]
    start = keys & (2**_POSITION_BITS - 1)
    return (
        Places(Probes.of(keys >> _POSITION_BITS, list(names), start, start + 1)),
        shares,
        coverage,
    )


def _read_sample(reader: Reader, path: Path, placing: Placing, names: dict[str, int]) -> _Sample:
    table = _table(reader, path, placing)
    calls, audit = _calls(table, reader.audit), reader.audit
    audit.note(f"Sample files are read as {calls.format}.")
    keep = calls.probes.chrom >= 0
    if calls.wanted is not None:
        audit.drop("not methylation of a CpG", int((keep & ~calls.wanted).sum()))
        keep &= calls.wanted
    if placing.region:
        inside = in_region(calls.probes, placing.region, table.name)
        audit.drop(f"outside {placing.region}", int((keep & ~inside).sum()))
        keep &= inside
    strands = np.zeros(len(table), np.int8)
    if calls.strand:
        codes, labels = table.categories(calls.strand)
        signs = [{"+": 1, "F": 1, "-": -1, "R": -1}.get(label, 0) for label in labels]
        strands = np.array([*signs, 0], np.int8)[codes]
    chrom = _shared_codes(calls.probes.names, names, table.name)[calls.probes.chrom[keep]]
    keys = (chrom << _POSITION_BITS) + calls.probes.start[keep]
    if repeats := len(keys) - len(_union([keys])):
        audit.note(f"{table.name}: rows that repeat a position ({repeats:,}) were summed.")
    return _Sample(keys, calls.hits[keep], calls.reads[keep], strands[keep])


def _table(reader: Reader, path: Path, placing: Placing) -> Table:
    table = site_table(reader, path, placing, None)
    if len(table.columns) > 6 and not table.categories(table.columns[-1])[1]:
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


def _calls(table: Table, audit: Audit) -> _Calls:
    """Formats are told apart by their columns, never by the file's name."""
    c, keys = table.columns, [name_key(column) for column in table.columns]
    if {"chr", "base", "strand", "coverage", "freqc"} <= set(keys):
        return _methylkit(table, dict(zip(keys, c, strict=True)), audit)
    if len(c) >= 11 and table.is_numeric(c[9]) and not table.is_numeric(c[5]):
        return _bedmethyl(table, audit)
    if len(c) in (6, 7) and set(table.categories(c[2])[1]) <= {"+", "-"}:
        counts = read_counts(table, SampleColumns(methylated=c[3], unmethylated=c[4]))
        probes = read_probes(table, c[0], c[1], None, audit)
        cpg = _among(table, c[5], ("CG", "CpG"))
        return _Calls("Bismark's cytosine report (1-based)", probes, *counts, c[2], cpg)
    if len(c) == 6 and all(map(table.is_numeric, c[1:])):
        hits, reads = read_counts(table, SampleColumns(methylated=c[4], unmethylated=c[5]))
        _check_percent(table, c[3], hits, reads)
        first_is_one = not (table.numbers(c[1]) < table.numbers(c[2])).any()
        name = "Bismark coverage (1-based)" if first_is_one else "MethylDackel bedGraph (0-based)"
        probes = read_probes(table, c[0], c[1], c[2], audit, one_based=first_is_one)
        return _Calls(name, probes, hits, reads)
    raise InputError(
        f"{table.name} has the {len(c)} columns {listed(c)}, which fit no known format. Give a "
        "Bismark .cov file or cytosine report, or a MethylDackel, bedMethyl or methylKit file."
    )


def _methylkit(table: Table, column: dict[str, str], audit: Audit) -> _Calls:
    reads = read_counts(table, SampleColumns(None, column["coverage"], None, column["coverage"]))[1]
    hits, reads = _from_percent(table, column["freqc"], reads)
    probes = read_probes(table, column["chr"], column["base"], None, audit)
    return _Calls("methylKit (1-based)", probes, hits, reads, column["strand"])


def _bedmethyl(table: Table, audit: Audit) -> _Calls:
    c = table.columns
    if len(c) >= 18:
        name, counts = "modkit", read_counts(table, SampleColumns(methylated=c[11], coverage=c[9]))
    elif len(c) >= 13:
        columns = SampleColumns(methylated=c[12], unmethylated=c[11])
        name, counts = "modbam2bed", read_counts(table, columns)
    else:
        reads = read_counts(table, SampleColumns(methylated=c[9], coverage=c[9]))[1]
        name, counts = "ENCODE", _from_percent(table, c[10], reads)
    wanted = None if name == "ENCODE" else _among(table, c[3], _METHYL_CODES)
    probes = read_probes(table, c[0], c[1], c[2], audit, one_based=False)
    return _Calls(f"{name} bedMethyl (0-based)", probes, *counts, c[5], wanted)


def _among(table: Table, column: str, wanted: tuple[str, ...]) -> Bools:
    """modkit may add the motif to a code, as in m,CG,0."""
    codes, labels = table.categories(column)
    fits = [label.split(",")[0] in wanted for label in labels]
    if not any(fits):
        raise InputError(
            f"{table.name} has no CpG methylation: column {column!r} holds {listed(labels)}, "
            f"and not {' or '.join(wanted)}. Extract 5-methylcytosine in CpG context."
        )
    return np.asarray(np.array([*fits, False])[codes])


def _from_percent(table: Table, column: str, reads: Floats) -> tuple[Floats, Floats]:
    percent = table.numbers(column)
    if (bad := (percent < 0) | (percent > 100)).any():
        raise table.error(int(bad.argmax()), column, "is not a percentage", "Give 0 to 100.")
    reads = np.where(np.isnan(percent), 0, reads)
    return np.round(np.nan_to_num(percent) * reads / 100).astype(np.float32), reads


def _check_percent(table: Table, column: str, hits: Floats, reads: Floats) -> None:
    """Six numeric columns could be anything, such as methylated reads and coverage."""
    wrong = np.abs(table.numbers(column) * reads - 100 * hits) > 1.01 * reads
    if wrong.any():
        problem = "is not the percentage that the two counts after it give"
        remedy = "Columns 4 to 6 must be percent methylated, methylated and unmethylated reads."
        raise table.error(int(wrong.argmax()), column, problem, remedy)


def _join_strands(samples: list[_Sample], audit: Audit) -> None:
    """Move a reverse-strand call onto the forward cytosine of its CpG, if any file has that."""
    forward = _union([sample.keys[sample.strands > 0] for sample in samples])
    for sample in samples if len(forward) else ():
        reverse = np.flatnonzero(sample.strands < 0)
        partner = sample.keys[reverse] - 1
        paired = forward[np.searchsorted(forward, partner).clip(max=len(forward) - 1)] == partner
        sample.keys[reverse[paired]] -= 1
        if paired.any():
            audit.note("The reads of the two strands of a CpG were added up.")


def _union(parts: list[Ints]) -> Ints:
    """A stable sort merges sorted runs in linear time."""
    keys = parts[0][:0]
    for part in parts:
        keys = np.concatenate([keys, part])
        keys.sort(kind="stable")
        keys = keys[np.diff(keys, prepend=-1) != 0]
    return keys
