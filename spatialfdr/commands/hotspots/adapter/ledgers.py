"""The first step: every file is read, and its rows become ledgers with one spelling of the ids."""

from dataclasses import replace

import numpy as np

from spatialfdr.commands.hotspots.adapter import satscan
from spatialfdr.commands.hotspots.adapter.counts import amounts
from spatialfdr.commands.hotspots.adapter.counts.roles import (
    EACH_ROW,
    LABELS,
    Roles,
    check_line_list,
    find_roles,
    person_column,
    second_source,
)
from spatialfdr.commands.hotspots.adapter.records import (
    AreaColumns,
    Ledger,
    Origin,
    Records,
    joined,
)
from spatialfdr.commands.hotspots.adapter.sheets import (
    Sheet,
    labels_of,
    read_sheet,
    read_vector_sheet,
)
from spatialfdr.commands.hotspots.adapter.space import id_columns, places, us_codes
from spatialfdr.commands.hotspots.adapter.space.geography import Named, find_geography, place_names
from spatialfdr.commands.hotspots.adapter.space.id_columns import Key
from spatialfdr.commands.hotspots.adapter.time import times
from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Reader, Source

# To compare more persons' ids would take as much memory as to read the table.
_COMPARED = 1_000_000


def read_tables(reader: Reader, data: Source, columns: AreaColumns) -> Records:
    main, shapes = read_sheet(reader, data, columns), _shapes(reader, columns)
    source = second_source(main.table, columns)
    second = None if source is None else read_sheet(reader, source, columns)
    roles = find_roles(main, second, shapes, columns)
    second = None if roles.base_sheet is main else roles.base_sheet
    where = find_geography(reader, main, second, shapes, columns)
    cases, weekly = _cases(reader, where.main, roles, columns)
    _note_roles(reader, main, roles)
    _doubt_persons(reader, main, roles, columns)
    by_row = not roles.cases or (roles.basis == "controls" and not roles.base)
    return Records(
        table=main.table,
        id_column=where.main.key.column if where.main.key else None,
        cases=cases,
        base=_base(reader, where.second or where.main, roles, cases, columns),
        basis=roles.basis,
        separate=bool(roles.base) and (second is not None or len(roles.cases) > 1),
        line_list=not roles.cases,
        over_time=columns.time is not None or len(roles.cases) > 1,
        weekly=weekly,
        own=where.own,
        filed=where.filed,
        geography=where.kind,
        spellings=where.spellings(),
        names=place_names(where, by_row, columns),
    )


def read_satscan_files(reader: Reader, data: Source, columns: AreaColumns) -> Records:
    records = satscan.read_satscan(reader, data, columns)
    ids = [np.asarray(one.ids.categories, object) for one in (records.cases, records.base)]
    filed, key, names = None, Key("1"), None
    if sheet := _shapes(reader, columns):
        filed, key = places.places_of_shapes(reader, sheet, np.concatenate(ids), key, columns)
        names = places.names_in(sheet, key, key.ids(sheet.table), columns.name)
    elif columns.shapes is not None:
        filed = places.places_of_geo_file(reader, columns.shapes, columns.crs)
    if columns.name is not None and names is None:
        raise InputError("SaTScan's files have no place names. Give --shapes that have them.")
    cases, kind = records.cases.ids, None
    base = id_columns.spelled_as(records.base.ids, cases)
    if filed is None:
        sheet = Sheet(records.table)
        if not (
            coding := us_codes.find_coding(reader.audit, sheet, None, replace(columns, id="1"))
        ):
            raise us_codes.no_geography(records.table)
        cases, base = (us_codes.as_codes(one, coding) for one in (cases, base))
        kind = coding.geography
    return replace(
        records,
        cases=replace(records.cases, ids=cases),
        base=replace(records.base, ids=base),
        over_time=columns.time is not None,
        filed=filed,
        geography=kind,
        names=names,
    )


