"""The fine-to-coarse search against its plain twin, and against noise that is known."""

from functools import cache, partial
from itertools import pairwise

import numba
import numpy as np
import pytest

from spatialfdr.domain import Line
from spatialfdr.null import track_pairs, track_steps
from spatialfdr.null.track_fit import TrackFitter, add_ends
from spatialfdr.null.track_kernels import scratch_space
from spatialfdr.rounded_sums import Rounded, room_to_round, round_sums
from spatialfdr.scan.windows import Windows
from tests.commands.cnv import cases
from tests.null.test_track_noise import plain_variance


@cache
def entered(inner):
    """A function that only kernels call, compiled with an entry for Python."""
    return numba.njit(inner.py_func)


def sums(values):
    """One run of unit variance."""
    running = np.append(0, np.cumsum(values))
    weight, bounds = np.arange(len(values) + 1.0), np.array([0, len(values)])
    return track_pairs.Sums(running, weight, bounds, np.ones(1), True)


def plain_z(values, a, cut, b):
    return (values[cut:b].mean() - values[a:cut].mean()) / np.sqrt(1 / (cut - a) + 1 / (b - cut))


def plain_pairs(values, edges, width):
    taps = np.repeat([1, -1], width) / np.sqrt(2 * width)
    parts = [values[a:b] for a, b in pairwise(edges) if b - a >= 2 * width]
    return np.concatenate([np.convolve(part, taps, "valid") for part in parts])


def plain_separate(values, octaves):
    """At each width, the highest difference is a step while it stands out from the rest."""
    edges = [0, len(values)]
    for _ in range(2):
        spectrum = [plain_variance(plain_pairs(values, edges, 1))]
        for width in 2 ** np.arange(1, octaves):
            while True:
                variance = plain_variance(plain_pairs(values, edges, width))
                height, cut = max(
                    (plain_z(values, max(a, cut - width), cut, min(b, cut + width)) ** 2, cut)
                    for a, b in pairwise(edges)
                    for cut in range(a + 2, b - 1)
                )
                if height < 4.5**2 * variance:
                    break
                edges = sorted([*edges, cut])
            spectrum.append(variance)
    return np.array(spectrum), np.array(edges)


def fit(table):
    line = Line.at(table["position"].to_numpy(), chromosomes=table["chrom"].to_numpy())
    return TrackFitter(line, np.ones(len(table)), np.ones(len(table), bool))(table["log2"].values)


def test_the_search_agrees_with_its_plain_twin():
    mean = np.repeat([0, 8, 0, 3, -2, 0], [300, 6, 250, 200, 150, 294])
    values = mean + cases.NOISES["AR(1) 0.5"](np.random.default_rng(0), len(mean)) / 2
    stack = sums(values).stacked()
    track_steps.separate(stack, steps := track_steps.Steps.none_yet(stack), np.arange(1))
    spectrum, edges = steps.spectrum[0], steps.edges[0, : steps.edge_counts[0]]
    halves = 0.5 ** np.minimum(np.arange(1, len(spectrum) + 1), len(spectrum) - 1)
    assert steps.inflation[0, 0] == pytest.approx(spectrum @ halves)
    plain_spectrum, plain_edges = plain_separate(values, 4)
    np.testing.assert_allclose(edges, plain_edges, atol=1)
    np.testing.assert_allclose(edges[1:-1], 1 + np.flatnonzero(np.diff(mean)), atol=1)
    np.testing.assert_allclose(spectrum[:4], plain_spectrum, rtol=0.12)


def test_the_ends_of_events_become_edges_unless_one_is_near_or_the_event_may_be_a_wave():
    known = track_pairs.Sums(
        np.zeros((4, 3201)), np.arange(3201.0), np.array([0, 1000, 3200]), None, True
    )
    events = {
        0: [(0, 50, 5), (50, 80, 5), (894, 989, 5), (1011, 1111, 5), (2000, 3000, 9)],
        2: [(4, 44, 5), (1000, 2000, 8.9)],
        3: [(1500, 2000, 8.9)],
    }
    start, stop, score = map(np.array, zip(*sum(events.values(), []), strict=True))
    steps, found = track_steps.Steps.none_yet(known), Windows(score, None, None, start, stop, None)
    changed = add_ends(steps, np.array(list(events)), found, np.array([0, 5, 7, 8]))
    assert changed.tolist() == [0, 2]
    assert [row[:n].tolist() for row, n in zip(steps.edges, steps.edge_counts, strict=True)] == [
        [0, 50, 80, 894, 989, 1000, 1111, 2000, 3000, 3200],
        [0, 1000, 3200],
        [0, 44, 1000, 3200],
        [0, 1000, 3200],
    ]


@pytest.mark.parametrize("width", [1, 2, 4])
def test_pair_variance(width):
    values, edges = np.random.default_rng(0).standard_t(3, 1000), np.array([0, 3, 400, 1000])
    variance = entered(track_pairs.pair_variance)(sums(values), edges, width, scratch_space())[0]
    assert variance == pytest.approx(plain_variance(plain_pairs(values, edges, width)), rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_sharpest_cut_is_that_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(2.0 * (np.arange(2000) >= rng.integers(50, 1950)))
    best = max(range(2, 1999), key=lambda cut: abs(plain_z(values, 0, cut, 2000)))
    assert entered(track_pairs.sharpest)(*sums(values)[:2], 0, 1000, 2000) == best


@pytest.mark.parametrize("noise", ["white", "AR(1) 0.5", "t3", "wavy"])
def test_dense_steps_leave_the_noise_as_it_is(noise):
    table, mean = cases.tumour(0, 0.6, 200, noise, size=24_000)
    dense, alone = fit(table), fit(table.assign(log2=table["log2"] - mean))
    np.testing.assert_allclose(dense.spectrum[:6], alone.spectrum[:6], rtol=0.25)
    assert cases.matched(dense.edges, cases.true_breakpoints(table, mean)).mean() > 0.9


@pytest.mark.parametrize("noise", ["wavy", "sine wave", "long memory"])
def test_waves_are_no_steps(noise):
    fits = [fit(cases.track(seed, noise)[0]) for seed in range(10)]
    assert np.mean([len(own.edges) - 7 for own in fits]) < 1.5
    assert min(own.spectrum[7] for own in fits) > 3


def test_the_baseline_is_weighted_by_bases_and_lies_on_a_level():
    """The gained chromosomes have most of the probes, and a tenth of the spacing."""
    table = cases.track(0, chromosomes=10)[0]
    gained = table["chrom"] <= 7
    table["log2"] += 0.5 * gained
    assert fit(table).centre == pytest.approx(0.5, abs=0.01)
    table.loc[gained, "position"] //= 10
    assert fit(table).centre == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("width", [2, 8, 16, 64])
def test_the_screen_stops_at_every_cut_above_its_limit(width, even):
    values, stride = np.random.default_rng(0).normal(size=30_000), max(width // 4, 1)
    cuts = range(width, len(values) - width, stride)
    above = [cut for cut in cuts if plain_z(values, cut - width, cut, cut + width) ** 2 > 7]
    (running, weight, *_), room = sums(values), room_to_round(len(values))
    rough = Rounded(room, 0, *entered(round_sums)(running, 0, len(values) * even, 0.0, 1.0, room))
    advance = partial(entered(track_pairs._next_above), running, weight, rough, even)
    stops = {advance(cut, cuts.stop, width, 7.0) for cut in cuts}
    assert len(above) > 3
    assert sorted(stop for stop in stops if stop < cuts.stop) == above
