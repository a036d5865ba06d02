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


def narrowed(beta, factor):
    """Each sample's distance from the site's mean, in logits, times its `factor` of at most 1.

    Widening instead would run into 0 and 1, and so change the means.
    """
    logits = logit((beta + 0.01) / 1.02)
    centre = np.nanmean(logits, axis=1, keepdims=True)
    return np.clip(1.02 * expit(centre + (logits - centre) * factor) - 0.01, 0, 1).astype("f4")


def mixed_in(rng, beta, position, share, regions):
    """A second cell type that differs in `regions` places, by 0.5 logits per unit of `share`."""
    return shifted(beta, plant(rng, position, regions), share, 0.5)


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


def counts_as_table(position, hits, reads):
    names = sheet_of(hits[0])["sample"]
    columns = {f"{name}.M": column for name, column in zip(names, hits.T, strict=True)}
    columns |= {f"{name}.cov": column for name, column in zip(names, reads.T, strict=True)}
    return pd.DataFrame({"chrom": "chr1", "pos": position} | columns)


def converted_reads(rng, hits, reads, truth, group, size):
    """Methylated reads, with each planted region of `group` moved `size` towards one half."""
    hits = hits.copy()
    for number in range(1, truth.max() + 1):
        rows = truth == number
        level, cells = hits[rows].sum() / reads[rows].sum(), np.ix_(rows, group == 1)
        if level < 0.5:
            hits[cells] += rng.binomial(reads[cells] - hits[cells], min(size / (1 - level), 1))
        else:
            hits[cells] -= rng.binomial(hits[cells], min(size / level, 1))
    return hits


def count_table(rng, position, beta, depth, chrom="chr1"):
    """`depth` is the mean coverage: of all samples, of each, or of each cell."""
    columns = {"chrom": chrom, "pos": position}
    depths = np.broadcast_to(depth, beta.shape).T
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


def shifted_genome(seed, sites, regions, gaps=False, shift=-0.08):
    """Counts of 6 against 6, with the cases about `shift` away at every site, and regions 0.25
    from that."""
    rng, group = np.random.default_rng(seed), np.arange(12) % 2
    position = positions(rng, sites) if gaps else np.cumsum(rng.integers(20, 150, sites))
    truth = plant(rng, position, regions, (10, 25))
    difference = rng.normal(shift, 0.03, sites) + 0.25 * np.where(truth % 2, 1, -1) * (truth > 0)
    beta = 0.35 + 0.4 * null_betas(rng, sites, 12) + np.outer(difference, group)
    return count_table(rng, position, beta.clip(0, 1), 25), sheet_of(group), truth
