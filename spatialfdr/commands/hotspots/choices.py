"""All that a call asks for, with what a SaTScan file or another keyword implies filled in."""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Self

from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.commands.hotspots.model.study import Weekday
from spatialfdr.commands.hotspots.search.extent import Extent
from spatialfdr.control.level import one_of
from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Source
from spatialfdr.tables.table import name_key

_SIGNS = {"high": (1,), "low": (-1,), "both": (1, -1)}


@dataclass(frozen=True, kw_only=True)
class Choices:
    data: Source
    columns: AreaColumns
    extent: Extent
    direction: str | None = None
    trend: str = "auto"
    weekday: bool | None = None
    pattern: Weekday = "place"
    """Whose pattern over the week `weekday` adjusts for."""
    replicates: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def signs(self) -> tuple[int, ...]:
        return _SIGNS[one_of("direction", self.direction or "high", tuple(_SIGNS))]

    def over(self, filed: Self) -> Self:
        """These choices where they were made, and else those of a parameter file."""
        merged: Self = _over(replace(self, data=filed.data), filed)
        return replace(merged, pattern="place") if self.weekday else merged

    def completed(self) -> Self:
        columns, extent, trend = self.columns, self.extent, self.trend
        timed = bool(self.weekday or extent.given("prospective", "max_duration", "min_duration"))
        calendar = replace(
            columns.calendar,
            finest=timed,
            from_end=columns.calendar.from_end or bool(extent.prospective),
        )
        columns = replace(columns, calendar=calendar)
        if satscan.has_suffix(self.data, ".cas"):
            columns = satscan.implied(self.data, columns, timed or trend not in ("auto", "none"))
        others = [
            name for name in columns.covariates if name_key(name) != name_key(columns.time or "")
        ]
        if len(others) < len(columns.covariates):
            if trend not in ("auto", "period"):
                raise InputError(
                    f"--adjust {columns.time} is --trend period, and --trend {trend} is given. "
                    "Leave out one."
                )
            columns = replace(columns, adjust=others or None)
        return replace(self, columns=columns)


def _over(given: Any, filed: Any) -> Any:
    """Field by field: what differs from its default was given."""
    chosen = {}
    for item in fields(given):
        own, other = getattr(given, item.name), getattr(filed, item.name)
        if is_dataclass(own):
            chosen[item.name] = _over(own, other)
        else:
            unset = type(own) is type(item.default) and own == item.default
            chosen[item.name] = other if unset else own
    return replace(given, **chosen)
