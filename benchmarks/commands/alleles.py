"""Copy number with allele fractions, beside the same run without them."""

from functools import partial

import numpy as np

from benchmarks.harness import Job, Measurement, timed
from spatialfdr import call_cnv
from tests.commands.cnv.alleles import genomes
from tests.simulation import score_regions


def ours(size, baf):
    """Thirty events of 1/200 of the probes each, at 50% purity."""
    rng = np.random.default_rng(0)
    truth, copies = genomes.layout(rng, size, list(genomes.DIRECTIONS) * 10, size // 200)
    table = genomes.array(rng, copies, 0.5, chromosomes=22)
    warm_up = partial(call_cnv, table[:5000], baf=baf, replicates=20)
    result, *times = timed(partial(call_cnv, table, baf=baf), warm_up)
    return Measurement(*times, len(result.regions), *score_regions(result.labels, truth))


JOBS = [
    Job(
        f"cnv with baf, {size:,} SNPs",
        partial(ours, size, "baf"),
        partial(ours, size, None),
        "no baf",
    )
    for size in (85_000, 850_000)
]
