"""Choose the reader for a copy-number input."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Columns, Rows, sample_name, table_rows
from spatialfdr.commands.cnv.alleles.columns import note_fractions
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import find_region
from spatialfdr.genome.tabix import tabix_table
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table

READS, BIGWIG = (".bam", ".cram"), (".bw", ".bigwig")


@dataclass(frozen=True)
class OpenedTable:
    """A table that a caller has already read, and the name of its sample if no column has one."""

    table: Table
    sample: str


@dataclass(frozen=True)
class Reading:
    """The user's choices of how an input is read. A sample sheet may replace some for one file."""

    columns: Columns = Columns()
    region: str | None = None
    normal: str | os.PathLike[str] | None = None
    reference: str | os.PathLike[str] | None = None
    bin_size: float | None = None
    min_mapq: int | None = None
    baf: Source | Sequence[str] | None = None
    baf_sample: str | None = None
    baf_normal: str | None = None
    baf_is_shared: bool = False
    """Whether other inputs use the same `baf`, so that a file of it must name the sample."""
    gc: str | os.PathLike[str] | None = None

    @property
    def names_alleles(self) -> bool:
        return any(own is not None for own in (self.baf, self.baf_sample, self.baf_normal))


def read_copy_number(reader: Reader, source: Source | OpenedTable, reading: Reading) -> Rows:
    columns, region = reading.columns, reading.region
    path = source if isinstance(source, str | os.PathLike) else ""
    suffix = Path(path).suffix.lower()
    _refuse_unused(reading, path, suffix)
    if suffix in READS:
        from spatialfdr.commands.cnv.adapter.depth import alignment_rows

        normal, reference = reading.normal, reading.reference
        return alignment_rows(
            reader, path, normal, reading.bin_size, region, reference, reading.min_mapq
        )
    if suffix in BIGWIG:
        from spatialfdr.commands.cnv.adapter.bigwig import bigwig_rows

        return bigwig_rows(reader, path, reading.bin_size, region, columns.scale)
    if region is not None and has_index(path):
        table = tabix_table(reader, path, region)
        return _of_table(OpenedTable(table, sample_name(path)), reading, reader)
    if not isinstance(source, OpenedTable):
        source = OpenedTable(reader.table(source), sample_name(source))
    rows = _of_table(source, reading, reader)
    return rows if region is None else within_region(rows, region, reader)


def _of_table(source: OpenedTable, reading: Reading, reader: Reader) -> Rows:
    if reading.baf is None:
        note_fractions(source.table, reading.columns.value is not None, reader.audit)
    return table_rows(source.table, reading.columns, reader.audit, source.sample)


def has_index(path: str | os.PathLike[str]) -> bool:
    return any(os.path.isfile(f"{path}{end}") for end in (".tbi", ".csi"))  # noqa: PTH113


def _refuse_unused(reading: Reading, path: str | os.PathLike[str], suffix: str) -> None:
    scale = reading.columns.scale if suffix in BIGWIG else None
    if suffix in READS + BIGWIG and reading.columns != Columns(scale=scale):
        raise InputError(f"{path} has no columns. Leave out the options that describe them.")
    if suffix not in READS and (reading.normal, reading.reference, reading.min_mapq) != (None,) * 3:
        raise InputError(
            "--normal, --reference and --min-mapq are for BAM and CRAM files. Leave them out."
        )
    if suffix not in READS + BIGWIG and reading.bin_size is not None:
        raise InputError("--bin-size is for BAM, CRAM and bigWig files. Leave it out.")


def within_region(rows: Rows, region: str, reader: Reader) -> Rows:
    probes = rows.probes
    name, start, end = find_region(region, probes.names, rows.name)
    inside = probes.chrom == probes.names.index(name)
    inside &= (probes.end > (start or 0)) & (probes.start < (end or np.inf))
    reader.audit.drop("outside --region", int((~inside & (probes.chrom >= 0)).sum()))
    return replace(rows, probes=replace(probes, chrom=np.where(inside, probes.chrom, -1)))
