"""Peaks in skewed noise, and how often clean signals are warned of"""

import numpy as np
from scipy.signal import lfilter

from spatialfdr import find_peaks
from tests.commands.peaks.cases import gaussian_noise, peak_train, score_peaks
from validation.commands.peaks.rates import rows_of
from validation.study import Row, runs

NOISES = {
    "Poisson(10), 1,000 samples": lambda rng: rng.poisson(10, 1000),
    "Poisson(10), 5,000 samples": lambda rng: rng.poisson(10, 5000),
    "Poisson(10.7), 1,000 samples": lambda rng: rng.poisson(10.7, 1000),
    "Poisson(10) / 3, 1,000 samples": lambda rng: rng.poisson(10, 1000) / 3,
    "Poisson(2), 1,000 samples": lambda rng: rng.poisson(2, 1000),
    "AR(1) 0.5 of gamma(16), 1,000 samples": lambda rng: lfilter(
        [1], [1, -0.5], rng.gamma(16, size=1100)
    )[100:],
}


def counts(scale):
    """The defaults on noise that is skewed towards the peaks. The peaks are ten of width 3 in 1,000
    samples, which raise the mean of Poisson(10) counts by up to 8."""
    for setting, noise in NOISES.items():
        results = [find_peaks(noise(np.random.default_rng(seed))) for seed in runs(400, scale)]
        found, warned = np.transpose([(len(r.regions) > 0, bool(r.warnings)) for r in results])
        yield Row.mean(setting, "FDR without peaks", found, at_most=0.05)
        yield Row.mean(setting, "runs with a warning", warned)
    signals = (np.random.default_rng(s).poisson(10 + peak_train(60)) for s in runs(200, scale))
    false, found = np.transpose([score_peaks(find_peaks(signal)) for signal in signals])
    yield Row.mean("Poisson(10) with peaks", "FDR", false, at_most=0.05)
    yield Row.mean("Poisson(10) with peaks", "power", found)


def exponential_noise(scale):
    """Ten peaks of area 15 and width 3, or none, in 1,000 samples of centred exponential noise,
    with a recording of 10,000 samples of it. The simulated null has 199 replicates."""

    def analyse(rng, signal, **options):
        recording, noise = (rng.exponential(size=size) - 1 for size in (10_000, 1000))
        return find_peaks(signal + noise, bandwidth=3, noise=recording, **options)

    def simulated(rng, signal):
        seed = int(rng.integers(2**31))
        return analyse(rng, signal, null="simulated", replicates=199, seed=seed, jobs=1)

    yield from rows_of("simulated null", simulated, 60, scale)
    yield from rows_of("Palm formula", analyse, 100, scale)


def clean_signals(scale):
    """The defaults on Gaussian noise, white or smoothed over 2 samples. Every other run has a peak
    of area 15 in each 100 samples."""
    for length, noise_width in ((300, 0), (1000, 0), (1000, 2), (5000, 0)):
        warned = []
        for seed in runs(100, scale):
            noise = gaussian_noise(np.random.default_rng(seed), length, noise_width)
            warned.append(bool(find_peaks(noise + peak_train(15 * (seed % 2), length)).warnings))
        setting = f"{length:,} samples, ν = {noise_width}"
        yield Row.mean(setting, "runs with a warning", warned, at_most=0.05)


STUDIES = [counts, exponential_noise, clean_signals]
