"""Simulated copy-number tracks with known truth."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from tests.simulation import score_regions

SD = 0.2


def autoregressive(shocks, decay):
    return signal.lfilter([np.sqrt(1 - decay**2)], [1, -decay], shocks)


def _wavy(rng, size):
    waves = ndimage.gaussian_filter1d(rng.normal(size=size), 30, mode="wrap")
    return rng.normal(size=size) + 0.35 * waves * np.sqrt(2 * np.sqrt(np.pi) * 30)


def _long_memory(rng, size):
    """White noise plus 1/f noise, which has waves of every length."""
    spectrum = np.fft.rfft(rng.normal(size=size)) / np.sqrt(np.arange(size // 2 + 1).clip(6))
    waves = np.fft.irfft(spectrum, size)
    return rng.normal(size=size) + 0.6 * waves / waves.std()


def _uneven(rng, size):
    return rng.normal(size=size) * np.linspace(0.7, 1.5, 6)[np.arange(size) * 6 // size]


NOISES = {
    "white": lambda rng, size: rng.normal(size=size),
    "AR(1) 0.5": lambda rng, size: autoregressive(rng.normal(size=size), 0.5),
    "t3": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "wavy": _wavy,
    "long memory": _long_memory,
    "skewed": lambda rng, size: (4 - rng.gamma(4, size=size)) / 2,
    "uneven": _uneven,
    "AR(1) of t3": lambda rng, size: autoregressive(rng.standard_t(3, size), 0.5) / np.sqrt(3),
    "sine wave": lambda rng, size: (
        rng.normal(size=size) + 0.5 * np.sin(np.arange(size) / 40 + rng.uniform(0, 7))
    ),
}


def frame(values, chromosomes=6):
    chrom = np.arange(len(values)) * chromosomes // len(values)
    position = np.arange(len(values)) - np.searchsorted(chrom, chrom)
    return pd.DataFrame({"chrom": chrom + 1, "position": 1000 * position + 1000, "log2": values})


def planted(rng, size, widths, z):
    """Truth labels and means: one event per equal slot, with this z-score in white noise."""
    truth, mean, slot = np.zeros(size, int), np.zeros(size), size // len(widths)
    for number, width in enumerate(rng.permutation(widths)):
        start = number * slot + rng.integers(10, slot - width - 10)
        truth[start : start + width] = number + 1
        mean[start : start + width] = rng.choice([-1, 1]) * z / np.sqrt(width)
    return truth, mean


def track(seed, noise="white", z=0.0, size=12_000, events=6, chromosomes=6):
    """A table and its truth. Events are 5 to 300 probes wide."""
    rng = np.random.default_rng(seed)
    truth, mean = planted(rng, size, np.geomspace(5, 300, events).round().astype(int), z)
    return frame(SD * (mean + NOISES[noise](rng, size)), chromosomes), truth * (z > 0)


def enriched(seed, size=12_000):
    """Six chromosomes, with ten weak events on the first and two on the second."""
    rng = np.random.default_rng(seed)
    truth, mean = np.zeros(size, int), np.zeros(size)
    one = size // 6
    truth[:one], mean[:one] = planted(rng, one, [20] * 10, 4.2)
    second, mean[one : 2 * one] = planted(rng, one, [20] * 2, 4.2)
    truth[one : 2 * one] = np.where(second > 0, second + 10, 0)
    return frame(SD * (mean + rng.normal(size=size))), truth


def unevenly_sampled(seed, size=4000):
    """Noise on one chromosome whose first tenth holds half of the probes."""
    position = np.concatenate([np.arange(size // 2), size // 2 + 9 * np.arange(size // 2)]) * 1000
    noise = np.random.default_rng(seed).normal(0, SD, size)
    return pd.DataFrame({"chrom": 1, "position": position + 1, "log2": noise})


def on_and_off_target(seed, size=6000):
    """A CNVkit table with six events. Off-target bins, a third of all, are three times as noisy."""
    rng = np.random.default_rng(seed)
    off = np.arange(size) // 15 % 3 == 0
    truth, mean = planted(rng, size, [45] * 6, 7)
    table = frame(SD * rng.normal(mean, np.where(off, 3, 1)))
    return table.assign(gene=np.where(off, "Antitarget", "GENE")), truth


def tumour(seed, altered, cuts, noise="white", size=12_000, shortest=30, sd=SD):
    """A table and its true mean, on 22 chromosomes, with up to `cuts` breakpoints.

    Segments have one to five copies at 80% purity. With the default noise the smallest change,
    from four copies to five, is 1.45 standard deviations, and one from normal is 2.4 or more.
    """
    rng = np.random.default_rng(seed)
    chrom = np.arange(size) * 22 // size
    edges = [*np.searchsorted(chrom, np.arange(22)), size]
    while len(edges) < 23 + cuts:
        cut = rng.integers(size)
        if np.abs(np.subtract(edges, cut)).min() >= shortest:
            edges.append(cut)
    widths = np.diff(np.sort(edges))
    order = rng.permutation(len(widths))
    changed = order[np.cumsum(widths[order]) - widths[order] / 2 < altered * size]
    copies = np.full(len(widths), 2)
    copies[changed] = rng.choice([1, 3, 4, 5], len(changed), p=[0.4, 0.35, 0.15, 0.1])
    mean = np.repeat(np.log2(0.2 + 0.4 * copies), widths)
    return frame(mean + sd * NOISES[noise](rng, size), 22), mean


def true_breakpoints(table, mean):
    """The first probe after each change within a chromosome."""
    return 1 + np.flatnonzero((np.diff(mean) != 0) & (np.diff(table["chrom"]) == 0))


def reported_breakpoints(result):
    segments = result.segments
    first = segments["n_sites"].cumsum() - segments["n_sites"]
    return first[segments["q_break"] <= result.level.value].to_numpy()


def matched(reported, true, tolerance=5):
    """For each true breakpoint, whether a reported one of its own is within `tolerance` probes."""
    found, free = np.zeros(len(true), bool), list(reported)
    for index, site in enumerate(true):
        nearest = min(free, key=lambda other: abs(other - site), default=np.inf)
        if abs(nearest - site) <= tolerance:
            found[index] = True
            free.remove(nearest)
    return found


def score_tumour(table, mean, labels, reported, sd=SD):
    """The false shares of regions and breakpoints; and the shares found of probes and breakpoints.

    Only changes of two standard deviations or more have to be found.
    """
    true = true_breakpoints(table, mean)
    found, large = matched(reported, true), np.abs(mean[true] - mean[true - 1]) >= 2 * sd
    return (
        score_regions(labels, mean != 0)[0],
        (len(reported) - found.sum()) / max(len(reported), 1),
        (labels[mean != 0] > 0).mean() if mean.any() else np.nan,
        found[large].mean() if large.any() else np.nan,
    )


def found_at_the_detectable_effect(call, seed, noise, n_sites, size=12_000):
    """Whether an event is called, with the effect that `call` gives for the track without it."""
    rng, table = np.random.default_rng([seed, 3]), track([seed, 4], noise, size=size)[0]
    effect = call(table).detectable.set_index("n_sites")["effect"][n_sites]
    start = size // 6 * rng.integers(6) + rng.integers(size // 6 - n_sites)
    table.loc[start : start + n_sites - 1, "log2"] += rng.choice([-1, 1]) * effect
    return call(table).labels[start : start + n_sites].any()
