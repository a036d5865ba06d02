"""A table of segments from any caller: SEG, GISTIC's input, CNVkit, GATK, ASCAT or FACETS."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.adapter.ratios import SAMPLE_NAMES, Columns
from spatialfdr.commands.cnv.adapter.scales import NO_READS
from spatialfdr.commands.cnv.adapter.tracks import FEWEST_PROBES, LARGEST_VALUE
from spatialfdr.commands.cnv.adapter.value_columns import MARK_NAMES, VALUE_NAMES
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import CHROM_NAMES, END_NAMES, START_NAMES, Probes, read_probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

_SAMPLES = (
    *SAMPLE_NAMES,
    *("id", "tumor_sample_barcode", "gdc_aliquot", "gdc_aliquot_id", "aliquot", "barcode"),
    *("patient", "patient_id", "case", "case_id", "tumor", "tumour", "array", "file"),
)
_STARTS, _ENDS = (*START_NAMES, "seg_start"), (*END_NAMES, "seg_end")
_MEANS = (
    *("seg.mean", "segment_mean", "mean_log2_copy_ratio", "log2_copy_ratio_posterior_50"),
    *("seg.median.logr", "median_logr", "cnlr.median", "seg.cn", "seg.median", "effect"),
)
_COPIES = ("copy_number", "total_cn", "tcn.em", "tcn", "cnt", "cn", "copies", "segval", "modal_cn")
_ALLELES = (("nmajor", "nminor"), ("major_cn", "minor_cn"))
_MARKS = (*MARK_NAMES, "probes", "n_probes", "markers", "n_sites", "bins")
# A homozygous deletion has no logarithm, and gets the ratio of 3% of normal cells.
_LOWEST_RATIO = 2.0**-5


@dataclass(frozen=True)
class SegColumns:
    sample: str | None
    chrom: str
    start: str
    end: str
    values: tuple[str, ...]
    """One column, or those of two alleles."""


def seg_columns(table: Table, given: Columns) -> SegColumns | None:
    """None if the rows are probes or bins, which have yet to be segmented."""
    names = table.columns
    if not table.has_header:
        seg = len(names) in (5, 6) and all(map(table.is_numeric, names[2:]))
        if not seg or given.chrom not in (None, "2") or not _is_seg_order(table):
            return None
        value = table.require([], str(given.value or names[-1]), flag="value")
        return SegColumns(names[0], names[1], names[2], names[3], (value,))
    start = table.find(_STARTS, given.position, flag="position")
    end = table.find(_ENDS, flag="position")
    if not (start and end):
        return None
    keys = set(map(name_key, names))
    chrom = table.require(CHROM_NAMES, given.chrom, flag="chrom")
    chosen = given.sample if given.sample and name_key(given.sample) in keys else None
    sample = table.find(_SAMPLES, chosen, flag="sample")
    per_bin = keys & set(map(name_key, VALUE_NAMES))
    named = keys & set(map(name_key, _MARKS + (() if per_bin else _MEANS)))
    if not named and not _lie_as_segments(table, sample, chrom, start, end):
        return None
    sample = table.find(_SAMPLES, given.sample, flag="sample")
    # The format fixes the order of the columns, and not their names.
    if sample is None and names.index(chrom) == 1 and not table.is_numeric(names[0]):
        sample = names[0]
    return SegColumns(sample, chrom, start, end, _value_columns(table, given, {start, end}))


def read_segments(
    table: Table, columns: SegColumns, scale: str | None, unnamed: str, audit: Audit
) -> pd.DataFrame:
    """A row for each of the table's: `sample`, `chrom`, `start`, `end` and `effect`, or missing."""
    places = read_probes(table, columns.chrom, columns.start, columns.end, audit, one_based=False)
    codes, names = np.zeros(len(table), int), [unnamed]
    if columns.sample is not None:
        codes, names = table.categories(columns.sample)
    if _counts_from_one(columns, places, codes):
        # A segment of one base was widened to be read as 0-based.
        end = np.nan_to_num(table.numbers(columns.end), nan=1).astype(places.end.dtype)
        places = replace(places, start=places.start - 1, end=end)
    effect = np.sum([table.numbers(column) for column in columns.values], axis=0)
    effect = _as_log2(effect, table, columns, scale, _fill(places, len(names)), audit)
    placed = places.chrom >= 0
    audit.drop("no sample name", int((placed & (codes < 0)).sum()))
    audit.drop("missing or infinite value", int((placed & (codes >= 0) & np.isnan(effect)).sum()))
    sample = pd.Categorical.from_codes(codes, pd.Index(names, dtype=str))
    return places.frame().assign(sample=sample, effect=effect)


