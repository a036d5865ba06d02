"""The compiled passes against plain NumPy, and the fitted noise against the true one."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, signal, stats
from scipy.linalg import solve_discrete_are
from scipy.optimize import nnls

from spatialfdr.commands.cnv.breakpoints import find_breakpoints
from spatialfdr.domain import Line
from spatialfdr.null import track_filter
from spatialfdr.null import track_kernels as kernels
from spatialfdr.null.probe_precision import probe_precision
from spatialfdr.null.replicates import generator
from spatialfdr.null.track_fit import TrackFitter
from spatialfdr.null.track_noise import (
    FittedNoise,
    autoregressive_spectrum,
    non_negative_fit,
    prediction_error,
)
from tests.commands.cnv import cases

BOUNDS = np.array([0, 400, 1000])
VALUES = np.random.default_rng(0).standard_t(3, 1000).astype(np.float32)
ONES = np.ones(1000, np.float32)


def plain_variance(values):
    cut = 2 * np.median(np.abs(values)) / stats.norm.ppf(0.75)
    return np.minimum(values**2, cut**2).mean() / stats.norm.expect(lambda z: min(z**2, 4))


def fitted(values):
    line = Line.at(np.arange(len(values)), chromosomes=np.arange(len(values)) * 4 // len(values))
    fitter = TrackFitter(line, np.ones(len(values)), np.ones(len(values), bool))
    return fitter, fitter(values)


def plain_shrink(variance, used):
    logs, chance = np.log(variance), 4.5 / used
    mean = np.average(logs, weights=1 / chance)
    excess = ((logs - mean) ** 2 / chance).sum() - (len(logs) - 1) - np.sqrt(2 * len(logs))
    between = max(excess, 0) / (1 / chance).sum()
    return np.exp(mean + (logs - mean) * between / (between + chance))


def clipped_sums(values, deviation, bounds):
    even, fill = bool((deviation == 1).all()), partial(np.copyto, src=values)
    running, variance = kernels.clipped_sums(
        fill, 3, deviation, deviation**-2, np.array(bounds), even
    )
    assert (running == running[0]).all()  # No row has written over the values of another.
    return running[0], variance[0]


@pytest.mark.parametrize("ratio", [1, 1.3, 4])
def test_the_variances_of_runs_are_pulled_together_as_far_as_chance_explains(ratio):
    values = VALUES * np.repeat([1, ratio], [400, 600])
    alone = np.array([plain_variance(np.diff(run)) / 2 for run in np.split(values, [400])])
    variance = clipped_sums(values, ONES, BOUNDS)[1]
    np.testing.assert_allclose(variance, plain_shrink(alone, np.array([399, 599])), rtol=0.02)


def test_a_run_of_a_few_sites_takes_the_variance_of_the_others():
    values = VALUES * np.repeat([100, 1], [5, 995])
    short, long = clipped_sums(values, ONES, [0, 5, 1000])[1]
    assert short == pytest.approx(long) == pytest.approx(plain_variance(np.diff(VALUES)) / 2, 0.03)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("sizes", [[400, 600], [1, 2, 3, 2048, 1], [2049, 2047, 4097], [3, 9000]])
def test_the_sums_are_those_of_values_held_to_a_median_of_three(sizes, even):
    """The sizes lie about the kernel's blocks."""
    rng, bounds = np.random.default_rng(0), np.cumsum([0, *sizes])
    deviation = np.ones(bounds[-1], np.float32) if even else rng.random(bounds[-1], np.float32) + 1
    values = (rng.standard_t(3, bounds[-1]) * deviation).astype(np.float32)
    running, variance = clipped_sums(values, deviation, bounds)
    runs = np.split(values, bounds[1:-1])
    median = np.concatenate([ndimage.median_filter(run, 3, mode="mirror") for run in runs])
    limit = kernels.CLIP_DEVIATIONS * deviation * np.repeat(variance**0.5, sizes)
    expected = np.clip(values, median - limit, median + limit)
    assert (expected != values).sum() > 10
    np.testing.assert_allclose(np.diff(running) * deviation**2, expected, atol=1e-5)


