"""An area's counts in the order of time: running totals, and corrections of earlier reports."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import Ledger, combined
from spatialfdr.commands.hotspots.adapter.sheets import grouping_columns, words_of
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit

_CODES = (-9, -88, -99, -888, -999, -9999, -99999)
# New cases fall about as often as they rise. Running totals fall only when they are corrected.
_FALLS, _LEAST_CHANGES = 0.1, 20


@dataclass(frozen=True)
class _Series:
    """The known amounts, summed by series and time, and in that order."""

    series: Ints
    amount: Floats
    entry: Ints
    """The first entry of each sum."""
    used: Bools

    @classmethod
    def of(cls, ledger: Ledger, by_group: bool) -> Self:
        """A series is an area, or one of its groups: those adjusted for, or `by_group` all."""
        assert ledger.time is not None
        keys = [ledger.ids.codes, *([] if ledger.category is None else [ledger.category.codes])]
        if by_group and (origin := ledger.origin):
            cells = combined(*keys, ledger.time).max() + 1
            for column in grouping_columns(origin) if cells < len(ledger) else ():
                codes = ledger.per_entry(origin.table.categories(column)[0])
                is_text = not origin.table.is_numeric(column)
                if is_text and (more := combined(*keys, codes, ledger.time).max() + 1) > cells:
                    keys, cells = [*keys, codes], more
        used = ~np.isnan(ledger.amount) & ~np.isnan(ledger.time) & (ledger.ids.codes >= 0)
        series, entries = combined(*keys), np.flatnonzero(used)
        entries = entries[np.lexsort((ledger.time[entries], series[entries]))]
        series, time = series[entries], ledger.time[entries]
        new = np.append(True, (series[1:] != series[:-1]) | (time[1:] != time[:-1]))[: len(series)]
        amount = np.bincount(np.cumsum(new) - 1, ledger.amount[entries]).astype(float)
        return cls(series[new], amount, entries[new], used)

    @property
    def starts(self) -> Bools:
        return np.diff(self.series, prepend=-1) != 0

    def changes(self, running: Floats) -> Floats:
        return np.where(self.starts, running, np.diff(running, prepend=0))

    def written(self, ledger: Ledger, amount: Floats) -> Ledger:
        result = np.where(self.used, 0, ledger.amount)
        result[self.entry] = amount
        return replace(ledger, amount=result)


def without_codes(ledger: Ledger, running: bool) -> Ledger:
    """Negative counts become unknown, unless they can be corrections of an earlier time.

    A negative number is a code if it is the only one, and looks like -99 or hides the small counts.
    """
    amount = ledger.amount
    if not (negative := amount < 0).any():
        return ledger
    values = np.unique(amount[negative])
    hides = negative.sum() > 2 and not np.isin(amount, (1, 2)).any()
    coded = np.isin(values, _CODES).all() or (len(values) == 1 and hides)
    if ledger.time is not None and not running and not coded:
        area = ledger.ids.codes + np.int64(1)
        negative &= (np.bincount(area, np.nan_to_num(amount)) < 0)[area] | np.isnan(ledger.time)
        negative |= np.isin(amount, _CODES[4:])
    return replace(ledger, amount=np.where(negative, np.nan, amount))


def warn_if_running(audit: Audit, ledger: Ledger) -> None:
    if ledger.time is None or ledger.origin is None:
        return
    column = ledger.origin.column
    named = bool(words_of(column or "") & {"cumulative", "cum", "cumul", "running"})
    whole = np.bincount(pd.factorize(ledger.time, sort=True)[0] + 1, np.nan_to_num(ledger.amount))[
        1:
    ]
    if len(whole) < (2 if named else 4) or np.mean(np.diff(whole) < 0) > 2 * _FALLS:
        return
    series = _Series.of(ledger, by_group=True)
    changes = series.changes(series.amount)[~series.starts]
    changes = changes[changes != 0]
    if len(changes) >= (1 if named else _LEAST_CHANGES) and np.mean(changes < 0) <= _FALLS / 2:
        audit.warn(
            f"The counts{f' in {column!r}' if column else ''} hardly ever fall from one date to "
            "the next, so they seem to be running totals. If they are, the result is wrong: add "
            "--cumulative. If they are new cases, add --no-cumulative."
        )


def warn_if_rolling(audit: Audit, ledger: Ledger) -> None:
    """Sums over the last seven days, given every day, count each case seven times."""
    column = (ledger.origin and ledger.origin.column) or ""
    days = re.search(r"(?i)(?<!\d)(7|14|28)[-_ ]?d(ays?)?(?![a-z])", column)
    if not days or ledger.time is None or ledger.time.dtype.kind != "M":
        return
    steps = np.diff(np.unique(ledger.time[~np.isnan(ledger.time)])) / np.timedelta64(1, "D")
    if len(steps) and np.median(steps) < int(days[1]):
        audit.warn(
            f"{column!r} seems to cover {days[1]} days, and its dates are closer than that, so "
            "each case counts on several dates and chance looks like a hotspot. Name a column of "
            f"new cases with --cases, or keep one date in every {days[1]} days."
        )


def rises(audit: Audit, ledger: Ledger) -> Ledger:
    if ledger.time is None:
        raise InputError("--cumulative needs the date of each total. Name its column with --time.")
    series = _Series.of(ledger, by_group=True)
    audit.note("The counts are running totals. Each date has the rise since the one before.")
    changes, time = series.changes(series.amount), ledger.time[series.entry]
    step, times = pd.factorize(time, sort=True)
    now, before = (np.bincount(step, one) for one in (series.amount, series.amount - changes))
    if (anew := (2 * now < before) & (before >= _LEAST_CHANGES)).any():
        changes = np.where(anew[step], series.amount, changes)
        audit.note(
            f"The totals start again at {listed(times[anew], 3, _written)}, as those of a year to "
            "date do: the whole map's falls by over half."
        )
    moves = changes[~series.starts & (changes != 0)]
    if len(moves) >= _LEAST_CHANGES and np.mean(moves < 0) > 3 * _FALLS:
        audit.warn(
            f"{np.mean(moves < 0):.0%} of the changes in the counts are falls, which is not like "
            "running totals. If they are new cases, leave out --cumulative."
        )
    amount = series.written(ledger, changes).amount
    return replace(ledger, amount=np.where(np.isnan(ledger.time), 0, amount))


def _written(time: object) -> str:
    return str(time).removesuffix(".0")[:10]


def baseline(audit: Audit, ledger: Ledger) -> Bools:
    """The entries of the first date, if its totals are too large to be the cases of one step."""
    assert ledger.time is not None
    step, times = pd.factorize(ledger.time, sort=True)
    whole = np.bincount(step + 1, np.nan_to_num(ledger.amount))[1:]
    usual = np.mean(whole[1:8].clip(0)) if len(whole) > 1 else np.inf
    if whole[0] <= 1.5 * usual + 4 * np.sqrt(usual + 1):
        return np.zeros(len(step), bool)
    audit.note(
        f"The {whole[0]:,.10g} cases up to {_written(times[0])} may be from any "
        "earlier time, and are left out."
    )
    return np.asarray(step == 0)


def corrected(audit: Audit, ledger: Ledger) -> Ledger:
    """A negative count takes back the latest cases before it, or failing those, the next ones."""
    negative = ledger.amount < 0
    if not negative.any():
        return ledger
    audit.note(
        f"{negative.sum():,} correction(s) take back {-ledger.amount[negative].sum():,.10g} "
        "case(s) from the latest earlier dates of their areas."
    )
    series = _Series.of(ledger, by_group=False)
    running = pd.Series(series.amount).groupby(series.series).cumsum()
    lowest_ahead = running[::-1].groupby(series.series[::-1]).cummin()[::-1].to_numpy()
    ledger = series.written(ledger, series.changes(lowest_ahead.clip(0)))
    return replace(ledger, amount=ledger.amount.clip(0))
