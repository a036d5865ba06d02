"""Where the rows of a methylation table lie: by its own columns, or through a manifest."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialfdr.commands.dmr.adapter.contexts import (
    Chosen,
    holds_contexts,
    holds_strands,
    in_context,
    read_strands,
    second_strands,
)
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.chromosomes import find_region
from spatialfdr.genome.probes import CHROM_NAMES, Probes, place_columns, read_probes
from spatialfdr.genome.tabix import tabix_table
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.table import Table, name_key

PROBE_NAMES = ("ilmnid", "probe", "probe_id", "id_ref", "targetid", "cpg", "name", "id", ROW_LABELS)
_REPLICATE_SUFFIX = re.compile(r"_[TB][CO][12]\d+$")
_MOST_STRATA = 200
POSITION_BITS = 41
_GEO_EMPTY = re.compile(r'!Sample_data_row_count(\s+"?0"?)+')
# The description above the table seldom has half as many.
_GEO_LINES = 300
_GEO_TABLE = "!series_matrix_table_"
# Without counts or strands, neighbouring rows are two strands only if they are this common.
_FEWEST_PAIRED = 0.05


@dataclass(frozen=True)
class Placing:
    """The user's options about places."""

    chrom: str | None = None
    position: str | None = None
    manifest: Source | None = None
    region: str | None = None
    strata: str | None = None

    @property
    def annotation(self) -> str | None:
        """The column that holds the strata, unless they are the chromosomes or there are none."""
        plain = self.strata is None or name_key(self.strata) in ("none", *CHROM_NAMES)
        return None if plain else self.strata


@dataclass(frozen=True)
class Places:
    probes: Probes
    labels: pd.Categorical | None = None
    """The annotation that `strata` names."""
    columns: tuple[str, ...] = ()
    """The table's columns that were used."""

    def distinct(self, usable: Bools, audit: Audit, merged: str) -> tuple["Places", Ints]:
        """Sorted sites, and each row's site. `merged` says what becomes of repeats."""
        probes, row_site = self.probes.distinct(usable)
        if not len(probes):
            reasons = "; ".join(f"{count:,} rows: {why}" for why, count in audit.dropped.items())
            raise InputError(f"No site is left to test ({reasons}). Check the input.")
        if repeats := int(np.count_nonzero(row_site >= 0)) - len(probes):
            audit.note(f"Rows that repeat a position ({repeats:,}) were {merged} into one site.")
        if self.labels is None:
            return Places(probes), row_site
        # Where repeats differ in annotation, the choice must not depend on the order of rows.
        codes = np.zeros(len(probes) + 1, self.labels.codes.dtype)
        np.maximum.at(codes, row_site, self.labels.codes)
        return Places(
            probes, pd.Categorical.from_codes(codes[:-1], self.labels.categories)
        ), row_site


def site_table(reader: Reader, source: Source, placing: Placing, header: bool | None) -> Table:
    """The table, of which only `region` is read if it has a tabix index."""
    if placing.region and not isinstance(source, pd.DataFrame):
        path = reader.path(source)
        if any(path.with_name(path.name + suffix).is_file() for suffix in (".tbi", ".csi")):
            return tabix_table(reader, source, placing.region)
    if is_series_matrix(reader, source):
        if any(_GEO_EMPTY.fullmatch(line.strip()) for line in reader.head(source, _GEO_LINES)):
            raise InputError(
                f"{source} describes the samples, but holds no values. GEO then keeps them among "
                "the series' supplementary files: give that table instead."
            )
        return reader.table(
            source, header=True, start_after=f"{_GEO_TABLE}begin", stop_at=f"{_GEO_TABLE}end"
        )
    return reader.table(source, header=header)


def is_series_matrix(reader: Reader, source: Source) -> bool:
    head = reader.head(source, 5)
    return any(line.lstrip('"').startswith(("!Series", "!Sample")) for line in head)


def as_cpgs(table: Table, places: Places, chosen: Chosen, counts: bool, audit: Audit) -> Places:
    """Without the rows of other contexts, and with a CpG's second strand moved onto its first."""
    probes, context = places.probes, table.find(["context"], flag="context")
    if context and holds_contexts(table, context):
        other = ~in_context(table, context, chosen) & (probes.chrom >= 0)
        audit.drop(f"not in the context {chosen.wanted_context} (see --context)", int(other.sum()))
        probes.chrom[other] = -1
    elif chosen.context:
        audit.note(f"{table.name} names no context, so all rows are taken as {chosen.context}.")
    if chosen.wanted_context != "CG" or probes.rise_by(2):
        return places
    rows = np.flatnonzero((probes.chrom >= 0) & (probes.end - probes.start == 1))
    keys = (probes.chrom[rows].astype(np.int64) << POSITION_BITS) + probes.start[rows]
    keys, site = np.unique(keys, return_inverse=True)
    strands, strand = np.zeros(len(keys), np.int8), table.find(["strand"], flag="chrom")
    if counts and strand and holds_strands(table, strand):
        strands[site] = read_strands(table, strand)[rows]
    if len(keys) and (counts or (np.diff(keys) == 1).sum() >= _FEWEST_PAIRED * len(keys)):
        moved = rows[second_strands(keys, strands, audit)[site]]
        probes.start[moved] -= 1
        probes.end[moved] -= 1
    return places


