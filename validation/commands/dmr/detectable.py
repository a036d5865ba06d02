"""What a methylation run says it could find, and how often it warns."""

import numpy as np

from spatialfdr import call_dmr
from tests.commands.dmr.cases import (
    beta_table,
    count_table,
    null_betas,
    plant,
    positions,
    sheet_of,
    shifted,
    study,
)
from tests.simulation import score_regions
from validation.commands.dmr.backgrounds import QUICK, saliva, saliva_subset
from validation.study import Row, runs

SITES = 4000


def _simulated(correlation):
    return lambda rng, samples: (
        positions(rng, SITES),
        null_betas(rng, SITES, samples, correlation),
    )


def _found(seed, source, group, depth):
    rng, size = np.random.default_rng(seed), (3, 5, 10, 20)[seed % 4]
    position, beta = source(rng, len(group))

    def call(values):
        table = beta_table(position, values)
        if depth:
            table = count_table(np.random.default_rng(seed), position, values, depth)
        return call_dmr(table, samples=sheet_of(group), seed=seed, **QUICK)

    effect = call(beta).detectable.set_index("n_sites")["effect"][size]
    if np.isnan(effect):
        return np.nan
    truth = plant(rng, position, 1, (size, size))
    return score_regions(call(shifted(beta, truth, group, effect, "beta")).labels, truth)[1]


def planted_at_the_detectable_effect(scale):
    """Each data set of 4,000 CpGs is run as it is, and again with one region of 3, 5, 10 or 20 CpGs
    whose betas are moved towards one half by the effect that the first run gave for that size."""
    even, uneven = np.arange(20) % 2, 1 * (np.arange(32) < 8)
    settings = {
        "white noise, 10 against 10": (_simulated(0), even, None),
        "correlated noise, 8 against 24": (_simulated(0.5), uneven, None),
        "overdispersed counts, 6 against 6": (_simulated(0.5), even[:12], 20),
    }
    if saliva():
        settings["saliva, 10 against 10"] = lambda rng, n: saliva_subset(rng, n, SITES), even, None
    for name, setting in settings.items():
        found = np.array(
            [_found(seed, *setting) for seed in runs(100 if "saliva" in name else 200, scale)]
        )
        yield Row.mean(name, "found", found[~np.isnan(found)], at_least=0.7, at_most=0.9)


def warnings_on_clean_data(scale):
    """Simulated betas and counts at 4,000 CpGs, with no regions or with 10, in turn."""
    for cases, controls, depth in (
        (2, 2, 20),
        (3, 3, 20),
        (6, 6, None),
        (5, 11, None),
        (20, 20, None),
    ):
        warned = []
        for seed in runs(40, scale):
            table, sheet, _ = study(seed, SITES, 2 * controls, 10 * (seed % 2), depth=depth)
            unused = sheet["sample"][sheet["group"] == "case"][cases:]
            table, sheet = table.drop(columns=unused), sheet.drop(index=unused.index)
            warned.append(bool(call_dmr(table, samples=sheet, seed=seed, **QUICK).warnings))
        yield Row.mean(f"{cases} against {controls}", "runs that warn", warned, at_most=0.05)


STUDIES = [planted_at_the_detectable_effect, warnings_on_clean_data]
