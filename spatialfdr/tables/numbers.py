"""Numbers as people write them: decimal commas, grouped thousands and missing values."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING_TEXT = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N")
"""Missing in any column. `None`, `-` and `.` are not here: they are real groups and strands."""

MISSING_NUMBER = (
    r"(?i)(|n\.?/?[ad]\.?|-?nan|nat|null|none|nil|missing|unknown|<na>|\\n|[.?]|[-–—]+"
    r"|#(n/?a|nv|null!|num!|div/0!|value!|ref!))"
)

_GROUP = "[ '’_\u00a0\u202f\u2009]"
_INFINITY = r"(?i:[+-]?inf(inity)?)"
_EXPONENT = r"([eE][+-]?\d+)?"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _grouped(mark: str) -> str:
    """Thousands grouped by `mark`, in threes or in the Indian way (12,34,567)."""
    return rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d\d)*([{mark}]\d{{3}})+"


def _written_with(decimal: str) -> str:
    spaced = rf"[+-]?\d{{1,3}}({_GROUP}\d{{3}})+"
    whole = rf"({_grouped(_other(decimal))}|{spaced}|[+-]?\d+)"
    return rf"({whole}([{decimal}]\d*)?|[+-]?[{decimal}]\d+){_EXPONENT}"


_WRITTEN = {mark: re.compile(_written_with(mark), re.ASCII) for mark in ".,"}


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match all of `pattern`."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def tidy(cells: pa.Array) -> pa.Array:
    """Cells with typographic signs and spreadsheet text markers made plain."""
    cells = pc.replace_substring_regex(cells, "[−–‐‑]", "-")
    cells = pc.replace_substring(cells, "∞", "inf")
    return pc.replace_substring_regex(cells, r"""^(?:'|="(.*)"$)""", r"\1")


def is_number(cells: pa.Array) -> np.ndarray:
    """Which cells are numbers under either decimal mark."""
    return matches(cells, f"{_WRITTEN['.'].pattern}|{_WRITTEN[','].pattern}|{_INFINITY}")


def looks_numeric(cells: pa.Array) -> np.ndarray:
    """Also counts accountants' negatives, (5) and 5-, so that they are refused, not overlooked."""
    return is_number(cells) | matches(cells, r"\([\d.,]+\)|[\d.,]+-")


def decimal_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove, or `None` if they prove neither or both."""
    shown = set()
    for cell in set(cells):
        if ("." in cell or "," in cell) and len(cell) < 64:
            fits = [mark for mark in ".," if _WRITTEN[mark].fullmatch(cell.replace("−", "-"))]
            if len(fits) == 1:
                shown.add(fits[0])
    return shown.pop() if len(shown) == 1 else None


def two_readings(cells: pa.Array, mark: str) -> np.ndarray:
    """Which cells, like 1,234, could use `mark` for decimals or for thousands."""
    return matches(cells, rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")


def decimal_votes(cells: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many cells are numbers only under it, if any are."""
    point, comma = (matches(cells, _WRITTEN[mark].pattern) for mark in ".,")
    votes = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in votes.items() if count}


def seems_grouped(cells: pa.Array, mark: str) -> bool:
    """Whether 1,230 stands beside 523. Whoever pads decimals with zeros would write 523,000."""
    padded = matches(cells, rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d\d0").any()
    return bool(padded and matches(cells, r"[+-]?[1-9]\d{0,2}").any())


def parse_numbers(cells: pa.Array, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The cells' values, and which cells are neither numbers nor missing."""
    written = pa.array(matches(cells, _WRITTEN[decimal].pattern))
    bare = pc.replace_substring_regex(cells, f"{_GROUP}|[{_other(decimal)}]", "")
    plain = pc.replace_substring(bare, ",", ".")
    good = written.to_numpy(zero_copy_only=False) | matches(cells, _INFINITY)
    values = pc.if_else(pa.array(good), plain, None).cast(pa.float64())
    return values.to_numpy(zero_copy_only=False), ~good & ~matches(cells, MISSING_NUMBER)


def choose_decimal(
    cells: pa.Array, given: str | None, elsewhere: str | None, *, whole: bool, point: bool
) -> tuple[str, np.ndarray]:
    """A column's decimal mark, and the cells that leave it in doubt.

    The user may have `given` one, and the other columns may show one `elsewhere`. `whole` says
    that these are counts, and `point` that files with this separator usually have decimal points.
    """
    votes, none = decimal_votes(cells), np.zeros(len(cells), bool)
    # What a column proves outranks --decimal, which may be meant for another input of the run.
    if len(votes) == 1:
        return next(iter(votes)), none
    if mark := given or max(votes, key=votes.__getitem__, default=None) or elsewhere:
        return mark, none
    unclear = two_readings(cells, ",")
    if seems_grouped(cells, ",") or (whole and unclear.any()):
        return ".", none
    grouped = seems_grouped(cells, ".")
    if (whole and (grouped or not point)) or (grouped and not point):
        return ",", none
    if grouped or not point:
        unclear |= two_readings(cells, ".")
    return ".", unclear
