"""Tables of read counts or coverage, and what they say of each bin's sequence."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from spatialfdr.commands.cnv.adapter.scales import DEPTH_NAMES, MAPPABILITY_NAMES, helper
from spatialfdr.commands.cnv.adapter.value_columns import (
    names_logarithm,
    names_plain_ratio,
    value_columns,
)
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

_COUNT_NAMES = (
    *DEPTH_NAMES,
    *("counts", "read_counts", "num_reads", "n_reads", "cov", "mean_coverage", "mean_depth"),
    *("average_coverage", "tumor_count", "tumour_count", "tumor_reads", "tumour_reads"),
)
# At this mean, chance leaves one bin in 20,000 empty. At a lower one, 0 is an ordinary count.
_FEW_READS = 10
# No sample has this log2 ratio, 11 copies, in most of its genome.
_HIGHEST_MEDIAN = 2.5
# A bin with more unknown bases than this loses more reads than the default `min_effect` allows.
LEAST_KNOWN = 0.95
# Of the usual mappability. Sequence that the genome has twice scores a half, and gets no reads.
_LEAST_MAPPABLE = 2 / 3


def depth_column(table: Table, taken: Collection[str | None]) -> str | None:
    """The column named as reads or coverage, unless the table has ratios."""
    by_key = {name_key(column): column for column in table.columns if column not in taken}
    named = next((by_key[key] for key in map(name_key, _COUNT_NAMES) if key in by_key), None)
    if named is None or _is_cnvkit_coverage(table, named):
        return named
    with suppress(InputError):
        for column in value_columns(table, None, taken, Audit()).values():
            if not holds_depths(table, column):
                return None
    return named


def holds_depths(table: Table, column: str) -> bool:
    if names_logarithm(column) or names_plain_ratio(column):
        return False
    return not (table.numbers(column) < 0).any()


def holds_log_depths(table: Table, values: Floats) -> bool:
    """Logarithms of coverage, or CNVkit's pooled reference, which has them centred."""
    finite = values[np.isfinite(values)]
    pooled = {"depth", "spread"} <= set(table.columns)
    return pooled or bool(len(finite) and np.median(finite) > _HIGHEST_MEDIAN)


def column_depths(table: Table, column: str, audit: Audit) -> Floats:
    depths = table.numbers(column)
    if (depths < 0).any():
        remedy = "If these are log ratios, leave out --scale counts."
        raise table.error(int((depths < 0).argmax()), column, "is not a count", remedy)
    return log2_depths(depths, table.name, audit)


def log2_depths(depths: Floats, name: str, audit: Audit) -> Floats:
    """-inf for no reads. Half a read is added to counts: that takes the bias from their log."""
    read = depths[np.isfinite(depths) & (depths > 0)]
    if not len(read):
        raise InputError(f"{name} has a sample with no reads in any bin. Leave it out.")
    whole = not (read % 1).any()
    if whole and np.median(read) < _FEW_READS:
        audit.warn(
            f"{name} has under {_FEW_READS} reads in most bins, so a deletion cannot be told from "
            "a stretch where reads do not map. Count in larger bins."
        )
        return np.log2(depths + 0.5)
    with np.errstate(divide="ignore"):
        return np.log2(np.where(depths == 0, 0, depths + 0.5 * whole))


def mappability(table: Table) -> Floats | None:
    found = helper(table, MAPPABILITY_NAMES)
    return found if (found > 0).any() else None


def unreliable_bins(table: Table, audit: Audit) -> Bools:
    """By the columns that QDNAseq and HMMcopy keep beside their counts."""
    mappable, bases = mappability(table), helper(table, ("bases",))
    reasons = {
        "a low mappability": np.zeros(len(table), bool)
        if mappable is None
        else ~(mappable >= _LEAST_MAPPABLE * np.median(mappable[mappable > 0])),
        "unknown bases": (bases < 100 * LEAST_KNOWN) & (np.nanmax(bases, initial=0) == 100),
        "a place on the blacklist": helper(table, ("blacklist",)) > 0,
    }
    if {"bases", "use", "residual"} <= set(table.columns) and table.is_numeric("residual"):
        # QDNAseq blanks it in the bins that misbehave in its own normals.
        reasons["no 'residual'"] = np.isnan(helper(table, ("residual",)))
    for column in table.columns:
        if name_key(column) in ("use", "valid"):
            codes, labels = table.categories(column)
            refused = [label.lower() in ("false", "f", "0") for label in labels]
            reasons[f"FALSE in {column!r}"] = np.array([*refused, False])[codes]
    if told := [f"{bins.sum():,} with {why}" for why, bins in reasons.items() if bins.any()]:
        audit.note(f"These bins count as missing: {'; '.join(told)}.")
    return np.asarray(np.any(list(reasons.values()), axis=0))


def gc_shares(table: Table, column: str) -> Floats:
    """From 0 to 1, with NaN where it is unknown. Callers write 0 or -1 there."""
    gc = table.numbers(column)
    remedy = "--gc needs shares from 0 to 1, or percentages."
    if (wrong := (gc > 100) | ((gc < 0) & (gc != -1))).any():
        raise table.error(int(wrong.argmax()), column, "is not a GC content", remedy)
    if not (gc > 0).any() or np.ptp(gc[gc > 0]) == 0:
        raise InputError(f"{table.name}: {column!r} is empty or the same in every bin. {remedy}")
    return np.where(gc > 0, gc / (100 if np.median(gc[gc > 0]) > 1 else 1), np.nan)


def warn_of_other_files(table: Table, guessed: bool, audit: Audit) -> None:
    """CNVkit's coverage and segments have a column `log2` too, and would pass for its ratios."""
    if not guessed or "log2" not in table.columns:
        return
    if "depth" in table.columns and _is_cnvkit_coverage(table, "depth"):
        audit.warn(
            f"{table.name} holds coverage, not ratios, so differences between baits will be "
            "called. Add --normals, or give the .cnr file."
        )
    elif {"gene", "probes"} <= set(table.columns):
        audit.warn(
            f"{table.name} holds segments, and the error rate needs the bins behind them. Give "
            "the .cnr file."
        )


def _is_cnvkit_coverage(table: Table, depth: str) -> bool:
    """A .cnn file's `log2` is that of its depth. A .cnr file's is a ratio."""
    logs, depths = helper(table, ("log2",)), helper(table, (depth,))
    both = np.isfinite(logs) & (depths > 0)
    return bool(both.any() and np.median(np.abs(logs[both] - np.log2(depths[both]))) < 0.01)
