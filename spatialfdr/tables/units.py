"""Lengths with units, such as 50kb, 10km and 5arcmin."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import numpy as np

from spatialfdr.errors import InputError
from spatialfdr.errors import flag as as_flag
from spatialfdr.limits import check_limit

Unit = Literal["", "bp", "km", "deg", "day"]

_SPELLINGS: list[tuple[str, Unit, Decimal]] = [
    ("bp b base bases", "bp", Decimal(1)),
    ("kb kbp", "bp", Decimal(1000)),
    ("mb mbp", "bp", Decimal(1_000_000)),
    ("m meter meters metre metres", "km", Decimal("0.001")),
    ("km kilometer kilometers kilometre kilometres", "km", Decimal(1)),
    ("mi mile miles", "km", Decimal("1.609344")),
    ("deg degree degrees °", "deg", Decimal(1)),
    ("arcmin arcminute arcminutes ' ′", "deg", Decimal(1) / 60),
    ('arcsec arcsecond arcseconds " ″', "deg", Decimal(1) / 3600),
    ("d day days", "day", Decimal(1)),
    ("w wk week weeks", "day", Decimal(7)),
    ("y yr year years", "day", Decimal("365.25")),
]
_UNITS = {word: (unit, size) for words, unit, size in _SPELLINGS for word in words.split()}
_UNITS[""] = ("", Decimal(1))
_EXAMPLES = {
    "bp": "bp, kb, Mb",
    "km": "m, km, mi",
    "deg": "deg, arcmin, arcsec",
    "day": "days, weeks, years",
}
_LENGTH = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\D*)", re.ASCII)


@dataclass(frozen=True)
class Length:
    """A positive length. The unit "" is the data's own."""

    value: float
    unit: Unit


def parse_length(value: float | str, *, flag: str, units: Collection[str]) -> Length:
    """Read a length, converted to one of `units`. A bare number is always accepted.

    >>> parse_length("50kb", flag="bandwidth", units=["bp"])
    Length(value=50000.0, unit='bp')
    """
    option = as_flag(flag)
    allowed = ", ".join(_EXAMPLES[unit] for unit in _EXAMPLES if unit in units)
    remedy = "Give a positive number" + (
        f", bare or with one of: {allowed}." if allowed else " without a unit."
    )
    text = str(value).strip()
    found = _LENGTH.fullmatch(text.lower()) if len(text) < 100 else None
    if not found or found[2] not in _UNITS:
        raise InputError(f"{option} is {text[:100]!r}, which is not a length. {remedy}")
    unit, size = _UNITS[found[2]]
    if unit and unit not in units:
        raise InputError(f"{option} is {text!r}, and that unit does not fit this data. {remedy}")
    amount = float(Decimal(found[1]) * size)  # In floats, 1.1 Mb is not a whole number of bases.
    if not 0 < amount < math.inf:
        raise InputError(f"{option} is {text!r}, but it must be positive and finite. {remedy}")
    return Length(amount, unit)


def parse_lengths(
    value: float | str | Sequence[float | str] | np.ndarray, *, flag: str, units: Collection[str]
) -> list[Length]:
    """Read one length or several, as in "5,10,20". They come back sorted and distinct."""
    option = as_flag(flag)
    items = np.asarray(value, dtype=object).ravel()
    texts = []
    for item in map(str, items):
        if re.search(r"\d,0\d", item):
            raise InputError(
                f"{option} is {item!r}, but commas separate lengths here. "
                "Write each without thousands separators and with a decimal point."
            )
        texts += [part for part in re.split(r"[,;]|\s+(?=[\d.])", item) if part.strip()]
    if not texts:
        raise InputError(f"{option} is empty. Give one length, or several with commas between.")
    check_limit("bandwidths", len(set(texts)), f"Give {option} fewer values.")
    lengths = {parse_length(text, flag=flag, units=units) for text in texts}
    if len({length.unit for length in lengths}) > 1:
        raise InputError(
            f"{option} mixes units in {','.join(texts)!r}. Give every value a unit of the same "
            "kind, or give none a unit."
        )
    return sorted(lengths, key=lambda length: length.value)
