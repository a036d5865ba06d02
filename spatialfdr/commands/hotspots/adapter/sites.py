"""From rows to areas: one name, position and stratum for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter import ids as area_ids
from spatialfdr.commands.hotspots.adapter.places import (
    Places,
    parse_crs,
    places_in_file,
    places_in_table,
    shapes_in,
)
from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Records
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.geo.shapes import DEGREES
from spatialfdr.tables.reader import Reader


@dataclass(frozen=True)
class Sites:
    """Areas in an order that does not depend on the order of the rows."""

    places: Places
    case_site: Ints
    """For each row of cases, or -1."""
    base_site: Ints
    strata: np.ndarray | None


def name_sites(reader: Reader, records: Records, columns: AreaColumns) -> Sites:
    own = places_in_table(reader, records, columns)
    by_zip = own is None and columns.shapes is None
    records = _with_zips(records, by_zip, columns)
    if own is not None and (records.id_column is None or _is_no_id(records, own, columns)):
        if records.separate or columns.shapes is not None:
            raise InputError(f"{records.table.name} needs an id column to join on. Add --id.")
        places, case_site = _pooled(reader, own)
        return Sites(places, case_site, case_site, _strata(records, columns, places, case_site))
    if records.id_column is None:
        records.table.require(area_ids.ID_NAMES, flag="id")
    names, case_site, base_site = _named(records)
    if len(alike := area_ids.look_alikes(names)):
        reader.audit.warn(
            f"The ids {listed(alike, 6)} count as different areas, though they "
            "look alike. If they are the same, spell them the same."
        )
    filed, row = None, None
    if columns.shapes is not None:
        filed = places_in_file(reader, columns.shapes, names, str(records.id_column), columns.crs)
        row = area_ids.match_ids(names, filed.ids)
    if own is not None:
        places = _take(own, names, _first_rows(case_site, ~np.isnan(own.coords[:, 0]), len(names)))
        if filed is not None and row is not None:
            shapes = shapes_in(_take(filed, names, row), places.crs)
            places = replace(places, shapes=shapes)
    elif filed is not None and row is not None:
        places = _take(filed, names, row)
    else:
        places = _at_zip_centroids(reader, records, names, columns.crs)
    return Sites(places, case_site, base_site, _strata(records, columns, places, case_site, filed))


def _with_zips(records: Records, by_zip: bool, columns: AreaColumns) -> Records:
    column = records.id_column
    if by_zip and (column is None or not area_ids.may_hold_zips(column)):
        raise _no_geography(records)
    if column is None or not (by_zip or area_ids.is_zip_column(column)):
        return records

    def tidied(ids: np.ndarray) -> np.ndarray:
        codes, labels = pd.factorize(ids)
        return np.array(list(map(area_ids.as_zip, labels)), object)[codes]

    cases = replace(records.cases, ids=tidied(records.cases.ids))
    base = replace(records.base, ids=tidied(records.base.ids) if records.separate else cases.ids)
    return replace(records, cases=cases, base=base)


def _no_geography(records: Records) -> InputError:
    return InputError(
        f"{records.table.name} does not say where its areas are. Give --shapes with a file of "
        "shapes, --lon and --lat or --x and --y, or --id with a column of US ZIP codes. "
        f"Its columns are: {listed(records.table.columns, 20)}."
    )


def _is_no_id(records: Records, own: Places, columns: AreaColumns) -> bool:
    """Whether the id column, found by its name alone, names groups of places."""
    known = np.flatnonzero(~np.isnan(own.coords[:, 0]) & (records.cases.ids != ""))
    codes, labels = pd.factorize(records.cases.ids[known])
    first = own.coords[known[_first_rows(codes, np.ones(len(codes), bool), len(labels))]]
    moved = ~np.isclose(own.coords[known], first[codes], rtol=1e-9, atol=1e-9).all(axis=1)
    if moved.any() and columns.id is not None:
        problem, remedy = "has two different positions", "Give each area one, or leave out --id."
        raise records.table.error(known[moved.argmax()], str(records.id_column), problem, remedy)
    return bool(moved.any())


def _pooled(reader: Reader, own: Places) -> tuple[Places, Ints]:
    known = np.flatnonzero(~np.isnan(own.coords[:, 0]))
    _, first, codes = np.unique(own.coords[known], axis=0, return_index=True, return_inverse=True)
    site = np.full(len(own.coords), -1)
    site[known] = codes
    reader.audit.note(
        "No column names each place, so rows at one position are pooled, and named by the "
        "number of the first."
    )
    return _take(own, (known[first] + 1).astype(str).astype(object), known[first]), site


def _named(records: Records) -> tuple[np.ndarray, Ints, Ints]:
    ids = records.cases.ids
    if records.separate:
        codes, labels = pd.factorize(records.base.ids)
        spelled = pd.unique(ids)
        row = area_ids.match_ids(labels, spelled)
        if (row < 0).all():
            raise InputError(
                f"No id of the cases ({listed(spelled, 3, str)}) is among those of the "
                f"{records.basis} ({listed(labels, 3, str)}). Use the same ids in both."
            )
        ids = np.concatenate([ids, np.where(row < 0, labels, spelled[row])[codes]])
    site, names = pd.factorize(ids, sort=True)
    if names[0] == "":
        site, names = site - 1, names[1:]
    rows = len(records.cases.ids)
    return names, site[:rows], site[rows:] if records.separate else site


def _first_rows(site: Ints, usable: Bools, size: int) -> Ints:
    rows, first = np.flatnonzero(usable & (site >= 0))[::-1], np.full(size, -1)
    first[site[rows]] = rows
    return first


def _take(places: Places, names: np.ndarray, rows: Ints) -> Places:
    coords: Floats = np.vstack([places.coords, [np.nan, np.nan]])[rows]
    shapes = None if places.shapes is None else np.append(places.shapes, [None])[rows]
    return Places(names, coords, places.crs, shapes)


def _at_zip_centroids(reader: Reader, records: Records, names: np.ndarray, crs: Any) -> Places:
    coords = area_ids.zip_centroids(names)
    found, certain = ~np.isnan(coords[:, 0]), area_ids.is_zip_column(str(records.id_column))
    if not found.any() or (found.mean() < 0.7 and not certain):
        raise _no_geography(records)
    if crs is not None:
        raise InputError("ZIP codes stand at known positions. Leave out --crs.")
    text = f"The ids in {records.id_column!r} are taken as US ZIP codes, at their 2022 centroids."
    (reader.audit.note if certain else reader.audit.warn)(text)
    return Places(names, coords, parse_crs(DEGREES))


def _strata(
    records: Records, columns: AreaColumns, places: Places, site: Ints, filed: Places | None = None
) -> np.ndarray | None:
    """From the table, or else from the shapes. Areas without a label form a stratum."""
    if columns.strata is None:
        return None
    table = records.table
    if filed and filed.attributes and not table.find([columns.strata], flag="strata"):
        table, site = filed.attributes, area_ids.match_ids(filed.ids, places.ids)
    column = table.require((), columns.strata, flag="strata")
    labels = table.text(column)
    strata = np.append(labels, "unknown")[_first_rows(site, labels != "", len(places.ids))]
    if (mixed := (site >= 0) & (labels != "") & (labels != strata[site])).any():
        row = int(mixed.argmax())
        problem = f"puts area {places.ids[site[row]]} in a second stratum"
        raise table.error(row, column, problem, "For groups within areas, use --adjust.")
    return strata
