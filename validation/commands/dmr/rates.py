"""Differentially methylated regions."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from spatialfdr import call_dmr
from spatialfdr.control import benjamini_hochberg
from spatialfdr.scan.site_model import m_values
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
from validation.study import Row, real_data, runs

ANY = "runs with any region"
QUICK = {"jobs": 1, "replicates": 99}


def _saliva():
    """Positions and betas, or None without the real data."""
    if path := real_data("methylation/finhit_chr22_beta.tsv.gz"):
        table = pd.read_csv(path, sep="\t")
        return table["pos"].to_numpy(), table.iloc[:, 2:].to_numpy(np.float32)
    return None


def _t_tests(beta, trait):
    groups = [m_values(beta[:, trait == code]).astype(float) for code in (1, 0)]
    # In small groups, some sites have too few values for a test.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        case, control = (
            (np.nanmean(g, 1), np.nanstd(g, 1, ddof=1), np.isfinite(g).sum(1)) for g in groups
        )
        return stats.ttest_ind_from_stats(*case, *control)


def _calls_any(table, sheet, **options):
    return len(call_dmr(table, samples=sheet, **QUICK, **options).regions) > 0


def shuffled_labels(scale):
    """Saliva methylation at 25,139 CpGs in 100 people (Rounge et al. 2016), with traits that are
    drawn at random, at FDR 0.05 with 99 permutations. The confounder has a correlation of 0.6 with
    the group, and adds 0.5 logits per standard deviation in 50 regions."""
    if not (saliva := _saliva()):
        return
    position, beta = saliva
    table, called = beta_table(position, beta), {}
    for seed in runs(300, scale):
        rng = np.random.default_rng(seed)
        group = rng.permutation(100) % 2
        age = 1.2 * (group - 0.5) + 0.8 * rng.normal(size=100)
        aged = beta_table(position, shifted(beta, plant(rng, position, 50), age, 0.5))
        cases = {
            "50 against 50": (table, sheet_of(group), None),
            "lognormal trait": (table, sheet_of(rng.lognormal(size=100)), None),
            "confounder, adjusted for": (aged, sheet_of(group, age=age), "age"),
        }
        if seed < 10:
            cases["confounder, left out of the model"] = aged, sheet_of(group), None
        for name, (data, sheet, covariates) in cases.items():
            called.setdefault(name, []).append(
                _calls_any(data, sheet, covariates=covariates, seed=seed)
            )
    for name, events in called.items():
        yield Row.mean(name, ANY, events, at_most=None if "left out" in name else 0.05)


def few_samples(scale):
    """Random subsets of the saliva samples, at the first 8,000 CpGs. The smallest designs have 2
    and 9 relabellings, and the output warns that their error rate is approximate. The last row
    is simulated: counts with no effect, one group sequenced 5 times deeper."""
    if not (saliva := _saliva()):
        return
    position, beta = (values[:8000] for values in saliva)
    for half in (2, 3, 6):
        events = []
        for seed in runs(300, scale):
            chosen = np.random.default_rng(seed).choice(100, 2 * half, replace=False)
            sheet = sheet_of(np.arange(2 * half) % 2)
            events.append(_calls_any(beta_table(position, beta[:, chosen]), sheet, seed=seed))
        yield Row.mean(f"{half} against {half}", ANY, events, at_most=0.05)
    events, group = [], np.arange(12) % 2
    for seed in runs(300, scale):
        rng = np.random.default_rng(seed)
        table = count_table(rng, positions(rng, 4000), null_betas(rng, 4000, 12), 5 + 20 * group)
        events.append(_calls_any(table, sheet_of(group), seed=seed))
    yield Row.mean("6 at coverage 25 against 6 at 5", ANY, events, at_most=0.05)


def summary_statistics(scale):
    """Only the p-values of per-site t-tests are given, with no signal. The saliva data have
    correlation that distance does not explain, so no bound is claimed there; the output says so.
    The simulated noise is autoregressive."""
    settings = {}
    if saliva := _saliva():
        settings["saliva"] = lambda rng: saliva
    settings["simulated"] = lambda rng: (positions(rng, 5000), null_betas(rng, 5000, 30))
    for name, source in settings.items():
        counts = {"signed": [], "unsigned": []}
        for seed in runs(300 if name == "saliva" else 150, scale):
            rng = np.random.default_rng(seed)
            position, beta = source(rng)
            t, p = _t_tests(beta, rng.permutation(beta.shape[1]) % 2)
            table = pd.DataFrame({"chrom": "chr22", "pos": position, "p": p})
            counts["signed"].append(len(call_dmr(table.assign(t=t), seed=seed, **QUICK).regions))
            if seed % 3 == 0:
                counts["unsigned"].append(len(call_dmr(table, seed=seed, **QUICK).regions))
        for kind, found in counts.items():
            yield Row.mean(f"{name}, {kind}", ANY, np.array(found) > 0)
            yield Row.mean(f"{name}, {kind}", "regions per run", found)


def _planted_run(position, beta, seed, samples, size, scale):
    rng, group = np.random.default_rng(seed), np.arange(samples) % 2
    truth = plant(rng, position, 50)
    beta = shifted(beta[:, rng.permutation(100)[:samples]], truth, group, size, scale)
    result = call_dmr(beta_table(position, beta), samples=sheet_of(group), seed=seed, jobs=1)
    hits = benjamini_hochberg(np.nan_to_num(_t_tests(beta, group).pvalue, nan=1), 0.05)
    adjacent = np.cumsum(np.diff(hits.astype(int), prepend=0) > 0) * hits
    labels = result.labels, result.at_level(fwer=0.05).labels, adjacent
    return [figure for found in labels for figure in score_regions(found, truth)]


def planted_regions(scale):
    """50 regions of 5 to 30 CpGs are planted in the saliva data with shuffled labels, and called
    with defaults. Per-probe BH is on t-tests of M-values at 0.05: adjacent hits form a region, and
    one hit anywhere in a planted region counts as finding it. A shift in beta is a very large
    effect at the few sites near 0 or 1, which suits a test of single sites; see the FDR of its
    regions."""
    if not (saliva := _saliva()):
        return
    logits = [(samples, size, "logit") for samples, size in ((100, 0.4), (20, 0.9), (6, 2), (4, 3))]
    for samples, size, unit in (*logits, (100, 0.03, "beta")):
        outcomes = [_planted_run(*saliva, seed, samples, size, unit) for seed in runs(60, scale)]
        fdp, power, _, fwer_power, bh_fdp, bh_power = np.transpose(outcomes)
        setting = f"{samples // 2} against {samples // 2}, {unit} shift of {size}"
        yield Row.mean(setting, "FDR", fdp, at_most=0.05)
        yield Row.mean(setting, "power", power)
        yield Row.mean(setting, "power above that of fwer", power - fwer_power, at_least=0)
        yield Row.mean(setting, "power above per-probe BH", power - bh_power, at_least=0)
        yield Row.mean(setting, "FDR of per-probe BH's regions", bh_fdp)


def planted_counts(scale):
    """Simulated read counts at 10,000 CpGs with coverage 15, and 30 regions shifted by 1 logit."""
    for samples in (4, 6, 12):
        outcomes = []
        for seed in runs(100, scale):
            table, sheet, truth = study(seed, 10_000, samples, 30, depth=15)
            outcomes.append(score_regions(call_dmr(table, samples=sheet, **QUICK).labels, truth))
        fdp, power = np.transpose(outcomes)
        yield Row.mean(f"{samples // 2} against {samples // 2}", "FDR", fdp, at_most=0.05)
        yield Row.mean(f"{samples // 2} against {samples // 2}", "power", power)


def real_contrasts(scale):
    """Brainstem against adipose tissue within 4 donors (Kolde et al. 2016), and IMR90 against H1
    cells, 2 against 2 (Lister et al. 2009). dmrseq's published example output covers 43.56 to
    44.56 Mb of chromosome 21; ours is from the whole chromosome."""
    if not (folder := real_data("methylation")):
        return
    sheet = folder / "tissue450k_samples.tsv"
    tissue = call_dmr(folder / "tissue450k_chr17_18_beta.tsv.gz", samples=sheet, block="donor")
    yield Row("tissues, 33,798 probes", "regions", len(tissue.regions))
    counts, sheet = folder / "lister_chr21_counts.tsv.gz", folder / "lister_samples.tsv"
    ours = call_dmr(counts, samples=sheet, group="CellType").regions
    yield Row("cell lines, chromosome 21", "regions", len(ours))
    peer = pd.read_csv(folder / "lister_dmrseq_example_output.tsv", sep="\t")
    ours = ours[(ours["end"] >= peer["start"].min()) & (ours["start"] < peer["end"].max())]
    peer = peer[peer["qval"] < 0.05]
    overlap = np.less.outer(ours["start"].to_numpy(), peer["end"].to_numpy())
    overlap &= np.greater_equal.outer(ours["end"].to_numpy(), peer["start"].to_numpy())
    same = np.equal.outer(np.sign(ours["effect"].to_numpy()), np.sign(peer["beta"].to_numpy()))
    setting = "cell lines, dmrseq's stretch"
    yield Row(setting, "regions", len(ours), published=len(peer))
    yield Row(setting, "dmrseq's regions that one of ours overlaps", int(overlap.any(0).sum()))
    yield Row(setting, "of those, with the same direction", int((overlap & same).any(0).sum()))
    yield Row(setting, "our regions that one of dmrseq's overlaps", int(overlap.any(1).sum()))


STUDIES = [
    shuffled_labels,
    few_samples,
    summary_statistics,
    planted_regions,
    planted_counts,
    real_contrasts,
]
