"""Counts or measurements in areas, as a domain with observed and expected values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.periods import CALENDAR, Periods
from spatialfdr.commands.hotspots.adapter.places import neighbours
from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Basis, Records, read_records
from spatialfdr.commands.hotspots.adapter.sites import Sites, name_sites
from spatialfdr.commands.hotspots.adapter.totals import Totals, add_up
from spatialfdr.domain import EARTH_RADIUS_KM, Graph
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source

_MOST_INDIVIDUALS = 1e9
_MOST_CASES = 1e12


@dataclass(frozen=True, kw_only=True)
class Areas:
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
    shapes: np.ndarray | None


def read_areas(reader: Reader, data: Source, columns: AreaColumns) -> Areas:
    _check(columns)
    if satscan.has_suffix(data, ".pop", ".ctl", ".geo"):
        raise InputError("Give SaTScan's .cas file. The others are found beside it.")
    if satscan.has_suffix(data, ".cas"):
        records = satscan.read_satscan(reader, data, columns)
        if columns.shapes is None:
            columns = replace(columns, shapes=satscan.beside(data, ".geo"))
        if columns.period is None and columns.time in CALENDAR:
            columns = replace(columns, period=columns.time)
    else:
        records = read_records(reader, data, columns)
    if records.basis not in ("population", "cases") and columns.covariates:
        raise InputError("--adjust needs a population for each group. Add --population.")
    sites = name_sites(reader, records, columns)
    totals = add_up(reader.audit, records, sites, columns)
    kept = _usable(reader.audit, records, sites, totals)
    return _areas(reader.audit, records, sites, totals, kept)


def _check(columns: AreaColumns) -> None:
    for name in ("id", "cases", "expected", "value", "x", "y", "lon", "lat", "time", "strata"):
        if not isinstance(getattr(columns, name), str | int | None):
            raise InputError(f"--{name} is the name of a column. Put the values in the table.")
    for name in ("population", "controls"):
        if isinstance(getattr(columns, name), np.ndarray | pd.Series | list):
            raise InputError(
                f"--{name} is a column's name or a table. Put the values in the table."
            )
    models = ("population", "expected", "controls", "value")
    given = [name for name in models if getattr(columns, name) is not None]
    given += [name for name in ("cases", "suppressed") if columns.value and getattr(columns, name)]
    if len(given) > 1:
        raise InputError(f"--{given[0]} and --{given[1]} belong to different models. Give one.")
    if columns.period is not None and columns.time is None:
        raise InputError("--period needs times. Add --time with their column.")
    filler = columns.suppressed
    if filler is not None and not (isinstance(filler, int | float) and 0 <= filler < np.inf):
        raise InputError(f"--suppressed {filler!r} is not a count. Use one such as 2.")


def _usable(audit: Audit, records: Records, sites: Sites, totals: Totals) -> Bools:
    """Leave out whole areas, so that no unknown count passes for a zero."""
    counted, site, names = records.basis != "values", sites.case_site, sites.places.ids
    amount = np.nan_to_num(records.cases.amount) * counted

    def lost(rows: Bools) -> str:
        return f", with {amount[rows].sum():,.10g} known case(s)" * counted

    nameless = site < 0
    if nameless.any():
        audit.drop("no usable id or position", nameless.sum())
        audit.note(f"Left out {nameless.sum():,} row(s) that name no area{lost(nameless)}.")
    kept = np.ones(len(names), bool)
    faults = {"no known position": np.isnan(sites.places.coords[:, 0]), **totals.faults}
    for reason, faulty in faults.items():
        if (out := faulty & kept).any():
            rows = np.append(out, False)[site]
            audit.drop(reason, rows.sum())
            which = listed(names[out], 5, str)
            audit.note(f"Left out {out.sum():,} area(s) with {reason}{lost(rows)}: {which}.")
            kept &= ~out
    if kept.sum() < 3:
        why = "".join(f" {note}" for note in audit.notes if note.startswith("Left out"))
        raise InputError(f"A scan needs at least 3 usable areas, and there are {kept.sum()}.{why}")
    missing = ~np.append(kept, False)[site]
    if amount[missing].sum() > 0.1 * amount.sum() or missing.mean() > 0.25:
        bias = " If small counts were suppressed, the rest look too high; see --suppressed."
        bias *= bool(counted and np.isnan(records.cases.amount).any())
        audit.warn(
            f"{missing.sum():,} of {len(missing):,} rows were left out{lost(missing)}.{bias}"
        )
    return kept


def _areas(audit: Audit, records: Records, sites: Sites, totals: Totals, kept: Bools) -> Areas:
    places = sites.places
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
    domain = Graph.joining(
        places.coords[kept],
        np.zeros((0, 2), np.int32),
        radius=EARTH_RADIUS_KM if places.in_degrees else None,
        measure=totals.people[kept],
        strata=None if sites.strata is None else sites.strata[kept],
    )
    if shared := int(pd.DataFrame(domain.coords).duplicated(keep=False).sum()):
        audit.note(f"{shared:,} areas share a position with another. Windows take them together.")
    return Areas(
        domain=replace(domain, pairs=neighbours(audit, domain.embedding(), shapes)),
        ids=places.ids[kept],
        basis=records.basis,
        observed=observed,
        mass=mass,
        group_observed=by_group,
        measurements=measurements,
        periods=totals.periods,
        row_site=row_site,
        crs=places.crs,
        shapes=shapes,
    )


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
