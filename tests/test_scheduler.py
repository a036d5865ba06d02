"""A scheduler of the test's own, on this machine, that has no worker or stops."""

import threading

import pytest

from spatialfdr import InputError
from tests.command_cases import small_run

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "processes": False}


def test_a_run_says_that_it_waits_for_a_worker_and_then_goes_on(caplog):
    with distributed.LocalCluster(n_workers=0, protocol="tcp://", **LOCAL) as cluster:
        threading.Timer(3, cluster.scale, [1]).start()
        result = small_run("field", scheduler=cluster.scheduler_address)
    assert "Waiting for a worker" in caplog.text
    assert result.regions.equals(small_run("field").regions)


def test_a_scheduler_that_stops_gives_one_error():
    with distributed.LocalCluster(n_workers=1, protocol="tcp://", **LOCAL) as cluster:
        address = cluster.scheduler_address
        with pytest.raises(InputError, match=f"{address} stopped answering"):
            small_run(
                "field", replicates=9999, scheduler=address, progress=lambda *_: cluster.close()
            )
