"""The files of a panel of normals, read onto one set of bins."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from spatialfdr.commands.cnv.adapter.ratios import Columns, Rows, sample_name
from spatialfdr.commands.cnv.adapter.read import BIGWIG, READS, OpenedTable, Reading
from spatialfdr.commands.cnv.correction.covariates import Bins
from spatialfdr.commands.cnv.correction.gc import is_file
from spatialfdr.commands.cnv.correction.matching import LEAST_MATCHED, places_in
from spatialfdr.commands.cnv.correction.uncorrected import (
    levelled,
    read_whole,
    samples_of,
    suffix,
)
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.spelling import chromosome_key


@dataclass(frozen=True)
class Design:
    """The bins of a panel, and the kind of values on them, by the first of its files."""

    name: str
    bins: Probes
    depths: bool
    lengths: dict[str, int] | None
    """Of the sequences, if the normals are reads."""

    def places(self, rows: Rows, bins: Probes) -> Ints:
        """For each of an input's distinct `bins`, its index here or -1. Others are refused."""
        for name, length in (rows.lengths or {}).items():
            ours = (self.lengths or {}).get(name, length)
            if ours != length and chromosome_key(name) != "M":
                raise InputError(
                    f"The sequence lengths differ: {name} has {length:,} bases in {rows.name} and "
                    f"{ours:,} in {self.name}. Align all to the same assembly."
                )
        places = places_in(bins, self.bins)
        if np.mean(places >= 0) < LEAST_MATCHED:
            odd = int((places < 0).argmax())
            raise InputError(
                f"The normals are on other bins: {(places < 0).sum():,} of the {len(bins):,} in "
                f"{rows.name} are not in {self.name}. One is {_shown(bins, odd)}, where the normal "
                f"has {_shown(self.bins, _nearest(self.bins, bins, odd))}. Give --normals that "
                "were measured on the same bins or probes, in the same assembly."
            )
        if rows.depths != self.depths:
            normal, sample = (
                "counts or coverage" if depths else "ratios"
                for depths in (self.depths, rows.depths)
            )
            raise InputError(
                f"{rows.name} holds {sample}, and the normal {self.name} holds {normal}. Give the "
                "same kind of file for all, or say what they hold with --scale."
            )
        return places


@dataclass(frozen=True)
class Stack:
    design: Design
    bins: Bins
    members: dict[str, str]
    """Each normal's name, by the `fingerprint` of its values."""
    values: Floats
    """A row for each, centred on its autosomes."""


def fingerprint(values: Floats) -> str:
    return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()


def read_normals(
    reader: Reader, sources: list[Source], reading: Reading, columns: tuple[str, ...]
) -> Stack:
    """`columns` are the normals' own in a table that has other samples too."""
    design, members, stacked = None, dict[str, str](), []
    for source in sources:
        rows = _normal_rows(reader, source, reading, design, columns)
        bins = Bins.of(rows)
        if design is None:
            design, first = Design(rows.name, bins.probes, rows.depths, rows.lengths), bins
        places = design.places(rows, bins.probes)
        if (places >= 0).sum() < LEAST_MATCHED * len(design.bins):
            raise InputError(
                f"The normals are on other bins: {rows.name} has only {(places >= 0).sum():,} of "
                f"the {len(design.bins):,} in {design.name}. Leave one of them out of --normals."
            )
        for normal in samples_of(rows, bins.of_row, len(bins.probes)):
            if (key := fingerprint(normal.values)) in members:
                reader.audit.note(
                    f"The normal {normal.name} repeats {members[key]}: it counts once."
                )
                continue
            if not np.isfinite(normal.values).any():
                raise InputError(f"{rows.name}: the normal {normal.name} is empty. Leave it out.")
            members[key] = normal.name
            values = np.full(len(design.bins), np.nan, np.float32)
            values[places[places >= 0]] = normal.values[places >= 0]
            stacked.append(levelled(values, design.bins, first.off_target))
    assert design is not None
    return Stack(design, first, members, np.array(stacked))


def _normal_rows(
    reader: Reader,
    source: Source,
    reading: Reading,
    design: Design | None,
    columns: tuple[str, ...],
) -> Rows:
    """With those of the sample's options that fit a normal. Of its notes, none is passed on."""
    own = replace(reader, audit=Audit(reader.audit.inputs, warnings=reader.audit.warnings))
    own.audit.options_used = reader.audit.options_used
    gc_file = reading.gc if design is None and is_file(reading.gc) else None
    if suffix(source) in READS:
        plain = replace(reading, columns=Columns(), gc=gc_file)
        return read_whole(own, source, plain, None if design is None else design.bins)
    scale = reading.columns.scale
    if suffix(source) in BIGWIG:
        return read_whole(
            own, source, Reading(Columns(scale=scale), bin_size=reading.bin_size, gc=gc_file)
        )
    table, given = own.table(source), reading.columns
    chrom, position, value, sample, gc = (
        name if isinstance(name, str) and table.find([name], flag="normals") else None
        for name in (given.chrom, given.position, given.value, given.sample, reading.gc)
    )
    plain = Reading(
        Columns(chrom, position, columns or value, sample, scale=scale), gc=gc_file or gc
    )
    return read_whole(own, OpenedTable(table, sample_name(source)), plain)


def _nearest(among: Probes, bins: Probes, index: int) -> int:
    key = chromosome_key(bins.names[bins.chrom[index]])
    elsewhere = np.array([chromosome_key(name) != key for name in among.names])[among.chrom]
    return int(np.lexsort((np.abs(among.start - bins.start[index]), elsewhere))[0])


def _shown(bins: Probes, index: int) -> str:
    return f"{bins.names[bins.chrom[index]]}:{bins.start[index] + 1:,}-{bins.end[index]:,}"