def _shapes(reader: Reader, columns: AreaColumns) -> Sheet | None:
    if columns.shapes is None or satscan.has_suffix(columns.shapes, ".geo"):
        return None
    return read_vector_sheet(reader, columns.shapes)


def _cases(reader: Reader, main: Named, roles: Roles, columns: AreaColumns) -> tuple[Ledger, bool]:
    """And whether the times are numbered weeks."""
    sheet, table = main.sheet, main.sheet.table
    own_base = roles.base if roles.base_sheet is sheet else ()
    if len(roles.cases) > 1:
        if roles.basis not in ("population", "cases"):
            raise InputError(f"A column per date needs a population, and not --{roles.basis}.")
        found = times.times_of_headers(reader, table, list(roles.cases))
        return _melted(_rows(main, (*found.columns, *own_base), columns), found), found.weekly
    dated = None
    if columns.time is not None:
        dated = times.times_in(reader, sheet, table.require((), columns.time, flag="time"))
    used = (*roles.cases, *own_base, *(dated.columns if dated else ()))
    ledger = _rows(main, used, columns, next(iter(roles.cases), None))
    others = ledger.origin.others if ledger.origin else ()
    if dated is None and (roles.cases or roles.base_sheet is not sheet):
        dated = times.unscanned_times(reader, sheet, others)
    ledger = replace(
        ledger, amount=_amounts(reader, sheet, roles), time=dated.values if dated else None
    )
    if not roles.cases and columns.cases is None:
        timed = columns.time is not None or dated is not None
        check_line_list(sheet, others, ledger.ids, timed)
    return ledger, bool(dated and dated.weekly and columns.time)


def _amounts(reader: Reader, sheet: Sheet, roles: Roles) -> np.ndarray:
    table = sheet.table
    if not roles.cases:
        return np.ones(len(table))
    column = roles.cases[0]
    if roles.basis == "values":
        values = table.numbers(column)
        return np.where(np.isfinite(values), values, np.nan)
    if roles.basis == "controls" and not roles.base:
        codes, labels = table.categories(column)
        return np.array([*(LABELS[label.casefold()] for label in labels), np.nan])[codes]
    if amounts.is_rate(table, column):
        beside = roles.basis == "population" and roles.base_sheet is sheet
        people = amounts.read_counts(table, roles.base[0]) if beside else None
        return amounts.cases_at_rates(reader.audit, table, column, people)
    return amounts.read_signed(table, column)


def _base(reader: Reader, own: Named, roles: Roles, cases: Ledger, columns: AreaColumns) -> Ledger:
    table = own.sheet.table
    if not roles.base:
        implied = {"controls": 1 - cases.amount, "values": np.ones(len(cases))}
        return replace(cases, amount=implied.get(roles.basis, cases.amount))
    if len(roles.base) > 1:
        years = times.times_of_headers(reader, table, list(roles.base))
        return _melted(_rows(own, roles.base, columns), years)
    amount = amounts.read_counts(table, roles.base[0])
    if cases.origin is not None and cases.origin.table is table:
        origin = replace(cases.origin, column=roles.base[0])
        if len(roles.cases) > 1:
            return replace(_rows(own, (), columns), amount=amount, origin=origin)
        time = None if columns.time is None else cases.time
        return replace(cases, amount=amount, time=time, origin=origin)
    dated = None
    if columns.time is not None and (column := table.find([columns.time], flag="time")):
        dated = times.times_in(reader, own.sheet, column)
    elif roles.basis == "population" and _on_calendar(cases.time):
        free = tuple(
            name for name in table.columns if name not in (*roles.base, *columns.covariates)
        )
        dated = times.unscanned_times(reader, own.sheet, free)
        dated = dated if dated and _on_calendar(dated.values) else None
    ledger = _rows(own, (*roles.base, *(dated.columns if dated else ())), columns, roles.base[0])
    return replace(ledger, amount=amount, time=dated.values if dated else None)


