"""The fields of one result, from those of its samples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.result import Result


@dataclass(frozen=True)
class Layout:
    """How the samples lay in the inputs, which gives `labels` their shape. One entry a sample."""

    inputs: list[int]
    """The number of the table that held it."""
    long: list[bool]
    """Whether each row of that table belongs to one sample."""


@dataclass(frozen=True)
class Joined:
    """Each method passes once over `samples`, which may be read from disk one by one."""

    samples: Sequence[Result]
    layout: Layout

    def sites(self) -> pd.DataFrame:
        return stacked([own.sites for own in self.samples])

    def details(self) -> pd.DataFrame:
        return pd.concat([own.details for own in self.samples], ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        parts = defaultdict(list)
        for own in self.samples:
            for name, table in own.tables.items():
                parts[name].append(table)
        return {name: stacked(tables) for name, tables in parts.items()}

    def arrays(self) -> dict[str, Floats]:
        """They have an entry for each site, which is NaN in a sample that lacks the array."""
        parts = [(own.arrays, len(own.sites)) for own in self.samples]
        return {
            name: np.concatenate([own.get(name, np.broadcast_to(np.nan, n)) for own, n in parts])
            for name in dict.fromkeys(name for own, _ in parts for name in own)
        }

    def row_site(self) -> Ints:
        """A wide table has a column for each sample. Several tables follow one another, flat."""
        tables, offset = [], 0
        for _, numbers in groupby(range(len(self.samples)), self.layout.inputs.__getitem__):
            columns: list[Ints] = []
            for number in numbers:
                own = self.samples[number]
                column = own.row_site
                if offset:
                    column = np.where(column < 0, -1, column + offset)
                if columns and self.layout.long[number]:
                    column = np.maximum(column, columns.pop())
                columns.append(column)
                offset += len(own.sites)
            tables.append(columns[0] if len(columns) == 1 else np.column_stack(columns))
        return tables[0] if len(tables) == 1 else np.concatenate([own.ravel() for own in tables])


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Categorical columns stay so, also where their categories differ."""
    if len(tables) == 1:
        return tables[0]
    shared = {}
    for name in tables[0].select_dtypes("category"):
        levels = [table[name].dtype.categories for table in tables if name in table]
        # The fullest list sets the order, so that a sample without chr2 does not put it last.
        levels.sort(key=len, reverse=True)
        shared[name] = levels[0].append(levels[1:]).unique()
    alike = [table.copy(deep=False) for table in tables]
    for table in alike:
        for name in shared.keys() & set(table.columns):
            table[name] = table[name].array.set_categories(shared[name])
    return pd.concat(alike, ignore_index=True)
