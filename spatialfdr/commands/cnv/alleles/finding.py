"""Where the allele fractions are: in the data's own columns, in another table, or in a VCF."""

import os
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.ratios import Columns, sample_column, sample_name
from spatialfdr.commands.cnv.adapter.read import BIGWIG, READS, OpenedTable, Reading
from spatialfdr.commands.cnv.adapter.value_columns import VALUE_NAMES, names_logarithm
from spatialfdr.commands.cnv.alleles.columns import (
    AUTO,
    Named,
    chosen_columns,
    read_fractions,
    usual_normal,
)
from spatialfdr.commands.cnv.alleles.snps import FEWEST_READS, Snps, SnpsOfSample
from spatialfdr.commands.cnv.alleles.vcf import Vcf, is_vcf
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import Probes, place_columns, read_probes
from spatialfdr.paths import expanded
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table

_VCF_ENDINGS = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
_FILE_ENDINGS = (*_VCF_ENDINGS, ".tsv", ".csv", ".txt", ".gz")
_MAKE_A_VCF = "Give --baf a VCF of germline SNPs. bcftools mpileup -a AD makes one from reads."
# SNPs this many rows apart seldom share reads.
_READ_APART = 10
# Poisson counts give 0.45, and whole genomes under twice that.
_UNEVEN_DEPTH = 3.0


@dataclass(frozen=True)
class Opened:
    """What to read the ratios from, and the SNPs of each of its samples."""

    data: Source | OpenedTable
    snps: SnpsOfSample | None


def open_alleles(reader: Reader, data: Source | OpenedTable, reading: Reading) -> Opened:
    baf, columns = reading.baf, reading.columns
    if isinstance(baf, bool):
        baf = AUTO if baf else None
    elif isinstance(baf, list | tuple):
        baf = ",".join(baf)
    is_path = isinstance(data, str | os.PathLike)
    if is_path and isinstance(baf, str | os.PathLike) and str(baf) == str(data):
        baf = AUTO
    if _ends_with(data, _VCF_ENDINGS):
        if not (baf is None or (isinstance(baf, str) and baf == AUTO)) or columns != Columns():
            raise InputError(
                f"{data} gives both depths and alleles, and has no columns. Leave out --baf and "
                "the options that name columns; --baf-sample and --baf-normal choose its samples."
            )
        return _from_vcf(reader, Vcf.of(reader.file(str(data))), reading)
    if baf is None:
        if (reading.baf_sample, reading.baf_normal) != (None, None):
            raise InputError("--baf-sample and --baf-normal belong to --baf. Add it.")
        return Opened(data, None)
    if _ends_with(baf, READS):
        raise InputError(f"Alleles are not counted in reads such as {baf}. {_MAKE_A_VCF}")
    if not isinstance(baf, str) or os.path.isfile(expanded(baf)) or _ends_with(baf, _FILE_ENDINGS):  # noqa: PTH113
        return Opened(data, _of_own_file(reader, baf, reading))  # type: ignore[arg-type]
    if _ends_with(data, READS + BIGWIG):
        absent = f", and there is no file {baf}" * (baf != AUTO)
        raise InputError(f"{data} has no columns of alleles{absent}. {_MAKE_A_VCF}")
    if reading.baf_sample is not None:
        raise InputError("--baf-sample chooses within a file of alleles. Leave it out.")
    if not isinstance(data, OpenedTable):
        data = OpenedTable(reader.table(data), sample_name(data))
    return _from_columns(data, columns, baf, reading.baf_normal, reader.audit)


def _ends_with(source: object, endings: tuple[str, ...]) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(endings)


def _of_own_file(reader: Reader, source: Source, reading: Reading) -> SnpsOfSample:
    file = reader.file(source) if isinstance(source, str | os.PathLike) else None
    if file is not None and (is_vcf(file) or _ends_with(source, _VCF_ENDINGS)):
        return _of_vcf(Vcf.of(file), reading, reader.audit)
    table = reader.table(source)
    named = chosen_columns(table, reading.baf_sample or AUTO, "baf_sample")
    snps = _TableSnps(table, named, reading.baf_normal, Columns(), reading.baf_is_shared)
    snps.note_counts(reader.audit)
    return snps


