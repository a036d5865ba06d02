"""Copy number: whole chromosomes, their weights, and where false regions fall."""

from functools import partial

import numpy as np

from spatialfdr import call_cnv
from tests.commands.cnv import cases
from tests.simulation import score_regions
from validation.study import Row, runs

call = partial(call_cnv, min_effect=0, replicates=39, jobs=1)


def whole_chromosomes(scale):
    """With defaults: one of six chromosomes is gained by 0.2, which is one standard deviation."""
    for noise in ("white", "wavy"):
        found = []
        for seed in runs(100, scale):
            table = cases.track([seed, 2], noise)[0]
            gained = (table["chrom"] == 3).to_numpy()
            labels = call(table.assign(log2=table["log2"] + 0.2 * gained), min_effect=0.1).labels
            found.append((labels[gained] > 0).mean())
        yield Row.mean(
            noise, "share of it called", found, at_least=0.9 if noise == "white" else 0.5
        )


def weights(scale):
    """Ten of twelve weak events lie on one of six chromosomes, which gets weight 1 or 10."""
    for name, given in (("equal weights", None), ("weight 10", {"1": 10})):
        tracks = (cases.enriched(seed) for seed in runs(100, scale))
        scored = [
            score_regions(call(table, weights=given, seed=seed).labels, truth)
            for seed, (table, truth) in enumerate(tracks)
        ]
        yield Row.mean(name, "FDR", np.transpose(scored)[0], at_most=0.05)
        yield Row.mean(name, "power", np.transpose(scored)[1])


def null_rate(scale):
    """Noise alone, with half of the probes in the first tenth of the chromosome. The share of λ(t)
    in that tenth is compared with the share of the false regions there, at FWER 0.9."""
    for name, bandwidth in (("smoother of 20 probes", 20), ("smoother of 100 kb", "100kb")):
        predicted, fell = [], []
        for seed in runs(100, scale):
            result = call(cases.unevenly_sampled(seed), bandwidth=bandwidth, fwer=0.9, seed=seed)
            predicted.append(result.null_rate[:2000].sum() / result.null_rate.sum())
            fell += list(result.regions["end"] <= 2_000_000)
        share = float(np.mean(predicted))
        yield Row.mean(name, "share of λ(t)", predicted)
        yield Row.mean(name, "share of false regions", fell, at_least=share, at_most=share)


STUDIES = [whole_chromosomes, weights, null_rate]
