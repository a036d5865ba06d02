"""Rows that count the same cases again: totals of areas or of groups, overlaps and copies."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialfdr.commands.hotspots.adapter.records import Ledger, Records, combined
from spatialfdr.commands.hotspots.adapter.sheets import (
    Sheet,
    grouping_columns,
    labels_of,
    splitting_columns,
    words_of,
)
from spatialfdr.commands.hotspots.adapter.time.times import time_columns
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.numbers import matches

_TOTAL = r"(grand |sub-? ?)?totals?:?|overall|all"
_ALL_GROUPS = re.compile(
    rf"(?i){_TOTAL}|(all|total)[ _,-](?!other).*|both (sexes|genders)|persons|_t|tot"
)
# What tables are broken down by. After "All" or "Total", these make a total and no name.
_GROUPINGS = (
    "age|sex|gender|race|ethnicit|origin|person|people|adult|population|resident|patient|birth"
    "|cause|case|death|disease|diagnos|condition|cancer|site|stage|outcome|type|group|categor"
    "|year|month|week|date|combined|count|number"
)
_LIKE_A_PLACE = rf"{_TOTAL}|[\pL\pN_]+ total"
_ALL_AREAS = (
    rf"({_LIKE_A_PLACE}|all (areas|counties|districts|regions|states|zips|zip codes)"
    r"|(state|city|county|nation) ?wide)(, .*)?"
)
# Beside these, ALL is one more.
_LEUKAEMIAS = ("AML", "CLL", "CML")
_RANGE = re.compile(r"(?i)(?:ages? )?(\d+) ?(?:(?:-|–|to) ?(\d+)|\+)(?: ?(?:years|yrs|y))?")
# One group may well be half of every population, so there a sum alone proves no total.
_CODE_OF_ALL = re.compile(r"0*|9+|[Tt]")


def without_totals(audit: Audit, records: Records) -> Records:
    real = _real_namesakes(records)
    twice = _all_areas(records.cases, records.geography, real) | _is_sum_of_areas(records)
    if twice.any():
        names = listed(records.cases.ids[twice].unique(), 3)
        audit.note(f"Left out {twice.sum():,} row(s) that are totals of other areas: {names}.")
    known: dict[str, str] = {}
    labelled = records.basis == "controls" and records.base.origin is records.cases.origin
    if not (records.line_list or labelled):
        twice |= _counted_twice(audit, records.cases, records.over_time, known, of_cases=True)
        twice[~twice] = _other_breakdowns(audit, records.cases.where(~twice))
    audit.drop("counted in other rows too", twice.sum())
    records = records.where(~twice)
    if not records.separate:
        return records
    base = records.base.where(~_all_areas(records.base, records.geography, real))
    twice = _counted_twice(audit, base, True, known, of_cases=False)
    return replace(records, base=base.where(~twice))


def note_sums(audit: Audit, cases: Ledger) -> None:
    """Say which labels are added together, and warn of ranges that overlap."""
    if not (groups := splitting_columns(cases)) or cases.origin is None:
        return
    cell = cases.cells()
    for column, labels in groups.items():
        used = sorted(labels.unique().dropna())
        if len(used) < 2 or Sheet(cases.origin.table).sample.is_numeric(column):
            continue
        coarser, cell = cell, combined(cell, labels.codes)
        if cell.max() > coarser.max() and column not in cases.origin.adjusted:
            audit.note(f"Cases are added up over {column!r}: {listed(used, 4)}.")
        if pair := _overlap(used):
            audit.warn(
                f"In {column!r}, {pair[0]!r} includes {pair[1]!r}, so those cases seem to be "
                "counted twice. Leave out the rows of one of them."
            )


def warn_of_copies(audit: Audit, records: Records) -> None:
    """Parts of an area hardly ever agree in their cases, their people and all else."""
    ledger = records.base if records.separate else records.cases
    if ledger.origin is None or ledger.cells().max(initial=-1) + 1 == len(ledger):
        return
    table = ledger.origin.table
    again = ledger.per_entry(table.frame.duplicated().to_numpy()) & (ledger.amount > 1)
    if (again := again & (ledger.ids.codes >= 0)).any():
        first = table.where(ledger.row(again.argmax()))
        audit.warn(
            f"{again.sum():,} row(s) are exact copies of others, such as {first}. They are added "
            "up as parts of their areas. If they are not, remove them."
        )


def _overlap(labels: list[str]) -> tuple[str, str] | None:
    """Of ranges such as 18+ and 18-64, one that holds another."""
    found = filter(None, map(_RANGE.fullmatch, labels))
    ranges = {one[0]: (int(one[1]), float(one[2] or "inf")) for one in found}
    for (wide, (low, high)), (narrow, (start, end)) in permutations(ranges.items(), 2):
        if low <= start < end <= high and (low, high) != (start, end):
            return wide, narrow
    return None


def _other_breakdowns(audit: Audit, ledger: Ledger) -> Bools:
    """The entries beyond the first breakdown, where the same cases are split by sex, then by age.

    One column names the breakdown, another its groups, and each breakdown has the same sums.
    """
    area = ledger.ids.codes + np.int64(1)
    for (column, outer), (_, inner) in permutations(splitting_columns(ledger).items(), 2):
        kinds = sorted(outer.unique().dropna())
        pairs = combined(outer.codes, inner.codes).max() + 1
        if len(kinds) < 2 or not 2 * len(kinds) <= pairs < len(kinds) * len(inner.unique()):
            continue
        amounts = (np.where(outer == kind, ledger.amount, 0) for kind in kinds)
        sums = np.array([np.bincount(area, amount) for amount in amounts])
        full = sums[:, (sums > 0).all(axis=0)]
        if full.shape[1] >= 5 and np.mean(np.ptp(full, axis=0) == 0) >= 0.95:
            used = kinds[np.isnan(sums).sum(axis=1).argmin()]
            audit.note(
                f"Each of {listed(kinds, 4)} in {column!r} holds all the cases. Only the rows of "
                f"{used!r} are used."
            )
            return np.asarray(outer != used)
    return np.zeros(len(ledger), bool)


def _real_namesakes(records: Records) -> set[str]:
    """Places that are called Total or All: they have a position, and too few cases for a total."""
    cases, real = records.cases, set()
    for label in cases.ids.categories[_areas_named(cases, _LIKE_A_PLACE)]:
        rows = np.asarray(cases.ids == label)
        placed = records.filed is not None and label in records.filed.ids
        if records.own is not None:
            placed |= not np.isnan(cases.per_entry(records.own.coords[:, 0])[rows]).all()
        others = np.bincount(cases.ids.codes + np.int64(1), np.nan_to_num(cases.amount) * ~rows)
        if placed and cases.amount[rows].sum() < min(others.sum() / 2, 2 * others.max()):
            real.add(label)
    return real


def _all_areas(ledger: Ledger, geography: str | None, real: set[str]) -> Bools:
    """Among counties, states are totals too. Only on a map of nations is the nation an area."""
    larger = "|united states" * (geography is not None) + r"|\d\d?(000)?" * (geography == "county")
    total = _areas_named(ledger, _ALL_AREAS + larger)
    total[total] = ~ledger.ids.categories[total].isin(real)
    return np.append(total, False)[ledger.ids.codes]


def _areas_named(ledger: Ledger, pattern: str) -> Bools:
    """For each of the distinct ids, in any case."""
    return matches(pa.array(ledger.ids.categories.to_numpy(), pa.string()), f"(?i){pattern}")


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
        label = known.get(column, _named_total(ledger, labels, column))
        dates = [groups[name].codes for name in time_columns(tuple(groups)) if name != column]
        within = [area] if column in markers else [*keys, *dates]
        if label and column not in known and not _says_total(label, column):
            named, cell = np.asarray(labels == label), combined(*within)
            if _equals_its_parts(ledger.amount, cell, named & ~out, ~named & ~out):
                known[column] = label
            else:
                if of_cases and _holds_its_parts(ledger.amount, cell, named & ~out, ~named & ~out):
                    audit.warn(
                        f"{label!r} in {column!r} is counted as one more group, as its cases are "
                        "not the sum of the others'. If it includes them, rename it Total."
                    )
                label = None
        if summed := label is None:
            label = _sums_the_rest(ledger, labels, ~out)
            if label is None or not (of_cases or _CODE_OF_ALL.fullmatch(label)):
                continue
            known[column] = label
        if label and label not in labels.categories:
            continue
        total = (labels.codes == labels.categories.get_indexer([label])[0]) & ~out
        cell, parts = combined(*within), ~total & ~out
        if not _holds_its_parts(ledger.amount, cell, total, parts):
            continue
        both = _have_both(cell, total, parts)
        said = f"{origin.table.name}: rows with {repr(label) if label else 'nothing'} in {column!r}"
        if summed or adjusted or column in markers:
            out |= total & (both[cell] | adjusted)
            audit.note(f"{said} are totals of other rows, and are left out.")
        else:
            out |= parts & both[cell]
            audit.note(f"{said} are totals. They are used in place of their parts.")
    return out


def _named_total(ledger: Ledger, labels: pd.Categorical, column: str) -> str | None:
    """The label that says so. Of several, as "All ages" and "All races", the fullest."""
    named = [code for code, one in enumerate(labels.categories) if _ALL_GROUPS.fullmatch(one)]
    if words_of(column) & {"sex", "gender"}:
        named += [code for code, one in enumerate(labels.categories) if one.lower() == "both"]
    if labels.categories.isin(_LEUKAEMIAS).any():
        named = [code for code in named if labels.categories[code] != "ALL"]
    if not named:
        return None
    return str(
        labels.categories[max(named, key=lambda n: np.nansum(ledger.amount[labels.codes == n]))]
    )


def _says_total(label: str, column: str) -> bool:
    """Whether the words alone prove it. Others could be a name, and need the numbers to agree.

    >>> [_says_total(label, "ward") for label in ("All causes", "All wards", "All Saints")]
    [True, True, False]
    """
    stems = "|".join([_GROUPINGS, *(word.rstrip("sy") for word in words_of(column) if word[3:])])
    found = re.fullmatch(r"(?i)(?:all|total)[ _,-]+(.*)", label)
    return not found or bool(re.match(rf"(?i)\W*(({stems})(e?s|y|ies|is)?|all)(\b|_)", found[1]))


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


def _have_both(cell: Ints, total: Bools, parts: Bools) -> Bools:
    return (np.bincount(cell, total) > 0) & (np.bincount(cell, parts) > 0)


def _equals_its_parts(amount: Floats, cell: Ints, total: Bools, parts: Bools) -> bool:
    """Whether totals are about the sum of one or more breakdowns, in most cells that can tell."""
    whole, rest = (np.bincount(cell, np.where(one, amount, 0)) for one in (total, parts))
    telling = _have_both(cell, total, parts) & (whole > 0) & ~np.isnan(rest)
    if not telling.any():
        return True
    times = rest[telling] / whole[telling]
    return bool(np.isclose(times, max(np.rint(np.median(times)), 1), rtol=0.02).mean() >= 0.8)


def _holds_its_parts(amount: Floats, cell: Ints, total: Bools, parts: Bools) -> bool:
    """Whether totals are as large as each of their parts."""
    both = _have_both(cell, total, parts)
    largest, known = np.zeros(len(both)), np.nan_to_num(amount)
    np.maximum.at(largest, cell[parts], known[parts])
    short = np.bincount(cell[total], amount[total], len(both)) < largest
    return bool(both.any() and short[both].mean() < 0.1)
