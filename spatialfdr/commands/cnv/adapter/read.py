"""Choose the reader for a copy-number input."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialfdr.commands.cnv.adapter.coverage import alignment_rows, bigwig_rows
from spatialfdr.commands.cnv.adapter.ratios import Columns, Rows, table_rows
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import match_chromosomes, parse_region
from spatialfdr.genome.tabix import tabix_table
from spatialfdr.tables.reader import Reader, Source


def read_copy_number(
    reader: Reader,
    source: Source,
    columns: Columns,
    *,
    region: str | None,
    normal: str | os.PathLike[str] | None,
    reference: str | os.PathLike[str] | None,
    bin_size: float | None,
) -> Rows:
    path = source if isinstance(source, str | os.PathLike) else ""
    suffix = Path(path).suffix.lower()
    reads, bigwig = suffix in (".bam", ".cram"), suffix in (".bw", ".bigwig")
    if (reads or bigwig) and columns != Columns():
        raise InputError(f"{path} has no columns. Leave out the options that name them.")
    if reads:
        return alignment_rows(reader, path, normal, bin_size, region, reference)
    if normal is not None or reference is not None:
        raise InputError("--normal and --reference are for BAM and CRAM files. Leave them out.")
    if bigwig:
        return bigwig_rows(reader, path, bin_size, region)
    if bin_size is not None:
        raise InputError("--bin-size is for BAM, CRAM and bigWig files. Leave it out.")
    if region is not None and any(Path(f"{path}{end}").is_file() for end in (".tbi", ".csi")):
        return table_rows(tabix_table(reader, path, region), columns, reader.audit)
    rows = table_rows(reader.table(source), columns, reader.audit)
    return rows if region is None else _within(rows, region, reader)


def _within(rows: Rows, region: str, reader: Reader) -> Rows:
    chrom, start, end = parse_region(region)
    probes = rows.probes
    name = match_chromosomes(probes.names, [chrom], sources=(rows.name, "the region"))[chrom]
    inside = probes.chrom == probes.names.index(name)
    inside &= (probes.end > (start or 0)) & (probes.start < (end or np.inf))
    reader.audit.drop("outside --region", int((~inside & (probes.chrom >= 0)).sum()))
    return replace(rows, probes=replace(probes, chrom=np.where(inside, probes.chrom, -1)))
