"""Rows added up by area and period, with expected counts by indirect standardisation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Ledger, Records
from spatialfdr.commands.hotspots.adapter.space.sites import Sites
from spatialfdr.commands.hotspots.adapter.time.periods import Calendar, Periods, interpolated
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit

_COARSER = "Use a longer --period, or fewer groups in --adjust."


@dataclass(frozen=True, kw_only=True)
class Totals:
    """Of every named area, usable or not."""

    observed: Floats
    """(periods, sites)."""
    exposure: Floats
    """(groups, periods, sites): what the cases are compared with."""
    group_cases: Floats
    """(groups, sites)."""
    group_names: np.ndarray
    people: Floats
    faults: dict[str, Bools]
    """For each reason to leave an area out, the areas that have it."""
    periods: Periods | None
    row_period: Ints
    """For each row of cases; -1 if the row is not used."""

    def mass(self, kept: Bools) -> Floats:
        """(periods, kept sites). Each group's exposure counts by that group's overall rate."""
        exposure = self.exposure[:, :, kept]
        if len(exposure) == 1:
            return np.asarray(exposure[0])
        cases, people = self.group_cases[:, kept].sum(axis=1), exposure.sum(axis=(1, 2))
        if (empty := (cases > 0) & (people == 0)).any():
            raise InputError(
                f"The group {self.group_names[empty][0]!r} has cases and no population. Spell "
                "the groups of --adjust alike in every row, or leave out the rows of this one."
            )
        # A group without cases keeps a trace of risk, so that no area expects exactly none.
        rate = np.maximum(cases, 1e-9) / np.where(people > 0, people, np.inf)
        return np.tensordot(rate, exposure, 1)


def add_up(audit: Audit, records: Records, sites: Sites, columns: AreaColumns) -> Totals:
    cases, base, basis = records.cases, records.base, records.basis
    size, scanned = len(sites.places.ids), records.over_time
    if basis == "controls":
        cases, base = _whole(audit, cases), _whole(audit, base)
    periods = _periods(records, sites, columns)
    count = len(periods) if periods and scanned else 1
    row_period = _in_study(audit, records, sites, periods, columns.calendar)
    names, case_group, base_group = _groups(cases, base)
    shape = (len(names), count, size)
    check_limit("grid cells", np.prod(shape, dtype=float), _COARSER)
    counts = _sums(shape, (case_group, row_period, sites.case_site), cases.amount)
    if basis == "population" and (periods or base.time is not None):
        exposure, people = _person_time(records, base_group, sites.base_site, periods, shape)
    elif basis == "cases":
        exposure, people = counts, counts.sum(axis=0)
    else:
        period = _period_of(base, periods if scanned else None) if records.separate else row_period
        exposure = _sums(shape, (base_group, period, sites.base_site), base.amount)
        exposure += counts * (basis == "controls")
        people = exposure.sum(axis=0)
    _note_rules(audit, records, sites, len(names), periods if scanned else None)
    if (
        scanned
        and periods
        and basis == "population"
        and not (records.separate or records.line_list)
    ):
        _note_gaps(audit, periods, row_period, sites.case_site, size)
    observed = counts.sum(axis=0)
    faults = _faults(audit, records, sites, observed, people)
    return Totals(
        observed=observed,
        exposure=exposure,
        group_cases=counts.sum(axis=1),
        group_names=names,
        people=exposure.sum(axis=(0, 1)),
        faults=faults,
        periods=periods if scanned else None,
        row_period=row_period,
    )


def _whole(audit: Audit, ledger: Ledger) -> Ledger:
    if (ledger.amount % 1 > 0).any():
        audit.note("Fractional cases and controls are rounded, because labels are permuted.")
    return replace(ledger, amount=np.rint(ledger.amount))


def _periods(records: Records, sites: Sites, columns: AreaColumns) -> Periods | None:
    if columns.period is not None and not records.over_time:
        raise InputError("--period needs times. Add --time with their column.")
    ledgers = [(records.cases, sites.case_site)]
    if records.basis == "controls" and records.over_time:
        ledgers.append((records.base, sites.base_site))
        if len({None if one.time is None else one.time.dtype for one, _ in ledgers}) > 1:
            raise InputError("Cases and controls need times of one kind. Give both dates or years.")
    known = [
        one.time[~np.isnan(one.time) & (site >= 0)] for one, site in ledgers if one.time is not None
    ]
    periods = None
    if any(map(len, known)):
        # Where time is not scanned, it only weights the censuses, and every step of it counts.
        period = columns.period if records.over_time else 1
        if records.weekly and records.over_time and str(period).isdecimal():
            period = f"{period} weeks"
        listed_cases = records.separate or records.line_list or records.basis == "cases"
        sparse = listed_cases and not records.weekly
        periods = Periods.spanning(np.concatenate(known), period, sparse, columns.calendar)
    if records.over_time and (periods is None or len(periods) < 2):
        raise InputError("All cases fall in one period. Leave out --time, or shorten --period.")
    return periods


def _in_study(
    audit: Audit, records: Records, sites: Sites, periods: Periods | None, calendar: Calendar
) -> Ints:
    """The period of each entry of the cases, or -1 if it is not used."""
    cases = records.cases
    period = np.zeros(len(cases), int)
    bounded = calendar.start is not None or calendar.end is not None
    if cases.time is not None and (records.over_time or bounded):
        period = _period_of(cases, periods)
        period = period if records.over_time else np.minimum(period, 0)
        out, undated = (period < 0) & (sites.case_site >= 0), np.isnan(cases.time)
        audit.drop("no time", (out & undated).sum())
        audit.drop("a time outside the study", (out & ~undated).sum())
    if records.basis == "values":
        audit.drop("no measurement", np.isnan(cases.amount[period >= 0]).sum())
        period[np.isnan(cases.amount)] = -1
    return period


def _period_of(ledger: Ledger, periods: Periods | None) -> Ints:
    period = np.zeros(len(ledger.ids), int)
    if periods is not None and ledger.time is not None:
        step, times = pd.factorize(ledger.time)
        period = np.append(periods.of(times), -1)[step]
    return period


def _groups(cases: Ledger, base: Ledger) -> tuple[np.ndarray, Ints, Ints]:
    rows = len(cases.ids)
    if cases.category is None or base.category is None:
        return np.array(["all"]), np.zeros(rows, int), np.zeros(len(base.ids), int)
    names = pd.Index(sorted({*cases.category.categories, *base.category.categories}), dtype=object)
    case_group, base_group = (
        np.append(names.get_indexer(one.categories), -1)[one.codes]
        for one in (cases.category, base.category)
    )
    return names.to_numpy(), case_group, base_group


def _sums(shape: tuple[int, ...], index: tuple[Ints, ...], amount: Floats) -> Floats:
    """Entries with a negative index or an unknown amount go to a last cell, which is cut off."""
    size, cell, unused = int(np.prod(shape)), np.zeros(len(amount), np.int64), np.isnan(amount)
    for length, part in zip(shape, index, strict=True):
        cell *= length
        cell += part
        unused |= part < 0
    cell[unused] = size
    return np.bincount(cell, amount, size + 1)[:size].astype(float).reshape(shape)


def _person_time(
    records: Records, group: Ints, site: Ints, periods: Periods | None, shape: tuple[int, int, int]
) -> tuple[Floats, Floats]:
    """Exposure, which adds up to the mean population, and the (periods, sites) population."""
    base, (groups, count, size) = records.base, shape
    position = np.zeros(len(site))
    if base.time is not None:
        known = ~np.isnan(base.time) & (site >= 0)
        times, site = base.time[known], np.where(known, site, -1)
        if periods is None:
            position[known] = times.astype(np.int64)
        else:
            position[known] = (periods.position if records.separate else periods.steps)(times)
    census = np.sort(pd.unique(position[site >= 0]))
    cells = (groups, size, len(census))
    check_limit("grid cells", np.prod(cells, dtype=float), _COARSER)
    index = (group, site, np.searchsorted(census, position))
    has_row = _sums(cells, index, np.ones(len(site))) > 0
    # A group with no row anywhere at some time, such as a weekday, does not exist then.
    given = has_row if records.separate or records.line_list else has_row | _vanished(has_row)
    people = np.where(given, _sums(cells, index, base.amount), np.nan).reshape(-1, len(census))
    people = np.nan_to_num(interpolated(people, census))
    shares = periods.exposure(census) if periods else np.full((len(census), 1), 1 / len(census))
    shares = shares if count > 1 else shares.sum(axis=1, keepdims=True)
    exposure = (people @ shares).reshape(groups, size, count).transpose(0, 2, 1)
    return exposure, exposure.sum(axis=0) / shares.sum(axis=0)[:, None]


def _vanished(has_row: Bools) -> Bools:
    """For (groups, sites, censuses): where a group is absent, if no census has all groups."""
    present = has_row.any(axis=1, keepdims=True)
    return np.asarray(~present & (present.sum(axis=0) < len(has_row)).all())


def _faults(
    audit: Audit, records: Records, sites: Sites, observed: Floats, people: Floats
) -> dict[str, Bools]:
    def unknown(ledger: Ledger, site: Ints) -> Bools:
        rows = site[np.isnan(ledger.amount) & (site >= 0)]
        return np.bincount(rows, minlength=people.shape[1]) > 0

    empty = people.sum(axis=0) <= 0
    if records.basis == "values":
        return {"no measurement at all": empty}
    if records.basis == "cases":
        return {"a suppressed or missing count": unknown(records.cases, sites.case_site)}
    what = {"expected": "expected count", "controls": "number of controls"}.get(
        records.basis, "population"
    )
    faults = {
        "a suppressed or missing count": unknown(records.cases, sites.case_site),
        f"a missing {what}": unknown(records.base, sites.base_site),
        f"cases but no {what}": ((observed > 0) & (people <= 0)).any(axis=0),
        "no cases or controls" if records.basis == "controls" else f"no {what}": empty,
    }
    if records.basis == "population":
        crowded = (observed > people * (1 + 1e-9)).any(axis=0) & ~empty
        # SaTScan's population files may hold weights of any size. In a table, that is a mistake.
        most = np.inf if records.base.origin is None else 2
        if (
            20 * crowded.sum() > len(crowded)
            and 0.5 < observed.sum() / max(people.sum(), 1e-300) < most
        ):
            audit.note(
                "The population is hardly larger than the cases, so it is taken as a weight, as "
                "expected counts are."
            )
        else:
            faults["more cases than people"] = crowded
    return faults


def _note_rules(
    audit: Audit, records: Records, sites: Sites, groups: int, periods: Periods | None
) -> None:
    named = sites.case_site[sites.case_site >= 0]
    distinct = np.count_nonzero(np.bincount(named))
    if groups > 1:
        audit.note(f"Expected counts are indirectly standardised over {groups:,} groups.")
    elif len(named) > distinct and periods is None and records.basis != "values":
        also = f", and so was their {records.basis}" * records.base_summed
        audit.note(f"The cases in {len(named):,} rows were summed into {distinct:,} areas{also}.")
    if periods is not None:
        first, last = periods.labels()
        audit.note(f"Time runs from {first[0]} to {last[-1]}, in {len(periods):,} periods.")


def _note_gaps(audit: Audit, periods: Periods, period: Ints, site: Ints, size: int) -> None:
    """The population is carried across a missing row, which then reads as no cases."""
    has_row = _sums((len(periods), size), (period, site), np.ones(len(site))) > 0
    if (empty := ~has_row.any(axis=1)).any():
        starts = listed(np.array(periods.labels()[0])[empty], 5, str)
        audit.warn(
            f"No row falls in the period(s) from {starts}, which count as having no cases. "
            "If nothing was recorded then, the other periods look too high: give --expected, or a "
            "longer --period. Numbers of weeks or months need a column named year."
        )
    elif not has_row.all():
        audit.note(f"{(~has_row).sum():,} pair(s) of area and period have no row, and so no cases.")
