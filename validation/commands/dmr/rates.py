"""Differentially methylated regions."""

import numpy as np
import pandas as pd

from spatialfdr import call_dmr
from spatialfdr.control import benjamini_hochberg
from tests.commands.dmr.cases import (
    beta_table,
    count_table,
    null_betas,
    plant,
    positions,
    sheet_of,
    shifted,
)
from tests.simulation import score_regions
from validation.commands.dmr.backgrounds import ANY, QUICK, saliva, saliva_subset, t_tests
from validation.study import Row, real_data, runs

# At which per-probe BH is tried, to match its realised FDR to ours.
BH_LEVELS = np.geomspace(0.0005, 0.05, 15)


def _calls_any(table, sheet, **options):
    return len(call_dmr(table, samples=sheet, **QUICK, **options).regions) > 0


def shuffled_labels(scale):
    """Saliva methylation at 25,139 CpGs in 100 people (Rounge et al. 2016), with traits that are
    drawn at random, at FDR 0.05 with 99 replicates. The confounder has a correlation of 0.6 with
    the group, and adds 0.5 logits per standard deviation in 50 regions."""
    if not saliva():
        return
    position, beta = saliva()
    table, called = beta_table(position, beta), {}
    for seed in runs(60, scale):
        rng = np.random.default_rng(seed)
        group = rng.permutation(100) % 2
        age = 1.2 * (group - 0.5) + 0.8 * rng.normal(size=100)
        aged = beta_table(position, shifted(beta, plant(rng, position, 50), age, 0.5))
        cases = {
            "50 against 50": (table, sheet_of(group), None),
            "lognormal trait": (table, sheet_of(rng.lognormal(size=100)), None),
            "confounder, adjusted for": (aged, sheet_of(group, age=age), "age"),
        }
        if seed < 5:
            cases["confounder, left out of the model"] = aged, sheet_of(group), None
        for name, (data, sheet, covariates) in cases.items():
            called.setdefault(name, []).append(
                _calls_any(data, sheet, covariates=covariates, seed=seed)
            )
    for name, events in called.items():
        yield Row.mean(name, ANY, events, at_most=None if "left out" in name else 0.05)


def uneven_coverage(scale):
    """Simulated counts with no effect, and one group sequenced 5 times deeper."""
    for deep, shallow in ((6, 6), (9, 3)):
        events, group = [], np.repeat([1, 0], [deep, shallow])
        for seed in runs(60, scale):
            rng = np.random.default_rng(seed)
            table = count_table(
                rng, positions(rng, 4000), null_betas(rng, 4000, 12), 5 + 20 * group
            )
            events.append(_calls_any(table, sheet_of(group), seed=seed))
        yield Row.mean(f"{deep} at coverage 25 against {shallow} at 5", ANY, events, at_most=0.05)


def _planted_run(seed, samples, size, scale):
    """The false share and power: ours, ours with fwer, and per-probe BH at each level."""
    rng, group = np.random.default_rng(seed), np.arange(samples) % 2
    position, beta = saliva_subset(rng, samples)
    truth = plant(rng, position, 50)
    beta = shifted(beta, truth, group, size, scale)
    result = call_dmr(beta_table(position, beta), samples=sheet_of(group), seed=seed, **QUICK)
    p = np.nan_to_num(t_tests(beta, group).pvalue, nan=1)
    labels = [result.labels, result.at_level(fwer=0.05).labels]
    for level in BH_LEVELS:
        hits = benjamini_hochberg(p, level)
        labels.append(np.cumsum(np.diff(hits.astype(int), prepend=0) > 0) * hits)
    return [score_regions(found, truth) for found in labels]


def planted_regions(scale):
    """50 regions of 5 to 30 CpGs are planted in the saliva data with shuffled labels. Per-probe BH
    is on t-tests of M-values: adjacent hits form a region, and one hit anywhere in a planted
    region counts as finding it. It is run at 0.05, and at the highest of 15 levels at which its
    regions' realised FDR is no more than ours. A shift in beta is a very large effect at the few
    sites near 0 or 1, which suits a test of single sites."""
    designs = (100, 0.4, "logit"), (20, 0.9, "logit"), (6, 2, "logit"), (100, 0.03, "beta")
    for samples, size, unit in designs if saliva() else ():
        outcomes = [_planted_run(seed, samples, size, unit) for seed in runs(20, scale)]
        (fdp, _, *bh_fdp), (power, fwer_power, *bh_power) = np.transpose(outcomes)
        setting = f"{samples // 2} against {samples // 2}, {unit} shift of {size}"
        yield Row.mean(setting, "FDR", fdp, at_most=0.05)
        yield Row.mean(setting, "power", power)
        yield Row.mean(setting, "power above that of fwer", power - fwer_power, at_least=0)
        yield Row.mean(setting, "BH at 0.05: FDR of its regions", bh_fdp[-1])
        yield Row.mean(setting, "BH at 0.05: power", bh_power[-1])
        equal = np.flatnonzero(np.mean(bh_fdp, axis=1) <= fdp.mean()).max(initial=0)
        name = f"BH at {BH_LEVELS[equal]:.2g}"
        yield Row.mean(setting, f"{name}: FDR of its regions", bh_fdp[equal])
        yield Row.mean(setting, f"{name}: power", bh_power[equal])
        yield Row.mean(setting, "power above BH at equal FDR", power - bh_power[equal], at_least=0)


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
    result = call_dmr(counts, samples=sheet, group="CellType")
    ours, sites = result.regions, result.sites
    yield Row("cell lines, chromosome 21", "regions", len(ours))
    peer = pd.read_csv(folder / "lister_dmrseq_example_output.tsv", sep="\t")
    ours = ours[(ours["end"] >= peer["start"].min()) & (ours["start"] < peer["end"].max())]
    peer = peer[peer["qval"] < 0.05]
    overlap = _overlap(ours, peer)
    same = np.equal.outer(np.sign(ours["effect"].to_numpy()), np.sign(peer["beta"].to_numpy()))
    setting = "cell lines, dmrseq's stretch"
    yield Row(setting, "regions", len(ours), published=len(peer))
    yield Row(setting, "dmrseq's regions that one of ours overlaps", int(overlap.any(0).sum()))
    yield Row(setting, "of those, with the same direction", int((overlap & same).any(0).sum()))
    yield Row(setting, "our regions that one of dmrseq's overlaps", int(overlap.any(1).sum()))
    inside = _overlap(sites, peer)
    large = peer[np.abs(sites["effect"].fillna(0).to_numpy() @ inside / inside.sum(0)) >= 0.2]
    focal = call_dmr(counts, samples=sheet, group="CellType", min_effect=0.2).regions
    yield Row(setting, "dmrseq's regions that differ by 0.2 or more", len(large))
    found = int(_overlap(focal, large).any(0).sum())
    yield Row(setting, "of those, overlapped with `min_effect` 0.2", found)


def _overlap(ours, peer):
    """The peer's positions count from 1."""
    overlap = np.less.outer(ours["start"].to_numpy(), peer["end"].to_numpy())
    return overlap & np.greater_equal.outer(ours["end"].to_numpy(), peer["start"].to_numpy())


STUDIES = [shuffled_labels, uneven_coverage, planted_regions, real_contrasts]
