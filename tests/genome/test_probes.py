import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError
from spatialfdr.genome.probes import Probes, read_probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader


def read(start, end=None, kind=float):
    frame = pd.DataFrame({"chrom": "1", "start": pd.array(start, kind)})
    frame = frame if end is None else frame.assign(end=pd.array(end, kind))
    table = Reader(Audit()).table(frame)
    probes = read_probes(table, "chrom", "start", end and "end", Audit())
    return probes.chrom.tolist(), probes.start.tolist(), probes.end.tolist()


@pytest.mark.parametrize("kind", ["int32", "int64", "uint32", "float64", "Int64"])
def test_places_are_the_same_however_the_numbers_are_stored(kind):
    top = 2**31 - 1
    assert read([0, 1, top], kind=kind)[1:] == ([0, 0, top - 1], [1, 1, top])
    assert read([0, 5, top], [3, 5, top], kind)[1:] == ([0, 5, top], [3, 6, top + 1])
    with pytest.raises(InputError, match="is before the start"):
        read([0, 5], [3, 4], kind)


@pytest.mark.parametrize(("kind", "value"), [(int, -1), (int, 2**41), (float, -1), (float, 1.5)])
def test_what_is_no_position_is_refused(kind, value):
    with pytest.raises(InputError, match="is not a position"):
        read([3, value], kind=kind)


def test_a_row_without_either_end_has_no_place():
    assert read([2, np.nan, 7], [4, 6, np.nan])[0] == [0, -1, -1]


def test_starts_may_fall_only_where_the_next_chromosome_begins():
    def rise(chrom, start, least):
        start = np.array(start)
        return Probes(np.array(chrom), ("1", "2"), start, start + 1).rise_by(least)

    assert rise([0, 0, 1], [5, 7, 0], 2)
    assert not rise([0, 0, 1], [5, 7, 0], 3)
    assert not rise([0, 1, 0], [5, 7, 9], 1)
