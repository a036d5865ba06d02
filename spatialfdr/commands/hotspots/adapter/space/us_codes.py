"""Tables with no shapes or coordinates, whose ids are US ZIP codes, counties or states."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import AreaColumns, joined, respelled
from spatialfdr.commands.hotspots.adapter.sheets import Sheet, labels_of
from spatialfdr.commands.hotspots.adapter.space import ids as area_ids
from spatialfdr.commands.hotspots.adapter.space.id_columns import Key, candidates, keys_of
from spatialfdr.errors import InputError, listed
from spatialfdr.geo import united_states as us
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

_TAKEN_AS = {
    "zip": "US ZIP codes, at their 2022 centroids",
    "county": "US counties, with their boundaries of 2016",
    "state": "US states",
}
_CENSUS_KINDS = {"860": "zip", "050": "county", "040": "state"}
_COUNTY_NAMES = ("county", "county name", "ctyname", "admin2", "name")
# Lists of ZIP codes hold post boxes, which have no area; other numbers match far less often.
_ENOUGH = 0.7


@dataclass(frozen=True)
class Coding:
    key: Key
    geography: str
    state: str = ""
    """The code of the state that holds all the counties, if the table does not name it."""


def find_coding(
    audit: Audit, main: Sheet, second: Sheet | None, columns: AreaColumns
) -> Coding | None:
    """Of several, such as a line list's ZIP codes and counties, the one that `second` has."""
    found = _codings(main, second, columns)
    coding = next(found, None)
    if coding is None and columns.geography is not None:
        raise InputError(
            f"No column of {main.table.name} holds what --geography {columns.geography} names. "
            "Name the column with --id. Names of counties need a column named state."
        )
    if coding is None:
        return None
    if second is not None and _share_in(second, main, coding) < _ENOUGH:
        coding = max([coding, *found], key=lambda one: _share_in(second, main, one))
    text = f"The ids in {coding.key} are taken as {_TAKEN_AS[coding.geography]}."
    if coding.state:
        text += f" All are in {us.names([coding.state])[0]}, which the table does not say."
    certain = (columns.geography or _stated(main, coding.key)) and not coding.state
    (audit.note if certain else audit.warn)(text)
    return coding


def _codings(main: Sheet, second: Sheet | None, columns: AreaColumns) -> Iterator[Coding]:
    """A header that says what its ids are comes before one that leaves it to the matches."""
    keys = list(dict.fromkeys(_key(main, key.column) for key in candidates(main, columns.id)))
    stated = {key: columns.geography or _stated(main, key) for key in keys}
    keys.sort(key=lambda key: (stated[key] == "state", stated[key] is None))
    # Other countries have postal codes of five digits too, and their tables bring positions.
    placed = second is not None and (
        second.geometry is not None or second.named(("lat", "latitude"))
    )
    for key in keys:
        labels = key.labels(main.sample)
        if not len(labels) or (stated[key] == "state" and _has_finer(main, keys, columns)):
            continue
        coding = (
            _coding(key, stated[key], labels)
            if stated[key]
            else _guessed(main, key, labels, named=columns.id is not None)
        )
        least = 0.9 if placed else 1e-9 if area_ids.is_zip_column(key.column) else _ENOUGH
        if coding and _share(coding, labels) >= least:
            yield coding


def _key(sheet: Sheet, column: str) -> Key:
    """With the state, wherever there is one to go with it."""
    key = keys_of(sheet, column)[-1]
    return key if set(key.within) & set(sheet.named(area_ids.STATE_NAMES)) else Key(column)


def _share_in(second: Sheet, main: Sheet, coding: Coding) -> float:
    wanted = {_code(coding, text) for text in coding.key.labels(main.sample)}
    return _best_coding(second, coding, wanted)[1] / len(wanted)


def no_geography(table: Table) -> InputError:
    return InputError(
        f"{table.name} does not say where its areas are. Give --shapes with a file of shapes, "
        "--lon and --lat or --x and --y, or --id with a column of US ZIP codes, county codes, or "
        f"county names beside a column named state. Its columns are: {listed(table.columns, 20)}."
    )


def as_codes(ids: pd.Categorical, coding: Coding) -> pd.Categorical:
    if coding.geography == "zip":
        return area_ids.as_zips(ids)
    return respelled(ids, partial(_code, coding))


