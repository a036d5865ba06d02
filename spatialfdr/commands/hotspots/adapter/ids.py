"""Names of areas: ZIP codes in their many spellings, and ids matched between two files."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from unicodedata import normalize

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.tables.table import name_key

ZIP_NAMES = (
    *("zip", "zip code", "zip5", "zip codes", "zip cd", "zip+4", "zcta", "zcta5", "zcta5ce10"),
    *("zcta5ce20", "modzcta", "modified zcta"),
)
ID_NAMES = (
    *("id", "area id", "location id", *ZIP_NAMES, "postal code", "postcode", "geoid", "geoid10"),
    *("geoid20", "fips", "tract", "census tract", "county", "municipality", "district", "location"),
    *("site", "station", "sensor", "area code", "code", "region", "area", "name"),
)
_NEVER_ZIP = re.compile("fips|geoid|tract|county")
_PLACEHOLDERS = ("00000", "99999")
_ZIP = re.compile(r"'?(\d{1,5})(?:\.0*|[-– ]\d{0,4})?|(\d{4,5})\d{4}(?:\.0*)?", re.ASCII)


def is_zip_column(column: str) -> bool:
    return bool(re.search("zip|zcta", name_key(column)))


def may_hold_zips(column: str) -> bool:
    """County FIPS codes have five digits too, and many of them are some other place's ZIP."""
    return is_zip_column(column) or not _NEVER_ZIP.search(name_key(column))


def as_zip(text: str) -> str:
    """Five digits, or "" for a placeholder. Text that is no ZIP code stays as it is.

    >>> [as_zip(text) for text in ("2139", "2139.0", "02139-4307", "21394307", "99999")]
    ['02139', '02139', '02139', '02139', '']
    """
    found = _ZIP.fullmatch(text)
    code = (found[1] or found[2]).zfill(5) if found else text
    return "" if code in _PLACEHOLDERS else code


def zip_centroids(codes: np.ndarray) -> Floats:
    """Longitude and latitude of each ZIP Code Tabulation Area; NaN where there is none."""
    return np.asarray(_centroid_table().reindex(codes).to_numpy(copy=True))


@cache
def _centroid_table() -> pd.DataFrame:
    with files(__package__).joinpath("zip_centroids.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", dtype={"zip": str}).set_index("zip")


def match_ids(ids: np.ndarray, known: np.ndarray) -> Ints:
    """The first position of each id in `known`, or -1.

    Ids without an exact match may differ in letter case, leading zeros and a trailing ".0".
    """
    positions = _first_positions(ids, known)
    if (loose := np.flatnonzero(positions < 0)).size:
        positions[loose] = _first_positions(_keys(ids[loose]), _keys(known))
    return np.where(ids == "", -1, positions)


def _first_positions(ids: Iterable[str], known: Iterable[str]) -> Ints:
    index = pd.Index(known, dtype=object)
    first = np.flatnonzero(~index.duplicated())
    return np.append(first, -1)[index[first].get_indexer(pd.Index(ids, dtype=object))]


def _keys(ids: np.ndarray) -> list[str]:
    whole = re.compile(r"0*(\d+)(?:\.0*)?")
    return [found[1] if (found := whole.fullmatch(text)) else text.casefold() for text in ids]


def look_alikes(ids: np.ndarray) -> np.ndarray:
    """Those of the distinct `ids` that another matches but for case, width or a final stop."""
    keys = pd.Index([normalize("NFKC", text).casefold().rstrip(".") for text in ids], dtype=object)
    alike = np.flatnonzero(keys.duplicated(keep=False))
    return np.asarray(ids[alike[keys[alike].argsort(kind="stable")]])
