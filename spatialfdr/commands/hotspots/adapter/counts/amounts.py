"""Cells as counts: suppressed ones, and rates that stand in their place."""

import math
import re
from unicodedata import normalize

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
# Names are compared without their accents.
_UNITS = {
    **dict.fromkeys(("cent", "cento", "ciento", "cien", "hundred"), 1e2),
    **dict.fromkeys(("k", "thousand", "mil", "mille", "mila", "tausend", "tsd", "tys", "тыс"), 1e3),
    **dict.fromkeys("万萬만", 1e4),
    "lakh": 1e5,
    **dict.fromkeys(("m", "million", "mio", "mln", "millon", "milhao", "milione", "miljoen"), 1e6),
}
_WORD = "(" + "|".join(word for word in _UNITS if word not in ("k", "m")) + ")(?:s|es)?(?![a-z])"
_PER = re.compile(
    r"(?:per|/|\b(?:pro|je|pour|par|por|cada|pr|na|на)) ?"
    rf"(?:(1[0, '’]*)(?!\d)(?:(k|m\b)|{_WORD})?|{_WORD}(?: {_WORD})?)"
    r"|\b(10*)(k)(?= pop| people| rate|\W*$)|(?<!\d)(10*)([万萬만])"
)
_RATE = re.compile(
    r"\b(rates?|percent|percentage|pct|ratio|smr|sir|proportion|capita|taux|tasas?|tass[oi]"
    r"|pourcentage|porcenta[jg]em?|percentuale?|pro[cz]ent|anteil|wskaznik|wspo[lł]czynnik)\b"
    r"|[%‰率률]"
)
# These words name rates in some tables and counts in others.
_PERHAPS_RATE = re.compile(
    r"in[cz]iden|pr[ea]+valen|mortali|sterblich|(rate|quote|ziffer|cijfer|\btaxa)\b"
    r"|заболеваем|смертност"
)
_NOT_CRUDE = re.compile(
    r"adj|ajust|standa|std|padroni|bereinigt|стандарт|調整|调整|标化|표준화"
    r"|average|avg|moyen|promedio|\bmedi[ao]\b|schnitt"
)
# With fewer areas or cases, or with areas of more equal size, chance could hide that counts grow.
_HALF_OF_AREAS, _ENOUGH_CASES, _CLEARLY_LARGER = 10, 100, 3
# Counts grow with the population to the power of 1, and rates to the power of 0.
_FLAT = 0.25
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

    >>> [rate_unit(name) for name in ("case_rate_per_100k", "Décès pour 1 000", "cases")]
    [100000.0, 1000.0, None]
    """
    if not (found := _PER.search(_spaced(column))):
        return None
    parts = filter(None, found.groups())
    return math.prod(_UNITS.get(part) or float(re.sub(r"\D", "", part)) for part in parts)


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
    if unit is None or people is None or _NOT_CRUDE.search(_spaced(column)):
        raise InputError(
            f"Column {column!r} of {table.name} holds rates, and --cases needs counts. Name a "
            "column of counts; or give crude rates a name such as rate_per_100000, with the "
            "population in the same table; or compare the rates as they are, with --value "
            f"{column!r}."
        )
    audit.note(f"The rates in {column!r} are turned into cases: rate × population / {unit:,.0f}.")
    return np.asarray(np.rint(table.numbers(column, _SUPPRESSED) * people / unit))


def doubt_counts(audit: Audit, column: str, cases: Floats, expected: Floats) -> None:
    """Whatever their name, rates give themselves away: they do not grow with the population."""
    large = expected > np.median(expected)
    if min(large.sum(), (~large).sum()) < _HALF_OF_AREAS or cases.sum() < _ENOUGH_CASES:
        return
    # A few outbreaks in small areas must not make up for their size.
    capped = np.minimum(cases, np.quantile(cases[cases > 0], 0.75))
    larger = np.median(expected[large]) / np.median(expected[~large])
    more = capped[large].mean() / max(capped[~large].mean(), 1e-300)
    if larger >= _CLEARLY_LARGER and more < larger**_FLAT:
        audit.warn(
            f"{column!r} seems to hold rates: areas with {larger:,.0f} times the population have "
            "hardly more of it. Rates taken as cases make small areas into hot spots. Name a "
            "column of counts with --cases, or give crude rates a name such as rate_per_100000."
        )


def _spaced(column: str) -> str:
    bare = normalize("NFC", re.sub("[\u0300-\u036f]", "", normalize("NFKD", column)))
    return re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", bare).lower()
