"""From rows to distinct bins, and from one file's bins to another's."""

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import match_chromosomes
from spatialfdr.genome.probes import Probes

LEAST_MATCHED = 0.8
"""Callers filter some bins from each sample, so files on one design need not match in full."""


def on_bins(column: Floats, row_bin: Ints, bins: int) -> Floats:
    """The mean of each bin's rows, or NaN."""
    used = (row_bin >= 0) & ~np.isnan(column)
    with np.errstate(invalid="ignore"):
        total = np.bincount(row_bin[used], column[used], bins)
        return np.asarray(total / np.bincount(row_bin[used], None, bins))


def places_in(bins: Probes, others: Probes) -> Ints:
    """For each of `bins`, the index of the same one among `others`, which are distinct, or -1."""
    try:
        partner = match_chromosomes(others.names, bins.names, sources=("", ""))
    except InputError:
        return np.full(len(bins), -1)
    code = {name: number for number, name in enumerate(others.names)}
    chrom = np.array([code.get(partner.get(name, ""), -1) for name in bins.names])[bins.chrom]
    ours, theirs = (chrom, bins.start, bins.end), (others.chrom, others.start, others.end)
    if all(map(np.array_equal, ours, theirs)):
        return np.arange(len(bins))
    return pd.MultiIndex.from_arrays(theirs).get_indexer(pd.MultiIndex.from_arrays(ours))
