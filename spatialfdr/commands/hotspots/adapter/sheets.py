"""A table or a vector file as one table of rows, with the Census Bureau's layouts made plain."""

import copy
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Ledger,
    Origin,
    coded,
    combined,
)
from spatialfdr.commands.hotspots.adapter.space.ids import ID_NAMES
from spatialfdr.geo.shapes import is_shapes, read_shapes
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table, name_key

# Enough rows to tell what a column holds, and few enough to try every column of a line list.
_SAMPLE = 5000
# Single years of age, and a total.
_GROUPS = 120


@dataclass(frozen=True)
class Sheet:
    table: Table
    geometry: Any = None
    """A GeoDataFrame with the rows of `table`, if the source was one."""

    @cached_property
    def sample(self) -> Table:
        """Rows from all over the table. They are drawn at random, as a stride could fit a cycle."""
        if len(self.table) <= _SAMPLE:
            return self.table
        rows = np.sort(np.random.default_rng(0).choice(len(self.table), _SAMPLE, replace=False))
        return _with_frame(self.table, self.table.frame.iloc[rows])

    def named(self, names: tuple[str, ...]) -> list[str]:
        """The columns that have one of these names, in the order of the names."""
        keys = [(name_key(column), column) for column in self.table.columns]
        return [column for name in map(name_key, names) for key, column in keys if key == name]

    def with_column(self, column: str, cells: pd.Categorical) -> "Sheet":
        return Sheet(_with_frame(self.table, self.table.frame.assign(**{column: cells})))

    def is_counter(self, column: str) -> bool:
        """Whether the column only numbers the rows, from any start."""
        cells = pd.to_numeric(self.table.frame[column].iloc[:200].astype(object), errors="coerce")
        return len(cells) >= 5 and bool((np.diff(cells.to_numpy(float)) == 1).all())


def labels_of(table: Table, column: str) -> pd.Categorical:
    return coded(*table.categories(column))


def grouping_columns(origin: Origin) -> list[str]:
    """Those that could split an area's rows into groups: they have few labels, or are adjusted."""
    sample = Sheet(origin.table).sample
    few = [name for name in origin.others if sample.frame[name].astype(str).nunique() <= _GROUPS]
    return [*origin.adjusted, *few]


def splitting_columns(ledger: Ledger) -> dict[str, pd.Categorical]:
    """The labels of the entries, in each column that tells apart those of one area and time."""
    if (origin := ledger.origin) is None or not (origin.others or origin.adjusted):
        return {}
    cell = ledger.cells()
    if (cells := cell.max(initial=-1) + 1) == len(ledger):
        return {}
    groups = {c: ledger.per_entry(labels_of(origin.table, c)) for c in grouping_columns(origin)}
    return {c: one for c, one in groups.items() if combined(cell, one.codes).max() >= cells}


def words_of(column: str) -> set[str]:
    return set(re.findall("[a-z]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower()))


def read_sheet(reader: Reader, source: Source, columns: AreaColumns) -> Sheet:
    if is_shapes(source):
        return read_vector_sheet(reader, source)
    named = [name for name in (columns.id, columns.strata) if isinstance(name, str)]
    table = reader.table(source, text=[*ID_NAMES, *named])
    return Sheet(_without_label_row(reader, _with_areas_in_rows(reader, table)))


def read_vector_sheet(reader: Reader, source: Source) -> Sheet:
    shapes = read_shapes(reader, source)
    frame = pd.DataFrame(shapes.drop(columns="geometry"))
    table = reader.table(frame.reset_index() if frame.shape[1] == 0 else frame)
    table.name = Path(source).name if isinstance(source, str | os.PathLike) else "the GeoDataFrame"
    # The reader leaves out a last row of totals.
    return Sheet(table, shapes.iloc[: len(table)])


def _without_label_row(reader: Reader, table: Table) -> Table:
    """data.census.gov writes codes in the header, and what they mean in the row below."""
    first = table.frame.iloc[0].astype(str).tolist()
    codes = [name_key(column) for column in table.columns]
    if "geoid" not in codes or first[codes.index("geoid")] not in ("Geography", "id", "Id"):
        return table
    labels = zip(table.columns, first, strict=True)
    estimates = [f" {column} is {label!r}." for column, label in labels if "!!" in label]
    reader.audit.note(
        f"{table.where(0)} holds the labels of the columns, and is no area.{''.join(estimates[:1])}"
    )
    rest = _with_frame(table, table.frame.iloc[1:])
    if table.lines is not None:
        rest.lines = np.asarray(table.lines) - [[1], [0]]
    return rest


def _with_areas_in_rows(reader: Reader, table: Table) -> Table:
    """Its tables for the screen have a column per area, and the total in their first row."""
    if table.columns[0] != "Label (Grouping)":
        return table
    chosen = [name for name in table.columns[1:] if "!!" not in name or name.endswith("!!Estimate")]
    names = pd.Series([name.split("!!")[0] for name in chosen])
    first = table.frame[chosen].dropna(how="all").index[0]
    label = str(table.frame.iloc[first, 0]).strip()
    if not label.startswith("Total"):
        return table
    reader.audit.note(f"{table.name} has a column per area. Its row {label!r} is the population.")
    totals = table.frame.loc[first, chosen].astype(str).to_numpy()
    turned = reader.table(pd.DataFrame({"name": names, "population": totals})[~names.duplicated()])
    turned.name = table.name
    return turned


def _with_frame(table: Table, frame: pd.DataFrame) -> Table:
    other = copy.copy(table)
    other.frame = frame.reset_index(drop=True)
    return other
