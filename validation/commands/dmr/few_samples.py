"""Methylation in very few samples."""

import numpy as np

from tests.commands.dmr.cases import (
    beta_table,
    converted_reads,
    counts_as_table,
    plant,
    sheet_of,
    shifted,
    study,
)
from validation.commands.dmr.backgrounds import (
    any_row,
    outcome,
    rate_rows,
    rrbs,
    saliva,
    saliva_subset,
)
from validation.study import runs


def _in_rrbs(seed, cases, controls, regions, size):
    rng, (position, hits, reads) = np.random.default_rng(seed), rrbs()
    chosen, group = rng.permutation(16)[: cases + controls], np.repeat([1, 0], [cases, controls])
    truth, reads = plant(rng, position, regions), reads[:, chosen]
    hits = converted_reads(rng, hits[:, chosen], reads, truth, group, size)
    return outcome(counts_as_table(position, hits, reads), sheet_of(group), truth, seed=seed)


def _in_saliva(seed, cases, controls, regions, size):
    rng, group = np.random.default_rng(seed), np.repeat([1, 0], [cases, controls])
    position, beta = saliva_subset(rng, cases + controls, 10_000)
    truth = plant(rng, position, regions)
    table = beta_table(position, shifted(beta, truth, group, size))
    return outcome(table, sheet_of(group), truth, seed=seed)


def real_counts(scale):
    """Random samples of the RRBS example of DSS (5,000 CpGs, coverage 7 to 23), with regions of 5
    to 30 CpGs planted by converting reads, at FDR 0.05. Real differences between the samples
    count as false."""
    for cases, controls, regions, size, power in (
        (2, 2, 30, 0.25, 0.6),
        (2, 2, 10, 0.5, 0.85),
        (2, 3, 30, 0.25, None),
        (3, 3, 30, 0.25, None),
    ):
        outcomes = [_in_rrbs(seed, cases, controls, regions, size) for seed in runs(200, scale)]
        setting = f"{cases} against {controls}, {regions} regions of {100 * size:.0f} points"
        yield from rate_rows(setting, outcomes, power=power)
    for half in (2, 3):
        outcomes = [_in_rrbs(seed, half, half, 0, 0) for seed in runs(300, scale)]
        yield any_row(f"{half} against {half}, no region", outcomes)


def real_betas(scale):
    """Random people's saliva at 10,000 CpGs, with 20 regions of the given size in logits, and with
    none."""
    designs = (2, 2, 3), (3, 3, 2), (2, 3, 2.5), (3, 5, 1.7), (2, 10, 2), (6, 6, 1.2)
    for cases, controls, size in designs if saliva() else ():
        setting = f"{cases} against {controls}"
        outcomes = [_in_saliva(seed, cases, controls, 20, size) for seed in runs(60, scale)]
        yield from rate_rows(f"{setting}, {size} logits", outcomes)
        outcomes = [_in_saliva(seed, cases, controls, 0, 0) for seed in runs(150, scale)]
        yield any_row(f"{setting}, no region", outcomes)


def simulated_counts(scale):
    """Simulated read counts at 10,000 CpGs with coverage 15, and 30 regions shifted by 1 logit."""
    for half in (2, 3, 6):
        studies = (study(seed, 10_000, 2 * half, 30, depth=15) for seed in runs(40, scale))
        yield from rate_rows(f"{half} against {half}", [outcome(*data) for data in studies])


STUDIES = [real_counts, real_betas, simulated_counts]
