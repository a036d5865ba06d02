"""Counts or measurements in areas, as a domain with observed and expected values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.counts.amounts import doubt_counts
from spatialfdr.commands.hotspots.adapter.counts.cleaning import clean
from spatialfdr.commands.hotspots.adapter.counts.totals import Totals, add_up
from spatialfdr.commands.hotspots.adapter.ledgers import read_satscan_files, read_tables
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Basis,
    Located,
    Places,
    Records,
)
from spatialfdr.commands.hotspots.adapter.space.sites import Sites, neighbours, place
from spatialfdr.commands.hotspots.adapter.time.periods import CALENDAR, Periods
from spatialfdr.domain import EARTH_RADIUS_KM, Graph
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.geo.shapes import DEGREES, distorts, kilometres_per_unit, transformed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source

# An area that expects this many cases has none by chance once in 500 million.
_NEVER_NONE = 20
_MOST_INDIVIDUALS = 1e9
_MOST_CASES = 1e12


@dataclass(frozen=True, kw_only=True)
class Areas(Located):
    domain: Graph
    """Its measure is the population, the expected cases, or the number of individuals or values."""
    ids: np.ndarray
    names: np.ndarray | None = None
    """Of the places, as people say them; "" where one is unknown."""
    basis: Basis
    observed: Floats
    """(periods, sites): cases, or sums of measurements."""
    mass: Floats
    """(periods, sites): expected cases, cases and controls together, or measurements made.

    If the basis is "cases", it is the product of the margins of `observed`, in each group."""
    group_observed: Floats | None = None
    """(groups, periods, sites), if the basis is "cases": the groups are those of `adjust`."""
    measurements: tuple[Floats, Ints] | None
    """Each measured value, and its cell of the flattened `mass`."""
    periods: Periods | None
    row_site: Ints
    crs: Any
    coords: Floats
    """In `crs`, as the shapes are. The domain has others, if `crs` distorts distances."""
    shapes: np.ndarray | None


def read_areas(reader: Reader, data: Source, columns: AreaColumns) -> Areas:
    columns.check()
    if satscan.has_suffix(data, ".cas", ".pop", ".ctl", ".geo"):
        columns = _for_satscan(data, columns)
        records = read_satscan_files(reader, data, columns)
    else:
        records = clean(reader.audit, read_tables(reader, data, columns), columns)
    _check_model(records, columns)
    sites = place(reader.audit, records, columns)
    totals = add_up(reader.audit, records, sites, columns)
    kept = _usable(reader.audit, records, sites, totals, columns.unlisted)
    _doubt_zeros(reader.audit, records, sites, totals, kept, columns.unlisted)
    return _areas(reader, records, sites, totals, kept)


def _for_satscan(data: Source, columns: AreaColumns) -> AreaColumns:
    if not satscan.has_suffix(data, ".cas"):
        raise InputError("Give SaTScan's .cas file. The others are found beside it.")
    if columns.cumulative is not None:
        raise InputError("SaTScan's files hold new cases. Leave out --cumulative.")
    if columns.time not in (None, "time", "date", "3", 3, *CALENDAR):
        raise InputError(
            f"SaTScan's files have no column {columns.time!r}. Give --time the length of a "
            f"period: {', '.join(CALENDAR)}."
        )
    period = columns.time if columns.period is None and columns.time in CALENDAR else columns.period
    shapes = satscan.beside(data, ".geo") if columns.shapes is None else columns.shapes
    return replace(columns, shapes=shapes, period=period)


def _check_model(records: Records, columns: AreaColumns) -> None:
    if records.basis not in ("population", "cases") and columns.covariates:
        raise InputError("--adjust needs a population for each group. Add --population.")
    if columns.unlisted is not None and not records.separate:
        raise InputError("--unlisted is about a second table. Give one with --population.")


def _listed(sites: Sites) -> Bools:
    """The areas that have a row of cases."""
    return np.bincount(sites.case_site + 1, minlength=len(sites.places.ids) + 1)[1:] > 0


def _usable(
    audit: Audit, records: Records, sites: Sites, totals: Totals, unlisted: str | None
) -> Bools:
    """Leave out whole areas, so that no unknown count passes for a zero."""
    counted, ids = records.basis != "values", sites.places.ids
    # Cases outside the study are not lost. Position 0 is for entries that name no area.
    amount = np.nan_to_num(records.cases.amount) * (counted & (totals.row_period >= 0))
    rows = np.bincount(sites.case_site + 1, minlength=len(ids) + 1)
    cases = np.bincount(sites.case_site + 1, amount, len(ids) + 1)

    def lost(count: float) -> str:
        return f", with {count:,.10g} known case(s)" * counted

    if rows[0]:
        audit.drop("no usable id or position", rows[0])
        audit.note(f"Left out {rows[0]:,} row(s) that name no area{lost(cases[0])}.")
    unplaced, absent = np.isnan(sites.places.coords[:, 0]), rows[1:] == 0
    faults = {
        "no row of cases and no known position": absent & unplaced,
        "no row of cases": absent & (unlisted == "omit"),
        "no known position": unplaced,
        **totals.faults,
    }
    kept = np.ones(len(ids), bool)
    for reason, faulty in faults.items():
        if (out := np.flatnonzero(faulty & kept)).size:
            audit.drop(reason, rows[out + 1].sum())
            order = out[np.argsort(-cases[out + 1], kind="stable")]
            largest = ids[order]
            if sites.names is not None:
                largest = _with_names(largest, sites.names[order])
            which = listed(largest, 5, lambda id: repr(id) if "," in id.split("(")[0] else id)
            tally = "" if absent[out].all() else lost(cases[out + 1].sum())
            audit.note(f"Left out {len(out):,} area(s) with {reason}{tally}: {which}.")
            kept[out] = False
    if kept.sum() < 3:
        why = "".join(f" {note}" for note in audit.notes if note.startswith("Left out"))
        if counted and np.isnan(records.cases.amount).any():
            why += " Give suppressed or blank counts a value, with --suppressed."
        raise InputError(f"A scan needs at least 3 usable areas, and there are {kept.sum()}.{why}")
    missing = np.append(True, ~kept)
    if cases[missing].sum() > 0.1 * cases.sum() or rows[missing].sum() > 0.25 * rows.sum():
        bias = " If small counts were suppressed, the rest look too high; see --suppressed."
        bias *= bool(counted and np.isnan(records.cases.amount).any())
        audit.warn(
            f"{rows[missing].sum():,} of {rows.sum():,} rows were left out"
            f"{lost(cases[missing].sum())}.{bias}"
        )
    return kept


def _with_names(ids: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Ids for a message. A ZIP code's name begins with the code, and adds little."""
    shown = [
        f"{id} ({name})" if name and not name.startswith(id.split(",")[0]) else id
        for id, name in zip(ids, names, strict=True)
    ]
    return np.array(shown, object)


