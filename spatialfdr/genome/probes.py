"""Places on a genome: from the rows of a table to sorted sites on a `Line`."""

import re
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Bools, Floats, Ints, totals
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.chromosomes import natural_order
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.spelling import chromosome_key
from spatialfdr.tables.table import Table

CHROM_NAMES = (
    "chrom",
    "chromosome",
    "chr",
    "contig",
    "seqnames",
    "seqname",
    "chrm",
    "seqid",
    "chrs",
)
POSITION_NAMES = ("position", "pos", "maploc", "mapinfo", "bp", "base", "location", "coordinate")
START_NAMES = (
    "start",
    "chromstart",
    "probe_start",
    "begin",
    "start_position",
    "loc.start",
    "chr_start",
    "start_pos",
    "bin_start",
    "window_start",
)
END_NAMES = (
    "end",
    "chromend",
    "probe_end",
    "stop",
    "end_position",
    "loc.end",
    "chr_stop",
    "chr_end",
    "end_pos",
    "bin_end",
    "window_end",
)
_SHORT_CONTIG = 5
_CONTIG = re.compile(r"(?!INF$)[\w.|:*-]+")
_LOCUS = re.compile(r"^(\S+):([0-9][0-9,]*)-([0-9][0-9,]*)$")
_LONGEST = 2**40


@dataclass(frozen=True)
class Probes:
    """One place per row, 0-based and half-open. A `chrom` of -1 marks a missing place."""

    chrom: Ints
    names: tuple[str, ...]
    """In natural order. `chrom` indexes them."""
    start: Ints
    end: Ints

    @classmethod
    def of(cls, chrom: Ints, names: list[str], start: Ints, end: Ints) -> Self:
        """`names` may be in any order. Two spellings of one chromosome become the first."""
        spelling: dict[str, str] = {}
        for name in sorted(names):
            spelling.setdefault(chromosome_key(name), name)
        ordered = natural_order(spelling.values())
        rank = {name: index for index, name in enumerate(ordered)}
        recode = np.array([*(rank[spelling[chromosome_key(name)]] for name in names), -1], np.int32)
        kind = np.int32 if end.max(initial=0) < 2**31 else np.int64
        in_order = (recode[:-1] == np.arange(len(names))).all()
        chrom = np.asarray(chrom, np.int32) if in_order else recode.take(chrom)
        return cls(chrom, tuple(ordered), np.asarray(start, kind), np.asarray(end, kind))

    def __len__(self) -> int:
        return len(self.chrom)

    def take(self, rows: Ints | Bools | slice) -> Self:
        return replace(self, chrom=self.chrom[rows], start=self.start[rows], end=self.end[rows])

    @property
    def chromosomes(self) -> pd.Categorical:
        return pd.Categorical.from_codes(
            self.chrom, pd.Index(self.names, dtype=str), validate=False
        )

    def chromosome_strata(self, audit: Audit) -> pd.Categorical:
        """The chromosomes, with contigs too short for a threshold of their own pooled."""
        sizes = totals(self.chrom, count=len(self.names))
        short = (sizes > 0) & (sizes <= _SHORT_CONTIG)
        if not short.any():
            return self.chromosomes
        names = [self.names[index] for index in np.flatnonzero(short)]
        audit.note(
            f"Contigs of at most {_SHORT_CONTIG} probes are pooled into the stratum 'short "
            f"contigs': {listed(names, 6)}. A probe on its own cannot be called."
        )
        if odd := [name for name in names if not _CONTIG.fullmatch(chromosome_key(name))]:
            audit.warn(f"Taken for chromosomes: {listed(odd, 6)}. Correct them if they are typos.")
        codes = np.where(short[self.chrom], len(sizes), self.chrom)
        return pd.Categorical.from_codes(codes, [*self.names, "short contigs"])

    def frame(self, **others: Floats) -> pd.DataFrame:
        columns = {"chrom": self.chromosomes, "start": self.start, "end": self.end}
        return pd.DataFrame(columns | others, copy=False)

    def rise_by(self, least: int) -> bool:
        """Whether the chromosomes are in order, and each start is `least` past the one before."""
        chrom = self.chrom
        near = np.flatnonzero(np.diff(self.start) < least)
        return bool((chrom[1:] >= chrom[:-1]).all() and (chrom[near + 1] > chrom[near]).all())

    def distinct(self, usable: Bools) -> tuple[Self, Ints]:
        """The sorted, distinct places among the `usable` rows, and each row's place or -1."""
        usable = usable & (self.chrom >= 0)
        kept = self if usable.all() else self.take(usable)
        if (in_order := kept.rise_by(1)) and kept is self:
            return self, np.arange(len(self), dtype=np.int32)
        row_site = np.full(len(self), -1, np.int32)
        if in_order:
            row_site[usable] = np.arange(len(kept), dtype=np.int32)
            return kept, row_site
        order = np.lexsort((kept.end, (kept.chrom.astype(np.int64) << 41) + kept.start))
        kept = kept.take(order)
        new = np.ones(len(kept), bool)
        new[1:] = (np.diff(kept.chrom) != 0) | (np.diff(kept.start) != 0) | (np.diff(kept.end) != 0)
        row_site[np.flatnonzero(usable)[order]] = np.cumsum(new, dtype=np.int32) - 1
        return kept.take(new), row_site

    def line(self, max_gap: float | None = None, strata: object | None = None) -> Line:
        """For sorted, distinct places. Strata are the chromosomes unless labels are given."""
        strata = self.chromosomes if strata is None else strata
        return Line.at(self.start, chromosomes=self.chrom, max_gap=max_gap, strata=strata)


