"""The spellings of ids: ZIP codes, the Census Bureau's codes, and names that two files share."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from unicodedata import normalize

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import respelled
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.geo.united_states import place_key, state_code
from spatialfdr.tables.table import name_key

ZIP_NAMES = (
    *("zip", "zip code", "zip5", "zip codes", "zip cd", "zip+4", "zcta", "zcta5", "zcta5ce10"),
    *("zcta5ce20", "modzcta", "modified zcta"),
)
STATE_NAMES = (
    *("state", "state name", "province state", "stname", "province", "state abbr", "st", "stusps"),
    *("state abbreviation", "usps", "state code", "state fips", "statefp", "state fips code"),
)
ID_NAMES = (
    *("id", "area id", "location id", *ZIP_NAMES, "postal code", "postcode", "geoid", "geoid10"),
    *("geoid20", "fips", "county fips", "fips code", "county code", "county fips code", "tract"),
    *("census tract", "county", "municipality", "district", "location", "site", "station"),
    *("sensor", "area code", "code", "region", "area", "name", "county name", "countyfp"),
    *("ctyname", "admin2", "parish", "town", "city", "feature id"),
)
CENSUS_ID = re.compile(r"(\d{3})[0-9A-Z]{4}US(\d+)")
"""As in 0500000US39145: the kind of area, and its code."""
_PLACEHOLDERS = ("00000", "99999")
_ZIP = re.compile(
    r"(?:'|ZCTA5? |860\w{4}US)?(\d{1,5})(?:\.0*|[-– ]\d{0,4})?|(\d{4,5})\d{4}(?:\.0*)?", re.ASCII
)
_WHOLE = re.compile(r"(?:\d{3}[0-9A-Z]{4}US)?0*(\d+)(?:\.0*)?")


def is_zip_column(column: str) -> bool:
    return bool(re.search("zip|zcta", name_key(column)))


def as_digits(text: str) -> str:
    """A code that a spreadsheet formatted as a number. Other text stays as it is.

    >>> [as_digits(text) for text in ("37,009", "3.7009E+04", "601.000", "Ashe")]
    ['37009', '37009', '601.000', 'Ashe']
    """
    if re.fullmatch(r"[1-9]\d{0,2}([,\s]|\.(?!000))\d{3}", text):
        return text[:-4] + text[-3:]
    if re.fullmatch(r"\d[.,]\d+[eE]\+?0?[2-5]", text):
        number = float(text.replace(",", "."))
        return str(round(number)) if abs(number - round(number)) < 1e-6 else text
    return text


def as_zip(text: str) -> str:
    """Five digits, or "" for a placeholder. Text that is no ZIP code stays as it is.

    >>> [as_zip(text) for text in ("2139", "2139.0", "02139-4307", "21394307", "99999")]
    ['02139', '02139', '02139', '02139', '']
    """
    if len(text) != 5 or not text.isdecimal():
        found = _ZIP.fullmatch(text if text.isdecimal() else as_digits(text))
        text = (found[1] or found[2]).zfill(5) if found else text
    return "" if text in _PLACEHOLDERS else text


def as_zips(ids: pd.Categorical) -> pd.Categorical:
    """`as_zip` of each. Tens of thousands are checked at once, since most need no change."""
    labels = ids.categories.tolist()
    plain = set(map(len, labels)) == {5} and "".join(labels).isdecimal()
    return ids if plain and set(_PLACEHOLDERS).isdisjoint(labels) else respelled(ids, as_zip)


def zip_centroids(codes: Iterable[str]) -> Floats:
    """Longitude and latitude of each ZIP Code Tabulation Area; NaN where there is none."""
    return np.asarray(_centroid_table().reindex(_index(codes)).to_numpy(copy=True))


def zip_counties(codes: Iterable[str]) -> pd.Categorical:
    """The code of the county at each centroid."""
    return pd.Categorical(_zip_table()["county"].reindex(_index(codes)))


def _centroid_table() -> pd.DataFrame:
    return _zip_table()[["lon", "lat"]]


@cache
def _zip_table() -> pd.DataFrame:
    with files(__package__).joinpath("zip_centroids.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip", dtype={"zip": object, "county": object})
    return table.set_index(_index(table.pop("zip")).rename("zip")).astype({"county": "category"})


def _index(texts: Iterable[str]) -> pd.Index:
    """Of objects, which pandas looks up several times as fast as its own strings."""
    return pd.Index(list(texts), dtype=object)


def match_ids(ids: np.ndarray, known: np.ndarray) -> Ints:
    """The first position of each id in `known`, or -1.

    Ids without an exact match may differ in letter case, leading zeros and a trailing ".0".
    Names may also differ in accents, punctuation, "County" and the spelling of a US state.
    """
    positions = _first_positions(ids, known)
    if (loose := np.flatnonzero(positions < 0)).size:
        positions[loose] = _first_positions(map(_key, ids[loose]), map(_key, known))
    loose = np.array([i for i in np.flatnonzero(positions < 0) if _is_name(ids[i])], int)
    if loose.size and (named := np.flatnonzero(list(map(_is_name, known)))).size:
        keys = pd.Series([_name_key(name) for name in known[named]], dtype=object)
        clear = pd.Series(known[named]).groupby(keys).transform("nunique").to_numpy() == 1
        found = _first_positions(map(_name_key, ids[loose]), keys[clear])
        positions[loose] = np.append(named[clear], -1)[found]
    return np.where(ids == "", -1, positions)


def _first_positions(ids: Iterable[str], known: Iterable[str]) -> Ints:
    index = _index(known)
    first = np.flatnonzero(~index.duplicated())
    return np.append(first, -1)[index[first].get_indexer(_index(ids))]


def _key(text: str) -> str:
    return found[1] if (found := _WHOLE.fullmatch(text)) else text.casefold()


def _is_name(text: str) -> bool:
    return text[:1].isalpha() and not text.partition(",")[0][-1].isdigit()


def _name_key(text: str) -> str:
    name, _, state = text.partition(",")
    return f"{place_key(name)},{state and (state_code(state.strip()) or place_key(state))}"


def look_alikes(ids: np.ndarray) -> np.ndarray:
    """Those of the distinct `ids` that another matches but for case, width or a final stop."""
    if (whole := "".join(ids)).isascii() and whole.isdecimal():
        return ids[:0]
    keys = _index(normalize("NFKC", text).casefold().rstrip(".") for text in ids)
    alike = np.flatnonzero(keys.duplicated(keep=False))
    return np.asarray(ids[alike[keys[alike].argsort(kind="stable")]])
