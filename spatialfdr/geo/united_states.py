"""Counties and states of the United States: from codes and names to codes, names and shapes.

The boundaries are those of 2016. An area of several counties has their codes joined by "+".
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.geo import atlas

NEW_YORK_CITY = "36005+36047+36061+36081+36085"
OTHER_CODES = {
    "02063": "02261",  # Chugach and Copper River, the two halves of Valdez-Cordova since 2019
    "02066": "02261",
    "02201": "02198",  # Prince of Wales-Outer Ketchikan, until 2008
    "02231": "02105+02230+02282",  # Skagway-Yakutat-Angoon, until 1992
    "02232": "02105+02230",  # Skagway-Hoonah-Angoon, until 2007
    "02270": "02158",  # Wade Hampton, until 2015
    "02280": "02195+02275",  # Wrangell-Petersburg, until 2008
    "12025": "12086",  # Dade, until 1997
    "46113": "46102",  # Shannon, until 2015
    "51515": "51019",  # Bedford city, part of Bedford County since 2013
    "51560": "51005",  # Clifton Forge, part of Alleghany County since 2001
    "51780": "51083",  # South Boston, part of Halifax County since 1995
    "02997": "02060+02164",  # These three are the New York Times's own.
    "02998": "02105+02282",
    "36998": NEW_YORK_CITY,
}
SAME_LAND = ("02063", "02066", "02201", "02270", "12025", "46113")
"""Those that add no land to the county that they stand for."""
PLANNING_REGIONS = tuple(f"091{number}0" for number in range(1, 10))
"""Connecticut's codes since 2022. They cut across its counties, so they have no shapes here."""
_OTHER_NAMES = {
    "02": {"Chugach": "02261", "Copper River": "02261", "Wade Hampton": "02158"},
    "11": {"Washington": "11001"},
    "12": {"Dade": "12086"},
    "36": {
        "New York City": NEW_YORK_CITY,
        "NYC": NEW_YORK_CITY,
        "Brooklyn": "36047",
        "Manhattan": "36061",
        "Staten Island": "36085",
    },
    "46": {"Shannon": "46102"},
    "51": {"Bedford city": "51019"},
}
_KIND = re.compile(
    r"^(county|municipality|city and borough) of |"
    r" (county|co|parish|city and borough|borough|census area|municipality|municipio)$"
)


def place_key(name: str) -> str:
    """A place's name without case, accents, punctuation and words such as "County".

    >>> place_key("St. Mary's County"), place_key("SAINT MARYS"), place_key("Doña Ana")
    ('stmarys', 'stmarys', 'donaana')
    """
    letters = [c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)]
    text = " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold().replace("&", " and ")))
    text = re.sub(r"^city of (.*)", r"\1 city", _KIND.sub("", text))
    return re.sub(r"\bsaint(e?)\b", r"st\1", text).replace(" ", "")


@cache
def state_code(text: str) -> str:
    """Two digits, from a name, a postal abbreviation or a code; "" if it is no state."""
    digits = re.fullmatch(r"(\d\d?)(?:000)?(?:\.0*)?", text)
    return _states().get(digits[1].zfill(2) if digits else place_key(text), "")


def county_code(text: str, state: str = "") -> str:
    """From a code, from "Scioto County, OH", or from a name within the code `state`; or "".

    >>> county_code("1001"), county_code("Scioto, Ohio"), county_code("Dukes and Nantucket", "25")
    ('01001', '39145', '25007+25019')
    """
    if digits := re.fullmatch(r"(\d{4,5})(?:\.0*)?", text):
        code = digits[1].zfill(5)
        return code if code in _counties() else OTHER_CODES.get(code, "")
    name, *rest = re.split(r"\s*[,(]\s*", text)
    named = _counties_of(next(filter(None, map(state_code, rest)), state))
    if place_key(name) in named:
        return named[place_key(name)]
    for joint in (r"(?i) plus |[/+]", r"(?i) and |&"):
        parts = [named.get(place_key(part), "") for part in re.split(joint, name)]
        if all(parts):
            return "+".join(sorted(parts))
    return ""