def case_codes(audit: Audit, main: Sheet, coding: Coding) -> pd.Categorical:
    """Counties that the table also reports together are pooled. Unknown ids stay as they are."""
    written = _written(main, coding)
    ids = as_codes(written, coding)
    if coding.geography != "county":
        return ids
    _note_changes(audit, written.categories.tolist())
    labels = set(ids.categories)
    together = [code for code in sorted(labels) if _is_combined(code)]
    totals = [code for code in together if labels >= set(code.split("+"))]
    whole = _wholes({*together} - {*totals})
    for code, name in zip(together, us.names(together), strict=True):
        parts = code.split("+")
        audit.note(
            f"{name} is the total of counties that have rows of their own, and is left out."
            if code in totals
            else f"{name} has no county code of its own. It is scanned as one area, made of the "
            f"{len(parts)} counties {', '.join(parts)}."
        )
    return respelled(ids, lambda code: "total" if code in totals else whole.get(code, code))


def spellings(sheet: Sheet, key: Key, codes: pd.Categorical) -> dict[str, str]:
    """How the table writes each code, if in one way. The state is added where names repeat."""
    numbered = key.within and sheet.sample.is_numeric(key.column)
    for own in (key,) if numbered else (Key(key.column), key):
        written = own.ids(sheet.table)
        pairs = pd.DataFrame({"code": codes, "text": written}).drop_duplicates().dropna()
        if pairs["text"].is_unique:
            break
    pairs = pairs.drop_duplicates("code", keep=False).drop_duplicates("text", keep=False)
    return dict(zip(pairs["code"], pairs["text"], strict=True))


def base_codes(sheet: Sheet, coding: Coding, cases: pd.Categorical) -> tuple[Key, pd.Categorical]:
    """The key and the codes of a second table. An area's own row outranks those of its parts."""
    wanted = set(cases.categories)
    own, held = _best_coding(sheet, coding, wanted)
    if not held:
        theirs = listed(own.key.labels(sheet.table), 3, str)
        raise InputError(
            f"No id of the cases ({listed(sorted(wanted), 3, str)}) is among those of "
            f"{sheet.table.name} ({theirs}). Use the same ids in both."
        )
    whole = _wholes(wanted)
    written = _written(sheet, own, set(whole.values()))
    codes = {text: _code(own, text) for text in written.categories}
    direct = {code for text, code in codes.items() if text.zfill(5) not in us.OTHER_CODES}
    twice = {text for text in codes if text.zfill(5) in us.SAME_LAND and codes[text] in direct}

    def final(text: str) -> str:
        code = codes[text]
        unused = _is_combined(code) and code not in wanted
        return "" if unused or text in twice or whole.get(code) in direct else whole.get(code, code)

    return own.key, respelled(written, final)


def _best_coding(sheet: Sheet, coding: Coding, wanted: set[str]) -> tuple[Coding, int]:
    """The one under which a second table has the most of the `wanted` codes, and their number."""
    states, whole = {code[:2] for code in wanted if code[:2].isdecimal()}, _wholes(wanted)
    state = states.pop() if len(states) == 1 else ""

    def held(own: Coding) -> tuple[Coding, int]:
        codes = (_code(own, text) for text in own.key.labels(sheet.table))
        return own, len(wanted & {whole.get(code, code) for code in codes})

    likely = [*sheet.named((coding.key.column,)), *(key.column for key in candidates(sheet, None))]
    keys = [_key(sheet, column) for column in dict.fromkeys(likely or sheet.table.columns)]
    best = held(Coding(keys[0], coding.geography, state))
    for key in keys[1:]:
        if (
            best[1] < len(wanted)
            and (other := held(Coding(key, coding.geography, state)))[1] > best[1]
        ):
            best = other
    return best


def _wholes(codes: set[str]) -> dict[str, str]:
    """For each county that is part of one of these areas, that area."""
    return {part: code for code in sorted(codes) if _is_combined(code) for part in code.split("+")}


def _is_combined(code: str) -> bool:
    return bool(re.fullmatch(r"\d{5}(\+\d{5})+", code))


def _written(sheet: Sheet, coding: Coding, wanted: set[str] | None = None) -> pd.Categorical:
    """The key's ids. A county's name stands in for a missing code, or names a `wanted` area."""
    ids = coding.key.ids(sheet.table)
    named = [name for name in sheet.named(_COUNTY_NAMES) if name != coding.key.column]
    if coding.geography != "county" or not named:
        return ids
    states = sheet.named(area_ids.STATE_NAMES)[:1]
    parts = [ids, *(labels_of(sheet.table, name) for name in (named[0], *states))]

    def chosen(code: str, name: str, *state: str) -> str:
        full = name and ", ".join(filter(None, (name, *state)))
        unusable = not code[-3:].isdecimal() and us.county_code(full) and not us.county_code(code)
        return full if not code or unusable or (wanted and us.county_code(full) in wanted) else code

    return joined(parts, chosen)