@pytest.mark.parametrize("even", [True, False])
def test_colour_is_a_sum_of_linear_filters_of_numpys_draws(even):
    decay, gain = np.zeros((2, track_filter.STATES), np.float32)
    decay[:3], gain[:3] = [0.5, 0.75, 1 - 2**-11], [0.3, 0.1, 0.01]
    ours, numpys = np.random.SFC64(0), np.random.SFC64(0)
    # It warms up for 4,096 sites, and draws two more, as they come in pairs.
    bits = numpys.random_raw((9000 + 4098) // 2).view(np.uint32)
    shocks = VALUES[bits.astype(np.uint64) * 1000 >> np.uint64(32)]
    carried = np.clip(shocks, -2, 2)
    parts = [signal.lfilter([0, g], [1, -d], carried) for d, g in zip(decay, gain, strict=True)]
    expected, noise = (shocks + sum(parts)).astype(np.float32), np.empty(9000, np.float32)
    deviation = np.linspace(1, 1 if even else 3, 9000, dtype=np.float32)
    scale = track_filter.Scale(np.array([0, 1, 3000, 9000]), np.float32([5, 1, 2]), deviation, even)
    track_filter.colour([ours], VALUES, decay, gain, 2.0, scale, noise[None])
    np.testing.assert_allclose(noise / scale.of_sites(), expected[-9000:], atol=1e-3)
    np.testing.assert_allclose(track_filter.whiten(expected, decay, gain, 2.0), shocks, atol=1e-3)
    assert ours.random_raw() == numpys.random_raw()


@pytest.mark.parametrize("noise", ["white", "AR(1) 0.5", "wavy", "skewed"])
def test_simulated_noise_resembles_the_data_and_ignores_their_signal(noise):
    rng = np.random.default_rng(0)
    pure = cases.NOISES[noise](rng, 200_000)
    values = pure + cases.planted(rng, len(pure), [10, 100, 1000, 5000], 60)[1]
    drawn = np.empty(len(values), np.float32)
    FittedNoise.of(*fitted(values), values)([generator(0)], drawn[None])
    for width in (1, 8, 64):
        means = [ndimage.uniform_filter1d(x, width).std() for x in (drawn, pure)]
        assert means[0] == pytest.approx(means[1], rel=0.15)
    assert stats.skew(drawn) == pytest.approx(stats.skew(pure), abs=0.1)


@pytest.mark.parametrize("noise", ["white", "wavy", "t3"])
def test_a_track_is_the_same_in_a_stack_as_alone(noise):
    values = cases.NOISES[noise](np.random.default_rng(0), 2001)
    fitter, fit = fitted(values)
    sampler = FittedNoise.of(fitter, fit, values)
    # Shallow events of many widths, so that the tracks need different numbers of searches.
    means = 0.7 * (np.abs(np.arange(2001) - 1250) < 8 * np.arange(12)[:, None])

    def results(numbers):
        def fill(rows):
            sampler([generator(0, number) for number in numbers], rows)
            rows += means[numbers]

        fits = fitter.of_filled(fill, len(numbers))
        windows, ends = fits.windows(fitter.scan, -2)
        scores = np.split(windows.score, ends[1:-1])
        for own, score, breaks in zip(fits, scores, find_breakpoints(fits), strict=True):
            yield own.edges, own.cuts, own.inflation, own.centre, score, breaks.site, breaks.score

    together = list(results(list(range(12))))
    assert len({len(edges) for edges, *_ in together}) > 1
    np.testing.assert_equal(together, [next(results([number])) for number in range(12)])


def test_the_centre_ignores_a_gained_chromosome():
    values = np.random.default_rng(0).normal(0.3 + (np.arange(20_000) < 5000), 1)
    assert fitted(values)[1].centre == pytest.approx(0.3, abs=0.03)


def test_precision_follows_the_noise_of_each_kind_and_weight():
    rng = np.random.default_rng(0)
    kind, weight = rng.integers(2, size=(2, 20_000))
    values = rng.normal(0, (1 + kind) / (1 + 0.5 * weight))
    precision = probe_precision(values, kind, weight.astype(float))
    scaled = [(values * precision**0.5)[kind * 2 + weight == group].std() for group in range(4)]
    assert max(scaled) / min(scaled) < 1.15


@pytest.mark.parametrize("octaves", [2, 5, 9, 17])
def test_the_non_negative_fit_equals_scipys(octaves):
    rng, widths = np.random.default_rng(octaves), 2.0 ** np.arange(octaves)
    decays = np.concatenate([[0, 0.25], 1 - 1 / (2 * widths[: max(octaves - 5, 1)])])
    for _ in range(50):
        spectrum = np.exp(np.cumsum(rng.exponential(0.4, octaves) * (rng.random(octaves) < 0.6)))
        design, ones = autoregressive_spectrum(decays, widths) / spectrum[:, None], np.ones(octaves)
        shares = non_negative_fit(design, ones)
        assert shares.min() >= 0
        np.testing.assert_allclose(design @ shares, design @ nnls(design, ones)[0], atol=1e-6)


@pytest.mark.parametrize("white", [1e-6, 0.05, 1])
def test_the_prediction_error_equals_scipys(white):
    decay = np.array([0.25, 0.75, 0.99, 1 - 2.0**-16])
    drive = np.array([0.5, 0.2, 0.01, 1e-4]) * (1 - decay**2)
    expected = solve_discrete_are(np.diag(decay), np.ones((4, 1)), np.diag(drive), [[white]])
    np.testing.assert_allclose(prediction_error(decay, drive, white), expected, 1e-5, 1e-12)
