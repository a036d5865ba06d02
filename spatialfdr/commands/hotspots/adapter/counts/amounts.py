"""Cells as counts: suppressed ones, and rates that stand in their place."""

import re

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table

_BOUND = (
    r"(n ?)?([<>]=?|[≤≥]|(less|fewer|more) than( or equal to)?|under|below|up to|at most|lt) ?\d+"
    r"|\d+ (or|and) (fewer|less|under|below)|(between )?\d+ ?(-|–|to|and) ?\d+"
)
_WITHHELD = (
    r".*(suppress|mask|redact|withh[eo]ld|censor|confidential|unreliable|insufficient|too few).*"
    r"|(data )?(not |un)(applicable|available|reported|reportable|shown|disclosed|published)"
    r"|no data|low( count)?|small (cell|number)s?|supp\.?|n\.?[/ ]?[prs]\.?"
    r"|dsu?|dn[acs]|lne|nsd|tftc"
)
# Statistical offices mark cells with a sign, or with a letter that is often in brackets.
_MARK = r"[*†‡§^~#:…]+|\.{2,}|[scx]|[\[(][a-z]{1,3}[\])]"
_SUPPRESSED = re.compile(
    rf"[\[(]?({_BOUND})( cases| deaths)?[\])]?\*?|{_WITHHELD}|{_MARK}", re.IGNORECASE
)
_PER = re.compile(
    r"(?:per|/) ?(?:(1[0, ]*)(?!\d)(k|m\b)?|(thousand|million|cent\b))"
    r"|\b(10*)(k)(?= pop| people| rate|\W*$)"
)
_UNITS = {"k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6, "cent": 100}
_RATE = re.compile(r"\b(rates?|percent|percentage|pct|ratio|smr|sir|proportion|capita)\b|%")
# These words name rates in some tables and counts in others.
_PERHAPS_RATE = re.compile(r"incidence|prevalence|mortality")
_ENDS_AS_COUNT = re.compile(r"(?<!of) (cases|count|deaths|events)$")


def read_signed(table: Table, column: str) -> Floats:
    """NaN for blanks and for suppressed counts, such as "<5"."""
    counts = table.numbers(column, _SUPPRESSED, whole=True)
    counts[np.isinf(counts)] = np.nan
    return counts


def read_counts(table: Table, column: str) -> Floats:
    """As `read_signed`, and NaN for negative codes such as -99."""
    counts = read_signed(table, column)
    counts[counts < 0] = np.nan
    return counts


def fill_suppressed(audit: Audit, counts: Floats, suppressed: float | None) -> Floats:
    if suppressed is None:
        return counts
    if not (unknown := np.isnan(counts)).any():
        audit.note("No count is suppressed or blank, so --suppressed changes nothing.")
        return counts
    audit.note(f"{unknown.sum():,} suppressed or blank count(s) taken as {suppressed:g}.")
    return np.where(unknown, suppressed, counts)


def rate_unit(column: str) -> float | None:
    """The number of people that a column's name gives its rates for.

    >>> [rate_unit(name) for name in ("case_rate_per_100k", "Deaths per 1,000", "cases")]
    [100000.0, 1000.0, None]
    """
    if not (found := _PER.search(_spaced(column))):
        return None
    digits = re.sub(r"\D", "", found[1] or found[4] or "1")
    return float(digits) * _UNITS.get(found[2] or found[3] or found[5], 1)


def is_rate(table: Table, column: str) -> bool:
    name = _spaced(column)
    named = bool(_RATE.search(name))
    if (rate_unit(column) or 0) >= 100 or (named and not _ENDS_AS_COUNT.search(name)):
        return True
    return bool(
        (named or _PERHAPS_RATE.search(name)) and (read_signed(table, column) % 1 > 0).any()
    )


def cases_at_rates(audit: Audit, table: Table, column: str, people: Floats | None) -> Floats:
    """The counts behind crude rates. `people` is the population of each row, if it is known."""
    unit = rate_unit(column)
    if unit is None or people is None or re.search("adj|standard|std|average|avg", column.lower()):
        raise InputError(
            f"Column {column!r} of {table.name} holds rates, and --cases needs counts. Name a "
            "column of counts; or give crude rates a name such as rate_per_100000, with the "
            "population in the same table; or compare the rates as they are, with --value "
            f"{column!r}."
        )
    audit.note(f"The rates in {column!r} are turned into cases: rate × population / {unit:,.0f}.")
    return np.asarray(np.rint(table.numbers(column, _SUPPRESSED) * people / unit))


def _spaced(column: str) -> str:
    return re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", column).lower()
