"""The units that a file declares for its columns."""

import re
import warnings
from collections.abc import Iterable

# Spellings in catalogues that astropy does not know. It reads "h" as a time, and so do we, unless
# an angle is asked for.
_SPELLINGS = {
    r"(decimal[ _]?)?deg(rees?|s)?\.?|°|degrees?[ _](east|north|e|n)": "deg",
    r"rad(ians?|s)?": "rad",
    r"arc[ _-]?min(utes?|s)?": "arcmin",
    r"arc[ _-]?sec(onds?|s)?": "arcsec",
    r"h|hrs?|hours?|hourangle": "h",
    r"km": "km",
    r"kpc": "kpc",
    r"mpc": "Mpc",
    r"km ?(/ ?s(ec)?|[. ]?s(ec)?(\^|\*\*)?-1)": "km/s",
    r"m ?(/ ?s(ec)?|[. ]s(ec)?(\^|\*\*)?-1)": "m/s",
    r"[uµμ]m|microns?|micromet(er|re)s?": "um",
    r"met(er|re)s?": "m",
    r"px|pix(els?)?": "pix",
}
_SEXAGESIMAL = r"(hh?|dd?)[: ]?mm?[: ]?ss?(\.s+)?"
_IN_NAME = re.compile(
    rf"(?i)(?P<name>.+?)\s*[(\[](?P<unit>{'|'.join(_SPELLINGS)}|{_SEXAGESIMAL}"
    # A lone m is a length only after an axis. In "cases (M)" it is men, or millions.
    r"|[nmc]m|pc|[km]pc/h|(?:(?<=\b[xyz].)|(?<=\b[xyz]..)|(?<=[st][th]ing..))m)[)\]]"
)
_EPOCH = re.compile(r"[(\[]?\b([JB]?(19|20)\d\d(\.\d*)?|ICRS|FK[45])\b[)\]]?")


def in_names(columns: Iterable[str]) -> dict[str, str]:
    """The units in names like "RA [rad]" and "cz (km/s)"."""
    bracketed = (_IN_NAME.fullmatch(name) for name in columns if name.endswith((")", "]")))
    return {found[0]: found["unit"] for found in bracketed if found}


def bare_name(column: str) -> str:
    found = _IN_NAME.fullmatch(column)
    return found["name"] if found else column


def sexagesimal(declared: str) -> str:
    """The first of the three parts that a unit like hh:mm:ss names: "h", "d", or else ""."""
    found = re.fullmatch(rf"(?i)\W*{_SEXAGESIMAL}\W*", declared)
    return found[1][0].lower() if found else ""


def factor(declared: str, wanted: str) -> float | None:
    """What turns the `declared` unit into the `wanted` one, or None if it is no known unit.

    Raises a ValueError if it measures something else.

    >>> factor("Hours", "deg")
    15.0
    >>> factor("px", "pixels"), round(factor("mm", "microns"))
    (1.0, 1000)
    """
    unit, wanted = _usual(declared), _usual(wanted)
    if unit == wanted:
        return 1.0
    if wanted == "deg" and unit in ("h", "d"):
        return 15.0 if unit == "h" else 1.0
    from astropy import units

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for spelling in ("generic", "cds"):
            parsed = units.Unit(unit, format=spelling, parse_strict="silent")
            if not isinstance(parsed, units.UnrecognizedUnit):
                unitless = parsed == units.dimensionless_unscaled
                return None if unitless else float(parsed.to(wanted))
    return None


def _usual(written: str) -> str:
    unit = _EPOCH.sub("", written).strip(" ,")
    return next((to for text, to in _SPELLINGS.items() if re.fullmatch(text, unit, re.I)), unit)
