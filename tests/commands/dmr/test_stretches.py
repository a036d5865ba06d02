from itertools import pairwise

import numpy as np
import pytest

from spatialfdr.commands.dmr import stretches
from spatialfdr.commands.dmr.site_scores import without_lone_peaks
from spatialfdr.commands.dmr.stretches import GenomeScan
from spatialfdr.domain import Line
from spatialfdr.scan import WindowScan
from tests.commands.dmr.cases import positions


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("max_gap", [1000, None])
def test_blocks_and_lanes_find_what_one_scan_of_the_whole_line_does(monkeypatch, max_gap, jobs):
    monkeypatch.setattr(stretches, "_BLOCK_SITES", 500)
    monkeypatch.setattr(stretches, "_MOST_HELD", 2000)
    rng, inflation = np.random.default_rng(0), np.array([1, 1.1, 1.2])
    line = Line.at(positions(rng, 6000), max_gap=max_gap)
    z = rng.normal(size=(6000, 5)) + 2 * (np.arange(6000)[:, None] % 700 < 8 + np.arange(5))
    z = z.astype(np.float32)
    whole = WindowScan(line)
    found = GenomeScan.over(line, inflation).scores(lambda rows: z[rows], -1, 5, jobs)
    for scores, column in zip(found, z.T, strict=True):
        running = whole.running(without_lone_peaks(column, line.bounds))
        expected = whole(running, -1, inflation=inflation).score
        assert (expected > 0).sum() > 5
        np.testing.assert_allclose(scores[scores > 0], expected[expected > 0], atol=1e-4)


def test_a_peak_needs_a_neighbour_in_its_own_run():
    z = np.array([0, 9, 0, 0, 7, 0, 8, -6, 5, 0], np.float32)
    clipped = without_lone_peaks(z, np.array([0, 8, 10]))
    assert clipped.tolist() == [0, 3, 0, 0, 7, 0, 7, -3, 3, 0]


@pytest.mark.parametrize("lanes", [1, 2, 5, 16])
def test_the_screen_keeps_just_the_runs_with_a_window_at_its_limit(lanes):
    rng, widths = np.random.default_rng(lanes), np.array([2, 3, 4, 6, 8, 11, 16, 23, 32, 40])
    bounds = 7 + np.cumsum([0, *rng.integers(1, 41, 300)])
    z = rng.normal(size=(bounds[-1] - 7, lanes)).astype(np.float32)
    limits, expected = 6 * np.arange(41, dtype=np.float32), []
    for low, high in pairwise(bounds):
        for lane, own in enumerate(z[low - 7 : high - 7].T):
            tried = np.minimum(widths, len(own)) if len(own) > 1 else []
            if any((np.convolve(own, np.ones(w), "valid") ** 2 >= 6 * w).any() for w in tried):
                expected += [(site, lane) for site in range(low, high)]
    values, (site, lane, ends) = np.empty(z.size, np.float32), np.empty((3, z.size), np.int32)
    wide, out = stretches._in_all_lanes(z), (values, site, lane, ends, 0, 0)
    room = np.empty_like(wide)
    held, runs = stretches._keep_promising_runs(wide, lanes, bounds, widths, limits, room, out)
    assert 0.2 * z.size < len(expected) == held == ends[runs - 1] < 0.8 * z.size
    assert list(zip(site[:held], lane[:held], strict=True)) == expected
    np.testing.assert_array_equal(values[:held], z[site[:held] - 7, lane[:held]])