def _of_vcf(vcf: Vcf, reading: Reading, audit: Audit) -> SnpsOfSample:
    tumours, normal = _vcf_samples(vcf, reading)
    match = _Matcher(vcf.file.name, reading.baf_is_shared)

    def snps(sample: str) -> Snps:
        tumour = match(sample, tumours)
        against = "with no normal" if normal is None else f"with {normal} as its normal"
        audit.note(f"The allele depths of {sample} are {tumour}'s in {vcf.file.name}, {against}.")
        return vcf.snps(tumour, normal, audit)

    return snps


def _vcf_samples(vcf: Vcf, reading: Reading) -> tuple[list[str], str | None]:
    """Those that may be tumours, and the normal."""
    normal = vcf.declared_normal if reading.baf_sample != vcf.declared_normal else None
    if reading.baf_normal is not None:
        normal = vcf.named(str(reading.baf_normal), "--baf-normal")
    chosen = (
        vcf.samples
        if reading.baf_sample is None
        else [vcf.named(str(reading.baf_sample), "--baf-sample")]
    )
    if not (tumours := [name for name in chosen if name != normal]):
        raise InputError(f"{normal} cannot be its own normal. Leave --baf-normal out.")
    return tumours, normal


@dataclass(frozen=True)
class _Matcher:
    """Finds each sample's alleles among those that the file `source` offers."""

    source: str
    shared: bool
    """Whether the other inputs of a cohort are given the same file."""
    taken: dict[str, str] = field(default_factory=dict)

    def __call__(self, sample: str, offered: Sequence[str]) -> str:
        """The one of the same name, or else the only one, if no other sample may take it."""
        only = offered[0] if len(offered) == 1 and not self.shared else None
        own = sample if sample in offered else only
        if own is None or self.taken.setdefault(own, sample) != sample:
            raise InputError(
                f"{self.source} has no alleles of its own for the sample {sample!r}; it offers "
                f"{listed(name or 'one set' for name in offered)}. Give the samples the same names "
                "in both, name one with --baf or --baf-sample (and its normal with --baf-normal), "
                "or use a sample sheet with a column baf."
            )
        return own


def _from_vcf(reader: Reader, vcf: Vcf, reading: Reading) -> Opened:
    tumours, normal = _vcf_samples(vcf, reading)
    if len(tumours) > 1:
        raise InputError(
            f"{vcf.file.name} has the samples {listed(tumours)}. Name the tumour with "
            "--baf-sample, and its normal, if it has one, with --baf-normal."
        )
    against = "with no normal" if normal is None else f"with {normal} as its normal"
    reader.audit.note(f"Read the allele depths of {tumours[0]} in {vcf.file.name}, {against}.")
    snps = vcf.snps(tumours[0], normal, reader.audit)
    columns = {"chrom": snps.places.chromosomes, "position": snps.places.end}
    frame = pd.DataFrame(columns | {"log2": _log_depths(snps, reader.audit)})
    return Opened(OpenedTable(Table(frame, vcf.file.name), tumours[0]), lambda _: snps)


def _from_columns(
    data: OpenedTable, columns: Columns, baf: str, normal: str | None, audit: Audit
) -> Opened:
    """The table goes on without the alleles' columns, which would pass for samples."""
    table = data.table
    source = _TableSnps(table, chosen_columns(table, baf, "baf"), normal, columns)
    rest = copy(table)
    if table.has_header:
        rest.frame = table.frame.drop(columns=source.used - {str(columns.value)})
    has_ratios = table.find(VALUE_NAMES, flag="value") or any(map(names_logarithm, rest.columns))
    first = next(iter(source.named.values()))
    source.note_counts(audit)
    if len(first) == 2 and columns.value is None and not has_ratios:
        if columns.scale is not None:
            raise InputError("The ratios come from the allele counts. Leave --scale out.")
        rest.frame = rest.frame.assign(log2=_log_depths(source.all_rows(first), audit))
    return Opened(replace(data, table=rest), source)


