"""Where the areas of the main table lie, and how the other files are joined to it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialfdr.commands.hotspots.adapter.records import AreaColumns, Places, coded
from spatialfdr.commands.hotspots.adapter.sheets import Sheet
from spatialfdr.commands.hotspots.adapter.space import id_columns, places, us_codes
from spatialfdr.commands.hotspots.adapter.space.id_columns import Key
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.reader import Reader


@dataclass(frozen=True)
class Named:
    """A sheet, with the id of each row."""

    sheet: Sheet
    key: Key | None
    ids: pd.Categorical


@dataclass(frozen=True)
class Geography:
    """`own`, `filed` and `kind` become `own`, `filed` and `geography` of the records."""

    main: Named
    second: Named | None = None
    shapes: Named | None = None
    own: Places | None = None
    filed: Places | None = None
    kind: str | None = None

    def spellings(self) -> dict[str, str]:
        """Of US counties and states, by their codes. The main table's come first."""
        found: dict[str, str] = {}
        for one in (self.second, self.main) if self.kind in ("county", "state") else ():
            if one is not None and one.key is not None:
                found |= us_codes.spellings(one.sheet, one.key, one.ids)
        return found


def find_geography(
    reader: Reader, main: Sheet, second: Sheet | None, shapes: Sheet | None, columns: AreaColumns
) -> Geography:
    """Named coordinates come first, then shapes, then the table's own positions, then US codes."""
    key = id_columns.shared_key(main, [one for one in (second, shapes) if one], columns)
    joins, own = second is not None or columns.shapes is not None, None
    if columns.coordinates or (columns.shapes is None and columns.geography is None):
        # Only shapes need their ids here, to be merged.
        own = places.places_in(reader, main, None if main.geometry is None else key, columns)
    if own is None and columns.shapes is None:
        return _by_codes(reader, main, key, second, columns)
    if own and key and key.within:
        # Rows with one id at one position are one area, whatever their "country" or "region".
        codes = Key(key.column).ids(main.table).codes
        key = key if places.has_moved(codes, own.coords).any() else Key(key.column)
    ids = None if key is None else key.ids(main.table)
    if own and key and ids is not None and (moved := places.has_moved(ids.codes, own.coords)).any():
        if joins and not columns.coordinates:
            reader.audit.note(f"They differ within an area, so the areas of {key} are used.")
            return _by_codes(reader, main, key, second, columns)
        if columns.id is not None:
            problem, remedy = (
                "has two different positions",
                "Give each area one, or leave out --id.",
            )
            raise main.table.error(int(moved.argmax()), key.column, problem, remedy)
        ids = None
    if ids is not None:
        return _by_files(reader, Geography(Named(main, key, ids), own=own), second, shapes, columns)
    if joins:
        raise InputError(f"{main.table.name} needs an id column to join on. Add --id.")
    return Geography(Named(main, None, coded(np.full(len(main.table), -1), [])), own=own)


def _by_codes(
    reader: Reader, main: Sheet, key: Key | None, second: Sheet | None, columns: AreaColumns
) -> Geography:
    """With ids that the package does not know, the second table must have the positions."""
    coding = us_codes.find_coding(reader.audit, main, second, columns)
    if coding is None:
        if second is None or key is None:
            raise us_codes.no_geography(main.table)
        return _by_files(
            reader, Geography(Named(main, key, key.ids(main.table))), second, None, columns
        )
    if columns.crs is not None:
        raise InputError("US ZIP codes, counties and states are in the package. Leave out --crs.")
    named = Named(main, coding.key, us_codes.case_codes(reader.audit, main, coding))
    other = Named(second, *us_codes.base_codes(second, coding, named.ids)) if second else None
    return Geography(named, other, kind=coding.geography)


def _by_files(
    reader: Reader,
    found: Geography,
    second: Sheet | None,
    shapes: Sheet | None,
    columns: AreaColumns,
) -> Geography:
    main = found.main
    assert main.key is not None
    labels = np.asarray(main.ids.categories, object)
    if second is not None:
        key = id_columns.matching_key(second, labels, main.key, "second table")
        other = Named(second, key, id_columns.spelled_as(key.ids(second.table), main.ids))
        found = replace(found, second=other)
        labels = pd.unique(np.append(labels, other.ids.categories))
        if columns.shapes is None and (found.own is None or len(labels) > len(main.ids.categories)):
            filed = places.places_in(reader, second, key, AreaColumns(crs=columns.crs))
            if filed is None and found.own is None:
                raise us_codes.no_geography(main.sheet.table)
            return replace(found, filed=filed)
    if shapes is not None:
        filed, key = places.places_of_shapes(reader, shapes, labels, main.key, columns)
        drawn = Named(shapes, key, key.ids(shapes.table))
        _doubt_namesakes(reader, main, drawn)
        return replace(found, shapes=drawn, filed=filed)
    if columns.shapes is not None:
        return replace(found, filed=places.places_of_geo_file(reader, columns.shapes, columns.crs))
    return found


def _doubt_namesakes(reader: Reader, main: Named, shapes: Named) -> None:
    """Warn if the very names that several shapes share have more rows than the others."""
    rows = main.ids.value_counts()
    drawn = id_columns.spelled_as(shapes.ids, main.ids).value_counts().reindex(rows.index).dropna()
    shared, each = drawn > 1, rows[drawn.index] / drawn
    if shared.any() and not shared.all() and each.nunique() == 1:
        reader.audit.warn(
            f"{listed(sorted(drawn.index[shared]), 3)} each name several shapes, and have rows for "
            "as many areas. They are merged. If they are different places, give the cases a column "
            "named state that tells them apart, or name codes with --id."
        )


def place_names(where: Geography, by_row: bool, columns: AreaColumns) -> pd.Series | None:
    """A table with a row per person is never searched, as it may hold people's names."""
    if columns.name is None and where.kind in ("county", "state"):
        return None
    searched = [where.main] * (not by_row or columns.name is not None)
    for one in (*searched, where.shapes, where.second):
        if one is None or one.key is None:
            continue
        if (names := places.names_in(one.sheet, one.key, one.ids, columns.name)) is not None:
            return places.with_states(names, one.sheet, one.ids)
    if columns.name is not None:
        where.main.sheet.table.require((), columns.name, flag="name")
        raise InputError("--name needs a column of ids beside the names. Add --id.")
    return None
