"""Methylation: planted regions in autoregressive noise. Times start from tables in memory."""

import tempfile
from functools import partial
from inspect import signature
from pathlib import Path

import numpy as np

from benchmarks.harness import Job, Measurement, Unavailable, timed
from spatialfdr import call_dmr
from tests.commands.dmr.cases import study
from tests.simulation import score_regions


def ours(sites, samples, size, depth=None, **options):
    table, sheet, truth = study(0, sites, samples, sites // 2000, size, depth)
    small = table.iloc[:5000]
    result, wall, cpu = timed(
        lambda: call_dmr(table, samples=sheet, **options),
        lambda: call_dmr(small, samples=sheet, **options),
    )
    return Measurement(wall, cpu, len(result.regions), *score_regions(result.labels, truth))


def mne_clusters(sites, samples, size, replicates):
    """On M-values, at its default threshold. It controls the familywise error rate."""
    try:
        from mne.stats import permutation_cluster_test
    except ImportError as error:
        raise Unavailable("pip install mne") from error
    table, sheet, truth = study(0, sites, samples, sites // 2000, size)
    beta = table[sheet["sample"]].to_numpy(float).T
    groups = [np.log2(beta / (1 - beta))[sheet["group"] == name] for name in ("case", "control")]
    # The keyword of the seed depends on the version.
    seed = {"rng" if "rng" in signature(permutation_cluster_test).parameters else "seed": 0}
    test = partial(
        permutation_cluster_test, n_permutations=replicates, tail=1, verbose="error", **seed
    )
    (_, clusters, p, _), wall, cpu = timed(
        lambda: test(groups), lambda: test([group[:, :5000] for group in groups])
    )
    labels = np.zeros(sites, int)
    for number in np.flatnonzero(p <= 0.05):
        labels[clusters[number]] = number + 1
    return Measurement(wall, cpu, int((p <= 0.05).sum()), *score_regions(labels, truth))


def whole_genome_from_file(chromosomes=28):
    """One simulated chromosome of a million CpGs, written many times over."""
    table, sheet, truth = study(0, 1_000_000, 6, 500, 1.5, depth=15)
    rows = table.drop(columns="chrom").to_csv(sep="\t", index=False, header=False).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.tsv")
        with path.open("wb") as file:
            file.write("\t".join(table.columns).encode())
            for number in range(1, chromosomes + 1):
                file.write((b"\n" + rows[:-1]).replace(b"\n", b"\nchr%d\t" % number))
        result, wall, cpu = timed(
            lambda: call_dmr(path, samples=sheet),
            lambda: call_dmr(table.iloc[:5000], samples=sheet),
        )
    truth = np.concatenate([(truth + 500 * k) * (truth > 0) for k in range(chromosomes)])
    return Measurement(wall, cpu, len(result.regions), *score_regions(result.labels, truth))


JOBS = [
    Job(
        "dmr, 100,000 × (20 + 20), 100 permutations",
        partial(ours, 100_000, 40, 0.25, replicates=100),
        partial(mne_clusters, 100_000, 40, 0.25, 100),
        "MNE permutation_cluster_test",
        rounds=7,
    ),
    Job(
        "dmr, the same on two threads",
        partial(ours, 100_000, 40, 0.25, replicates=100, jobs=2),
        partial(ours, 100_000, 40, 0.25, replicates=100, jobs=1),
        "one thread",
        rounds=5,
    ),
    Job("dmr, 850,000 × 100, defaults", partial(ours, 850_000, 100, 0.17)),
    Job(
        "dmr, 850,000 × 100, 499 permutations, two threads",
        partial(ours, 850_000, 100, 0.17, replicates=499, jobs=2),
        partial(ours, 850_000, 100, 0.17, replicates=499, jobs=1),
        "one thread",
        rounds=5,
    ),
    Job(
        "dmr, 8.5 million × 20, defaults",
        partial(ours, 8_500_000, 20, 0.4),
        partial(ours, 850_000, 20, 0.4),
        "a tenth of the size",
        large=True,
        rounds=3,
    ),
    Job("dmr, counts at 28 million CpGs × 6, with reading", whole_genome_from_file, large=True),
]