class _TableSnps:
    """A sample's SNPs from a wide or a long table. Its columns are read when they are asked for."""

    def __init__(
        self,
        table: Table,
        named: dict[str, Named],
        normal: str | None,
        columns: Columns,
        shared: bool = False,
    ) -> None:
        self.table, self.named, self._match = table, named, _Matcher(table.name, shared)
        self.normal = usual_normal(table, next(iter(named.values())))
        if normal is not None:
            self.normal = next(iter(chosen_columns(table, normal, "baf_normal").values()))
            self.named = {name: own for name, own in named.items() if own != self.normal}
        if not self.named:
            raise InputError("--baf and --baf-normal name the same columns. Correct one of them.")
        self.used = {column for own in (*named.values(), self.normal or ()) for column in own}
        self._places = cache(lambda: _places(table, columns))
        long = sample_column(table, columns.sample)
        self._samples = table.categories(long) if long else None

    def note_counts(self, audit: Audit) -> None:
        if len(first := next(iter(self.named.values()))) == 2:
            against = f"the normal's in {listed(self.normal)}" if self.normal else "no normal"
            name = self.table.name
            audit.note(f"The allele counts of {name} are in {listed(first)}, with {against}.")

    def all_rows(self, named: Named) -> Snps:
        normal = None if self.normal is None else read_fractions(self.table, self.normal)
        return Snps(self.table.name, self._places(), read_fractions(self.table, named), normal)

    def __call__(self, sample: str) -> Snps:
        if self._samples is None:
            own = self._match(sample, list(self.named))
            return self.all_rows(self.named[own])
        codes, names = self._samples
        rows = codes == names.index(self._match(sample, names))
        snps = self.all_rows(next(iter(self.named.values())))
        normal = snps.normal and snps.normal.take(rows)
        return Snps(snps.name, snps.places.take(rows), snps.tumour.take(rows), normal)


def _places(table: Table, columns: Columns) -> Probes:
    """Rows with no place are counted where the ratios are read, or as SNPs away from the probes."""
    chrom, position = columns.chrom, columns.position
    if not table.has_header:
        chrom, position = chrom or "1", position or "2"
    return read_probes(table, *place_columns(table, chrom, position), Audit())


def _is_uneven(reads: Floats) -> bool:
    """Neighbours are compared, so that changes in copy number do not count."""
    near, far = reads[:-_READ_APART], reads[_READ_APART:]
    return len(near) > 0 and bool(np.median((near - far) ** 2 / (near + far)) > _UNEVEN_DEPTH)


def _log_depths(snps: Snps, audit: Audit) -> Floats:
    """The tumour's reads over the normal's. Half a read keeps a deep loss finite."""
    reads, normal = snps.tumour.reads, snps.normal.reads if snps.normal else None
    if reads is None:
        raise InputError(f"{snps.name} has no read depths. Give it as --baf, beside log ratios.")
    if normal is None:
        audit.note(f"With no normal, the log ratios are of the plain depths in {snps.name}.")
        ratio = np.log2(reads + 0.5)
        if _is_uneven(reads[reads > 0]):
            audit.warn(
                f"The depth in {snps.name} is as uneven as after capture, so gains and losses may "
                "be those of the baits. Add a normal (--baf-normal), or give corrected log ratios "
                "as the data and this file as --baf."
            )
    else:
        audit.note(
            f"The log ratios are of the tumour's depth to the normal's in {snps.name}, where the "
            f"normal has at least {FEWEST_READS} reads."
        )
        ratio = np.log2((reads + 0.5) / np.where(normal >= FEWEST_READS, normal + 0.5, np.nan))
    known = ratio[np.isfinite(ratio)]
    return np.asarray(ratio - (np.median(known) if len(known) else 0))
