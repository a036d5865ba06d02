"""Copy number from counts, with a panel of normals and GC content."""

from functools import partial

import numpy as np

from benchmarks.harness import Job, Measurement, timed
from spatialfdr import call_cnv
from tests.commands.cnv.correction.libraries import Assay, score


def ours(bins, normals, **options):
    assay, small = Assay(0, bins), Assay(0, 1200)
    mean = assay.focal_changes(width=40)
    panel = assay.normals(np.arange(normals) % 2) if normals else None
    run = partial(call_cnv, assay.sample(mean), gc="gc", normals=panel, sex="drop", **options)
    result, *times = timed(run, partial(call_cnv, small.sample(), gc="gc", replicates=99))
    return Measurement(*times, len(result.regions), *score(result, mean))


JOBS = [
    Job(
        "cnv, 200,000 bins of counts, GC content and 30 normals",
        partial(ours, 200_000, 30),
        partial(ours, 200_000, 0),
        "GC content alone",
        large=True,
    ),
]
