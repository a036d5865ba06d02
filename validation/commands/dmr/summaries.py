"""Methylation from p-values alone."""

import numpy as np
import pandas as pd

from tests.commands.dmr.cases import null_betas, plant, positions, shifted
from validation.commands.dmr.backgrounds import (
    any_row,
    outcome,
    rate_rows,
    rrbs,
    saliva,
    t_tests,
)
from validation.study import runs


def _rrbs_shares(_):
    position, hits, reads = rrbs()
    return position, hits / np.where(reads, reads, np.nan)


def _run(source, seed, regions, size, signed):
    rng = np.random.default_rng(seed)
    position, beta = source(rng)
    group, truth = rng.permutation(beta.shape[1]) % 2, plant(rng, position, regions)
    t, p = t_tests(shifted(beta, truth, group, size), group)
    table = pd.DataFrame({"chrom": "chr1", "pos": position, "p": p})
    return outcome(table.assign(t=t) if signed else table, None, truth, seed=seed, replicates=59)


def t_tests_alone(scale):
    """Only the p-values of per-site t-tests between random halves of the samples are given, at FDR
    0.05: with no signal, and with 15 planted regions. The simulated noise is autoregressive."""
    sources = {
        "RRBS, 16 samples": (_rrbs_shares, 2.0),
        "simulated, 30 samples": (
            lambda rng: (positions(rng, 5000), null_betas(rng, 5000, 30)),
            0.3,
        ),
    }
    if saliva():
        sources["saliva, 100 samples"] = lambda rng: saliva(), 0.55
    for name, (source, size) in sources.items():
        for kind, count in (("signed", 200 if "saliva" in name else 80), ("unsigned", 30)):
            setting, signed = f"{name}, {kind}", kind == "signed"
            yield any_row(setting, [_run(source, s, 0, 0, signed) for s in runs(count, scale)])
            yield from rate_rows(
                setting, [_run(source, s, 15, size, signed) for s in runs(15, scale)]
            )


STUDIES = [t_tests_alone]