def _on_calendar(time: np.ndarray | None) -> bool:
    """Whether these are dates or years, and not bare numbers of weeks or days."""
    if time is None or np.isnan(time).all():
        return False
    return time.dtype.kind == "M" or bool(1600 < np.nanmin(time) <= np.nanmax(time) < 2200)


def _rows(
    own: Named, used: tuple[str, ...], columns: AreaColumns, column: str | None = None
) -> Ledger:
    """An entry for each row, with its group and no amount yet."""
    table = own.sheet.table
    adjusted = tuple(table.require((), name, flag="adjust") for name in columns.covariates)
    groups = [labels_of(table, name) for name in adjusted]
    category = joined(groups, lambda *parts: ", ".join(parts) * all(parts)) if groups else None
    axes = [str(getattr(columns, name)) for name in columns.coordinates]
    placing = own.sheet.named((*axes, *(name for usual in places.AXES.values() for name in usual)))
    taken = {*used, *adjusted, *placing, *(own.key.columns if own.key else ())}
    others = tuple(name for name in table.columns if name not in taken)
    origin = Origin(table=table, column=column, adjusted=adjusted, others=others)
    return Ledger(own.ids, np.zeros(len(table)), category, origin=origin)


def _melted(ledger: Ledger, dated: times.Times) -> Ledger:
    """An entry for each cell of the columns that `dated` names."""
    assert ledger.origin is not None
    rows = np.tile(np.arange(len(ledger)), len(dated.columns))
    return Ledger(
        ledger.ids[rows],
        np.concatenate([amounts.read_signed(ledger.origin.table, name) for name in dated.columns]),
        None if ledger.category is None else ledger.category[rows],
        np.repeat(dated.values, len(ledger)),
        rows,
        ledger.origin,
    )


def _doubt_persons(reader: Reader, main: Sheet, roles: Roles, columns: AreaColumns) -> None:
    """Warn if a row per person is counted twice, or by a column that only some of them have."""
    if roles.basis not in ("population", "cases") or not (person := person_column(main)):
        return
    if not roles.cases:
        cells = main.table.frame[person].iloc[:_COMPARED].dropna()
        if again := len(cells) - cells.nunique():
            among = f" of the first {_COMPARED:,}" * (len(main.table) > _COMPARED)
            reader.audit.warn(
                f"{again:,} row(s){among} repeat the {person!r} of another, and each counts as a "
                "case. If they are the same case, keep one row for it."
            )
    elif columns.cases is None and _marks_some(main, roles.cases[0]):
        reader.audit.warn(
            f"Each row has its own {person!r}, but only those marked in {roles.cases[0]!r} count. "
            f"If every row is a case, give --cases {EACH_ROW}; if not, --cases {roles.cases[0]!r}."
        )


def _marks_some(sheet: Sheet, column: str) -> bool:
    """As "deaths" does in a line list."""
    return "case" not in column.lower() and {*sheet.sample.categories(column)[1]} == {"0", "1"}


def _note_roles(reader: Reader, main: Sheet, roles: Roles) -> None:
    def source(names: tuple[str, ...]) -> str:
        many = f"the {len(names):,} columns {names[0]!r} to {names[-1]!r}"
        return repr(names[0]) if len(names) == 1 else many

    if roles.basis == "values":
        text = f"Measurements are from {source(roles.cases)}"
    elif roles.basis == "controls" and not roles.base:
        text = f"Each row is one case or one control, according to {source(roles.cases)}"
    else:
        text = f"Cases are from {source(roles.cases)}" if roles.cases else "Each row is one case"
    if roles.base:
        text += f", and {roles.basis}{' is' * (not roles.cases)} from {source(roles.base)}"
        text += f" in {roles.base_sheet.table.name}" * (roles.base_sheet is not main)
    reader.audit.note(f"{text}.")
