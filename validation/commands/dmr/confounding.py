"""Methylation under hidden confounders and genome-wide shifts."""

import numpy as np

from spatialfdr import call_dmr
from tests.commands.dmr.cases import (
    beta_table,
    mixed_in,
    null_betas,
    plant,
    positions,
    sheet_of,
    shifted,
    shifted_genome,
)
from tests.simulation import score_regions
from validation.commands.dmr.backgrounds import (
    QUICK,
    any_row,
    outcome,
    rate_rows,
    saliva,
    saliva_subset,
)
from validation.study import Row, runs

GROUP = np.arange(40) % 2


def _study(seed, real, confounder, regions=15):
    rng = np.random.default_rng(seed)
    if real:
        position, beta = saliva_subset(rng, 40, 10_000)
    else:
        position, beta = positions(rng, 10_000), null_betas(rng, 10_000, 40)
    share, truth = 1.2 * (GROUP - 0.5) + 0.8 * rng.normal(size=40), plant(rng, position, regions)
    if confounder == "in 40 regions":
        beta = mixed_in(rng, beta, position, share, 40)
    elif confounder == "at every site":
        loading = np.repeat(rng.normal(0, 0.15, 1000), 10) + rng.normal(0, 0.1, 10_000)
        beta = shifted(beta, np.ones(10_000, int), np.outer(loading, share), 1)
    beta = shifted(beta, truth, GROUP, 0.8 if real else 0.3)
    return beta_table(position, beta), sheet_of(GROUP), truth


def hidden_cell_share(scale):
    """20 against 20 at 10,000 CpGs, with 15 planted regions, at FDR 0.05. A cell share that the
    model is not told of has a correlation of 0.6 with the group. The components are estimated
    once, from the data, and not again in each replicate: these rows are the check on that."""
    for real in (True, False) if saliva() else (False,):
        for confounder in ("in 40 regions", "at every site"):
            setting = f"{'saliva' if real else 'simulated'}, confounder {confounder}"
            studies = (_study(seed, real, confounder) for seed in runs(100, scale))
            outcomes = [outcome(*data, hidden="auto") for data in studies]
            yield from rate_rows(f"{setting}, hidden auto", outcomes, power=0.8)
            studies = (_study(seed, real, confounder) for seed in runs(30, scale))
            plain = [(call_dmr(t, samples=s, **QUICK), truth) for t, s, truth in studies]
            yield from rate_rows(setting, [score_regions(r.labels, k) for r, k in plain], None)
            warned = ["--hidden" in " ".join(result.warnings) for result, _ in plain]
            yield Row.mean(setting, "runs that suggest --hidden", warned)


def no_confounder(scale):
    """The same without a confounder, and then without regions too."""
    for real in (True, False) if saliva() else (False,):
        setting = f"{'saliva' if real else 'simulated'}, hidden auto"
        studies = (_study(seed, real, None) for seed in runs(60, scale))
        both = np.array([(outcome(*data, hidden="auto"), outcome(*data)) for data in studies])
        yield from rate_rows(setting, both[:, 0])
        gain, least = both[:, 0, 1] - both[:, 1, 1], -0.1 * both[:, 1, 1].mean()
        yield Row.mean(setting, "power above that without", gain, at_least=least)
        studies = (_study(seed, real, None, 0) for seed in runs(200 if real else 100, scale))
        yield any_row(setting, [outcome(*data, hidden="auto") for data in studies])


def genome_wide_shift(scale):
    """Simulated counts, 6 against 6 at 12,000 CpGs, with the cases 8 points lower everywhere (SD
    3 between sites) and `min_effect` 0.1. 24 regions differ by 25 points more or less. All others
    count as false."""
    for gaps in (False, True):
        setting = "clusters of 30 CpGs" if gaps else "one run of CpGs"
        studies = (shifted_genome(seed, 12_000, 24, gaps) for seed in runs(100, scale))
        yield from rate_rows(setting, [outcome(*s, min_effect=0.1) for s in studies], power=0.8)
        studies = (shifted_genome(seed, 12_000, 0, gaps) for seed in runs(100, scale))
        yield any_row(f"{setting}, no region", [outcome(*s, min_effect=0.1) for s in studies])


STUDIES = [hidden_cell_share, no_confounder, genome_wide_shift]
