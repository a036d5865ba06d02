"""Methylation with unequal variances."""

from unittest.mock import patch

import numpy as np

from spatialfdr.null.relabelling import Relabelling
from tests.commands.dmr.cases import (
    beta_table,
    count_table,
    mixed_in,
    narrowed,
    plant,
    sheet_of,
    shifted,
)
from validation.commands.dmr.backgrounds import any_row, outcome, rate_rows, saliva, saliva_subset
from validation.study import Row, runs

SITES, REGIONS = 6000, 10


def groups(cases, controls, spread, size, noisy=None, depth=None):
    """The first `noisy` samples, by default all cases, have `spread` times the others' SD."""

    def study(rng, regions):
        position, beta = saliva_subset(rng, cases + controls, SITES)
        order = np.arange(cases + controls)
        group, truth = 1 * (order < cases), plant(rng, position, regions)
        factor = np.where(order < (noisy or cases), 1, 1 / spread)
        if depth is None:
            beta = shifted(narrowed(beta, factor), truth, group, size)
            return beta_table(position, beta), sheet_of(group), truth, {}
        centre = np.nanmean(beta, axis=1, keepdims=True)
        beta = shifted(centre + (beta - centre) * factor, truth, group, size)
        reads = np.where(np.isnan(beta), 0, depth)
        return (
            count_table(rng, position, np.nan_to_num(beta).clip(0, 1), reads),
            sheet_of(group),
            truth,
            {},
        )

    return study


def dose(spread, size, covariate=False):
    def study(rng, regions):
        position, beta = saliva_subset(rng, 30, SITES)
        trait, truth = rng.lognormal(size=30), plant(rng, position, regions)
        beta = narrowed(beta, np.where(trait == trait.max(), 1, 1 / spread))
        beta = shifted(beta, truth, trait / trait.std(), size)
        if not covariate:
            return beta_table(position, beta), sheet_of(trait), truth, {}
        age = 0.6 * np.log(trait) + 0.8 * rng.normal(size=30)
        table = beta_table(position, mixed_in(rng, beta, position, age, 12))
        return table, sheet_of(trait, age=age), truth, {"covariates": "age"}

    return study


def blocked(sets, size, whole):
    """Sets of three samples: a case and two controls, or three from one person."""

    def study(rng, regions):
        position, beta = saliva_subset(rng, 4 * sets, SITES)
        block, truth = np.arange(3 * sets) // 3, plant(rng, position, regions)
        group = 1 * (block < sets // 3 if whole else np.arange(3 * sets) % 3 == 0)
        own = narrowed((beta[:, sets:] + beta[:, block]) / 2, np.where(group, 1, 0.5))
        table = beta_table(position, shifted(own, truth, group, size))
        return table, sheet_of(group, set=block), truth, {"block": "set"}

    return study


EQUAL = {
    "8 against 32": groups(8, 32, 1, 0.8),
    "20 against 20": groups(20, 20, 1, 0.7),
    "32 against 8": groups(32, 8, 1, 0.8),
    "4 against 16": groups(4, 16, 1, 1.2),
    "lognormal dose": dose(1, 0.4),
}
UNEQUAL = {
    f"{cases} against {40 - cases}, cases' SD × {spread}": groups(cases, 40 - cases, spread, size)
    for cases, size in ((8, 0.8), (20, 0.55), (32, 0.55))
    for spread in (1.5, 2)
} | {
    "4 against 16, one case's SD × 3": groups(4, 16, 3, 0.6, noisy=1),
    "lognormal dose, top sample's SD × 3": dose(3, 0.25),
    "the same with a covariate": dose(3, 0.25, covariate=True),
    "counts, 8 against 32, cases' SD × 2": groups(8, 32, 2, 0.9, depth=30),
    "12 matched sets, cases' SD × 2": blocked(12, 0.4, whole=False),
    "6 people against 12, three samples each, SD × 2": blocked(18, 0.6, whole=True),
}


def _outcomes(study, seeds, regions=REGIONS):
    studies = ((seed, study(np.random.default_rng(seed), regions)) for seed in seeds)
    return np.array(
        [outcome(*data, seed=seed, replicates=59, **model) for seed, (*data, model) in studies]
    )


def _relabelled(study, seeds):
    with patch.object(Relabelling, "balanced", True):
        return _outcomes(study, seeds)


def equal_variances(scale):
    """10 regions of 5 to 30 CpGs are planted at 6,000 CpGs of random people's saliva (Rounge et
    al. 2016), and called at FDR 0.05 with 59 replicates.
    Relabelling is exact here, so its power is the yardstick. 20
    against 20 is relabelled in any case."""
    for name, study in EQUAL.items() if saliva() else ():
        ours = _outcomes(study, runs(200, scale))
        yield from rate_rows(name, ours)
        if name != "20 against 20":
            theirs = _relabelled(study, runs(60, scale))[:, 1]
            gain = ours[: len(theirs), 1] - theirs
            yield Row.mean(name, "power above relabelling", gain, at_least=-0.05 * theirs.mean())


def unequal_variances(scale):
    """The same, with the other samples' spread narrowed around each site's mean, on the scale
    that is tested: logits for betas, and proportions for counts. The covariate
    has a correlation of 0.6 with the log dose, and moves 12 other regions. Counts have a coverage
    of 30."""
    for name, study in UNEQUAL.items() if saliva() else ():
        yield from rate_rows(name, _outcomes(study, runs(200, scale)))
    name = "8 against 32, cases' SD × 2"
    if saliva():
        yield Row.mean(
            name, "FDR of relabelling", _relabelled(UNEQUAL[name], runs(60, scale))[:, 0]
        )


def no_regions(scale):
    """Three of those designs with nothing planted, and with three regions."""
    names = [name for name in UNEQUAL if name.startswith(("8 against 32, cases' SD × 2", "4", "l"))]
    for name in names if saliva() else ():
        yield any_row(name, _outcomes(UNEQUAL[name], runs(200, scale), 0))
        fdp = _outcomes(UNEQUAL[name], runs(100, scale), 3)[:, 0]
        yield Row.mean(name, "FDR with three regions", fdp, at_most=0.05)


STUDIES = [equal_variances, unequal_variances, no_regions]
