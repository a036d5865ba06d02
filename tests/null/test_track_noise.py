"""The compiled passes against plain NumPy, and the fitted noise against the true one."""

import numpy as np
import pytest
from scipy import ndimage, signal, stats
from scipy.linalg import solve_discrete_are
from scipy.optimize import nnls

from spatialfdr.domain import Line
from spatialfdr.null import track_kernels as kernels
from spatialfdr.null.probe_precision import probe_precision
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


def test_run_variances():
    expected = [plain_variance(np.diff(run)) / 2 for run in np.split(VALUES, [400])]
    variance, used = kernels.run_variances(VALUES, ONES, BOUNDS)
    np.testing.assert_allclose(variance, expected, rtol=0.02)
    assert used.tolist() == [399, 599]


def test_clip_outliers():
    clipped = kernels.clip_outliers(VALUES, ONES, BOUNDS, np.array([1.0, 2.0]))
    for run, limit in ((slice(400), 1), (slice(400, None), 2)):
        median = ndimage.median_filter(VALUES[run], 3, mode="mirror")
        expected = np.clip(VALUES[run], median - limit, median + limit)
        np.testing.assert_allclose(clipped[run], expected, atol=1e-6)


def test_colour_is_a_sum_of_linear_filters_and_whiten_undoes_it():
    bits = np.random.default_rng(0).integers(2**32, size=9000, dtype=np.uint32)
    decay, gain = np.zeros((2, kernels.STATES), np.float32)
    decay[:3], gain[:3] = [0.5, 0.9, 0.99], [0.3, 0.1, 0.01]
    shocks = VALUES[bits.astype(np.uint64) * 1000 >> np.uint64(32)]
    carried = np.clip(shocks, -2, 2)
    parts = [signal.lfilter([0, g], [1, -d], carried) for d, g in zip(decay, gain, strict=True)]
    noise = kernels.colour(bits, VALUES, decay, gain, np.float32(2), np.ones(9000, np.float32))
    np.testing.assert_allclose(noise, shocks + sum(parts), atol=1e-4)
    np.testing.assert_allclose(kernels.whiten(noise, decay, gain, 2.0), shocks, atol=1e-4)


@pytest.mark.parametrize("noise", ["white", "AR(1) 0.5", "wavy", "skewed"])
def test_simulated_noise_resembles_the_data_and_ignores_their_signal(noise):
    rng = np.random.default_rng(0)
    pure = cases.NOISES[noise](rng, 200_000)
    values = pure + cases.planted(rng, len(pure), [10, 100, 1000, 5000], 60)[1]
    drawn = FittedNoise.of(*fitted(values), values)(rng)
    for width in (1, 8, 64):
        means = [ndimage.uniform_filter1d(x, width).std() for x in (drawn, pure)]
        assert means[0] == pytest.approx(means[1], rel=0.15)
    assert stats.skew(drawn) == pytest.approx(stats.skew(pure), abs=0.1)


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
