"""Where a table starts among the first rows of a file, and whether it has a header."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from spatialfdr.tables.dates import split_date
from spatialfdr.tables.numbers import decimal_shown
from spatialfdr.tables.sniff import ROW_LABELS, is_row_with_hash, is_value, is_word

_CHROMOSOME = re.compile(r"(?i)(chr)?([xyzw]|xy|mt?)|chr\d+")
_ID_HEADING = re.compile(r"(?i)|.*\b(id|name|probe|cpg|site|index)|id_?ref|(probe|ilmn|target)_?id")
_UNIT = re.compile(
    r"(?i)|-+|\(\D*\)|\[\D*\]|[%°]|deg(rees)?|rad(ians)?|arc(min|sec)|h(ours?|ourangle)?|[hd]:m:s"
    r"|mag|k?m( ?/ ?s)?|[mk]?pc|bp|days"
)
# Enough to judge by, so that a very wide table is no slower to recognise.
_ROWS, _COLUMNS = 60, 200

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """Where a table's data starts among the rows, and what its columns are called."""

    first_row: int
    names: list[str]
    header_row: int | None
    decimal: str | None
    has_values: bool = True
    """Whether its rows hold numbers or dates, and not only words."""
    units: dict[str, str] = field(default_factory=dict)


def find_layout(
    rows: Sequence[Row], comments: Sequence[bool], header: bool | None, separator: str, ragged: bool
) -> Layout | None:
    """Find the table among `rows`, or give `None` if they are all comments or empty."""
    filled = [i for i, row in enumerate(rows) if any(row) and not comments[i]]
    if not filled:
        return None
    width = Counter(len(rows[i]) for i in reversed(filled)).most_common(1)[0][0]
    top = None if header is False else _best_header(rows, filled[:_ROWS], width)
    if top is None:
        top = _below_titles(rows, filled)
    below = [i for i in filled if i > top]
    body = [rows[i] for i in below]
    is_header = header is not False and _is_header(rows[top], body)
    data = body if is_header else [rows[top], *body]
    decimal = decimal_shown(cell for row in data for cell in row[:50])
    has_values = any(is_value(cell) for row in data[:_ROWS] for cell in row[:_COLUMNS])
    if header is not False and not is_header:
        for i in reversed(range(top)):
            if comments[i] and (names := _commented_header(rows[i], len(rows[top]), separator)):
                units = {}
                above = i and _commented_header(rows[i - 1], len(names), separator)
                if above and len(names) > 1 and all(map(_UNIT.fullmatch, names)):
                    names, units = above, _units(_named(above), [names])
                hashed = (j for j in range(i, top) if is_row_with_hash(rows[j], names, has_values))
                return Layout(next(hashed, top), _named(names), i, decimal, has_values, units)
    if header or is_header:
        names = list(rows[top])
        if not ragged and _lacks_row_label(names, body, separator):
            names.insert(0, "")
        names, skipped = _named(names), _count_unit_rows(body)
        first = below[skipped - 1] + 1 if skipped else top + 1
        return Layout(first, names, top, decimal, has_values, _units(names, body[:skipped]))
    width = max(map(len, data)) if ragged else width
    return Layout(top, [str(i + 1) for i in range(width)], None, decimal)


def _best_header(rows: Sequence[Row], filled: Sequence[int], width: int) -> int | None:
    """Of the rows above the first full row with a value, the one that names most columns."""
    usual = Counter(sum(map(bool, rows[i])) for i in reversed(filled)).most_common(1)[0][0]
    best, best_rank = None, (0, False)
    for i in filled:
        row = rows[i]
        if any(map(is_value, row[:_COLUMNS])) and not _names_periods(row, rows[i + 1 : i + 4]):
            if len(row) == width and 2 * sum(map(bool, row)) > usual:
                return best
        elif len(row) >= width - 1:
            # The first column is left out of the count because it often has no name.
            names = row[1:width] if len(row) >= width > 1 else row
            rank = (sum(map(is_word, names[:_COLUMNS])), len(row) == width)
            set_apart = rank == best_rank and not any(rows[i - 1])
            if (rank > best_rank or set_apart) and 2 * rank[0] >= min(max(usual - 1, 1), _COLUMNS):
                best, best_rank = i, rank
    return None


def _below_titles(rows: Sequence[Row], filled: Sequence[int]) -> int:
    """The first row that is more than a lone word or phrase. Nothing else is taken for a title."""
    if 2 * sum(any(rows[i][1:]) for i in filled) < min(len(filled), 4):
        return filled[0]
    return next(i for i in filled if any(rows[i][1:]) or not is_word(rows[i][0]))


