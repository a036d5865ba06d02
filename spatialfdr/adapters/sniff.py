"""From the first lines of a table: its separator, where it starts and whether it has a header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from spatialfdr.adapters.dates import split_date
from spatialfdr.adapters.numbers import MISSING_NUMBER, decimal_shown
from spatialfdr.errors import InputError

ROW_LABELS = "row name"
"""The name given to the unnamed first column that R and pandas write."""

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

# A spreadsheet's #N/A and the like are cells, not comments.
COMMENT = re.compile(
    r'[ \t]*#(?!N/A|NV\b|NULL!|NUM!|DIV/0!|VALUE!|REF!)|"# |@[A-Z][A-Z]\t|@[^,;\t]*$'
    r"|track(\s+\w+=|\s*$)|browser\s+(position|hide|pack|dense|full|squish)\b"
)
_VALUE = re.compile(
    r"(?i)[<>≤≥=~'\"]*\s*[-+−–]?([.,]?\d[\d.,:/'’\"°%\s+\-−]*(e[-+−]?\d+)?|inf|infinity"
    r"|\d+h\s*\d+m\s*[\d.]*s?|\d+d\s*\d+m\s*[\d.]*s?)|\*+"
)
_CHROMOSOME = re.compile(r"(?i)(chr)?([xyzw]|xy|mt?)|chr\d+")
_ID_HEADING = re.compile(r"(?i)|.*\b(id|name|probe|cpg|site|index)|id_?ref|(probe|ilmn|target)_?id")

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """Where a table's data starts among the rows, and what its columns are called."""

    first_row: int
    names: list[str]
    header_row: int | None
    decimal: str | None


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line. A space stands for any run of blanks."""
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [c.strip() for c in next(csv.reader([line], delimiter=separator, **_LENIENT))]
    except csv.Error:
        return [line]


_LENIENT: dict = {"skipinitialspace": True}


def find_separator(lines: Sequence[str], name: str) -> str:
    """The mark that splits most lines into the same number of fields."""
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)][:200]
    shares = {mark: _regularity(lines, mark) for mark in SEPARATOR_NAMES}
    # Runs of tabs that only align columns split regularly as blanks and irregularly as tabs.
    fitting = [mark for mark in "\t;,|" if shares[mark] >= 0.5]
    if not fitting:
        return " " if shares[" "] >= 0.5 and not _one_column(lines, " ") else "\t"
    best = next(mark for mark in fitting if shares[mark] >= 0.8 * max(map(shares.get, fitting)))
    if best == "," and _one_column(lines, ","):
        return "\t"
    if best in ",|" and shares[" "] >= shares[best] and _values_hold(lines, best):
        return " "
    if best == "\t" and shares["\t"] < 1 and shares[" "] == 1:
        return " "
    if best == "," and all(re.fullmatch(r"-?\d+,\d+|-?\d+", line.strip()) for line in lines):
        raise InputError(
            f"{name}: {lines[0].strip()!r} could be two columns or one number with a decimal "
            "comma. Give --separator comma or --decimal comma."
        )
    return best


def _regularity(lines: Sequence[str], mark: str) -> float:
    widths = Counter(len(split_line(line, mark)) for line in lines)
    share = max((count for width, count in widths.items() if width > 1), default=0)
    # Titles above a short table must not outvote it.
    titles = next((i for i, line in enumerate(lines) if len(split_line(line, mark)) > 1), 0)
    return share / max(len(lines) - (titles if share > 1 and titles <= 10 else 0), 1)


def _one_column(lines: Sequence[str], mark: str) -> bool:
    """Whether `mark` lies inside the values (1,5 or 3 May 2020) of a single column."""
    body = [line.strip() for line in lines[1:]]
    if not body or '"' in lines[-1]:
        return False
    if all(split_date(line) for line in body):
        return True
    number = r"[-−]?\d+(,\d+)*(\.\d+)?([eE][-+]?\d+)?" if mark == "," else r"\d{1,3}( \d{3})*"
    return (
        len(split_line(lines[0], mark)) == 1
        and not is_value(lines[0].strip())
        and all(re.fullmatch(f"{number}|{_MISSING}", line, re.I) for line in body)
    )


_MISSING = MISSING_NUMBER.removeprefix("(?i)")


def _values_hold(lines: Sequence[str], mark: str) -> bool:
    """Whether splitting at blanks gives more clean numbers than splitting at `mark`."""

    def clean(separator: str) -> int:
        cells = (cell for line in lines for cell in split_line(line, separator))
        return sum(bool(re.fullmatch(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?", c)) for c in cells)

    return clean(" ") > clean(mark) or (mark not in lines[0] and clean(" ") == clean(mark))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, date or angle rather than a word."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell) or split_date(cell))


def _is_word(cell: str) -> bool:
    return not is_value(cell) and not re.fullmatch(MISSING_NUMBER, cell)


def _is_header(row: Row, body: Sequence[Row]) -> bool:
    columns = [[other[i] for other in body[:50] if i < len(other)] for i in range(len(row))]
    words = [i for i, cell in enumerate(row) if _is_word(cell)]
    values = [i for i, cell in enumerate(row) if is_value(cell)]
    for i in words:
        over_values = sum(map(is_value, columns[i])) > sum(map(_is_word, columns[i]))
        if over_values and not (values and _CHROMOSOME.fullmatch(row[i])):
            return True
    if not values:
        return bool(words) and not any(row[i] in columns[i] for i in words)
    # Samples may be numbered (probe, 101, 102), and pandas numbers columns that have no name.
    labels = [row[i] for i in values]
    if not all(label.isdigit() for label in labels) or len(set(labels)) < len(labels):
        return False
    if values == list(range(1, len(row))) and _ID_HEADING.fullmatch(row[0]):
        return True
    fractional = bool(body) and all("." in cell for i in values for cell in columns[i])
    return fractional and labels == [str(i) for i in range(len(row))]


def find_layout(
    rows: Sequence[Row], comments: Sequence[bool], header: bool | None, separator: str, ragged: bool
) -> Layout | None:
    """Find the table among `rows`, or give `None` if they are all comments or empty."""
    filled = [i for i, row in enumerate(rows) if any(row) and not comments[i]]
    if not filled:
        return None
    widths = Counter(len(rows[i]) for i in reversed(filled))
    width = widths.most_common(1)[0][0]
    filled = filled[_count_titles([rows[i] for i in filled], width, header) :]
    top, body = filled[0], [rows[i] for i in filled[1:]]
    decimal = decimal_shown(cell for i in filled[:500] for cell in rows[i][:50])
    detected = header is not False and _is_header(rows[top], body)
    if header is not False and not detected:
        for i in reversed(range(top)):
            if names := comments[i] and _commented_header(rows[i], len(rows[top]), separator):
                return Layout(top, _named(names), i, decimal)
    if header or detected:
        names = list(rows[top])
        if not ragged and _lacks_row_label(names, body, separator):
            names.insert(0, "")
        return Layout(top + 1, _named(names), top, decimal)
    width = max(len(rows[i]) for i in filled) if ragged else width
    return Layout(top, [str(i + 1) for i in range(width)], None, decimal)


def _count_titles(rows: Sequence[Row], width: int, header: bool | None) -> int:
    """How many leading rows are titles. Nothing that could be data is taken for one."""

    def cells(row: Row) -> int:
        return sum(map(bool, row))

    usual = Counter(map(cells, reversed(rows))).most_common(1)[0][0]
    for i, row in enumerate(rows[:60]):
        body = rows[i + 1 :]
        full = len(row) >= width - 1 and cells(row) >= max(usual - 1, 1)
        if full and header is not False and _is_header(row, body):
            below = bool(body) and len(body[0]) == width and cells(body[0]) >= cells(row)
            numbers = any(is_value(cell) for other in body[1:20] for cell in other)
            # Of two rows of words above numbers, a shorter or wordier first one is a title.
            wordy = len(row) != width or cells(row) < cells(body[0] if body else row) or width == 1
            if not (below and wordy and _only_words(body[0]) and (numbers or cells(row) == 1)):
                return i
            if width == 1 and not numbers:
                return i
        elif cells(row) > 1 and len(row) == width or cells(row) == 1 and not _is_word(max(row)):
            if cells(row) >= usual or not _is_word(row[0]):
                break
    else:
        i = 0
    lone = (cells(row) == 1 and _is_word(row[0]) and usual > 1 for row in rows[:i])
    return next((count for count, title in enumerate(lone) if not title), i)


def _only_words(row: Row) -> bool:
    return any(map(_is_word, row)) and not any(map(is_value, row))


def _commented_header(row: Row, width: int, separator: str) -> list[str]:
    if not row or not row[0].startswith("#") or row[0].startswith("##"):
        return []
    names = [row[0][1:].strip(), *row[1:]]
    if separator == " " and not names[0]:
        names = names[1:]
    prose = any(" " in name for name in names) if width == 1 else not all(names[1:])
    return names if len(names) == width and _only_words(names) and not prose else []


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
