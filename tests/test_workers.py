"""Threads and Dask give the result of one thread."""

import os
import signal
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spatialfdr import InputError, call_cnv
from spatialfdr.null import Plan, Replicator
from spatialfdr.workers import in_parts, on_threads, workers
from tests.command_cases import small_run
from tests.commands.cnv import cases

TRACK = cases.track(0, "wavy", 12)[0]
COHORT = TRACK.drop(columns="log2").assign(
    **{f"s{seed}": cases.track(seed, z=8)[0]["log2"] for seed in range(5)}
)
COMMANDS = ["cnv", "dmr", "hotspots", "clusters", "field", "recurrent"]


def assert_same(first, second):
    assert len(first.regions)
    pd.testing.assert_frame_equal(first.candidates, second.candidates, check_exact=True)
    pd.testing.assert_frame_equal(first.strata, second.strata, check_exact=True)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_replicate_depends_on_its_number_and_the_seed_alone():
    def draws(seed, jobs, batch):
        def task(rngs):
            return [rng.random() for rng in rngs]

        with Replicator.start(task, Plan(20, seed, jobs), batch) as replicator:
            return [*replicator.run(0, 7), *replicator.run(7, 20)]

    assert draws(0, 1, 1) == draws(0, 3, 4)
    assert len({*draws(0, 1, 1), *draws(1, 1, 1)}) == 40


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_the_same_on_threads_and_on_a_cluster(command, client):
    alone = small_run(command)
    assert_same(alone, small_run(command, jobs=3))
    assert_same(alone, small_run(command, scheduler=client))


def test_a_cohort_spreads_its_samples(client):
    alone = call_cnv(COHORT, replicates=40, jobs=1)
    assert_same(alone, call_cnv(COHORT, replicates=40, jobs=2))
    assert_same(alone, call_cnv(COHORT, replicates=40, scheduler=client.scheduler.address))


def test_a_worker_that_dies_midway_changes_nothing(client):
    before, killed = client.run(os.getpid), []

    def kill_one(done, total):
        if done > total / 3 and not killed:
            killed.append(min(before.values()))
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    result = call_cnv(TRACK, replicates=600, scheduler=client, progress=kill_one)
    assert killed[0] not in client.run(os.getpid).values()
    assert_same(call_cnv(TRACK, replicates=600, jobs=1), result)


def test_without_dask_the_install_command_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[dask\]"):
        call_cnv(TRACK, scheduler="anything")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_leaves_the_cores_to_its_own_threads(command):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    small_run(command)
    seen = set()
    with threadpool_limits(2, "blas"):
        small_run(command, progress=lambda *_: seen.update(blas_threads()))
        assert (seen, blas_threads()) == ({1}, {2})


def test_threads_keep_the_order_and_raise_the_error_of_the_first_item():
    later_failed, begun = threading.Event(), []

    def fail(number):
        begun.append(number)
        if number == 0:
            assert later_failed.wait(60)
        later_failed.set()
        raise IndexError(number)

    assert on_threads(lambda number: -number, range(100), 3) == [*range(0, -100, -1)]
    with pytest.raises(IndexError, match=r"^0$"):
        on_threads(fail, range(100), 2)
    assert sorted(begun) == [0, 1]


def test_a_result_waits_for_no_later_one_and_few_items_are_taken_ahead():
    first_is_in, taken = threading.Event(), []

    def task(number):
        assert first_is_in.wait(60) if number else not first_is_in.wait(0.01)
        return number

    with workers(task, 2, ahead=3) as spread:
        results = spread(taken.append(number) or number for number in range(50))
        assert (next(results), len(taken)) == (0, 6)
        first_is_in.set()
        assert list(results) == [*range(1, 50)]


@pytest.mark.parametrize("rows", [3, 10, 101])
def test_parts_give_what_the_whole_would(rows):
    def columns(values):
        return np.column_stack([values > 4, values % 2 == 0])

    values = np.arange(rows)
    np.testing.assert_array_equal(in_parts(columns, values, 2, 5), columns(values), strict=True)