def _is_header(row: Row, body: Sequence[Row]) -> bool:
    if _names_periods(row, body[:3]):
        return True
    row = row[:_COLUMNS]
    columns = [[other[i] for other in body[:_ROWS] if i < len(other)] for i in range(len(row))]
    words = [i for i, cell in enumerate(row) if is_word(cell)]
    values = [i for i, cell in enumerate(row) if is_value(cell)]
    labels = [row[i] for i in values]
    recurs = any(row[i] in columns[i] for i in words)
    if values and (recurs or len(set(labels)) < len(labels)):
        return False
    for i in words:
        over_values = sum(map(is_value, columns[i])) > sum(map(is_word, columns[i]))
        if over_values and not (values and _CHROMOSOME.fullmatch(row[i])):
            return True
    if not values:
        return bool(words) and not recurs
    # Samples may be numbered (probe, 101, 102), and pandas numbers columns that have no name.
    if not all(label.isdigit() for label in labels):
        return False
    if values == list(range(1, len(row))) and _ID_HEADING.fullmatch(row[0]):
        return True
    fractional = bool(body) and all("." in cell for i in values for cell in columns[i])
    return fractional and labels == [str(i) for i in range(len(row))]


def _names_periods(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is names and then years or dates, over counts: zip, 2019, 2020, 2021."""
    first = next((i for i, cell in enumerate(row) if not is_word(cell)), len(row))
    periods = list(row[first:][:_COLUMNS])
    under = [other[first : first + len(periods)] for other in below if len(other) == len(row)]
    return bool(first and under) and _are_periods(periods) and not any(map(_are_periods, under))


def _are_periods(cells: Sequence[str]) -> bool:
    cells = list(itertools.takewhile(is_value, cells))
    if len(cells) < 2 or len(set(cells)) < len(cells):
        return False
    if all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells):
        return {int(b) - int(a) for a, b in itertools.pairwise(cells)} in ({1}, {-1})
    return all(not cell.isdigit() and split_date(cell) for cell in cells)


def _count_unit_rows(body: Sequence[Row]) -> int:
    """How many rows below the header hold units, or the dashes that VizieR draws under them."""
    for count, row in enumerate(body[:2], 1):
        if (
            len(row) > 1
            and all(re.fullmatch(":?-*:?", cell) for cell in row)
            and "--" in "\t".join(row)
        ):
            return count if not any(map(is_value, body[0])) else 0
    units = len(body) > 1 and len(body[0]) > 1 and all(map(_UNIT.fullmatch, body[0]))
    return int(units and any(map(is_value, body[1])))


def _units(names: Row, rows: Sequence[Row]) -> dict[str, str]:
    if not rows or len(rows[0]) != len(names):
        return {}
    units = (cell.strip("()[]-: ") for cell in rows[0])
    return {name: unit for name, unit in zip(names, units, strict=True) if unit}


def _commented_header(row: Row, width: int, separator: str) -> list[str]:
    if not row or not row[0].startswith("#") or row[0].startswith("##"):
        return []
    names = [row[0][1:].strip(), *row[1:]]
    if separator == " " and not names[0]:
        names = names[1:]
    if len(names) != width or not all(names) or (width == 1 and " " in names[0]):
        return []
    # A row of data that has been commented out is no header, nor is a line of a numbered list.
    listed = re.fullmatch(r"\(?\d+\)", names[0]) and names[1:2] != ["(2)"]
    return [] if listed or any(map(is_value, names[:3])) else names


def _lacks_row_label(names: Row, body: Sequence[Row], separator: str) -> bool:
    """Whether this is R's header, which has no field above the row names."""
    if not body or any(len(row) != len(names) + 1 for row in body[:5]):
        return False
    labels = [row[0] for row in body]
    if len(set(labels)) < len(labels) or not any(row[-1] for row in body):
        return False
    # An unquoted decimal comma also adds one field to every row.
    split_number = separator == "," and all(row[-1].isdigit() for row in body)
    return not split_number or labels == [str(i + 1) for i in range(len(labels))]


def _named(names: Row) -> list[str]:
    names = [" ".join(name.split()) for name in names]
    if names[0] in ("", "Unnamed: 0") and ROW_LABELS not in names:
        names[0] = ROW_LABELS
    return names
