"""What a line and a cell of delimited text are, and which separator the lines use."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence

from spatialfdr.errors import InputError
from spatialfdr.tables.dates import split_date
from spatialfdr.tables.numbers import MISSING_NUMBER

ROW_LABELS = "row name"
"""The name given to the unnamed first column that R and pandas write."""

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

RULE = re.compile(r"[-+]*(-\+-|-{6})[-+]*\s*$|={3}[= ]*$")
"""A line drawn across a table."""

# A spreadsheet's #N/A and the like are cells, not comments.
COMMENT = re.compile(
    r'[ \t]*#(?!N/A|NV\b|NULL!|NUM!|DIV/0!|VALUE!|REF!)|"# |@[A-Z][A-Z]\t|@[^,;\t]*$'
    r"|```\w*$|track(\s+\w+=|\s*$)|browser\s+(position|hide|pack|dense|full|squish)\b"
    rf"|{RULE.pattern}"
)
_VALUE = re.compile(
    r"(?i)[<>≤≥=~'\"]*\s*[-+−–]?([.,]?\d[\d.,:/'’\"°%\s+\-−]*(e[-+−]?\d+)?|inf|infinity"
    r"|\d+h\s*\d+m\s*[\d.]*s?|\d+d\s*\d+m\s*[\d.]*s?)|\*+"
)


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line. A space stands for any run of blanks."""
    if separator == " ":
        # Not str.split(), which also splits at the no-break space in a grouped number.
        line = line.replace("\t", " ").strip()
        if '"' not in line:
            return [cell for cell in line.split(" ") if cell]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def opens_quote(line: str, separator: str) -> bool:
    """Whether a quoted field is still open at the end of `line`."""
    if line.count('"') % 2 == 0 or COMMENT.match(line):
        return False
    return bool(re.search(rf'(^|{re.escape(separator)}) *"([^"]|"")*+$', line))


def join_quoted(lines: Sequence[str], separator: str) -> list[str]:
    """Rejoin the lines of cells that hold line breaks."""
    records: list[str] = []
    joined = 0
    for line in lines:
        if records and joined < 100 and opens_quote(records[-1], separator):
            records[-1] += "\n" + line
            joined += 1
        else:
            records.append(line)
            joined = 0
    return records


def is_row_with_hash(row: Sequence[str], names: Sequence[str], has_values: bool) -> bool:
    """Whether a line below the header is the row of a name like #12, and so no comment."""
    if len(row) != len(names) or not any(row[1:]) or list(row[1:]) == list(names[1:]):
        return False
    # A first cell like #150.25 is a measurement that has been commented out.
    if not re.fullmatch(r"#(?! ?[-+]?\d*[.,:]\d)([^#\s].*| \S+)", row[0]):
        return False
    values = sum(map(is_value, row[1:20]))
    return values >= 2 if row[0][1] == " " else values > 0 or not has_values


def is_value(cell: str) -> bool:
    """Whether a cell is a number, date or angle."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell) or split_date(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a value nor missing."""
    return not is_value(cell) and not re.fullmatch(MISSING_NUMBER, cell)


def find_separator(lines: Sequence[str], name: str) -> str:
    """The mark that splits most lines into the same number of fields."""
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)][:200]
    shares = {mark: _regularity(lines, mark) for mark in SEPARATOR_NAMES}
    fitting = [mark for mark in "\t;,|" if shares[mark] >= 0.5]
    if not fitting and shares[" "] < 0.5:
        # A very ragged table is still a table, and its first uneven line should be named.
        fitting = [mark for mark in "\t;," if 2 * sum(mark in s for s in lines) > len(lines)]
    if not fitting:
        return " " if shares[" "] >= 0.5 and not _one_column(lines, " ") else "\t"
    best = next(mark for mark in fitting if shares[mark] >= 0.8 * max(shares[m] for m in fitting))
    if best == "," and _one_column(lines, ","):
        return "\t"
    if best in ",|" and shares[" "] >= shares[best] and _inside_values(lines, best):
        return " "
    # Runs of tabs that only align columns split regularly as blanks and irregularly as tabs.
    if best == "\t" and shares["\t"] < 1 and shares[" "] == 1 and "\t\t" in "".join(lines):
        return " "
    if best == "," and all(re.fullmatch(r"-?\d+,\d+|-?\d+", line.strip()) for line in lines):
        raise InputError(
            f"{name}: {lines[0].strip()!r} could be two columns or one number with a decimal "
            "comma. Give --separator comma or --decimal comma."
        )
    return best


def ruled_cuts(lines: Sequence[str]) -> list[int]:
    """Where a rule like "---- -----" parts columns of fixed width, if blanks alone do not."""
    rows = [line for line in lines if line.strip() and not line.startswith("#")]
    rule = next((line for line in rows[:5] if re.fullmatch(r" *([-=]+ +)+[-=]{2,} *", line)), "")
    cuts = [gap.start() for gap in re.finditer(r"(?<=[-=]) (?= *[-=])", rule)]
    if not cuts or any("\t" in row or row[cut : cut + 1].strip() for row in rows for cut in cuts):
        return []
    return cuts if any(len(row.split()) != len(cuts) + 1 for row in rows) else []


def with_tabs(line: str, cuts: Sequence[int]) -> str:
    if not line.strip() or COMMENT.match(line):
        return line
    if any(line[cut : cut + 1].strip() for cut in cuts):  # A value has outgrown its column.
        return "\t".join(line.split())
    return "\t".join(line[a:b].strip() for a, b in itertools.pairwise([0, *cuts, len(line)]))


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
        and all(re.fullmatch(f"{MISSING_NUMBER}|{number}", line) for line in body)
    )


def _inside_values(lines: Sequence[str], mark: str) -> bool:
    """Whether `mark` is only part of blank-separated values, as in 0,5 or the colour 255,0,0."""
    rows = [split_line(line, " ") for line in lines]
    if mark not in lines[0] and len(rows[0]) == len(rows[-1]):
        return True
    marked = (cell for row in rows for cell in row if mark in cell)
    return all(re.fullmatch(r"-?\d+(,\d+)+([eE][-+]?\d+)?", cell) for cell in marked)
