"""Simulated sequencing libraries: read counts with GC bias, shared artefacts and known changes."""

import numpy as np
import pandas as pd

from tests.commands.cnv.cases import autoregressive

NAMES = np.array([*map(str, range(1, 23)), "X", "Y"])
BIN = 500_000


class Assay:
    """Bins on 22 autosomes, X and Y, and what every library of the assay shares.

    GC content differs between chromosomes, between isochores of about 40 bins, and between bins.
    With `artefacts`, bins differ in yield, libraries vary along two patterns (one has waves), and
    3% of the bins, half of them in blocks, are noisy.
    """

    def __init__(self, seed, size=6000, artefacts=True):
        self.rng = rng = np.random.default_rng(seed)
        self.size, self.chrom = size, np.arange(size) * 24 // size
        self.first = np.diff(self.chrom, prepend=-1) > 0
        self.isochore = (
            np.cumsum(self.first | (np.arange(size) % 20 == 0) & (rng.random(size) < 0.5)) - 1
        )
        wide = rng.normal(0, 0.02, 24)[self.chrom] + rng.normal(0, 0.03, size)[self.isochore]
        self.wide, self.gc = wide, 0.42 + wide + rng.normal(0, 0.025, size)
        self.yields = artefacts * (0.4 * rng.normal(size=size) + 0.2 * self._waves())
        self.patterns = artefacts * 0.1 * np.array([rng.normal(size=size), self._waves()])
        blocks = np.repeat(rng.random(size // 15 + 1) < 0.015, 15)[:size]
        self.noisy = artefacts & (blocks | (rng.random(size) < 0.015))

    def _waves(self):
        return autoregressive(self.rng.normal(size=self.size), 0.95)

    def frame(self, **columns):
        start = BIN * (np.arange(self.size) - np.searchsorted(self.chrom, self.chrom))
        places = {"chrom": NAMES[self.chrom], "start": start, "end": start + BIN, "gc": self.gc}
        return pd.DataFrame(places | columns)

    def counts(self, mean=0.0, male=False, depth=200):
        """`mean` is the true log2 ratio. The GC curve is no polynomial, and each library's own."""
        rng, gc = self.rng, (self.gc - 0.42) / 0.045
        bias = rng.normal(0, 0.2) * gc - rng.uniform(0, 0.3) * np.logaddexp(0, 2 * gc - 1)
        bias += rng.normal(0, 0.05) * self.wide / 0.045
        noise = rng.normal(size=self.size) * np.where(self.noisy, 0.7, 0.08)
        copies = np.ones(24)
        copies[22:] = (0.5, 0.5) if male else (1, 0.002)
        level = mean + bias + self.yields + rng.normal(size=2) @ self.patterns + noise
        return rng.poisson(depth * rng.uniform(0.7, 1.4) * copies[self.chrom] * 2**level)

    def sample(self, mean=0.0, male=False):
        return self.frame(count=self.counts(mean, male))

    def normals(self, males):
        """A wide table, with a normal for each of `males` that is true or false."""
        return self.frame(**{f"N{n}": self.counts(male=male) for n, male in enumerate(males)})

    def changes_with_gc(self, purity, altered=0.4, isochores=False):
        """The log2 ratios of a tumour that gains its GC-richest segments and loses the poorest.

        Segments are about 80 bins long, or with `isochores` begin and end where those do.
        """
        cuts = self.first | (np.arange(self.size) % 20 == 10) & (self.rng.random(self.size) < 0.2)
        segment = self.isochore if isochores else np.cumsum(cuts) - 1
        gc = (np.bincount(segment, self.gc) / np.bincount(segment))[segment]
        low, high = np.quantile(gc, [altered / 2, 1 - altered / 2])
        change = ((gc > high).astype(int) - (gc < low)) * (self.chrom < 22)
        return np.log2(1 + purity * change / 2)

    def focal_changes(self, events=6, width=12):
        mean = np.zeros(self.size)
        for chrom in self.rng.choice(22, events, replace=False):
            start = self.rng.choice(np.flatnonzero(self.chrom == chrom)[:-width])
            mean[start : start + width] = self.rng.choice([-0.6, 0.45])
        return mean


def score(result, mean):
    """The false share of regions, and the share of changed bins that are called the right way.

    A region is false if it holds no bin that changed in its direction.
    """
    labels, regions = np.ravel(result.labels), result.regions
    sign = np.zeros(labels.max() + 1)
    sign[regions["region"]] = np.sign(regions["effect"])
    right = (mean != 0) & (sign[labels] == np.sign(mean))
    false = 1 - len(np.unique(labels[right])) / len(regions) if len(regions) else 0.0
    return false, right[mean != 0].mean() if mean.any() else np.nan
