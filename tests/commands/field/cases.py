"""Smooth fields with known signal, made without the package's own simulator."""

import numpy as np
from scipy.ndimage import gaussian_filter


def smooth_field(rng, shape, fwhm):
    """Unit-variance noise: white noise under a Gaussian kernel, cut from a larger array."""
    sd = np.broadcast_to(fwhm, len(shape)) / np.sqrt(8 * np.log(2))
    margin = np.ceil(4 * sd).astype(int)
    impulse = np.pad(np.ones((1,) * len(shape)), [(side, side) for side in margin])
    norm = np.linalg.norm(gaussian_filter(impulse, sd, mode="constant"))
    field = gaussian_filter(rng.normal(size=shape + 2 * margin), sd) / norm
    return field[tuple(slice(side, -side) for side in margin)]


def long_tailed_field(rng, shape, parts=((0.6, 4), (0.4, 14))):
    """A sum of smooth fields, each with its share of the variance and its FWHM."""
    return sum(np.sqrt(share) * smooth_field(rng, shape, fwhm) for share, fwhm in parts)


def t_field(rng, shape, fwhm, df, signal=0):
    """The one-sample t statistic of df + 1 smooth images. `signal` is its numerator's mean."""
    images = np.array([smooth_field(rng, shape, fwhm) for _ in range(df + 1)])
    return (np.sqrt(df + 1) * images.mean(axis=0) + signal) / images.std(axis=0, ddof=1)


def ragged_mask(shape):
    """A lobed ball with a hole and a slot."""
    axes = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    radius = np.sqrt(sum(axis**2 for axis in axes))
    edge = 0.9 + 0.15 * np.cos(5 * np.arctan2(axes[0], axes[1]))
    return (radius < edge) & (radius > 0.15) & ~((np.abs(axes[0]) < 0.05) & (axes[1] > 0))


def planted_balls(shape, radius, height, count=4):
    """The signal and its labels: balls of alternating sign on a ring around the centre."""
    index = np.indices(shape)
    signal, truth = np.zeros(shape), np.zeros(shape, int)
    for number in range(count):
        centre, angle = np.array(shape) / 2, 2 * np.pi * (number + 0.5) / count
        centre[:2] *= 1 + 0.52 * np.array([np.cos(angle), np.sin(angle)])
        ball = sum((axis - at) ** 2 for axis, at in zip(index, centre, strict=True)) <= radius**2
        signal[ball], truth[ball] = height * (-1) ** number, number + 1
    return signal, truth
