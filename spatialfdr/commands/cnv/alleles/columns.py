"""The columns of a table that hold allele fractions, or the counts of two alleles."""

import re

import numpy as np

from spatialfdr.commands.cnv.alleles.snps import Fractions
from spatialfdr.errors import InputError, flag, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

AUTO = "auto"
_FRACTION = re.compile(r"(?:(.*?)[\W_]+)?(?:baf|b[\W_]*allele[\W_]*freq(?:uency)?)", re.IGNORECASE)
_COUNTS = (
    ("File2R", "File2A"),
    ("File1R", "File1A"),
    ("ref_count", "alt_count"),
    ("t_ref_count", "t_alt_count"),
    ("tumor_ref_count", "tumor_alt_count"),
    ("tumour_ref_count", "tumour_alt_count"),
    ("tumor_reads1", "tumor_reads2"),
    ("ref_depth", "alt_depth"),
    ("ref_reads", "alt_reads"),
)
# A normal's columns are named as the tumour's, but for how they begin. snp-pileup, of FACETS, is
# given the normal first.
_TUMOUR = re.compile(r"^(tumou?r|t(?=[\W_])|file[2-9])?", re.IGNORECASE)
_NORMALS = ("n", "normal", "File1")
_TOTAL = re.compile(r"(t|n|tumou?r|normal)?(dp|depth|cov|coverage|total(count|reads|depth)?)")
# PennCNV's mark for a probe that has no alleles.
_NO_ALLELES = 2
# Some normalisations leave fractions a little outside 0 to 1.
_OVERSHOOT = 0.5

Named = tuple[str, ...]
"""One column of fractions, or those of the reference and the alternative allele's counts."""


def note_fractions(table: Table, values_named: bool, audit: Audit) -> None:
    """For a run without `baf`."""
    found = usual_columns(table)
    if not found:
        return
    columns = [column for named in found.values() for column in named]
    if columns[0] in ("File1R", "File2R") and not values_named:
        raise InputError(f"{table.name} holds allele counts, and no log ratios. Add --baf auto.")
    audit.note(
        f"{table.name} has allele fractions ({listed(columns, 2)}), which were not used. "
        "--baf auto adds them, to find loss of heterozygosity and weaker changes."
    )


def usual_columns(table: Table) -> dict[str, Named]:
    """By the sample that their name gives, or by "" if it gives none."""
    matches = filter(None, map(_FRACTION.fullmatch, table.columns))
    if fractions := {match[1] or "": (match[0],) for match in matches}:
        return dict(fractions)
    return next(({"": pair} for names in _COUNTS if (pair := _present(table, names))), {})


def usual_normal(table: Table, tumour: Named) -> Named | None:
    """Of counts. A MAF has the normal's columns even if there was no normal, and they are empty."""
    for start in _NORMALS if len(tumour) == 2 else ():
        found = _present(table, tuple(_TUMOUR.sub(start, column) for column in tumour))
        if found and table.is_numeric(found[0]) and (table.numbers(found[0]) > 0).any():
            return found
    return None


def chosen_columns(table: Table, given: str, keyword: str) -> dict[str, Named]:
    """As `usual_columns`. `given` may also be the ending that the samples' columns share."""
    if given == AUTO and given not in table.columns:
        if found := usual_columns(table):
            return found
        raise InputError(
            f"{table.name} has no column with a name like BAF, or like ref_count and alt_count. "
            f"Its columns are: {listed(table.columns)}. Name the right ones with {flag(keyword)}."
        )
    ending = re.compile(rf"(.+?)[\W_]+{re.escape(given)}", re.IGNORECASE)
    shared = {match[1]: (match[0],) for match in map(ending.fullmatch, table.columns) if match}
    if shared and not _present(table, (given,)):
        return dict(shared)
    names = [given] if given in table.columns else given.split(",")
    if len(names) > 2:
        raise InputError(
            f"{flag(keyword)} takes one column of fractions, or two of counts as REF,ALT, and "
            f"{given!r} has {len(names)}. The normal's go in --baf-normal."
        )
    return {"": tuple(table.require([], name.strip(), flag=keyword) for name in names)}


def read_fractions(table: Table, named: Named) -> Fractions:
    if len(named) == 2:
        return Fractions.of_counts(*_allele_counts(table, named))
    values = _numbers(table, named[0])
    values[values == _NO_ALLELES] = np.nan
    if (bad := np.abs(values - 0.5) > 0.5 + _OVERSHOOT).any():
        remedy = "Give fractions from 0 to 1, or two columns of counts as --baf REF,ALT."
        raise table.error(int(bad.argmax()), named[0], "is not an allele fraction", remedy)
    return Fractions(values.clip(0, 1))


def _allele_counts(table: Table, named: Named) -> tuple[np.ndarray, np.ndarray]:
    """One of the two columns may be the depth, which is not an allele's count."""
    totals = [column for column in named if _TOTAL.fullmatch(name_key(column))]
    if len(totals) != 1:
        return _counts(table, named[0]), _counts(table, named[1])
    column = named[1 - named.index(totals[0])]
    own = _counts(table, column)
    other = _counts(table, totals[0]) - own
    if (bad := other < 0).any():
        problem, remedy = f"is more than the depth in {totals[0]!r}", "Give the counts REF,ALT."
        raise table.error(int(bad.argmax()), column, problem, remedy)
    return (own, other) if "ref" in name_key(column) else (other, own)


def _counts(table: Table, column: str) -> np.ndarray:
    counts = _numbers(table, column, whole=True)
    if (bad := (counts < 0) | np.isinf(counts) | (np.floor(counts) < counts)).any():
        remedy = "Two columns are the counts REF,ALT. A normal's fractions go in --baf-normal."
        raise table.error(int(bad.argmax()), column, "is not a count of reads", remedy)
    return counts


def _numbers(table: Table, column: str, whole: bool = False) -> np.ndarray:
    values = table.numbers(column, whole=whole)
    if np.isnan(values).all():
        raise InputError(
            f"Column {column!r} of {table.name} is empty. Fill it, or name the columns of the "
            "alleles with --baf and --baf-normal."
        )
    return values


def _present(table: Table, names: Named) -> Named:
    """All of `names` as the table spells them, or none."""
    spelled = {name_key(column): column for column in table.columns}
    found = tuple(spelled[key] for key in map(name_key, names) if key in spelled)
    return found if len(found) == len(names) else ()
