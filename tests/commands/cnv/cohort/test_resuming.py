"""A cohort is the same on threads and on Dask, and after a worker or the run has been killed."""

import json
import os
import signal
import subprocess
import sys

import pytest

from spatialfdr import InputError, call_cnv, load
from spatialfdr.commands.cnv.pipeline import Pipeline
from tests.commands.cnv.cohorts import QUICK, assert_same_run, wide_table, write_files

TABLE = wide_table(12)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
# The command line, which dies without warning once three samples are finished.
KILLED = """
import os, signal
from spatialfdr.cli.main import main
from spatialfdr.commands.cnv.cohort.checkpoint import Checkpoint
keep, count = Checkpoint.keep, iter(range(3))
def dying(*arguments):
    if next(count, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return keep(*arguments)
Checkpoint.keep = dying
main()
"""


@pytest.fixture
def files(tmp_path):
    return write_files(TABLE.iloc[:, :6], tmp_path / "in")


@pytest.fixture
def read_here(monkeypatch):
    """The samples that this process has read."""
    names, prepare = [], Pipeline.prepare

    def counted(self, run, source, name=None):
        names.append(name)
        return prepare(self, run, source, name)

    monkeypatch.setattr(Pipeline, "prepare", counted)
    return names


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def stop_after(samples):
    def progress(done, total):
        if done >= samples * QUICK["replicates"]:
            raise KeyboardInterrupt

    return progress


def test_a_stopped_run_calls_only_the_rest(files, tmp_path, read_here):
    with pytest.raises(KeyboardInterrupt):
        call_cnv(files, checkpoint=tmp_path / "kept", progress=stop_after(2), **QUICK)
    resumed = call_cnv(files, checkpoint=tmp_path / "kept", replicates=39, jobs=2)
    assert read_here == ["s1", "s2", "s3", "s4"]
    assert_same_run(resumed, call_cnv(files, **QUICK))


def test_nothing_is_resumed_from_other_inputs_or_settings(files, tmp_path, read_here):
    weights, genes = tmp_path / "weights.csv", tmp_path / "genes.bed"
    weights.write_text("stratum,weight\n1,2\n")
    genes.write_text("1\t0\t900000\tA\n")

    def read(data=files[:2], **options):
        read_here.clear()
        call_cnv(data, checkpoint=tmp_path / "kept", **QUICK | options)
        return "".join(read_here)

    assert (read(), read()) == ("s1s2", "")
    assert read(files[:3]) == "s3"
    for options in [{"seed": 1}, {"min_effect": 0.2}, {"region": "1"}, {"replicates": 40}]:
        assert read(**options) == "s1s2"
    for name, file, old, new in [("weights", weights, "2", "3"), ("genes", genes, "A", "B")]:
        assert (read(**{name: file}), read(**{name: file})) == ("s1s2", "")
        file.write_text(file.read_text().replace(old, new))
        assert read(**{name: file}) == "s1s2"
    for _ in range(2):
        assert read(null=lambda rng, size: rng.normal(0, 0.2, size)) == "s1s2"

    before = files[1].stat()
    files[1].write_text(files[1].read_text().replace("0.1", "0.2", 1))
    os.utime(files[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    files[0].touch()
    assert read() == "s2"
    for path in (tmp_path / "kept").glob("*.zip"):
        path.write_bytes(path.read_bytes()[:100])
    assert read() == "s1s2"

    wide = tmp_path / "wide.parquet"
    TABLE.iloc[:, :4].to_parquet(wide)
    assert (read(wide), read(wide)) == ("s1s2", "")
    TABLE.iloc[1:, :4].to_parquet(wide)
    assert read(wide) == "s1s2"


def test_one_table_refuses_a_checkpoint(files, tmp_path):
    with pytest.raises(InputError, match="--checkpoint is for a cohort"):
        call_cnv(files[0], checkpoint=tmp_path / "kept")


def test_a_killed_command_resumes_and_its_record_repeats_it(files, tmp_path):
    def run(*words):
        return subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)

    command = "cnv", *files, "--replicates", "39", "-o", tmp_path / "out"
    assert run("-c", KILLED, *command).returncode == -signal.SIGKILL
    assert not (tmp_path / "out").exists()
    assert "Resuming: 3 of 4" in run("-m", "spatialfdr", *command).stderr
    again = run("-m", "spatialfdr", "cnv", "--settings", tmp_path / "out", "-o", tmp_path / "again")
    assert (again.returncode, "Resuming" in again.stderr) == (0, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again", "in", "out"]
    for name in json.loads((tmp_path / "out" / "run.json").read_text())["files"]:
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    assert_same_run(load(tmp_path / "out"), call_cnv(files, **QUICK))


@pytest.mark.parametrize("data", ["in", "wide.parquet"])
def test_workers_read_their_own_samples(data, client, files, tmp_path, monkeypatch, read_here):
    TABLE.iloc[:, :6].to_parquet(tmp_path / "wide.parquet")
    monkeypatch.chdir(tmp_path)
    result = call_cnv(data, scheduler=client, replicates=39)
    assert read_here == []
    assert_same_run(result, call_cnv(data, **QUICK))


def test_the_client_reads_what_the_workers_cannot(client, files, tmp_path, read_here):
    with files[0].open() as private:
        # This path leads to the file in this process alone.
        data = [f"/dev/fd/{private.fileno()}", *files[1:], tmp_path / "absent.tsv"]
        result = call_cnv(data, scheduler=client, replicates=39)
        assert read_here == ["sample", "absent"]
        assert_same_run(result, call_cnv(data, **QUICK))
    assert len(result.samples) == 4


def test_a_killed_worker_and_a_stopped_run_change_nothing(client, tmp_path):
    files, alive = write_files(TABLE, tmp_path / "in"), list(client.run(os.getpid).values())
    options = {"scheduler": client, "replicates": 39, "checkpoint": tmp_path / "kept"}

    def kill_one(done, total):
        if len(alive) == 2:
            os.kill(alive.pop(), signal.SIGKILL)

    with pytest.raises(KeyboardInterrupt):
        call_cnv(files, progress=stop_after(2), **options)
    result = call_cnv(files, progress=kill_one, **options)
    assert len(alive) == 1
    assert_same_run(result, call_cnv(files, **QUICK))
