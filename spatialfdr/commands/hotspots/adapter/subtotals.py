"""Rows that are the sums of other rows: of all areas, or of all groups within one."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import Ledger, Records, combined
from spatialfdr.commands.hotspots.adapter.sheets import grouping_columns, labels_of
from spatialfdr.commands.hotspots.adapter.times import time_columns
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import listed
from spatialfdr.tables.audit import Audit

_TOTAL = r"(grand |sub-? ?)?totals?:?|overall|all"
_ALL_GROUPS = re.compile(
    rf"(?i){_TOTAL}|(all|total)[ _,-](?!other).*|both( sexes| genders)?|persons|_t|tot"
)
_ALL_AREAS = re.compile(
    rf"(?i)({_TOTAL}|all (areas|counties|districts|regions|states|zips|zip codes)|\w+ total"
    r"|(state|city|county|nation) ?wide)(, .*)?"
)
# One group may well be half of every population, so there a sum alone proves no total.
_CODE_OF_ALL = re.compile(r"0*|9+|[Tt]")


def without_totals(audit: Audit, records: Records) -> Records:
    twice = _all_areas(records.cases, records.geography) | _is_sum_of_areas(records)
    if twice.any():
        names = listed(records.cases.ids[twice].unique(), 3)
        audit.note(f"Left out {twice.sum():,} row(s) that are totals of other areas: {names}.")
    known: dict[str, str] = {}
    labelled = records.basis == "controls" and records.base.origin is records.cases.origin
    if not (records.line_list or labelled):
        twice |= _counted_twice(audit, records.cases, records.over_time, known, of_cases=True)
    audit.drop("counted in other rows too", twice.sum())
    records = records.where(~twice)
    if not records.separate:
        return records
    base = records.base.where(~_all_areas(records.base, records.geography))
    twice = _counted_twice(audit, base, True, known, of_cases=False)
    return replace(records, base=base.where(~twice))


def _all_areas(ledger: Ledger, geography: str | None) -> Bools:
    """Among counties, states are totals too. Only on a map of nations is the nation an area."""
    larger = {"county": r"\d\d?(000)?|united states", None: "(?!)"}.get(geography, "united states")
    labels = ledger.ids.categories.tolist()
    total = [bool(_ALL_AREAS.fullmatch(one) or re.fullmatch(larger, one.lower())) for one in labels]
    return np.array([*total, False])[ledger.ids.codes]


def _is_sum_of_areas(records: Records) -> Bools:
    """An area with the cases and the population of all others, whatever its name."""
    area = records.cases.ids.codes + np.int64(1)
    if records.separate or records.basis != "population" or area.max() < 5:
        return np.zeros(len(area), bool)
    sums = [np.bincount(area, np.nan_to_num(one.amount)) for one in (records.cases, records.base)]
    return np.asarray(np.all([(2 * one == one.sum()) & (one > 0) for one in sums], axis=0)[area])


def _counted_twice(
    audit: Audit, ledger: Ledger, timed: bool, known: dict[str, str], *, of_cases: bool
) -> Bools:
    """The entries to leave out, where a column has a label for all of its others.

    The total is kept, as it also holds what is suppressed in the parts, unless the parts are
    adjusted for. `known` has the labels that were found by their sums, and gains the new ones.
    """
    origin, out = ledger.origin, np.zeros(len(ledger), bool)
    if origin is None or not (origin.others or origin.adjusted) or not len(ledger):
        return out
    area = ledger.ids.codes
    keys = [area, *([ledger.time] if timed and ledger.time is not None else [])]
    if combined(*keys).max() + 1 == len(ledger):
        return out
    groups = {c: ledger.per_entry(labels_of(origin.table, c)) for c in grouping_columns(origin)}
    # A column with one label, such as CDC WONDER's notes, marks totals of several kinds.
    markers = [column for column, labels in groups.items() if len(labels.categories) == 1]
    for column in sorted(groups, key=lambda c: (c not in markers, c not in origin.adjusted)):
        labels, adjusted = groups[column], column in origin.adjusted
        label = known.get(column, _named_total(ledger, labels))
        if summed := label is None:
            label = _sums_the_rest(ledger, labels, ~out)
            if label is None or not (of_cases or _CODE_OF_ALL.fullmatch(label)):
                continue
            known[column] = label
        if label and label not in labels.categories:
            continue
        total = (labels.codes == labels.categories.get_indexer([label])[0]) & ~out
        dates = [groups[name].codes for name in time_columns(tuple(groups)) if name != column]
        cell, parts = (
            combined(area) if column in markers else combined(*keys, *dates),
            ~total & ~out,
        )
        both = (np.bincount(cell, total) > 0) & (np.bincount(cell, parts) > 0)
        if not _holds_its_parts(ledger.amount, cell, total, parts, both):
            continue
        said = f"{origin.table.name}: rows with {repr(label) if label else 'nothing'} in {column!r}"
        if summed or adjusted or column in markers:
            out |= total & (both[cell] | adjusted)
            audit.note(f"{said} are totals of other rows, and are left out.")
        else:
            out |= parts & both[cell]
            audit.note(f"{said} are totals. They are used in place of their parts.")
    return out


def _named_total(ledger: Ledger, labels: pd.Categorical) -> str | None:
    """The label that says so. Of several, as "All ages" and "All races", the fullest."""
    named = [code for code, one in enumerate(labels.categories) if _ALL_GROUPS.fullmatch(one)]
    if not named:
        return None
    return str(
        labels.categories[max(named, key=lambda n: np.nansum(ledger.amount[labels.codes == n]))]
    )


def _sums_the_rest(ledger: Ledger, labels: pd.Categorical, left: Bools) -> str | None:
    """The label whose amounts equal those of all others together, in nearly every area."""
    codes, left = labels.codes, left & (ledger.ids.codes >= 0)
    size, amount = int(codes.max()) + 2, ledger.amount[left]
    cell = ledger.ids.codes[left] * np.int64(size) + codes[left] + 1
    sums = np.bincount(cell, amount, len(ledger.ids.categories) * size).reshape(-1, size)
    sums = sums[((sums > 0).sum(axis=1) > 2) & ~np.isnan(sums).any(axis=1)]
    if len(sums) < 5 or len(np.unique(sums.sum(axis=1))) < 3:
        return None
    share = np.isclose(2 * sums, sums.sum(axis=1, keepdims=True)).mean(axis=0)
    return ["", *labels.categories][share.argmax()] if share.max() >= 0.95 else None


def _holds_its_parts(amount: Floats, cell: Ints, total: Bools, parts: Bools, both: Bools) -> bool:
    """Whether totals are as large as each of their parts. ALL is also the name of a leukaemia."""
    largest, known = np.zeros(len(both)), np.nan_to_num(amount)
    np.maximum.at(largest, cell[parts], known[parts])
    short = np.bincount(cell[total], amount[total], len(both)) < largest
    return bool(both.any() and short[both].mean() < 0.1)