def with_loci_split(table: Table) -> Table:
    """A table whose only places are names such as chr1:1-15000, with a column for each part."""
    if table.find(CHROM_NAMES, flag="chrom") or {"start", "end"} & set(table.columns):
        return table
    for column in table.columns:
        if not _LOCUS.fullmatch(str(table.frame[column].iloc[0]).strip()):
            continue
        text = pd.Series(table.text(column), dtype=object)
        parts = text.str.extract(_LOCUS)
        if (odd := parts[0].isna() & (text != "")).any():
            remedy = "Write it as chr1:1-15000."
            raise table.error(int(odd.argmax()), column, "is not a place", remedy)
        start, end = (parts[n].str.replace(",", "").astype(float) for n in (1, 2))
        split = copy(table)
        split.frame = table.frame.drop(columns=column).assign(chrom=parts[0], start=start, end=end)
        return split
    return table


def place_columns(
    table: Table, chrom: str | None, position: str | None
) -> tuple[str, str, str | None]:
    """The chromosome column; the position or start column; and the end column, if it has one."""
    chrom_column = table.require(CHROM_NAMES, chrom, flag="chrom")
    start, end = table.find(START_NAMES, flag="position"), table.find(END_NAMES, flag="position")
    if position is None and start and end:
        return chrom_column, start, end
    first = table.require(POSITION_NAMES + START_NAMES, position, flag="position")
    return chrom_column, first, end if first == start else None


def read_probes(
    table: Table,
    chrom: str,
    start: str,
    end: str | None,
    audit: Audit,
    *,
    one_based: bool | None = None,
) -> Probes:
    """By default a lone position counts from 1, and start and end are 0-based and half-open."""
    codes, names = table.categories(chrom)
    first = _positions(table, start)
    last = first if end is None else _positions(table, end)
    if end is not None and (backwards := (last < first) & (last >= 0)).any():
        remedy = "Swap or correct the two."
        raise table.error(int(backwards.argmax()), end, "is before the start", remedy)
    missing = np.flatnonzero((codes < 0) | (first < 0) | (last < 0))
    if len(missing) == len(codes):
        raise InputError(f"{table.name} has no row with both a chromosome and a position.")
    audit.drop("no chromosome or position", len(missing))
    first[missing] = last[missing] = 1
    codes[missing] = -1
    if one_based is None:
        one_based = end is None or bool((first == last).all())
    if one_based:
        first = first - (first > 0)
    return Probes.of(codes, names, first, last + (last == first))


def _positions(table: Table, column: str) -> Ints:
    """A new array, with -1 for missing."""
    whole = table.integers(column)
    values = table.numbers(column) if whole is None else whole
    bad = (values < 0) | (values > _LONGEST)
    if whole is None:
        bad |= np.floor(values) < values
        values[np.isnan(values)] = -1
    if bad.any():
        remedy = "Give positions as whole numbers of bases, from 0 up."
        raise table.error(int(bad.argmax()), column, "is not a position", remedy)
    return values.astype(np.int32 if values.max(initial=0) < 2**31 - 1 else np.int64)
