"""Which columns name the areas in each table, and ids that are spelled alike in all of them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import AreaColumns, combined, joined, respelled
from spatialfdr.commands.hotspots.adapter.sheets import Sheet, labels_of, words_of
from spatialfdr.commands.hotspots.adapter.space import ids as area_ids
from spatialfdr.errors import InputError, listed
from spatialfdr.geo.united_states import state_code
from spatialfdr.tables.table import Table, name_key

_TELLING = {"zip", "zipcode", "zcta", "fips", "county", "postcode", "geoid", "tract"}
_LARGER = (*area_ids.STATE_NAMES, "admin1", "adm1", "adm1 name", "adm1 en", "region", "country")
_COUNTY_NUMBERS = ("county", "countyfp", "county fips", "county code")


@dataclass(frozen=True)
class Key:
    """A column of ids, and those of the larger areas within which they are unique."""

    column: str
    within: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " with ".join(map(repr, self.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column, *self.within)

    def ids(self, table: Table) -> pd.Categorical:
        ids = labels_of(table, self.column)
        if self.within:
            return joined([ids, *(labels_of(table, name) for name in self.within)], self._spelled)
        return area_ids.as_zips(ids) if area_ids.is_zip_column(self.column) else ids

    def labels(self, table: Table) -> np.ndarray:
        return np.asarray(self.ids(table).categories, object)

    def _spelled(self, own: str, *larger: str) -> str:
        """Numbers within a US state make a FIPS code, and names are joined by commas."""
        numbered = own.isdecimal() and all(part.isdecimal() for part in larger[:-1])
        if numbered and (state := state_code(larger[-1])):
            if len(larger) == 2 and len(own) <= 6:
                return state + larger[0][-3:].zfill(3) + own.zfill(6)
            if len(own) <= 3 and re.search("county|fips", name_key(self.column)):
                return state + own.zfill(3)
        return own and ", ".join(filter(None, (own, *larger)))


def candidates(sheet: Sheet, given: str | None) -> list[Key]:
    """The keys that could name the areas of the main table, with the likeliest first."""
    if given is not None:
        columns = [sheet.table.require((), given, flag="id")]
    else:
        sheet.table.find(area_ids.ID_NAMES, flag="id")  # Refuses two columns of one name.
        telling = [name for name in sheet.table.columns if words_of(name) & _TELLING]
        columns = [*sheet.named(area_ids.ID_NAMES), *telling, *sheet.named(area_ids.STATE_NAMES)]
    return [key for column in dict.fromkeys(columns) for key in keys_of(sheet, column)]


def keys_of(sheet: Sheet, column: str) -> list[Key]:
    """The column alone, unless its ids repeat across states; and with the state, if that helps."""
    states = [name for name in sheet.named(_LARGER) if name != column]
    if not states or column in sheet.named(area_ids.STATE_NAMES) or area_ids.is_zip_column(column):
        return [Key(column)]
    labels = sheet.sample.categories(column)[1]
    within: tuple[str, ...] = (states[0],)
    if 2 * sum(label.isdecimal() for label in labels) > len(labels):
        longest, counties = max(map(len, labels)), sheet.named(_COUNTY_NUMBERS)
        if "tract" in name_key(column) and counties and longest <= 6:
            within = (counties[0], states[0])
        elif longest > 3:
            return [Key(column)]
    elif not labels or 2 * sum("," in label for label in labels) > len(labels):
        return [Key(column)]
    if len(labels) == len(sheet.sample) < len(sheet.table) or not len(
        _repeats(sheet, column, within)
    ):
        return [Key(column), Key(column, within)]
    return [Key(column, within)]


def shared_key(main: Sheet, others: list[Sheet], columns: AreaColumns) -> Key | None:
    """The key of the main table that the other tables know best.

    Numbers of rows match any other such numbers, so they yield to a column that does as well.
    """
    keys = candidates(main, columns.id)
    if others and columns.id is None:
        shared = main.named(tuple(name for other in others for name in other.table.columns))
        words = [c for c in shared if not main.sample.is_numeric(c) and _names_rows(others, c)]
        keys = list(dict.fromkeys([*keys, *(key for c in words for key in keys_of(main, c))]))
    if others:
        keys += [Key(key.column) for key in keys if _is_grouped(main, key)]
    if len(keys) < 2 or not others:
        return keys[0] if keys else None

    finest = max(len(key.labels(main.sample)) for key in keys)

    def merit(key: Key) -> tuple[float, bool]:
        labels = key.labels(main.sample)
        share = np.mean([_best_key(other, labels, key)[1] for other in others])
        # States match as well as their counties do, and are seldom what is meant.
        coarse = key.column in main.named(_LARGER) and len(labels) < finest
        return round(float(share) * (0.5 if coarse else 1), 1), not main.is_counter(key.column)

    return max(keys, key=merit)


def _is_grouped(sheet: Sheet, key: Key) -> bool:
    """Whether most ids repeat, so that "country" may be that of birth, and no larger area."""
    labels = sheet.sample.categories(key.column)[1]
    return bool(key.within) and 2 * len(_repeats(sheet, key.column, key.within)) > len(labels)


def _names_rows(sheets: list[Sheet], column: str) -> bool:
    """Whether one of them has a column of this name, with a label of its own in most rows."""
    return any(
        2 * len(sheet.sample.categories(own)[1]) > len(sheet.sample)
        for sheet in sheets
        for own in sheet.named((column,))
    )


def matching_key(sheet: Sheet, labels: np.ndarray, wanted: Key, what: str) -> Key:
    """The key of another table that holds the most of `labels`, which come from `wanted`."""
    key, share = _best_key(sheet, labels, wanted)
    if share:
        return key
    table, states = sheet.table, tuple(sheet.named(_LARGER)[:1])
    for column in table.columns if states else ():
        twice = _repeats(sheet, column, states)
        if len(twice := twice[area_ids.match_ids(twice, labels) >= 0]):
            raise InputError(
                f"{table.name} has {listed(twice, 3)} in several states or regions. Give the "
                f"cases a column {states[0]!r} to say which is meant, or name codes with --id."
            )
    seen = [f"{name!r} ({listed(table.text(name)[:2], 2, str)})" for name in table.columns[:8]]
    raise InputError(
        f"No column of the {what} holds the ids in {wanted} ({listed(labels, 3, str)}). "
        f"{table.name} has {', '.join(seen)}. Use the same ids in both, or name a matching column "
        "with --id."
    )


def spelled_as(ids: pd.Categorical, known: pd.Categorical) -> pd.Categorical:
    """`ids`, each in the spelling of `known` if it is there."""
    labels, spellings = (np.asarray(one.categories, object) for one in (ids, known))
    row = area_ids.match_ids(labels, spellings)
    own = dict(zip(labels[row >= 0], spellings[row[row >= 0]], strict=True))
    return respelled(ids, lambda label: own.get(label, label))


def _best_key(sheet: Sheet, labels: np.ndarray, wanted: Key) -> tuple[Key, float]:
    """With the share of `labels` that it holds. A column of the same name need hold only one."""
    sample = labels[:: max(1, len(labels) // 500)]
    namesakes = sheet.named((wanted.column,))
    best = Key(sheet.table.columns[0]), 0.0
    for column in dict.fromkeys(
        [*namesakes, *sheet.named(area_ids.ID_NAMES), *sheet.table.columns]
    ):
        if not _could_name(sheet.table, column):
            continue
        for key in _keys_for(sheet, column, sample):
            found = area_ids.match_ids(sample, key.labels(sheet.table)) >= 0
            if found.any() and found.mean() > best[1]:
                best = key, float(found.mean())
        if best[1] == 1 or (best[1] and column in namesakes):
            break
    if not best[1] and len(wanted.within) == 1:
        return _best_pair(sheet, sample, wanted)
    return best


def _best_pair(sheet: Sheet, labels: np.ndarray, wanted: Key) -> tuple[Key, float]:
    """For "Gaya, Bihar": the column that holds such names, within the one that holds the states."""
    parts = np.array([label.rpartition(", ")[::2] for label in labels], object).reshape(-1, 2)
    columns = [column for column in sheet.table.columns if _could_name(sheet.table, column)]
    cells = {column: Key(column).labels(sheet.table) for column in columns}
    if not cells or not len(labels):
        return wanted, 0.0
    own, larger = (
        max(cells, key=lambda column: (area_ids.match_ids(part, cells[column]) >= 0).sum())
        for part in parts.T
    )
    key = Key(own, (larger,))
    return key, float(np.mean(area_ids.match_ids(labels, key.labels(sheet.table)) >= 0))


def _keys_for(sheet: Sheet, column: str, labels: np.ndarray) -> list[Key]:
    """As `keys_of`, where only the repeats among `labels` matter."""
    keys = keys_of(sheet, column)
    if keys[0].within:
        twice = _repeats(sheet, column, keys[0].within)
        if (area_ids.match_ids(labels, twice) < 0).all():
            return [*keys, Key(column)]
    return keys


def _could_name(table: Table, column: str) -> bool:
    cells = table.frame[column].iloc[:100]
    return cells.dtype.kind != "f" or not (cells % 1 > 0).any()


def _repeats(sheet: Sheet, column: str, within: tuple[str, ...]) -> np.ndarray:
    """The labels that stand for areas in several larger ones."""
    own, *larger = (labels_of(sheet.table, name) for name in (column, *within))
    known = np.all([one.codes >= 0 for one in (own, *larger)], axis=0)
    pair = combined(*(one.codes[known] for one in (own, *larger)))
    owners = np.zeros(pair.max(initial=-1) + 1, int)
    owners[pair] = own.codes[known]
    return np.asarray(own.categories, object)[
        np.bincount(owners, minlength=len(own.categories)) > 1
    ]
