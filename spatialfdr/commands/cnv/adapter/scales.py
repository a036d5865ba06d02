"""A column's values as log2 ratios, with NaN for no data and -inf for no reads."""

from contextlib import suppress

import numpy as np

from spatialfdr.commands.cnv.adapter.value_columns import names_plain_ratio
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

# For no reads, callers write the logarithm of a tiny number: about -20 in CNVkit, -30 in GATK and
# -1022 in QDNAseq. No measured ratio is as low as this.
NO_READS = -15
# Neighbouring log2 ratios differ by less. A noisier column is in some other unit.
_NOISIEST_LOG2 = 1.5
_NO_DATA_CODES = (-99, -999, -9999, -99999, 999, 9999, 99999)
DEPTH_NAMES = ("depth", "reads", "read_count", "count", "coverage", "tumor_depth", "tumour_depth")
_REFERENCE_NAMES = ("normal_depth", "reference_depth", "ref_depth", "normal_reads", "normal_count")
MAPPABILITY_NAMES = ("map", "mappability", "mapability")


def log2_ratios(table: Table, column: str, scale: str | None, audit: Audit) -> Floats:
    values = table.numbers(column)
    if scale == "ratio" or (scale is None and _holds_plain_ratios(column, values)):
        return _logarithms(table, column, values, audit)
    if len(values) and max(np.fmax.reduce(values), -np.fmin.reduce(values)) < -NO_READS:
        return values
    finite = values[np.isfinite(values)]
    if len(finite) < 2 or np.abs(finite).max() < -NO_READS:
        return values
    ordinary = finite[np.abs(finite) < -NO_READS]
    if len(ordinary) < len(finite) / 4 or np.median(np.abs(np.diff(ordinary))) > _NOISIEST_LOG2:
        return values
    if (coded := np.isin(values, _NO_DATA_CODES)).any():
        audit.note(f"{values[coded][0]:g} in {column!r} is taken to mean no data.")
        values[coded] = np.nan
    values[values < NO_READS] = -np.inf
    return values


def with_depths(values: Floats, table: Table) -> Floats:
    """One sample's `values`, where its helper columns say more about bins with no reads."""
    helpers = map(name_key, _REFERENCE_NAMES + MAPPABILITY_NAMES + DEPTH_NAMES)
    if set(helpers).isdisjoint(map(name_key, table.columns)):
        return values
    empty = np.isneginf(values)
    blind = helper(table, _REFERENCE_NAMES) == 0
    mappability = helper(table, MAPPABILITY_NAMES)
    if judged := bool(np.isfinite(mappability).any()):
        # It may be a share or a percentage. A GC content of -1 or 0 marks unknown bases.
        blind |= ~(mappability >= np.nanmedian(mappability) / 2) | (helper(table, ("gc",)) <= 0)
    unread: Bools = helper(table, DEPTH_NAMES) == 0
    if 0 < unread.mean() < 1 and np.isfinite(values[~unread]).any():
        # No reads at an ordinary ratio means that the reference has none either.
        blind |= unread & (values > np.median(values[~unread & np.isfinite(values)]) - 2)
        empty |= unread & (judged | ~np.isnan(values))
    return np.where(empty, np.where(blind, np.nan, -np.inf), values)


def helper(table: Table, names: tuple[str, ...]) -> Floats:
    """The first of these columns, or NaN. A damaged one is no reason to refuse the ratios."""
    keys = [name_key(name) for name in names]
    for column in table.columns:
        if name_key(column) in keys:
            with suppress(InputError):
                return table.numbers(column)
    return np.full(len(table), np.nan)


def _holds_plain_ratios(column: str, values: Floats) -> bool:
    """Some callers say "ratio" and write its logarithm, which then has negative values."""
    for own in values[:100], values:  # The first few settle it for log ratios.
        known = own[np.isfinite(own) & (own != -1)]
        if (known < 0).any():
            return False
    if not len(known) or np.median(known) < 0.5:
        return False
    return names_plain_ratio(column) or bool((values == -1).any())


def _logarithms(table: Table, column: str, values: Floats, audit: Audit) -> Floats:
    absent = values == -1
    if (negative := (values < 0) & ~absent).any():
        remedy = "If these are log ratios, leave out --scale ratio."
        raise table.error(int(negative.argmax()), column, "is not a ratio", remedy)
    audit.note(
        f"{column!r} holds plain ratios, and their log2 is used (--scale sets this)."
        + " -1 is taken to mean no data." * bool(absent.any())
    )
    with np.errstate(divide="ignore"):
        return np.log2(np.where(absent, np.nan, values))
