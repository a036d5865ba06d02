"""Recurrent changes in large cohorts, from a SEG file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Job, Measurement, timed
from spatialfdr import find_recurrent
from tests.commands.cnv.recurrent import cohorts


def ours(samples, burden=120, **options):
    """Twenty loci in a third of the samples each. 120 passengers make about 220 segments."""
    rng = np.random.default_rng(0)
    planted = cohorts.drivers(rng, 20)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.seg")
        cohorts.cohort(rng, samples, planted, burden=burden).to_csv(path, sep="\t", index=False)
        warm_up = partial(find_recurrent, cohorts.cohort(rng, 10), replicates=20)
        result, *times = timed(partial(find_recurrent, path, **options), warm_up)
    return Measurement(*times, len(result.regions), *cohorts.score(result.regions, planted))


JOBS = [
    Job(
        "recurrent, 1,000 samples of 220 segments",
        partial(ours, 1000),
        partial(ours, 1000, jobs=1),
        "one thread",
    ),
    Job("recurrent, 1,000 samples of 1,000 segments", partial(ours, 1000, 600), large=True),
    Job("recurrent, 10,000 samples of 220 segments", partial(ours, 10_000), large=True),
]
