"""Copy number, beside DNAcopy's circular binary segmentation."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Job, Measurement, run_r, timed
from spatialfdr import call_cnv
from tests.commands.cnv import cases
from tests.simulation import score_regions

_DNACOPY = """
track <- read.csv("track.csv")
array <- CNA(track$log2, track$chrom, track$position, data.type = "logratio", presorted = TRUE)
time <- system.time(found <- segment(array, verbose = 0))
write.csv(found$output, "segments.csv")
write.csv(data.frame(wall = time[["elapsed"]], cpu = time[["user.self"]]), "time.csv")
"""


def _track(size, noise, signal):
    """No signal, a "tumour", or "events": twenty, 5 to 300 probes wide, with a z-score of 10."""
    if signal is None:
        return cases.track(0, noise, 0, size, chromosomes=22)
    if signal == "tumour":
        table, mean = cases.tumour(0, 0.45, 200, noise, size)
        return table, np.cumsum(np.append(True, np.diff(mean) != 0)) * (mean != 0)
    widths = np.geomspace(5, 300, 20).round().astype(int)
    rng = np.random.default_rng(0)
    truth, mean = cases.planted(rng, size, widths, 10 if noise == "white" else 14)
    return cases.frame(cases.SD * (mean + cases.NOISES[noise](rng, size)), 22), truth


def _with_segments(table, **options):
    result = call_cnv(table, **options)
    assert result.segments["n_sites"].sum() == len(table)
    return result


def ours(size, noise, signal="events", **options):
    table, truth = _track(size, noise, signal)
    warm_up = partial(_with_segments, cases.track(0, noise, 9)[0], replicates=20)
    result, *times = timed(partial(_with_segments, table, **options), warm_up)
    false, power = score_regions(result.labels, truth)
    return Measurement(*times, len(result.regions), false, power if signal else None)


def dnacopy(size, noise, signal="events"):
    """Its regions are the segments whose mean passes 0.1, the `min_effect` that ours uses."""
    table, truth = _track(size, noise, signal)
    segments, time = run_r("DNAcopy", _DNACOPY, {"track": table}, ["segments", "time"])
    called = segments["seg.mean"].abs() > 0.1
    false, power = score_regions(np.repeat(called.cumsum() * called, segments["num.mark"]), truth)
    return Measurement(
        *time.loc[0, ["wall", "cpu"]], called.sum(), false, power if signal else None
    )


def cohort(samples, size):
    tracks = [cases.track(seed, "wavy", 20, size, 20, 22)[0] for seed in range(samples)]
    values = pd.DataFrame({f"s{number}": track["log2"] for number, track in enumerate(tracks)})
    table = tracks[0][["chrom", "position"]].join(values)
    result, *times = timed(partial(call_cnv, table), partial(call_cnv, table[:5000], replicates=20))
    return Measurement(*times, len(result.regions))


def _beside_dnacopy(title, *case, rounds=1):
    return Job(
        f"cnv, {title}", partial(ours, *case), partial(dnacopy, *case), "DNAcopy", rounds=rounds
    )


JOBS = [
    _beside_dnacopy("850,000 probes, 45% altered, 200 cuts", 850_000, "white", "tumour", rounds=5),
    _beside_dnacopy("850,000 probes, white noise", 850_000, "white", None),
    _beside_dnacopy("850,000 probes, white noise, 20 events", 850_000, "white"),
    Job("cnv, the same with min_effect 0", partial(ours, 850_000, "white", min_effect=0)),
    _beside_dnacopy("85,000 probes, AR(1) 0.5", 85_000, "AR(1) 0.5", None),
    _beside_dnacopy("85,000 probes, AR(1) 0.5, 20 events", 85_000, "AR(1) 0.5"),
    Job(
        "cnv, 850,000 probes, 200 cuts, two threads",
        partial(ours, 850_000, "white", "tumour", jobs=2),
        partial(ours, 850_000, "white", "tumour", jobs=1),
        "one thread",
        rounds=11,
    ),
    Job("cnv, 8 samples of 850,000 probes, wavy noise", partial(cohort, 8, 850_000), large=True),
    Job(
        "cnv, 8.5 million probes, 200 cuts",
        partial(ours, 8_500_000, "white", "tumour"),
        partial(ours, 850_000, "white", "tumour"),
        "a tenth of the size",
        large=True,
        rounds=3,
    ),
]