def state_with(names: Sequence[str]) -> str:
    """The code of the one state that has nearly all of these counties, or ""."""
    keys = set(map(place_key, names))
    held = Counter({code: len(keys & _counties_of(code).keys()) for code in _states().values()})
    (best, count), (_, second) = held.most_common(2)
    return best if count >= max(3, 0.9 * len(keys)) and second < count else ""


def names(codes: Sequence[str]) -> np.ndarray:
    """Such as "Scioto County", with the state if there are several; "" for an unknown code."""
    states, counties = atlas.attributes("states").set_index("code"), atlas.attributes("counties")
    titles = counties["name"] + " " + counties["kind"]
    full = dict(zip(counties["code"].tolist(), titles.tolist(), strict=True))
    full |= {NEW_YORK_CITY: "New York City", **states["name"]}
    known = {
        code: (full.get(code) or " and ".join(full[part] for part in code.split("+"))).strip()
        for code in set(codes)
        if code in full or all(part in _counties() for part in code.split("+"))
    }
    if len({code[:2] for code in known}) > 1:
        postal = dict(states["postal"])
        known |= {code: f"{known[code]}, {postal[code[:2]]}" for code in known if len(code) > 2}
    return np.array([known.get(code, "") for code in codes], object)


def shapes(codes: Sequence[str]) -> np.ndarray:
    """In degrees, for codes of counties or of states; None for an unknown code."""
    import shapely

    row_of = _counties()
    members = [
        [row for county, row in row_of.items() if county[:2] == code]
        if len(code) == 2
        else [row_of[part] for part in code.split("+") if part in row_of]
        for code in codes
    ]
    parts = atlas.shapes("counties", [row for rows in members for row in rows])
    found = np.full(len(codes), None, object)
    for number, own in enumerate(np.split(parts, np.cumsum(list(map(len, members)))[:-1])):
        if len(own):
            found[number] = own[0] if len(own) == 1 else shapely.union_all(own)
    return found


def county_at(degrees: Floats) -> np.ndarray:
    """The code of the county at each longitude and latitude, or just off whose shore it lies."""
    import shapely

    found = np.full(len(degrees), "", object)
    known = np.flatnonzero(np.isfinite(degrees).all(axis=1))
    if not len(known):
        return found
    box = np.append(degrees[known].min(axis=0) - 0.1, degrees[known].max(axis=0) + 0.1)
    rows = np.flatnonzero(atlas.reaching("counties", box))
    codes = atlas.attributes("counties")["code"].to_numpy()[rows]
    counties, points = atlas.shapes("counties", rows), shapely.points(degrees[known])
    county, point = shapely.STRtree(points).query(counties, predicate="contains")
    found[known[point]] = codes[county]
    afloat = np.flatnonzero(found[known] == "")
    point, county = shapely.STRtree(counties).query_nearest(points[afloat], max_distance=0.02)
    found[known[afloat[point]]] = codes[county]
    return found


@cache
def _states() -> dict[str, str]:
    table = atlas.attributes("states")
    codes = {place_key(spelling): row[0] for row in table.to_numpy() for spelling in row}
    others = {"washingtondc": "11", "virginislands": "78", "usvirginislands": "78"}
    return codes | others | {"northernmarianaislands": "69"}


@cache
def _counties() -> dict[str, int]:
    return {code: row for row, code in enumerate(atlas.attributes("counties")["code"].tolist())}


@cache
def _counties_of(state: str) -> dict[str, str]:
    """A bare name means the county, where a state also has a city of that name."""
    table = atlas.attributes("counties")
    rows = table.loc[table["code"].str[:2] == state, ["code", "name", "kind"]].to_numpy()
    cities = [(code, name) for code, name, kind in rows if kind == "city"]
    spellings = [(code, name + end) for code, name in cities for end in ("", " city")]
    others = [row for row in rows if row[2] != "city"]
    spellings += [(code, text) for code, name, kind in others for text in (name, f"{name} {kind}")]
    spellings += [(code, name) for name, code in _OTHER_NAMES.get(state, {}).items()]
    return {place_key(name): code for code, name in spellings}
