"""What the adapter is asked for, and what it reads: rows of cases, what they are compared with,
and where they lie."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.time.periods import Calendar
from spatialfdr.control.level import one_of
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Source
from spatialfdr.tables.table import Table

Basis = Literal["population", "expected", "controls", "values", "cases"]
"""What the cases are compared with. "cases" is nothing but their own margins in space and time."""


@dataclass(frozen=True, kw_only=True)
class AreaColumns:
    """The keywords of `find_hotspots` that say how to read its input."""

    id: str | None = None
    cases: str | None = None
    population: Source | None = None
    expected: str | None = None
    controls: Source | None = None
    value: str | None = None
    shapes: Source | None = None
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    crs: Any = None
    adjust: str | Sequence[str] | None = None
    time: str | None = None
    period: str | int | None = None
    strata: str | None = None
    suppressed: float | None = None
    name: str | None = None
    cumulative: bool | None = None
    unlisted: str | None = None
    geography: str | None = None
    permutation: bool | None = None
    calendar: Calendar = Calendar()

    @property
    def covariates(self) -> list[str]:
        names = self.adjust.split(",") if isinstance(self.adjust, str) else self.adjust or ()
        return [str(name).strip() for name in names if str(name).strip()]

    @property
    def coordinates(self) -> list[str]:
        """Those of the four keywords that were given."""
        return [name for name in ("lon", "lat", "x", "y") if getattr(self, name) is not None]

    def check(self) -> None:
        for name in "id cases expected value x y lon lat time strata name".split():  # noqa: SIM905
            if not isinstance(getattr(self, name), str | int | None):
                raise InputError(f"--{name} is the name of a column. Put the values in the table.")
        for name in ("population", "controls"):
            if isinstance(getattr(self, name), np.ndarray | pd.Series | list):
                raise InputError(
                    f"--{name} is a column's name or a table. Put the values in the table."
                )
        models = ("population", "expected", "controls", "value")
        given = [name for name in models if getattr(self, name) is not None]
        given += [name for name in ("cases", "cumulative") if self.value and getattr(self, name)]
        given += ["permutation"] * bool(self.permutation)
        if len(given) > 1:
            raise InputError(f"--{given[0]} and --{given[1]} belong to different models. Give one.")
        if self.coordinates not in ([], ["lon", "lat"], ["x", "y"]):
            raise InputError("Coordinates come in pairs. Give --lon and --lat, or --x and --y.")
        filler = self.suppressed
        if filler is not None and not (isinstance(filler, int | float) and 0 <= filler < np.inf):
            raise InputError(f"--suppressed {filler!r} is not a count. Use one such as 2.")
        if self.unlisted is not None:
            one_of("unlisted", self.unlisted, ("zero", "omit"))
        if self.geography is not None:
            one_of("geography", self.geography, ("zip", "county", "state"))
            if self.shapes is not None or self.coordinates:
                raise InputError("--geography stands in for --shapes or coordinates. Give one.")


@dataclass(frozen=True)
class Ledger:
    """One amount per entry, NaN if it is unknown. An entry with no id belongs to no area."""

    ids: Any
    """A pandas Categorical, as `category` is. Arrays of text are converted, and "" is missing."""
    amount: Floats
    category: Any = None
    time: np.ndarray | None = None
    rows: Ints | None = None
    """The row of each entry in its table, unless they are the same."""
    origin: "Origin | None" = None

    def __post_init__(self) -> None:
        for name in ("ids", "category"):
            if isinstance(labels := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, respelled(coded(*pd.factorize(labels)), str))

    def __len__(self) -> int:
        return len(self.amount)

    def per_entry(self, per_row: Any) -> Any:
        return per_row if self.rows is None else per_row[self.rows]

    def row(self, entry: int | np.integer) -> int:
        return int(entry if self.rows is None else self.rows[entry])

    def cells(self) -> Ints:
        """A number from 0 for each area, or each area and time."""
        return combined(self.ids.codes, *([] if self.time is None else [self.time]))

    def where(self, kept: Bools) -> Self:
        if kept.all():
            return self
        return replace(
            self,
            ids=self.ids[kept],
            amount=self.amount[kept],
            category=None if self.category is None else self.category[kept],
            time=None if self.time is None else self.time[kept],
            rows=np.flatnonzero(kept) if self.rows is None else self.rows[kept],
        )


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The table behind a ledger, in which other columns may say what a row stands for."""

    table: Table
    column: str | None
    """Of the amounts. None if each row counts once, or each date has a column."""
    adjusted: tuple[str, ...]
    others: tuple[str, ...]
    """The columns that have no role."""


