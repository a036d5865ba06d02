"""The second step: entries are made to add up.

Cases add up over everything but their own totals. People add up over groups and parts of an
area, and never over time or over cases.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.counts import series
from spatialfdr.commands.hotspots.adapter.counts.amounts import fill_suppressed
from spatialfdr.commands.hotspots.adapter.counts.subtotals import (
    note_sums,
    warn_of_copies,
    without_totals,
)
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Ledger,
    Records,
    combined,
    first_rows,
)
from spatialfdr.commands.hotspots.adapter.sheets import (
    Sheet,
    grouping_columns,
    splitting_columns,
    words_of,
)
from spatialfdr.commands.hotspots.adapter.time.times import time_columns
from spatialfdr.domain.arrays import Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table

# The same people are at risk of each of these.
_OUTCOMES = {
    *("disease", "condition", "cause", "diagnosis", "pathogen", "outcome", "syndrome", "organism"),
    *("serotype", "serogroup", "variant", "icd", "measure", "indicator"),
}
_NO_CASE = re.compile(r"(?i)negative|no[nt]?[- ]?(a )?case|not detected|discarded|ruled out")
# These count what happened in a time, and so add up over time.
_FLOWS = {
    *("years", "pyrs", "pyr", "py", "personyears", "time", "exposure", "months", "days"),
    *("births", "bir", "tests", "tested", "total", "denominator", "denom", "visits"),
}


def clean(audit: Audit, records: Records, columns: AreaColumns) -> Records:
    if records.basis == "values":
        return _with_groups_checked(records)
    if records.line_list:
        for name in ("suppressed", "cumulative"):
            if getattr(columns, name) is not None:
                raise InputError(f"Each row is one case, so there is no count for --{name}.")
    records = _with_groups_checked(without_totals(audit, records))
    if not records.line_list:
        note_sums(audit, records.cases)
        records = _with_new_cases(audit, records, columns)
    else:
        _note_outcomes(audit, records.cases)
    if records.basis == "population" and (records.separate or not records.line_list):
        warn_of_copies(audit, records)
    if records.basis in ("population", "expected"):
        records = replace(records, base=_with_groups_of_nobody(audit, records.base))
        once = _counted_once(audit, records)
        summed = bool(np.nansum(once.amount) == np.nansum(records.base.amount))
        records = replace(records, base=once, base_summed=summed and not records.separate)
    return _with_needed_times(records)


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
    series.warn_if_rolling(audit, cases)
    cases = series.corrected(audit, cases)
    base = replace(records.base, amount=cases.amount) if records.basis == "cases" else records.base
    audit.drop("the start of a running total", (~kept).sum())
    return replace(records, cases=cases, base=base).where(kept)


def _note_outcomes(audit: Audit, cases: Ledger) -> None:
    """A line list may hold several diseases, and those who turned out not to be ill."""
    assert cases.origin is not None
    sample = Sheet(cases.origin.table).sample
    for column in grouping_columns(cases.origin):
        if not (_is_outcome(sample, column) or words_of(column) & {"result", "classification"}):
            continue
        labels = sorted(sample.categories(column)[1])
        if well := list(filter(_NO_CASE.fullmatch, labels)):
            audit.warn(
                f"Rows with {listed(well)} in {column!r} count as cases, as all others do. If they "
                "are none, remove them."
            )
        elif 1 < len(labels) < len(sample) / 2 and column not in cases.origin.adjusted:
            audit.note(f"Every row counts, whatever its {column!r}: {listed(labels, 4)}.")


def _with_groups_of_nobody(audit: Audit, base: Ledger) -> Ledger:
    """A group such as "Not stated" has a population in no area, and spoils that of none."""
    if not (unknown := np.isnan(base.amount)).any() or unknown.all():
        return base
    groups = splitting_columns(base)
    for column in (name for name in groups if not time_columns([name])):
        labels = groups[column]
        nobody = labels.categories.difference(labels[~unknown].unique().dropna())
        nobody = [one for one in nobody if len(base.ids[labels == one].unique()) > 2]
        if nobody:
            audit.note(f"{listed(nobody)} in {column!r} has no population, and adds only cases.")
            base = replace(base, amount=np.where(labels.isin(nobody), 0, base.amount))
    return base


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
    apart = [] if records.basis == "expected" else _not_additive(base)
    if by_case:
        # Beside each case, a population changes with the year at most.
        varies = combined(cell, amount).max() > cell.max()
        apart = [column for column in apart if varies and "year" in words_of(column)]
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
    outcomes = [column for column in others if _is_outcome(base.origin.table, column)]
    return [*(() if flows else time_columns(others)), *outcomes]


def _is_outcome(table: Table, column: str) -> bool:
    """As "disease", "cause code" and "case status" are, and "disease rate" is not."""
    words = words_of(column)
    if not words & {*_OUTCOMES, "case"} or words & {"rate", "age", "sex"}:
        return False
    return words <= {*_OUTCOMES, "code", "id"} or not Sheet(table).sample.is_numeric(column)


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