def _doubt_zeros(
    audit: Audit, records: Records, sites: Sites, totals: Totals, kept: Bools, unlisted: str | None
) -> None:
    """Warn if areas with no case seem to be missing, or unreported ones seem to pass for them."""
    cases, people = totals.observed.sum(axis=0)[kept], totals.people[kept]
    absent = ~_listed(sites)[kept]
    if absent.any() and records.basis != "cases":
        audit.note(f"{absent.sum():,} area(s) have no row of cases, and count as having none.")
    if records.basis not in ("population", "expected") or records.cases.origin is None:
        return
    expected = people * (cases.sum() / people.sum())
    chance_of_none = np.exp(-expected)
    if absent.any() and unlisted is None:
        share, by_chance = (np.average(one, weights=people) for one in (absent, chance_of_none))
        large = sites.places.ids[kept][absent & (expected > _NEVER_NONE)]
        many = share > by_chance + 0.25 or (share > 0.5 and (cases[~absent] == 0).any())
        if many or len(large):
            which = f", such as {listed(large, 3, str)}" * bool(len(large))
            audit.warn(
                f"{'Most' if share > 0.5 else f'{100 * share:.2g}%'} of the population lives in "
                f"areas with no row of cases{which}. They count as having none, which makes the "
                "others look high. If they did not report, add --unlisted omit; if they had no "
                "case, --unlisted zero."
            )
    # With a sum of 5, a complete table has no zero in under 1% of runs. A line list never has one.
    elif (
        not records.separate
        and cases.min() >= 1
        and chance_of_none.sum() > (1 if records.line_list else 5)
    ):
        hidden = bool(np.isnan(records.cases.amount).any())
        audit.warn(
            f"No area has 0 cases, though at least {chance_of_none.sum():,.0f} should by chance. "
            "If areas with no case are missing, small areas look too high. Add their rows, or give "
            "a table of all areas with --population."
            + " Or give the suppressed counts a value, with --suppressed."
            * hidden
        )


