"""The simulation of Schwartzman, Gavrilov and Adler (2011, section 3.1), and its scoring."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm

WIDTH = 3


def centres(length=1000):
    return np.arange(50, length, 100)


def peak_train(amplitude, length=1000):
    """A Gaussian density every 100 samples, cut at three standard deviations."""
    distance = np.arange(length) % 100 - 50
    return amplitude * norm.pdf(distance, scale=WIDTH) * (np.abs(distance) <= 3 * WIDTH)


def gaussian_noise(rng, length=1000, noise_width=0):
    white = rng.normal(size=length)
    return gaussian_filter1d(white, noise_width, mode="wrap") if noise_width else white


def score_peaks(result, length=1000):
    """The false share and the power. A peak is true if it lies in the support of a planted one."""
    position = result.regions["position"].to_numpy()
    true = np.abs(position % 100 - 50) <= 3 * WIDTH
    return (~true).sum() / max(len(true), 1), len(set(position[true] // 100)) / (length // 100)
