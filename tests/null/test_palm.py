import numpy as np
import pytest
from scipy import stats

from spatialfdr.null import Moments, optimal_bandwidth, palm_p_values, supremum_bound
from spatialfdr.null.resampled_noise import ResampledNoise
from spatialfdr.scan.maxima import Filter, local_maxima
from tests.commands.peaks.cases import gaussian_noise, peak_train
from tests.simulation import assert_rate_at_most

KERNEL = Filter.gaussian(4)
MOMENTS = Moments.of_filter(KERNEL.weights)


def three(moments):
    return [moments.variance, moments.second, moments.fourth]


@pytest.fixture(scope="module")
def noise():
    return KERNEL(gaussian_noise(np.random.default_rng(0), 400_000))


def test_a_gaussian_kernel_has_the_moments_of_the_closed_form():
    closed = 4 / np.sqrt(np.pi) * np.array([1 / (2 * 8), 1 / (4 * 8**3), 3 / (8 * 8**5)])
    assert three(Moments.of_filter(Filter.gaussian(8).weights, 2)) == pytest.approx(closed, 0.01)


def test_a_recording_gives_the_moments_of_the_formula(noise):
    assert three(Moments.of_noise(noise)) == pytest.approx(three(MOMENTS), rel=0.02)


def test_a_short_recording_gives_the_variance_without_bias(noise):
    variances = [Moments.of_noise(part).variance for part in noise.reshape(-1, 200)]
    assert np.mean(variances) == pytest.approx(MOMENTS.variance, rel=0.025)


def test_the_robust_fit_ignores_peaks_and_an_offset(noise):
    data = noise + KERNEL(peak_train(40, len(noise))) + 7
    fitted = Moments.robust(data)
    assert data.var() > 5 * MOMENTS.variance
    assert three(fitted) == pytest.approx(three(MOMENTS), rel=0.1)
    assert fitted.centre == pytest.approx(7, abs=0.02)


def test_maxima_of_noise_come_at_the_stated_rate_with_uniform_p_values(noise):
    heights = noise[local_maxima(noise)]
    assert len(heights) == pytest.approx(len(noise) * MOMENTS.maxima_rate, rel=0.015)
    z = MOMENTS.standardise(heights)
    assert stats.kstest(palm_p_values(z, MOMENTS), "uniform").pvalue > 0.01
    assert stats.kstest(stats.norm.sf(z), "uniform").pvalue < 1e-100


def test_the_supremum_bound_holds_and_is_nearly_reached(noise):
    highest = MOMENTS.standardise(noise.reshape(-1, 200).max(axis=1))
    passed = supremum_bound(highest, MOMENTS, 200) <= 0.1
    assert_rate_at_most(passed, 0.1)
    assert passed.mean() > 0.07


@pytest.mark.parametrize(("width", "noise_width"), [(3, 0), (5, 2), (3, 2.5)])
def test_the_optimal_bandwidth_maximises_the_signal_to_noise_ratio(width, noise_width):
    trials = np.linspace(0, 10, 1001)
    ratio = (trials**2 + noise_width**2) / (trials**2 + width**2) ** 2
    assert optimal_bandwidth(width, noise_width) == pytest.approx(trials[ratio.argmax()], abs=0.01)


def test_resampled_noise_keeps_the_correlation_and_the_skew_of_its_recording():
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    recording = lfilter([1], [1, -0.9, 0.3], rng.exponential(size=40_000))
    model = ResampledNoise.fit(recording)
    drawn = model.draw(rng, 100_000)
    assert model.whitening == pytest.approx([1, -0.9, 0.3], abs=0.02)
    assert drawn.std() == pytest.approx(recording.std(), rel=0.03)
    assert stats.skew(drawn) == pytest.approx(stats.skew(recording), rel=0.1)
