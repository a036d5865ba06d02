"""Copy number."""

from functools import cache, partial

import numpy as np
import pandas as pd

from spatialfdr import call_cnv
from spatialfdr.control import Level, SimulatedNull, decide
from spatialfdr.domain import Line
from spatialfdr.scan import WindowScan
from tests.commands.cnv import cases
from tests.simulation import score_regions
from validation.study import Row, real_data, runs

SIZE = 12_000
STRENGTH = {"white": 5.5, "t3": 5.5, "skewed": 5.5, "uneven": 6, "wavy": 12, "sine wave": 12}
STRENGTH["long memory"] = 16
call = partial(call_cnv, min_effect=0, replicates=99, jobs=1)


@cache
def _true_null(replicates=2000):
    line = Line.at(np.arange(SIZE), chromosomes=np.arange(SIZE) * 6 // SIZE)
    scan, rng = WindowScan(line), np.random.default_rng(0)
    found = [scan(scan.running(rng.normal(size=SIZE)), 1).score for _ in range(replicates)]
    replicate = np.repeat(np.arange(replicates), [len(scores) for scores in found])
    return scan, SimulatedNull(
        score=np.concatenate(found),
        replicate=replicate,
        stratum=0 * replicate,
        replicates=replicates,
    )


def _power_with_true_null(table, truth):
    scan, null = _true_null()
    found = scan(scan.running(table["log2"].to_numpy() / cases.SD), 1).candidates()
    called = found.take(decide(found.score, null, Level()).called)
    return len(set(truth[called.members]) - {0}) / truth.max()


def noises(scale):
    """12,000 probes on six chromosomes, `min_effect=0`, FDR 0.05, 99 replicates. With signal, six
    events 5 to 300 probes wide. Wavy noise is white plus smooth Gaussian waves of 0.35 its standard
    deviation; long memory is white plus 1/f noise; uneven noise
    differs by a factor of two between chromosomes."""
    for noise in cases.NOISES:
        seeds = runs(400 if noise in ("white", "AR(1) 0.5", "t3", "wavy") else 200, scale)
        calls = [len(call(cases.track(seed, noise)[0], seed=seed).regions) > 0 for seed in seeds]
        yield Row.mean(f"{noise}, no signal", "FDR", calls, at_most=0.05)
        tracks = [cases.track([seed, 1], noise, STRENGTH.get(noise, 9)) for seed in seeds]
        scored = [
            score_regions(call(table, seed=seed).labels, truth)
            for seed, (table, truth) in enumerate(tracks)
        ]
        false, power = np.transpose(scored)
        yield Row.mean(f"{noise}, signal", "FDR", false, at_most=0.05)
        yield Row.mean(f"{noise}, signal", "power", power, at_least=0.3)
        if noise == "white":
            best = np.mean([_power_with_true_null(*track) for track in tracks])
            yield Row.mean("white, signal", "power / true null's", power / best, at_least=0.85)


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
        tracks = (cases.enriched(seed) for seed in runs(200, scale))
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
        for seed in runs(200, scale):
            result = call(cases.unevenly_sampled(seed), bandwidth=bandwidth, fwer=0.9, seed=seed)
            predicted.append(result.null_rate[:2000].sum() / result.null_rate.sum())
            fell += list(result.regions["end"] <= 2_000_000)
        share = float(np.mean(predicted))
        yield Row.mean(name, "share of λ(t)", predicted)
        yield Row.mean(name, "share of false regions", fell, at_least=share, at_most=share)


def arrays(scale):
    """Real arrays with defaults. Coriell has four karyotyped autosomal events. PennCNV's example
    has five deletions by PennCNV's own calls (Wang et al. 2007)."""
    calls = call_cnv("data/coriell.csv").regions.query("chrom != 'X'")
    events = {("GM05296", "10"), ("GM05296", "11"), ("GM13330", "1"), ("GM13330", "4")}
    found = events & set(zip(calls["sample"], calls["chrom"], strict=True))
    yield Row("Coriell", "events found", len(found), at_least=4)
    yield Row("Coriell", "other autosomal calls", len(calls) - len(found), at_most=0)
    if path := real_data("cnv/penncnv_father.txt.gz"):
        calls = call_cnv(path).regions.query("chrom != 'X'")
        known = pd.DataFrame(
            [("3", 37.959), ("3", 75.6), ("11", 55.16), ("11", 81.19), ("20", 10.47)],
            columns=["chrom", "mb"],
        )
        hit = known.merge(calls, on="chrom").query("start < 1e6 * mb < end")
        yield Row("PennCNV", "deletions found", len(hit), at_least=3)
        yield Row("PennCNV", "other autosomal calls", len(calls) - len(hit))


STUDIES = [noises, whole_chromosomes, weights, null_rate, arrays]