def read_places(reader: Reader, table: Table, placing: Placing) -> Places:
    """One place per row of `table`. Rows without one, or outside `region`, are counted."""
    name, audit = placing.annotation, reader.audit
    if placing.manifest is not None:
        places = _from_manifest(reader, table, placing)
    elif placing.chrom is None and table.find(CHROM_NAMES, flag="chrom") is None:
        raise InputError(
            f"{table.name} has no chromosome column; its columns are {listed(table.columns)}. "
            "Give the array's --manifest, or name the columns with --chrom and --position."
        )
    else:
        columns = place_columns(table, placing.chrom, placing.position)
        labels = _labels(table, name) if name else None
        used = tuple(column for column in columns if column)
        places = Places(read_probes(table, *columns, audit), labels, used)
    if placing.region:
        outside = ~in_region(places.probes, placing.region, table.name)
        audit.drop(f"outside {placing.region}", int((outside & (places.probes.chrom >= 0)).sum()))
        places.probes.chrom[outside] = -1
    return places


def in_region(probes: Probes, region: str, source: str) -> Bools:
    name, start, end = find_region(region, probes.names, source)
    inside = (probes.chrom == probes.names.index(name)) & (probes.end > np.int64(start or 0))
    return np.asarray(inside if end is None else inside & (probes.start < np.int64(end)))


def _labels(table: Table, name: str) -> pd.Categorical:
    column = table.require((), name, flag="strata")
    codes, labels = table.categories(column)
    if len(labels) > _MOST_STRATA:
        raise InputError(
            f"--strata names {column!r}, which has {len(labels):,} different values; the limit is "
            f"{_MOST_STRATA}. Name a column with a few classes, such as CpG island status."
        )
    names, recode = np.unique([*labels, "(blank)"], return_inverse=True)
    return pd.Categorical.from_codes(recode[codes], pd.Index(names, dtype=str))


def _from_manifest(reader: Reader, table: Table, placing: Placing) -> Places:
    assert placing.manifest is not None
    manifest = reader.table(
        placing.manifest, header=True, start_after="[Assay]", stop_at="[Controls]"
    )
    column = table.find(PROBE_NAMES, flag="manifest") or table.columns[0]
    rows = _manifest_rows(table, column, manifest)
    if manifest.find(["CpG_chrm"], flag="chrom") and not (placing.chrom or placing.position):
        known = read_probes(manifest, "CpG_chrm", "CpG_beg", "CpG_end", Audit())
    else:
        columns = place_columns(manifest, placing.chrom, placing.position)
        known = read_probes(manifest, *columns, Audit())
    probes = known.take(rows)
    probes.chrom[rows < 0] = -1
    # Illumina writes chromosome 0 for probes that it could not map.
    unmapped = [code for code, name in enumerate(known.names) if name in ("0", "chr0", "*")]
    probes.chrom[np.isin(probes.chrom, unmapped)] = -1
    reader.audit.drop(f"probe not in {manifest.name}", int((rows < 0).sum()))
    reader.audit.drop(f"no position in {manifest.name}", int((probes.chrom[rows >= 0] < 0).sum()))
    reader.audit.note(f"Positions are those of {manifest.name}, matched by {column!r}.")
    labels = None
    if name := placing.annotation:
        own = name_key(name) in map(name_key, table.columns)
        labels = _labels(table, name) if own else _labels(manifest, name)[rows]
    return Places(probes, labels, (column,))


def _manifest_rows(table: Table, column: str, manifest: Table) -> Ints:
    """By identifier, and failing that without the suffix that EPIC v2 gives to replicates."""
    ids = table.text(column)
    known = manifest.text(manifest.find(PROBE_NAMES, flag="manifest") or manifest.columns[0])
    rows = _first_match(ids, known)
    if (lost := rows < 0).any():
        bare = ([_REPLICATE_SUFFIX.sub("", name) for name in names] for names in (ids[lost], known))
        rows[lost] = _first_match(*(np.array(names, object) for names in bare))
    if (rows < 0).all():
        raise InputError(
            f"No probe matches. Column {column!r} of {table.name} has {listed(ids[:3])}, and "
            f"{manifest.name} has {listed(known[:3])}. Give the manifest of the same array."
        )
    return rows


def _first_match(names: np.ndarray, known: np.ndarray) -> Ints:
    first = np.flatnonzero(~pd.Index(known).duplicated() & (known != ""))
    return np.asarray(np.append(first, -1)[pd.Index(known[first]).get_indexer(pd.Index(names))])
