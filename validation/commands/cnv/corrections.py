"""Copy number after a correction for GC content or by a panel of normals."""

import numpy as np
import pandas as pd

from spatialfdr import call_cnv
from tests.commands.cnv.correction.libraries import Assay, score
from validation.study import Row, real_data, runs

# With fewer, and no GC content, the run warns that the rate does not hold.
_FEWEST_WITHOUT_GC = 5


def _call(data, seed, **options):
    return call_cnv(data, replicates=39, seed=seed, jobs=1, **options)


def _one_curve(table):
    """The usual correction: a curve through all bins, whatever their copy number."""
    logs = np.log2(table["count"] + 0.5)
    autosomal = ~table["chrom"].isin(["X", "Y"])
    curve = np.polynomial.Polynomial.fit(table["gc"][autosomal], logs[autosomal], 4)
    return table[["chrom", "start", "end"]].assign(log2=logs - curve(table["gc"]))


def tumours_that_go_with_gc(scale):
    """Counts in 5,500 bins, about 200 each, with a GC curve of each library's own. The richest 20%
    of the genome in GC gains a copy, and the poorest 20% loses one. Segments are about 80 bins
    long, or are the isochores themselves. `--gc` and 39 replicates; `--purity` is given. A region
    is false if no bin in it changed in its direction. The last column is the same run after one
    curve through all bins, for the first 20 tumours."""
    for purity, isochores in ((0, False), (0.8, False), (0.3, False), (0.8, True), (0.3, True)):
        ours, usual, warned = [], [], []
        for seed in runs(100, scale):
            assay = Assay([seed, 1], artefacts=False)
            mean = assay.changes_with_gc(purity, isochores=isochores)
            table, options = assay.sample(mean), {"sex": "drop", "purity": purity or None}
            result = _call(table, seed, gc="gc", **options)
            ours.append(score(result, mean))
            warned.append(bool(result.warnings))
            if seed < 20:
                usual.append(score(_call(_one_curve(table), seed, **options), mean))
        setting = f"purity {purity:.0%}, {'isochores' if isochores else 'segments'}"
        setting = setting if purity else "no change"
        (false, found), peer = np.transpose(ours), [f"one curve {x:.3f}" for x in np.mean(usual, 0)]
        yield Row.mean(setting, "FDR", false, at_most=0.05, published=peer[0])
        if purity:
            least = 0.95 if purity > 0.5 or not isochores else 0.5
            yield Row.mean(setting, "changed bins called", found, at_least=least, published=peer[1])
        else:
            yield Row.mean(setting, "runs with a warning", warned, at_most=0.05)


def panels(scale):
    """Counts in 6,000 bins on 24 chromosomes. Bins differ in yield, each library has its own GC
    curve and its own amount of two patterns (one with waves), and 3% of the bins are five times as
    noisy, half of them in blocks. The sex of each normal and of the sample is drawn at random, and
    X and Y count. Each panel serves a sample with no change, and a tumour at 80% purity whose
    changes go with GC. Defaults, but for 39 replicates. Fewer than five normals without `--gc` give
    a warning, and have no bound."""
    for count, gc in [(n, "gc") for n in (1, 2, 3, 10, 30)] + [(n, None) for n in (3, 5, 10, 30)]:
        rows = []
        for seed in runs(60, scale):
            assay = Assay([seed, 2])
            options = {"normals": assay.normals(assay.rng.random(count) < 0.5), "gc": gc}
            mean, male = assay.changes_with_gc(0.8), assay.rng.random() < 0.5
            quiet = _call(assay.sample(male=male), seed, **options)
            tumour = score(_call(assay.sample(mean, male), seed, **options), mean)
            rows.append((len(quiet.regions) > 0, bool(quiet.warnings), *tumour))
        setting = f"{count} normal{'s' * (count > 1)}{', --gc' if gc else ''}"
        rate = 0.05 if gc or count >= _FEWEST_WITHOUT_GC else None
        alarms, warned, false, found = np.transpose(rows)
        yield Row.mean(setting, "no change: runs with a region", alarms, at_most=rate)
        yield Row.mean(setting, "no change: runs with a warning", warned, at_most=rate)
        yield Row.mean(setting, "tumour: FDR", false, at_most=rate)
        yield Row.mean(setting, "tumour: changed bins called", found, at_least=rate and 0.7)


def real_counts(scale):
    """QDNAseq's glioma LGG150 (Scheinin et al. 2014) from its counts, with `--gc`. Waves are the
    running medians of 100 bins on chromosomes 7 and 8, which have no broad change. Then each of
    CNVkit's four normal exomes (Talevich et al. 2016; chromosome 1) against the other three."""
    if path := real_data("cnv/lgg150_counts.csv.gz"):
        table = pd.read_csv(path)
        for setting, options in (("uncorrected", {"scale": "counts"}), ("--gc", {"gc": "gc"})):
            result = call_cnv(table, jobs=1, **options)
            kept = (result.row_site >= 0) & (table["chromosome"] < 9)
            both = table.loc[kept, ["gc"]].assign(
                value=result.sites["value"].to_numpy()[result.row_site[kept]]
            )
            waves = both.rolling(100).median()
            yield Row(f"LGG150, {setting}", "regions", len(result.regions))
            yield Row(
                f"LGG150, {setting}",
                "waves' rank correlation with GC",
                waves.corr("spearman").iloc[0, 1],
            )
            yield Row(f"LGG150, {setting}", "waves' standard deviation", waves["value"].std())
    if folder := real_data("cnv/cnvkit_normals"):
        files = sorted(folder.iterdir())
        for file in files:
            regions = call_cnv(file, normals=[f for f in files if f != file], jobs=1).regions
            own = regions.query("chrom == '1'").sort_values("start")
            places = ", ".join(f"{r.start / 1e6:.2f} ({r.effect:+.1f})" for r in own.itertuples())
            name = file.name.split(".")[0]
            yield Row(name, "autosomal regions", len(own), published=f"at Mb: {places}")
            yield Row(name, "longest, in kb", (own["end"] - own["start"]).max() / 1000)


STUDIES = [tumours_that_go_with_gc, panels, real_counts]
