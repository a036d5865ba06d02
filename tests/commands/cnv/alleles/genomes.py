"""Simulated genomes with allele fractions, from their minor and major copies."""

import numpy as np

from tests.commands.cnv import cases

NORMAL, LOH, LOSS, GAIN = (1, 1), (0, 2), (0, 1), (1, 2)
DIRECTIONS = {LOH: "loh", LOSS: "loss", GAIN: "gain"}


def layout(rng, size, states, width):
    """One event per equal slot. Gives each probe's event number, and its two copy numbers."""
    truth, copies = np.zeros(size, int), np.ones((size, 2), int)
    for number, state in enumerate(states):
        slot = size // len(states)
        start = number * slot + rng.integers(20, slot - width - 20)
        truth[start : start + width], copies[start : start + width] = number + 1, state
    return truth, copies


def _mixture(rng, copies, purity, heterozygous=0.33):
    """The depth relative to a normal's, the B allele's share, and that of the normal."""
    mixed = purity * copies + 1 - purity
    total, size = mixed.sum(axis=1), len(copies)
    germline = np.where(rng.random(size) < heterozygous, 0.5, rng.integers(2, size=size))
    share = mixed[np.arange(size), rng.integers(2, size=size)] / np.maximum(total, 1e-9)
    return total / 2, np.where(germline == 0.5, share, germline), germline


def array(rng, copies, purity, chromosomes=6, noise="white"):
    """As on real arrays, log ratios show half of the change, and some homozygous SNPs stray."""
    depth, share, germline = _mixture(rng, copies, purity)
    size = len(depth)
    log2 = 0.5 * np.log2(depth.clip(0.01)) + cases.SD * cases.NOISES[noise](rng, size)
    baf = share + np.where(germline == 0.5, 0.03, 0.015) * rng.standard_t(5, size)
    return cases.frame(log2, chromosomes).assign(baf=baf.clip(0, 1))


def reads(rng, copies, purity, chromosomes=6, depth=80):
    """A tumour's and a normal's counts. Sites differ in depth, and favour the reference."""
    ratio, share, germline = _mixture(rng, copies, purity)
    size, table = len(ratio), cases.frame(ratio, chromosomes).drop(columns="log2")
    capture, bias = depth * rng.gamma(6, 1 / 6, size), rng.normal(0.93, 0.05, size)
    for prefix, mean, fraction in (("t", capture * ratio, share), ("n", capture, germline)):
        total, fraction = rng.poisson(mean), fraction.clip(0.003, 0.997)
        alternative = rng.binomial(total, fraction * bias / (fraction * bias + 1 - fraction))
        table[f"{prefix}_ref_count"], table[f"{prefix}_alt_count"] = (
            total - alternative,
            alternative,
        )
    return table.assign(position=table["position"] * 30)


def found(result, truth, directions):
    """For each event, whether regions of its direction cover over half of it."""
    called = np.append("", result.regions["direction"].to_numpy(str))[result.labels]
    return [
        (called[truth == number] == direction).mean() > 0.5
        for number, direction in enumerate(directions, 1)
    ]
