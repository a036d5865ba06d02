import numpy as np
import pytest

from spatialfdr.commands.dmr import stretches
from spatialfdr.commands.dmr.site_scores import without_lone_peaks
from spatialfdr.commands.dmr.stretches import GenomeScan
from spatialfdr.domain import Line
from spatialfdr.scan import WindowScan
from tests.commands.dmr.cases import positions


@pytest.mark.parametrize("max_gap", [1000, None])
def test_blocks_and_lanes_find_what_one_scan_of_the_whole_line_does(monkeypatch, max_gap):
    monkeypatch.setattr(stretches, "_BLOCK_SITES", 500)
    monkeypatch.setattr(stretches, "_MOST_HELD", 2000)
    rng, inflation = np.random.default_rng(0), np.array([1, 1.1, 1.2])
    line = Line.at(positions(rng, 6000), max_gap=max_gap)
    z = rng.normal(size=(6000, 5)) + 2 * (np.arange(6000)[:, None] % 700 < 8 + np.arange(5))
    z = z.astype(np.float32)
    whole = WindowScan(line)
    found = GenomeScan.over(line, inflation).scores(lambda rows: z[rows], -1, 5)
    for scores, column in zip(found, z.T, strict=True):
        running = whole.running(without_lone_peaks(column, line.bounds))
        expected = whole(running, -1, inflation=inflation).score
        assert (expected > 0).sum() > 5
        np.testing.assert_allclose(scores[scores > 0], expected[expected > 0], atol=1e-4)


def test_a_peak_needs_a_neighbour_in_its_own_run():
    z = np.array([0, 9, 0, 0, 7, 0, 8, -6, 5, 0], np.float32)
    clipped = without_lone_peaks(z, np.array([0, 8, 10]))
    assert clipped.tolist() == [0, 3, 0, 0, 7, 0, 7, -3, 3, 0]
