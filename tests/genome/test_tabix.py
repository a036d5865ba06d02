import sys
from pathlib import Path

import pytest

from spatialfdr.errors import InputError
from spatialfdr.genome.tabix import tabix_table
from spatialfdr.tables.reader import Reader

pysam = pytest.importorskip("pysam")

ROWS = "chr1\t0\t10\t0.1\nchr1\t10\t20\t0.2\nchr1\t20\t30\t0.3\nchrX\t0\t10\t0.4\n"
NAMES = ["chrom", "start", "end", "value"]


def indexed(folder, header=""):
    path = folder / "track.bed"
    path.write_text(header + ROWS)
    skip = int(header.startswith("chrom"))
    columns = {"seq_col": 0, "start_col": 1, "end_col": 2}
    return Path(pysam.tabix_index(str(path), zerobased=True, line_skip=skip, **columns))


@pytest.mark.parametrize("prefix", ["", "#", None])
def test_region_keeps_the_header(tmp_path, prefix):
    path = indexed(tmp_path, "" if prefix is None else prefix + "\t".join(NAMES) + "\n")
    table = tabix_table(Reader(), path, "1:11-21")
    assert table.columns == (["1", "2", "3", "4"] if prefix is None else NAMES)
    assert list(table.numbers(table.columns[3])) == [0.2, 0.3]
    assert len(tabix_table(Reader(), path, "X")) == 1


@pytest.mark.parametrize(("region", "message"), [("7", "'chr1', 'chrX'"), ("1:500-600", "no rows")])
def test_region_without_data(tmp_path, region, message):
    with pytest.raises(InputError, match=message):
        tabix_table(Reader(), indexed(tmp_path), region)


def test_missing_index(tmp_path):
    path = indexed(tmp_path)
    Path(f"{path}.tbi").unlink()
    with pytest.raises(InputError, match="no tabix index"):
        tabix_table(Reader(), path, "1")


def test_missing_pysam(tmp_path, monkeypatch):
    path = indexed(tmp_path)
    monkeypatch.setitem(sys.modules, "pysam", None)
    with pytest.raises(InputError, match="pip install pysam"):
        tabix_table(Reader(), path, "1")


def test_bgzip_cut_between_blocks_is_noticed(tmp_path):
    path = indexed(tmp_path)
    assert len(Reader().table(path)) == 4
    path.write_bytes(path.read_bytes()[:-28])
    with pytest.raises(InputError, match="cut short"):
        Reader().table(path)