class Located:
    crs: Any
    """A pyproj CRS, or None in a plane that is not tied to the Earth."""

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)


@dataclass(frozen=True)
class Places(Located):
    """One row per place. Ids may repeat, and coordinates are NaN where they are unknown."""

    ids: np.ndarray
    coords: Floats
    crs: Any
    shapes: np.ndarray | None = None
    attributes: Table | None = None


@dataclass(frozen=True, kw_only=True)
class Records:
    table: Table
    id_column: str | None
    cases: Ledger
    base: Ledger
    basis: Basis
    separate: bool = False
    """Whether `base` has entries of its own, and not those of `cases`."""
    line_list: bool = False
    """Whether each row is one case."""
    over_time: bool = False
    """Whether time is scanned. Otherwise the times of a ledger only put its entries in order."""
    weekly: bool = False
    """Whether the times were numbers of weeks."""
    base_summed: bool = False
    """Whether the entries of `base` add up just as those of `cases` do."""
    own: Places | None = None
    """A place for each row of `table`, if it has coordinates or geometry."""
    filed: Places | None = None
    """The places of another file, by id."""
    geography: str | None = None
    """What the ids are, if the package itself places them: "zip", "county" or "state"."""
    spellings: dict[str, str] = field(default_factory=dict)
    """What the user wrote, for the ids that were turned into such codes."""
    names: pd.Series | None = None
    """Place names, by id."""

    def where(self, kept: Bools) -> Self:
        """With these entries of the cases."""
        base = self.base if self.separate else self.base.where(kept)
        return replace(self, cases=self.cases.where(kept), base=base)


def coded(codes: Ints, labels: Sequence[str] | np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), validate=False)


def respelled(ids: pd.Categorical, spelling: Callable[[str], str]) -> pd.Categorical:
    """With each label passed through `spelling`, which gives "" to make it missing."""
    given = ids.categories.tolist()
    if (labels := [spelling(label) or None for label in given]) == given:
        return ids
    codes, distinct = pd.factorize(np.array(labels, object))
    return coded(np.append(codes, -1)[ids.codes], distinct)


def combined(*keys: np.ndarray) -> Ints:
    """A number from 0 for each distinct combination of the keys, in order of appearance."""
    cell = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes = pd.factorize(key)[0] if key.dtype.kind != "i" or key.itemsize > 4 else key
        if cell.max(initial=0) > 2**31:
            cell = pd.factorize(cell)[0]
        cell = cell * (int(codes.max(initial=0)) + 2) + codes + 1
    return np.asarray(pd.factorize(cell)[0])


def joined(parts: Sequence[pd.Categorical], text: Callable[..., str]) -> pd.Categorical:
    """One label from each row's labels in `parts`, of which the missing ones are passed as ""."""
    cell = combined(*(part.codes for part in parts))
    first = first_rows(cell, int(cell.max(initial=-1)) + 1)
    columns = [np.append(part.categories, "")[part.codes[first]] for part in parts]
    labels = np.array([text(*row) or None for row in zip(*columns, strict=True)], object)
    codes, distinct = pd.factorize(labels)
    return coded(codes[cell], distinct)


def first_rows(group: Ints, size: int, usable: Bools | bool = True) -> Ints:
    """The first usable row of each group from 0 to `size`, or -1."""
    rows, first = np.flatnonzero(usable & (group >= 0))[::-1], np.full(size, -1)
    first[group[rows]] = rows
    return first
