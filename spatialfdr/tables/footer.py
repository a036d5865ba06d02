"""The notes below a table: sources, footnotes, a closing rule, the record of a query."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from spatialfdr.tables.audit import Audit
from spatialfdr.tables.sniff import COMMENT, RULE, is_value, split_line

# The end of a file that is searched. CDC WONDER, whose notes are long, writes about 80 lines.
_TAIL_LINES, _TAIL_BYTES = 300, 2**20
_CLOSING = re.compile(r"[\s\"|+,;:]*(-{3}|={3}|_{3})[-=_\s\"|+,;:]*$|\(\d+ rows?\)\s*$")
_LABEL = re.compile(
    r"(?i)\W*(data |foot)?(sources?|notes?|quelle|fuente|fonte|legend|key|caveats)"
    r"(\(s\))?(\s*:|[\s\",;]*$)|\W*(©|copyright\b)"
)
_FOOTNOTE = re.compile(r"\"?(\*+|[†‡§¹²³]|\[\w{1,8}\]|\(\w\))\s*\w")
_KEY = re.compile(r"\"?[^\W\d][^\d,;\t:]*:(\s|[\",;])")
_SINGLE_COLUMN = "\n"


def without_footer(
    blocks: Iterator[bytes], name: str, separator: str | None, audit: Audit
) -> Iterator[bytes]:
    """The blocks of a file, up to the notes at its end."""
    last = b""
    for block in blocks:
        if last and len(block) < _TAIL_BYTES and block.count(b"\n") < _TAIL_LINES:
            last += block
        else:
            if last:
                yield last
            last = block
    tail = last[-_TAIL_BYTES:].rsplit(b"\n", _TAIL_LINES)[:-1]
    whole = len(tail) < _TAIL_LINES and len(last) <= _TAIL_BYTES
    lines = [line.decode() for line in tail[not whole :]]
    footer = lines[_footer_start(lines, separator) :]
    if footer:
        audit.note(
            f"{name}: skipped {len(footer):,} line(s) below the table, from {footer[0][:60]!r}."
        )
        last = last[: -len("\n".join(footer).encode()) - 1]
    if last:
        yield last


def _footer_start(lines: Sequence[str], separator: str | None) -> int:
    """A footer holds no row and starts as notes do, so that a row cut short is still an error."""
    filled = [i for i, line in enumerate(lines) if not _is_blank(line) and not _is_comment(line)]
    if len(filled) < 3 or _ends_in_rows(lines[filled[-2]], lines[filled[-1]]):
        return len(lines)
    mark, width, numeric = _shape([lines[i] for i in filled], separator)
    start = len(lines)
    for i in reversed(filled):
        cells = split_line(lines[i], mark)
        if _is_row(lines[i], cells, width, numeric, mark):
            break
        if _opens_notes(lines[i], cells, width, set_apart=_is_blank(lines[i - 1])):
            start = i
    else:
        return len(lines)
    above = [len(split_line(lines[i], mark)) for i in filled if i < start][-20:]
    if 3 * above.count(width) < len(above):
        return len(lines)  # What stands above is no table of that shape.
    notes = [lines[i] for i in filled if i >= start]
    another_table = sum(map(_looks_like_data, notes)) > max(2, len(notes) / 4)
    inside_a_cell = "".join(notes).count('"') % 2
    return len(lines) if another_table or inside_a_cell else start


def _is_comment(line: str) -> bool:
    return bool(COMMENT.match(line)) and not RULE.match(line)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;"')


def _ends_in_rows(before: str, last: str) -> bool:
    """Spares most files the search."""
    alike = all(before.count(mark) == last.count(mark) for mark in "\t;,| ")
    return alike and _looks_like_data(before) and _looks_like_data(last)


def _shape(lines: Sequence[str], separator: str | None) -> tuple[str, int, bool]:
    """The separator and width that most rows share, and whether they hold values."""
    votes: Counter[tuple[str, int, bool]] = Counter()
    for mark in [separator, _SINGLE_COLUMN] if separator else [*"\t;,|", _SINGLE_COLUMN, " "]:
        for line in lines:
            cells = split_line(line, mark)
            numeric = any(map(is_value, cells[:20]))
            if _KEY.match(line) or (mark == " " and (not numeric or _is_sentence(line, 4))):
                continue
            if len(cells) > 1 or (mark == _SINGLE_COLUMN and numeric):
                votes[mark, len(cells), numeric] += 1
    return max(
        votes,
        key=lambda shape: (shape[2] and votes[shape] > 1, votes[shape]),
        default=("\t", 1, False),
    )


def _is_row(line: str, cells: Sequence[str], width: int, numeric: bool, mark: str) -> bool:
    if _CLOSING.match(line) or _LABEL.match(line):
        return False
    has_value = any(map(is_value, cells))
    if mark == " " and has_value and not _is_sentence(line, 3) and not _KEY.match(line):
        return True  # Such rows may be of any length.
    full = len(cells) >= width and not any(cells[width:]) and sum(map(bool, cells)) >= min(2, width)
    return full and (has_value or not numeric) and not cells[0].endswith(":")


def _opens_notes(line: str, cells: Sequence[str], width: int, *, set_apart: bool) -> bool:
    if _CLOSING.match(line) or _LABEL.match(line) or _FOOTNOTE.match(line) or _KEY.match(line):
        return True
    if len(cells) != width:
        return _is_sentence(line, 4) or (set_apart and not re.search(r"\d", cells[0]))
    # A place with a long name and no values is a row.
    return _is_sentence(line, 3 if set_apart else 7) and (set_apart or not any(cells[1:]))


def _tokens(line: str) -> list[str]:
    return re.findall(r'[^\s,;|"]+', line[:2000])


def _is_sentence(line: str, fewest_words: int) -> bool:
    tokens = _tokens(line)
    words = sum(token.strip(".:()'").isalpha() for token in tokens)
    spaced = len(line.replace("\t", "").split()) >= fewest_words
    return spaced and words >= max(fewest_words - 1, len(tokens) / 2 + 0.5)


def _looks_like_data(line: str) -> bool:
    tokens = _tokens(line)[:30]
    labelled = _KEY.match(line) or _LABEL.match(line)
    return not labelled and 3 * sum(map(is_value, tokens)) >= len(tokens)
