"""Choose the reader for a copy-number input."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialfdr.commands.cnv.adapter.bigwig import bigwig_rows
from spatialfdr.commands.cnv.adapter.depth import alignment_rows
from spatialfdr.commands.cnv.adapter.ratios import Columns, Rows, sample_name, table_rows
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


def read_copy_number(
    reader: Reader,
    source: Source | OpenedTable,
    columns: Columns,
    *,
    region: str | None,
    normal: str | os.PathLike[str] | None,
    reference: str | os.PathLike[str] | None,
    bin_size: float | None,
    min_mapq: int | None = None,
) -> Rows:
    path = source if isinstance(source, str | os.PathLike) else ""
    suffix = Path(path).suffix.lower()
    if suffix in READS + BIGWIG and columns != Columns(
        scale=columns.scale if suffix in BIGWIG else None
    ):
        raise InputError(f"{path} has no columns. Leave out the options that describe them.")
    if suffix in READS:
        return alignment_rows(reader, path, normal, bin_size, region, reference, min_mapq)
    if (normal, reference, min_mapq) != (None, None, None):
        raise InputError(
            "--normal, --reference and --min-mapq are for BAM and CRAM files. Leave them out."
        )
    if suffix in BIGWIG:
        return bigwig_rows(reader, path, bin_size, region, columns.scale)
    if bin_size is not None:
        raise InputError("--bin-size is for BAM, CRAM and bigWig files. Leave it out.")
    if region is not None and any(Path(f"{path}{end}").is_file() for end in (".tbi", ".csi")):
        table = tabix_table(reader, path, region)
        return table_rows(table, columns, reader.audit, sample_name(path))
    if not isinstance(source, OpenedTable):
        source = OpenedTable(reader.table(source), sample_name(source))
    rows = table_rows(source.table, columns, reader.audit, source.sample)
    return rows if region is None else _within(rows, region, reader)


def _within(rows: Rows, region: str, reader: Reader) -> Rows:
    probes = rows.probes
    name, start, end = find_region(region, probes.names, rows.name)
    inside = probes.chrom == probes.names.index(name)
    inside &= (probes.end > (start or 0)) & (probes.start < (end or np.inf))
    reader.audit.drop("outside --region", int((~inside & (probes.chrom >= 0)).sum()))
    return replace(rows, probes=replace(probes, chrom=np.where(inside, probes.chrom, -1)))
