"""Copy number in simulated tumours, beside DNAcopy."""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import Unavailable, run_r
from spatialfdr import call_cnv
from tests.commands.cnv import cases
from validation.study import Row, runs

NOISES = ("white", "AR(1) 0.5", "t3", "wavy")
CUTS = {0: 0, 0.15: 50, 0.3: 100, 0.45: 150, 0.6: 200}
BOUNDS = {
    "FDR of regions": {"at_most": 0.05},
    "FDR of breakpoints": {"at_most": 0.05},
    "altered probes called": {"at_least": 0.95},
    "breakpoints found": {"at_least": 0.92},
}
_DNACOPY = """
set.seed(0)
track <- read.csv("track.csv")
array <- CNA(as.matrix(track[-(1:2)]), track$chrom, track$position, presorted = TRUE)
write.csv(segment(smooth.CNA(array), verbose = 0)$output, "segments.csv")
"""


def _ours(table, mean, altered, seed):
    baseline = 0 if altered > 0.5 else None
    result = call_cnv(table, baseline=baseline, replicates=39, seed=seed, jobs=1)
    return cases.score_tumour(table, mean, result.labels, cases.reported_breakpoints(result))


def _dnacopy(tumours):
    """Its regions are the runs of segments beyond 0.1 on one side of the true baseline."""
    values = pd.DataFrame({number: table["log2"] for number, (table, _) in enumerate(tumours)})
    track = tumours[0][0][["chrom", "position"]].join(values)
    (found,) = run_r("DNAcopy", _DNACOPY, {"track": track}, ["segments"])
    for (table, mean), (_, own) in zip(tumours, found.groupby("ID", sort=False), strict=True):
        side = np.sign(own["seg.mean"]) * (own["seg.mean"].abs() > 0.1)
        within = own["chrom"].diff() == 0
        labels = np.repeat((~within | (side.diff() != 0)).cumsum() * (side != 0), own["num.mark"])
        first = own["num.mark"].cumsum() - own["num.mark"]
        yield cases.score_tumour(table, mean, labels.to_numpy(), first[within].to_numpy())


def tumours(scale):
    """12,000 probes on 22 chromosomes, in segments of 30 probes or more with one to five copies at
    80% purity. Noise has a standard deviation of 0.2. Defaults, but for 39 replicates, and the true
    baseline at 60%. A breakpoint is true if it is the nearest to a change, and within 5 probes.
    Changes of two standard deviations or more are to be found. The last column is DNAcopy, with
    `smooth.CNA` and defaults, on the first 5 tumours."""
    for noise in NOISES:
        for altered, cuts in CUTS.items():
            seeds = runs(200, scale)
            drawn = (cases.tumour([seed, cuts], altered, cuts, noise) for seed in seeds)
            ours = np.array([_ours(*own, altered, seed) for seed, own in enumerate(drawn)])
            first = [cases.tumour([seed, cuts], altered, cuts, noise) for seed in seeds[:5]]
            try:
                peer = [f"DNAcopy {x:.3f}" for x in np.mean(list(_dnacopy(first)), axis=0)]
            except Unavailable as reason:
                print(f"Skipped DNAcopy: it {reason}.", file=sys.stderr)
                peer = [None] * len(BOUNDS)
            setting = f"{noise}, {altered:.0%} altered, {cuts} cuts"
            for (name, bound), values, other in zip(BOUNDS.items(), ours.T, peer, strict=True):
                if not np.isnan(values).any():
                    yield Row.mean(setting, name, values, published=other, **bound)


STUDIES = [tumours]
