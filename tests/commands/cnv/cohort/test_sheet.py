"""Sample sheets and lists of files, as people type them."""

from pathlib import Path

import pytest

from spatialfdr.commands.cnv.cohort.sheet import list_entries, sheet_entries
from spatialfdr.tables.reader import Reader


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.cnr", "b.cnr", "left lobe.cnr", "right lobe, 2.cnr", "in/c.cnr"):
        (tmp_path / name).touch()

    def sheet(text):
        (tmp_path / "sheet.txt").write_text(text)
        return tmp_path / "sheet.txt"

    return sheet


def entries(path):
    return sheet_entries(Reader(), path, Reader().table(path))


@pytest.mark.parametrize("header", ["", "file\n", "# tumours\n"])
@pytest.mark.parametrize(
    "names", [["a"], ["left lobe", "a", "right lobe, 2"], ["absent", "gone", "a"]]
)
def test_each_line_of_a_list_is_one_file(sheet, header, names):
    path = sheet(header + "".join(f"{name}.cnr\n" for name in names))
    assert [entry.name for entry in list_entries(Reader(), path)] == names


def test_a_table_is_no_list(sheet):
    assert list_entries(Reader(), sheet("sample,file\nA,a.cnr\n")) == []


def test_a_first_file_that_is_missing_is_no_header(sheet):
    assert [entry.name for entry in entries(sheet("A\tabsent.cnr\nB\tb.cnr\n"))] == ["A", "B"]


def test_backslashes_and_marks_for_no_file(sheet, tmp_path):
    first, second = entries(sheet("file,baf,normal\nin\\c.cnr,-,None\nb.cnr,.,NA\n"))
    assert (first.name, Path(first.label)) == ("c", tmp_path / "in" / "c.cnr")
    assert not first.own and not second.own
