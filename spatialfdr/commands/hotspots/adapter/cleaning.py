"""The second step: entries are made to add up.

Cases add up over everything but their own totals. People add up over groups and parts of an
area, and never over time or over cases.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import series
from spatialfdr.commands.hotspots.adapter.counts import fill_suppressed
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Ledger,
    Records,
    combined,
    first_rows,
)
from spatialfdr.commands.hotspots.adapter.sheets import grouping_columns, labels_of, words_of
from spatialfdr.commands.hotspots.adapter.times import time_columns
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit

_TOTAL = r"(grand |sub-? ?)?totals?:?|overall|all"
_ALL_GROUPS = re.compile(
    rf"(?i){_TOTAL}|(all|total)[ _,-](?!other).*|both( sexes| genders)?|persons|_t|tot"
)
_ALL_AREAS = re.compile(
    rf"(?i)({_TOTAL}|all (areas|counties|districts|regions|states|zips|zip codes)|\w+ total"
    r"|(state|city|county|nation) ?wide|united states)(, .*)?"
)
# The same people are at risk of each of these.
_OUTCOMES = {"disease", "condition", "cause", "diagnosis", "pathogen", "outcome", "syndrome"}
# These count what happened in a time, and so add up over time.
_FLOWS = {"years", "births", "bir", "tests", "tested", "total", "denominator", "visits", "days"}


def clean(audit: Audit, records: Records, columns: AreaColumns) -> Records:
    if records.basis == "values":
        return _with_groups_checked(records)
    if records.line_list:
        for name in ("suppressed", "cumulative"):
            if getattr(columns, name) is not None:
                raise InputError(f"Each row is one case, so there is no count for --{name}.")
    records = _with_groups_checked(_without_totals(audit, records))
    if not records.line_list:
        records = _with_new_cases(audit, records, columns)
    if records.basis in ("population", "expected"):
        once = _counted_once(audit, records)
        summed = bool(np.nansum(once.amount) == np.nansum(records.base.amount))
        records = replace(records, base=once, base_summed=summed and not records.separate)
    return _with_needed_times(records)


def _keeping(records: Records, kept: Bools) -> Records:
    base = records.base if records.separate else records.base.where(kept)
    return replace(records, cases=records.cases.where(kept), base=base)


def _without_totals(audit: Audit, records: Records) -> Records:
    """Rows that are sums of other rows."""
    known: dict[str, str] = {}
    wide = _whole_map(records.cases, records) | _is_sum_of_areas(records)
    if wide.any():
        names = listed(records.cases.ids[wide].unique(), 3)
        audit.note(f"Left out {wide.sum():,} row(s) that are totals of other areas: {names}.")
    by_person = records.line_list or (
        records.basis == "controls" and records.base.origin is records.cases.origin
    )
    twice = (
        wide if by_person else wide | _counted_twice(audit, records.cases, records.over_time, known)
    )
    audit.drop("totals and their parts", twice.sum())
    records = _keeping(records, ~twice)
    if not records.separate:
        return records
    base = records.base.where(~_whole_map(records.base, records))
    return replace(
        records, base=base.where(~_counted_twice(audit, base, True, known, by_sum=False))
    )


def _whole_map(ledger: Ledger, records: Records) -> Bools:
    states = re.compile(r"\d\d?(000)?" if records.geography == "county" else "(?!)")
    labels = ledger.ids.categories.tolist()
    total = [bool(_ALL_AREAS.fullmatch(label) or states.fullmatch(label)) for label in labels]
    # A map of nations has a row "United States" of its own.
    if records.geography is None:
        total = [
            one and label.lower() != "united states"
            for one, label in zip(total, labels, strict=True)
        ]
    return np.array([*total, False])[ledger.ids.codes]


def _is_sum_of_areas(records: Records) -> Bools:
    """An area with the cases and the population of all others, whatever its name."""
    area = records.cases.ids.codes + np.int64(1)
    if records.separate or records.basis != "population" or area.max() < 5:
        return np.zeros(len(area), bool)
    sums = [np.bincount(area, np.nan_to_num(one.amount)) for one in (records.cases, records.base)]
    return np.asarray(np.all([(2 * one == one.sum()) & (one > 0) for one in sums], axis=0)[area])


def _counted_twice(
    audit: Audit, ledger: Ledger, timed: bool, known: dict[str, str], by_sum: bool = True
) -> Bools:
    """The entries to leave out, where a column has a label for all of its others.

    The total is kept, as it also holds what is suppressed in the parts, unless the parts are
    adjusted for. `known` has the labels that were found by their sums, and gains the new ones.
    """
    origin, out = ledger.origin, np.zeros(len(ledger), bool)
    if origin is None or not (origin.others or origin.adjusted):
        return out
    place = ledger.ids.codes
    keys = [place, *([ledger.time] if timed and ledger.time is not None else [])]
    if place.max(initial=-1) < 0 or (combined(*keys).max() + 1 == len(ledger) and timed):
        return out
    groups = {c: ledger.per_entry(labels_of(origin.table, c)) for c in grouping_columns(origin)}
    markers = [column for column, labels in groups.items() if len(labels.categories) == 1]
    for column in sorted(groups, key=lambda c: (c not in markers, c not in origin.adjusted)):
        labels = groups[column]
        named = [
            bool(_ALL_GROUPS.fullmatch(one)) or one == known.get(column)
            for one in labels.categories
        ]
        total = np.array([*named, known.get(column) == ""])[labels.codes] & ~out
        summed = not total.any() and by_sum
        if summed and (code := _sums_the_rest(ledger, labels.codes, ~out)) is not None:
            total = (labels.codes == code) & ~out
            known[column] = "" if code < 0 else labels.categories[code]
        if not total.any():
            continue
        dates = [groups[name].codes for name in time_columns(tuple(groups)) if name != column]
        cell = combined(place) if column in markers else combined(*keys, *dates)
        parts = ~total & ~out
        both = (np.bincount(cell, total) > 0) & (np.bincount(cell, parts) > 0)
        if not _holds_its_parts(ledger.amount, cell, total, parts, both):
            continue
        keeps_parts = summed or column in markers or column in origin.adjusted
        out |= (
            total & (both[cell] | (column in origin.adjusted))
            if keeps_parts
            else parts & both[cell]
        )
        label = listed(labels[total].unique().astype(object).tolist(), 2).replace(
            "'nan'", "nothing"
        )
        used = "They are left out" if keeps_parts else "They are used, and their parts are left out"
        audit.note(f"{origin.table.name}: rows with {label} in {column!r} are totals. {used}.")
    return out


def _sums_the_rest(ledger: Ledger, codes: Ints, left: Bools) -> int | None:
    """The code whose amounts equal those of all other codes together, in nearly every area."""
    left = left & (ledger.ids.codes >= 0)
    size, amount = int(codes.max()) + 2, ledger.amount[left]
    cell = ledger.ids.codes[left] * np.int64(size) + codes[left] + 1
    sums = np.bincount(cell, amount, len(ledger.ids.categories) * size).reshape(-1, size)
    sums = sums[((sums > 0).sum(axis=1) > 2) & ~np.isnan(sums).any(axis=1)]
    if len(sums) < 5 or len(np.unique(sums.sum(axis=1))) < 3:
        return None
    share = np.isclose(2 * sums, sums.sum(axis=1, keepdims=True)).mean(axis=0)
    return int(share.argmax()) - 1 if share.max() >= 0.95 else None


def _holds_its_parts(amount: Floats, cell: Ints, total: Bools, parts: Bools, both: Bools) -> bool:
    """Whether totals are as large as each of their parts. ALL is also the name of a leukaemia."""
    largest, known = np.zeros(len(both)), np.nan_to_num(amount)
    np.maximum.at(largest, cell[parts], known[parts])
    short = np.bincount(cell[total], amount[total], len(both)) < largest
    return bool(both.any() and short[both].mean() < 0.1)


def _with_groups_checked(records: Records) -> Records:
    for ledger in (records.cases, records.base):
        if ledger.category is None or ledger.origin is None:
            continue
        if (blank := (ledger.category.codes < 0) & (ledger.ids.codes >= 0)).any():
            table, row = ledger.origin.table, ledger.row(blank.argmax())
            column = next(name for name in ledger.origin.adjusted if not table.text(name)[row])
            remedy = "Give every row a group, or leave the row out."
            raise table.error(row, column, "cannot be adjusted for", remedy)
    return records


def _with_new_cases(audit: Audit, records: Records, columns: AreaColumns) -> Records:
    """Each entry gets the cases that are new at its time, and none is negative."""
    cases = series.without_codes(records.cases, bool(columns.cumulative))
    cases = replace(cases, amount=fill_suppressed(audit, cases.amount, columns.suppressed))
    kept = np.ones(len(cases), bool)
    if columns.cumulative:
        cases = series.rises(audit, cases)
        kept = ~series.baseline(audit, cases) if records.over_time else kept
    elif columns.cumulative is None:
        series.warn_if_running(audit, cases)
    cases = series.corrected(audit, cases)
    base = replace(records.base, amount=cases.amount) if records.basis == "cases" else records.base
    audit.drop("the start of a running total", (~kept).sum())
    return _keeping(replace(records, cases=cases, base=base), kept)


def _counted_once(audit: Audit, records: Records) -> Ledger:
    """The population, with no repeats, and as a mean over the times that are not scanned."""
    base, origin = records.base, records.base.origin
    if origin is None or base.ids.codes.max(initial=-1) < 0:
        return base
    amount = np.where(base.amount < 0, np.nan, base.amount)
    optional = (base.time, None if base.category is None else base.category.codes)
    cell = combined(base.ids.codes, *(key for key in optional if key is not None))
    if cell.max() + 1 == len(base):
        return replace(base, amount=amount)
    by_case = not records.separate and (
        records.line_list or np.mean(records.cases.amount == 1) > 0.9
    )
    apart = [] if by_case or records.basis == "expected" else _not_additive(base)
    moment = combined(cell, *(base.per_entry(origin.table.categories(c)[0]) for c in apart))
    value = combined(moment, amount)
    first = np.zeros(len(base), bool)
    first[first_rows(value, value.max() + 1)] = True
    same = value[base.ids.codes >= 0].max() == moment[base.ids.codes >= 0].max()
    if not first.all() and (by_case or (same and _is_repeated(base.ids.codes, moment))):
        amount = np.where(first, amount, 0)
        audit.note(f"The {records.basis} is repeated on the rows of an area, and is counted once.")
        if not same:
            audit.warn(
                f"Some areas have several values in {origin.column!r}, which are added up as those "
                "of groups. If they are not, give --population a table with a row per area."
            )
    if apart and moment.max() > cell.max():
        times = np.bincount(cell[first_rows(moment, moment.max() + 1)])
        amount = amount / times[cell]
        audit.note(f"The population is averaged over {listed(apart)}, and not summed.")
    return replace(base, amount=amount)


def _not_additive(base: Ledger) -> list[str]:
    assert base.origin is not None
    words, others = words_of(base.origin.column or ""), base.origin.others
    flows = words & _FLOWS and not words & {"pop", "population"}
    outcomes = [column for column in others if words_of(column) & _OUTCOMES]
    return [*(() if flows else time_columns(others)), *outcomes]


def _is_repeated(area: Ints, cell: Ints) -> bool:
    """Whether rows that all have their cell's population repeat it, or are equal parts of it.

    Parts are the same at all times. If every area has as many, the choice changes no risk.
    """
    named = area >= 0
    rows = pd.Series(np.bincount(cell)[cell[named]]).groupby(area[named]).agg(["min", "max"])
    if (rows["max"] > 1).sum() < 3 or rows["min"].min() == rows["max"].max():
        return False
    return bool((rows["min"] < rows["max"]).any() or (rows["max"] > 1).mean() > 0.5)


def _with_needed_times(records: Records) -> Records:
    """Times that are not scanned only say which censuses apply."""
    if records.over_time or (records.separate and records.base.time is not None):
        return records
    cases, base = (replace(one, time=None) for one in (records.cases, records.base))
    return replace(records, cases=cases, base=base)
