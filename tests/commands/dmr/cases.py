"""Simulated methylation studies with planted regions, for tests, validation and benchmarks."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, logit


def positions(rng, sites):
    """Clusters of about 30 CpGs, with gaps of several kilobases between them."""
    gaps = np.where(rng.random(sites) < 1 / 30, 5000, rng.integers(2, 120, sites))
    return 10_000 + np.cumsum(gaps)


def plant(rng, position, count, widths=(5, 30), max_gap=1000):
    """Region numbers per site, for `count` separate regions that bridge no large gap."""
    truth, number = np.zeros(len(position), np.int32), 0
    while number < count:
        width = rng.integers(widths[0], widths[1] + 1)
        start = rng.integers(len(position) - width)
        steps = np.diff(position[start : start + width])
        free = not truth[max(start - 5, 0) : start + width + 5].any()
        if free and 0 < steps.min() <= steps.max() <= max_gap:
            number += 1
            truth[start : start + width] = number
    return truth


def shifted(beta, truth, trait, size, scale="logit"):
    """Move each planted region towards one half, by `size` per unit of `trait`."""
    beta = beta.copy()
    planted = np.flatnonzero(truth)
    for number in range(1, truth.max() + 1):
        rows = planted[truth[planted] == number]
        step = size * trait * (1 if np.nanmean(beta[rows]) < 0.5 else -1)
        if scale == "logit":
            moved = 1.02 * expit(logit((beta[rows] + 0.01) / 1.02) + step) - 0.01
        else:
            moved = beta[rows] + step
        beta[rows] = np.clip(moved, 0, 1)
    return beta


def null_betas(rng, sites, samples, correlation=0.5):
    """Noise that is autoregressive along the genome, with a variance of its own at each site."""
    beta = np.empty((samples, sites), np.float32)
    level = lfilter([0.7], [1, -0.9], rng.normal(size=sites))
    spread = 0.3 * np.sqrt(8 / rng.chisquare(8, sites))
    for row in beta:
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=sites))
        row[:] = expit(level + spread * noise)
    return beta.T


def sheet_of(trait, **columns):
    names = [f"s{j:03}" for j in range(len(trait))]
    return pd.DataFrame({"sample": names, "group": trait, **columns})


def beta_table(position, beta, chrom="chr1"):
    table = pd.DataFrame(beta, columns=sheet_of(beta[0])["sample"].tolist(), copy=False)
    table.insert(0, "pos", position)
    table.insert(0, "chrom", chrom)
    return table


def count_table(rng, position, beta, depth, chrom="chr1"):
    """`depth` is the mean coverage, of all samples or of each."""
    columns = {"chrom": chrom, "pos": position}
    depths = np.broadcast_to(depth, beta.shape[1])
    for name, share, mean in zip(sheet_of(beta[0])["sample"], beta.T, depths, strict=True):
        reads = rng.poisson(mean, len(position))
        columns[f"{name}.M"] = rng.binomial(reads, share).astype(np.int16)
        columns[f"{name}.cov"] = reads.astype(np.int16)
    return pd.DataFrame(columns, copy=False)


def study(seed, sites=2000, samples=16, regions=5, size=1.0, depth=None):
    """A table on two chromosomes, its sheet, and the planted region of each row."""
    rng = np.random.default_rng(seed)
    position, trait = positions(rng, sites), np.arange(samples) % 2
    position[sites // 2 :] += 5000
    truth = plant(rng, position, regions)
    beta = shifted(null_betas(rng, sites, samples), truth, trait, size)
    chrom = pd.Categorical.from_codes((np.arange(sites) >= sites // 2) * 1, ["chr2", "chr10"])
    if depth is None:
        table = beta_table(position, beta, chrom)
    else:
        table = count_table(rng, position, beta, depth, chrom)
    return table, sheet_of(np.where(trait, "case", "control")), truth