def _is_seg_order(table: Table) -> bool:
    """Whether the second column holds chromosomes, where a BED file has its starts."""
    second = table.columns[1]
    if not table.is_numeric(second):
        return True
    return bool(np.nanmax(pd.to_numeric(table.frame[second], errors="coerce")) < 100)


def _lie_as_segments(table: Table, sample: str | None, chrom: str, start: str, end: str) -> bool:
    """Bins are short, many, and shared by samples. Segments are long, few, or a sample's own."""
    codes, first, last = table.categories(chrom)[0], table.numbers(start), table.numbers(end)
    rows = pd.DataFrame({"chrom": codes, "start": first, "end": last}).dropna()
    by_chrom, length = rows.groupby("chrom"), rows["end"] - rows["start"]
    span = by_chrom["end"].transform("max") - by_chrom["start"].transform("min")
    if length[length > span / 10].sum() > length.sum() / 2:
        return True
    # A column `id` may number the bins themselves.
    samples = 1 if sample is None else len(table.categories(sample)[1])
    own = rows.duplicated().mean() < 0.25 and length.nunique() > 5
    return 2 < samples < len(table) and (own or len(table) < FEWEST_PROBES * samples)


def _value_columns(table: Table, given: Columns, places: set[str]) -> tuple[str, ...]:
    value = None if given.value is None else str(given.value)
    if found := table.find(_MEANS + VALUE_NAMES + ("mean",) + _COPIES, value, flag="value"):
        return (found,)
    for pair in _ALLELES:
        if all(alleles := [table.find([name], flag="value") for name in pair]):
            return tuple(map(str, alleles))
    last = table.columns[-1]
    if last in places or name_key(last) in map(name_key, _MARKS) or not table.is_numeric(last):
        raise InputError(
            f"{table.name} holds segments, but no column of log2 ratios or copy numbers. Its "
            f"columns are: {listed(table.columns)}. Name the right one with --value."
        )
    return (last,)


def _counts_from_one(columns: SegColumns, places: Probes, sample: np.ndarray) -> bool:
    """SEG does. CNVkit and BED do not, and their segments start where the last one ended."""
    placed = places.chrom >= 0
    order = np.lexsort((places.start, places.chrom, sample))
    gaps = places.start[order][1:] - places.end[order][:-1]
    if (places.start[placed] == 0).any() or (gaps == 0).sum() > (gaps == 1).sum():
        return False
    plain = name_key(columns.values[0]) in map(name_key, (*VALUE_NAMES, "effect"))
    return bool((gaps == 1).any()) or not plain


def _fill(places: Probes, samples: int) -> bool:
    """Whether the segments cover most of each sample's genome."""
    rows = places.frame()[places.chrom >= 0]
    spans = rows.groupby("chrom", observed=True)
    genome = (spans["end"].max() - spans["start"].min()).sum()
    return bool((rows["end"] - rows["start"]).sum() > samples * genome / 2)


def _as_log2(
    values: Floats, table: Table, columns: SegColumns, scale: str | None, whole: bool, audit: Audit
) -> Floats:
    name, finite = " + ".join(columns.values), values[np.isfinite(values)]
    copies = len(columns.values) == 2 or name_key(name) in map(name_key, _COPIES)
    positive = len(finite) > 0 and finite.min() >= 0
    if scale == "ratio" and not positive:
        raise InputError(f"{table.name}: {name!r} has negative values. Leave out --scale ratio.")
    # A list of gains alone has no negative value either, but it does not cover `whole` genomes.
    unsigned = positive and whole and np.quantile(finite, 0.25) > 0.4 and np.median(finite) > 0.85
    if scale == "log2" or not (scale == "ratio" or (positive and copies) or unsigned):
        if name_key(name) not in map(name_key, _MEANS + VALUE_NAMES):
            audit.note(f"Column {name!r} is read as log2 ratios (--value chooses).")
        return np.where(values < NO_READS, np.log2(_LOWEST_RATIO), _finite(values))
    normal = 2 if scale is None and (copies or np.median(finite) > 1.5) else 1
    audit.note(
        f"{name!r} is read as {'copy numbers' if normal == 2 else 'plain ratios'}, and turned "
        "into log2 ratios (--scale sets this)."
    )
    return np.asarray(np.log2(np.maximum(_finite(values) / normal, _LOWEST_RATIO)))


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
