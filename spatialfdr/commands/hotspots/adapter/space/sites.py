"""The third step: from entries to areas, each with a position, a name and a stratum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Places,
    Records,
    combined,
    first_rows,
)
from spatialfdr.commands.hotspots.adapter.space import ids as area_ids
from spatialfdr.commands.hotspots.adapter.space.places import at_centroids, parse_crs
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.geo import united_states
from spatialfdr.geo.shapes import DEGREES, transformed
from spatialfdr.tables.audit import Audit
from spatialfdr.workers import in_parts

_NEIGHBOURS = 5
# Few enough for threads to share the ZIP map.
_QUERIED_AT_ONCE = 2**11


@dataclass(frozen=True)
class Sites:
    """Areas in an order that does not depend on the order of the rows."""

    places: Places
    case_site: Ints
    """For each entry of the cases, or -1."""
    base_site: Ints
    strata: np.ndarray | None
    names: np.ndarray | None = None


def place(audit: Audit, records: Records, columns: AreaColumns) -> Sites:
    if records.id_column is None and records.own is not None:
        places, row_site = _pooled(audit, records.own)
        case_site, base_site = (one.per_entry(row_site) for one in (records.cases, records.base))
    else:
        ids, case_site, base_site = _numbered(audit, records)
        places = _places(records, ids, case_site)
    strata = _strata(records, columns, places, case_site)
    names = _names(records, places)
    return Sites(_as_written(places, records.spellings), case_site, base_site, strata, names)


def _as_written(places: Places, spellings: dict[str, str]) -> Places:
    """Unless two tables use one spelling for different areas."""
    if not spellings:
        return places
    ids = np.array([spellings.get(id, id) for id in places.ids], object)
    return replace(places, ids=np.where(pd.Index(ids).duplicated(keep=False), places.ids, ids))


def _pooled(audit: Audit, own: Places) -> tuple[Places, Ints]:
    spot = np.where(np.isnan(own.coords[:, 0]), -1, combined(*(own.coords + 0.0).T))
    first = first_rows(spot, spot.max() + 1)
    first = first[first >= 0]
    first = first[np.lexsort(own.coords[first].T[::-1])]
    site = np.full(spot.max() + 2, -1)
    site[spot[first]] = np.arange(len(first))
    audit.note(
        "No column names each place, so rows at one position are pooled, and named by the "
        "number of the first."
    )
    return _take(own, (first + 1).astype(str).astype(object), first), site[spot]


def _numbered(audit: Audit, records: Records) -> tuple[np.ndarray, Ints, Ints]:
    ledgers = records.cases.ids, records.base.ids
    present = [np.flatnonzero(np.bincount(one.codes + np.int64(1))[1:]) for one in ledgers]
    labels = [
        np.asarray(one.categories, object)[own] for one, own in zip(ledgers, present, strict=True)
    ]
    codes, distinct = pd.factorize(np.concatenate(labels))
    if len(labels[0]) and len(distinct) == len(codes):
        raise InputError(
            f"No id of the cases ({listed(labels[0], 3, str)}) is among those of the "
            f"{records.basis} ({listed(labels[1], 3, str)}). Use the same ids in both."
        )
    order = np.argsort(distinct, kind="stable")
    ids, numbers = distinct[order], np.split(np.argsort(order)[codes], [len(labels[0])])
    if len(alike := area_ids.look_alikes(ids)):
        audit.warn(
            f"The ids {listed(alike, 6)} count as different areas, though they "
            "look alike. If they are the same, spell them the same."
        )
    sites = []
    for one, own, number in zip(ledgers, present, numbers, strict=True):
        site = np.full(len(one.categories) + 1, -1)
        site[own] = number
        sites.append(site[one.codes])
    return ids, sites[0], sites[1]


def _places(records: Records, ids: np.ndarray, site: Ints) -> Places:
    """The table's own positions come first. Another file's fill their gaps, and give the shapes."""
    if records.geography == "zip":
        return Places(ids, area_ids.zip_centroids(ids), parse_crs(DEGREES))
    if records.geography is not None:
        return at_centroids(ids, united_states.shapes(ids.tolist()), parse_crs(DEGREES))
    own, filed = records.own, records.filed
    filed = filed and _take(filed, ids, area_ids.match_ids(ids, filed.ids))
    if own is None:
        assert filed is not None
        return filed
    entry = first_rows(site, len(ids), records.cases.per_entry(~np.isnan(own.coords[:, 0])))
    rows = entry if records.cases.rows is None else np.append(records.cases.rows, -1)[entry]
    places = _take(own, ids, rows)
    if filed is None:
        return places
    filed = _in_crs(filed, places.crs)
    absent = np.bincount(site + 1, minlength=len(ids) + 1)[1:, None] == 0
    coords = np.where(absent, filed.coords, places.coords)
    return replace(
        places, coords=coords, shapes=places.shapes if filed.shapes is None else filed.shapes
    )


def _take(places: Places, ids: np.ndarray, rows: Ints) -> Places:
    coords: Floats = np.where(rows[:, None] < 0, np.nan, places.coords[rows])
    shapes = None if places.shapes is None else np.append(places.shapes, [None])[rows]
    return Places(ids, coords, places.crs, shapes)


def _in_crs(places: Places, crs: Any) -> Places:
    """In another CRS, if both are known."""
    import shapely

    if places.crs is None or crs is None or places.crs == crs:
        return places

    def moved(coords: Floats) -> Floats:
        return transformed(coords, places.crs, crs)

    shapes = None if places.shapes is None else shapely.transform(places.shapes, moved)
    return Places(places.ids, moved(places.coords), crs, shapes)


def _names(records: Records, places: Places) -> np.ndarray | None:
    """From the files; or else a county's or a state's own, or a ZIP code with its county."""
    ids = places.ids
    if records.names is not None:
        row = area_ids.match_ids(ids, records.names.index.to_numpy())
        return np.append(records.names.to_numpy(), "")[row]
    if records.geography == "zip":
        counties = area_ids.zip_counties(ids).remove_unused_categories()
        added = np.append(" (" + united_states.names(counties.categories.tolist()) + ")", "")
        return np.where(counties.codes < 0, "", ids + added[counties.codes])
    return None if records.geography is None else united_states.names(ids.tolist())


def _strata(
    records: Records, columns: AreaColumns, places: Places, site: Ints
) -> np.ndarray | None:
    """From the table, or else from the shapes. Areas without a label form a stratum."""
    if columns.strata is None:
        return None
    table, filed, entries = records.table, records.filed, records.cases
    if filed and filed.attributes and not table.find([columns.strata], flag="strata"):
        table, site = filed.attributes, area_ids.match_ids(filed.ids, places.ids)
        entries = replace(entries, rows=None)
    column = table.require((), columns.strata, flag="strata")
    labels = entries.per_entry(table.text(column))
    strata = np.append(labels, "unknown")[first_rows(site, len(places.ids), labels != "")]
    if (mixed := (site >= 0) & (labels != "") & (labels != strata[site])).any():
        problem = f"puts area {places.ids[site[mixed.argmax()]]} in a second stratum"
        remedy = "For groups within areas, use --adjust."
        raise table.error(entries.row(mixed.argmax()), column, problem, remedy)
    return strata


def neighbours(audit: Audit, points: Floats, shapes: np.ndarray | None, jobs: int) -> Ints:
    """(pairs, 2) areas that touch. Points, and maps with gaps throughout, use the nearest five."""
    from scipy.spatial import KDTree

    size = len(points)
    pairs, alone, count = np.zeros((2, 0), np.int64), np.arange(size), _NEIGHBOURS
    if shapes is not None:
        import shapely

        touching = shapely.STRtree(shapes).query(shapes, predicate="intersects")
        touching = touching[:, touching[0] != touching[1]]
        islands = np.setdiff1d(alone, touching[0])
        if 2 * len(islands) <= size:
            pairs, alone, count = touching, islands, 1
        if len(alone):
            nearest = "the nearest area" if count == 1 else f"its {count} nearest areas"
            audit.note(f"{len(islands):,} shape(s) touch no other. Each is joined to {nearest}.")
    count = min(count + 1, size)
    tree, ranks = KDTree(points), np.arange(1, count + 1)
    # In the tree's own order, one search finds in the cache what the last one read.
    alone = tree.indices if len(alone) == size else alone
    near = in_parts(lambda part: tree.query(part, ranks)[1], points[alone], jobs, _QUERIED_AT_ONCE)
    ends = np.append(pairs[0], np.repeat(alone, count)), np.append(pairs[1], near)
    first, second = np.minimum(*ends), np.maximum(*ends)
    keys = np.sort((first * size + second)[first != second])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)).astype(np.int32)
