"""The distance to the limit: each main job, beside the least that its replicates could cost.

A floor draws the replicates' random numbers and makes one pass over them. Where a replicate draws
far fewer numbers than it has to score, the pass is over what it scores. All run on one thread, and
the ratio is the share of our time that the floor would take. The last job is what the machine
itself gains from a second thread.
"""

from functools import partial

import numba
import numpy as np
from scipy.spatial import KDTree

from benchmarks.commands import clusters, cnv, dmr, hotspots
from benchmarks.harness import Job, Measurement, timed
from spatialfdr.null.replicates import generator
from spatialfdr.workers import on_threads, one_blas_thread

# Replicates that share a pass, so that it runs in vector code.
_TOGETHER = 32


def _floor(replicates, draw, one_pass, together=1):
    def run(count):
        for first in range(0, count, together):
            numbers = range(first, min(first + together, count))
            one_pass([draw(generator(0, number)) for number in numbers])

    np.empty(31 * 2**20, np.uint8)  # As in a run: it spares page faults.
    with one_blas_thread():
        return Measurement(*timed(partial(run, replicates), partial(run, 1))[1:])


def _bits(count, rng):
    return rng.bit_generator.random_raw(count // 2).view(np.uint32)


def uniform_numbers(count, replicates):
    """32 random bits for each probe or coordinate, and their sum."""
    return _floor(replicates, partial(_bits, count), lambda drawn: drawn[0].sum(dtype=np.uint32))


def relabelled_sums(sites, samples, replicates):
    """A permutation of the groups, and the sum of one group at each site."""
    values = generator(0).random((samples, sites), np.float32)
    group = (np.arange(samples) % 2).astype(np.float32)

    def one_pass(groups):
        return np.array(groups) @ values

    return _floor(replicates, lambda rng: rng.permutation(group), one_pass, _TOGETHER)


def circle_sums(count, share, replicates):
    """A random number for each area, and the total of each circle."""
    places = hotspots.simulated(count)[0][["x", "y"]].to_numpy()
    nearest = KDTree(places).query(places, int(share * count))[1].astype(np.uint32)

    def one_pass(maps):
        return _running_totals(np.ascontiguousarray(np.transpose(maps)), nearest)

    return _floor(replicates, partial(_bits, count), one_pass, 2 * _TOGETHER)


@numba.njit
def _running_totals(cases, nearest):
    totals = np.zeros_like(cases)
    for centre in range(len(nearest)):
        total = totals[centre]
        for rank in range(nearest.shape[1]):
            own = cases[nearest[centre, rank]]
            for replicate in range(len(own)):
                total[replicate] += own[replicate]
    return totals


def matrix_products(jobs):
    """Work that fits the cache and needs no Python, so that it shows what a second core gives."""
    matrix = generator(0).random((300, 300), np.float32)

    def products(count):
        for _ in range(count):
            matrix @ matrix

    return Measurement(*timed(partial(on_threads, products, [200] * 4, jobs))[1:])


def _beside_floor(title, replicates, ours, floor, floor_name):
    return Job(
        f"{title}, {replicates} replicates",
        partial(ours, replicates=replicates, jobs=1),
        partial(floor, replicates),
        f"floor: {floor_name}",
    )


JOBS = [
    _beside_floor(
        "cnv, 850,000 probes, 200 cuts",
        99,
        partial(cnv.ours, 850_000, "white", "tumour"),
        partial(uniform_numbers, 850_000),
        "a number for each probe, and their sum",
    ),
    _beside_floor(
        "dmr, 100,000 × (20 + 20)",
        199,
        partial(dmr.ours, 100_000, 40, 0.25),
        partial(relabelled_sums, 100_000, 40),
        "permutations, and a group's sum at each site",
    ),
    _beside_floor(
        "hotspots, 3,000 areas, share 0.1, Poisson null alone",
        999,
        partial(hotspots.ours, 3000, overdispersion=False),
        partial(circle_sums, 3000, 0.1),
        "a number for each area, and each circle's total",
    ),
    _beside_floor(
        "clusters, 135,864 uniform points",
        99,
        partial(clusters.ours, 135_864),
        partial(uniform_numbers, 2 * 135_864),
        "two numbers for each point, and their sum",
    ),
    Job(
        "the limit of two threads: matrix products",
        partial(matrix_products, 2),
        partial(matrix_products, 1),
        "one thread",
        rounds=5,
    ),
]
