"""Real methylation to plant regions in, and the steps that the studies here share."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from spatialfdr import call_dmr
from spatialfdr.scan.site_model import m_values
from tests.simulation import score_regions
from validation.study import Row, real_data

ANY = "runs with any region"
QUICK = {"jobs": 1, "replicates": 99}


@cache
def saliva():
    """Positions and betas, or None without the real data."""
    if path := real_data("methylation/finhit_chr22_beta.tsv.gz"):
        table = pd.read_csv(path, sep="\t")
        return table["pos"].to_numpy(), table.iloc[:, 2:].to_numpy(np.float32)
    return None


def saliva_subset(rng, samples, sites=None):
    """Random people, at a random stretch of `sites` CpGs."""
    position, beta = saliva()
    first = rng.integers(len(position) - sites) if sites else 0
    rows = slice(first, sites and first + sites)
    return position[rows], beta[rows][:, rng.permutation(beta.shape[1])[:samples]]


@cache
def rrbs():
    """Positions, methylated reads and all reads, of 16 samples."""
    table = pd.read_csv(Path(__file__).parents[3] / "data" / "rrbs_counts.tsv.gz", sep="\t")
    return table["pos"].to_numpy(), table.iloc[:, 2:18].to_numpy(), table.iloc[:, 18:].to_numpy()


def t_tests(beta, group):
    groups = [m_values(beta[:, group == code]).astype(float) for code in (1, 0)]
    # In small groups, some sites have too few values for a test.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        case, control = (
            (np.nanmean(g, 1), np.nanstd(g, 1, ddof=1), np.isfinite(g).sum(1)) for g in groups
        )
        return stats.ttest_ind_from_stats(*case, *control)


def outcome(table, sheet, truth, **options):
    """The false share and the power of one run."""
    return score_regions(call_dmr(table, samples=sheet, **QUICK | options).labels, truth)


def rate_rows(setting, outcomes, fdr=0.05, power=None):
    fdp, found = np.transpose(outcomes)
    yield Row.mean(setting, "FDR", fdp, at_most=fdr)
    yield Row.mean(setting, "power", found, at_least=power)


def any_row(setting, outcomes):
    """Without planted regions, the false share of a run is 1 or 0."""
    return Row.mean(setting, ANY, np.transpose(outcomes)[0], at_most=0.05)