def _code(coding: Coding, text: str) -> str:
    if coding.geography == "zip":
        return area_ids.as_zip(text)
    bare = found[2] if (found := area_ids.CENSUS_ID.fullmatch(text)) else text.lstrip("'")
    bare = area_ids.as_digits(bare)
    if coding.geography == "state":
        return us.state_code(bare) or text
    return us.county_code(bare, coding.state) or (bare.zfill(5) if len(bare) == 4 else bare)


def _share(coding: Coding, labels: np.ndarray) -> float:
    codes = [_code(coding, text) for text in labels]
    if coding.geography == "zip":
        return float(np.mean(~np.isnan(area_ids.zip_centroids(codes)[:, 0])))
    size = 2 if coding.geography == "state" else 5
    known = (us.names(codes) != "") & [len(code.split("+")[0]) == size for code in codes]
    return float(np.mean(known | np.isin(codes, us.PLANNING_REGIONS)))


def _stated(main: Sheet, key: Key) -> str | None:
    """What the header or the Census Bureau's prefix says that the ids are."""
    name, labels = name_key(key.column), main.sample.categories(key.column)[1]
    if labels and (found := area_ids.CENSUS_ID.fullmatch(labels[-1])):
        return _CENSUS_KINDS.get(found[1])
    if area_ids.is_zip_column(name):
        return "zip"
    if key.column in main.named(area_ids.STATE_NAMES):
        return "state"
    if "fips" in name and not key.within and max(map(len, labels), default=0) <= 2:
        return "state"
    return "county" if re.search("fips|county|ctyname|admin2|parish", name) else None


def _has_finer(main: Sheet, keys: list[Key], columns: AreaColumns) -> bool:
    """Whether the table is of smaller areas, so that pooling them by state would mislead."""
    if columns.id is not None or columns.geography is not None:
        return False
    finer = [key.column for key in keys if _stated(main, key) != "state"]
    states = len(main.sample.categories(keys[-1].column)[1])
    sizes = [len(main.sample.categories(column)[1]) for column in finer if name_key(column) != "id"]
    return any(size > states for size in sizes)


def _coding(key: Key, geography: str | None, labels: np.ndarray) -> Coding:
    bare = geography == "county" and not key.within
    return Coding(key, str(geography), us.state_with(labels.tolist()) if bare else "")


def _guessed(main: Sheet, key: Key, labels: np.ndarray, named: bool) -> Coding | None:
    """Five digits can be a ZIP code, a county or, unless --id `named` them, the number of a row."""
    kinds = ["zip"] if "post" in name_key(key.column) else ["zip", "county"]
    if re.search("tract", name_key(key.column)):
        return None
    if not any(label.isdecimal() for label in labels):
        kinds = [*kinds, "state"]
    codings = [_coding(key, kind, labels) for kind in kinds]
    shares = np.array([_share(coding, labels) for coding in codings])
    best, second = np.sort(np.append(shares, 0))[[-1, -2]]
    if best < _ENOUGH:
        return None
    numbers = [int(label) for label in labels if label.isdecimal()]
    in_a_run = len(numbers) >= 20 and np.ptp(numbers) + 1 == len(numbers)
    from_one = bool(numbers) and min(numbers) % 1000 < 2 and main.is_counter(key.column)
    counter = (in_a_run or from_one) and not named
    if counter or second > best - 0.15:
        other = "the numbers of the rows" if counter else "county codes"
        raise InputError(
            f"The ids in {key} of {main.table.name} ({listed(labels, 3, str)}) could be ZIP codes "
            f"or {other}. Say what they are with --geography zip or --geography county, or name "
            "another column with --id."
        )
    return codings[int(shares.argmax())]


def _note_changes(audit: Audit, written: list[str]) -> None:
    codes = sorted({text[-5:].zfill(5) for text in written if text[-4:].isdecimal()})
    changed = [f"{code} as {us.OTHER_CODES[code]}" for code in codes if code in us.OTHER_CODES]
    if changed:
        audit.note(
            f"Counties that were renamed, split or merged are read so: {', '.join(changed)}."
        )
    if regions := [code for code in codes if code in us.PLANNING_REGIONS]:
        audit.warn(
            f"{listed(regions, 9, str)} are Connecticut's planning regions, which replaced its "
            "counties in 2022. To include them, give their boundaries with --shapes."
        )