def _areas(reader: Reader, records: Records, sites: Sites, totals: Totals, kept: Bools) -> Areas:
    audit, places = reader.audit, sites.places
    observed, mass = totals.observed[:, kept], totals.mass(kept)
    by_group = totals.exposure[:, :, kept] if records.basis == "cases" else None
    if by_group is not None:
        share = by_group.sum(axis=2) / np.maximum(by_group.sum(axis=(1, 2)), 1e-300)[:, None]
        mass = share.T @ by_group.sum(axis=1)
    number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    row_site = np.where(totals.row_period >= 0, number[sites.case_site], -1)
    used, measurements = row_site >= 0, None
    if records.basis == "values":
        cell = totals.row_period * kept.sum() + row_site
        measurements = records.cases.amount[used], cell[used]
        if np.ptp(measurements[0]) == 0:
            raise InputError("All measurements are equal, so no area can stand out.")
    else:
        _check_counts(audit, records, observed, mass)
    if records.basis in ("population", "expected"):
        mass = mass * (observed.sum() / mass.sum())
    shapes = None if places.shapes is None else places.shapes[kept]
    coords, radius = _on_the_ground(audit, places, kept)
    domain = Graph.joining(
        coords,
        np.zeros((0, 2), np.int32),
        radius=radius,
        measure=totals.people[kept],
        strata=None if sites.strata is None else sites.strata[kept],
    )
    if shared := int(pd.DataFrame(domain.coords).duplicated(keep=False).sum()):
        audit.note(f"{shared:,} areas share a position with another. Windows take them together.")
    return Areas(
        domain=replace(domain, pairs=neighbours(audit, domain.embedding(), shapes, reader.jobs)),
        ids=places.ids[kept],
        names=None if sites.names is None else sites.names[kept],
        basis=records.basis,
        observed=observed,
        mass=mass,
        group_observed=by_group,
        measurements=measurements,
        periods=totals.periods,
        row_site=_by_row(records, row_site),
        crs=places.crs,
        coords=places.coords[kept],
        shapes=shapes,
    )


def _on_the_ground(audit: Audit, places: Places, kept: Bools) -> tuple[Floats, float | None]:
    """Coordinates that give true distances, and on a sphere its radius: in the unit of the CRS,
    or in km for degrees."""
    coords, crs = places.coords[kept], places.crs
    if not distorts(audit, crs, coords):
        return coords, EARTH_RADIUS_KM if places.in_degrees else None
    degrees = transformed(coords, crs, DEGREES)
    if np.isnan(degrees).any():
        raise InputError(f"Some positions lie off the Earth in {crs.name}. Check --crs.")
    return degrees, EARTH_RADIUS_KM / (kilometres_per_unit(crs) or 1)


def _by_row(records: Records, entry_site: Ints) -> Ints:
    if records.cases.rows is None:
        return entry_site
    row_site, used = np.full(len(records.table), -1), entry_site >= 0
    row_site[records.cases.rows[used]] = entry_site[used]
    return row_site


def _check_counts(audit: Audit, records: Records, cases: Floats, mass: Floats) -> None:
    total, name = cases.sum(), records.table.name
    if total < 1:
        raise InputError(f"The usable areas of {name} hold no cases. Check --cases.")
    if total > _MOST_CASES:
        raise InputError(f"{name} has {total:.3g} cases, over {_MOST_CASES:.0e}. Check --cases.")
    if records.basis == "controls" and not total < mass.sum() < _MOST_INDIVIDUALS:
        raise InputError(
            f"{name} has {mass.sum() - total:,.0f} controls. There must be some, and under a "
            "billion. Check --controls, or give --population."
        )
    origin = records.cases.origin
    if records.basis == "population" and origin and origin.column:
        doubt_counts(audit, origin.column, cases.sum(axis=0), mass.sum(axis=0))
    if records.basis == "expected" and abs(mass.sum() / total - 1) > 0.01:
        audit.note(
            f"Expected counts were scaled from {mass.sum():,.6g} to the {total:,.6g} cases "
            "observed, so areas are compared with each other."
        )
    if (np.abs(cases - np.rint(cases)) > 1e-6).any():
        audit.note(
            "Fractional cases are scanned as they are. Null replicates place "
            f"{round(total):,} whole cases."
        )
