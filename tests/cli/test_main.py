import inspect
import io
import json
import os
import pty
import signal
import subprocess
import sys
import typing
from pathlib import Path

import pandas as pd
import pytest

import spatialfdr
from spatialfdr.cli.signatures import read_signature
from spatialfdr.commands import COMMANDS

ROOT = Path(__file__).parents[2]
CORIELL = ROOT / "data" / "coriell.csv"
PROGRAM = [sys.executable, "-m", "spatialfdr"]


def run(*arguments, **options):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, **options)


def test_regions_go_to_stdout_and_the_folder(tmp_path):
    flags = ["--fwer", "0.1", "--sex", "drop", "--min-size", "3", "--replicates", "99"]
    done = run("cnv", "-", *flags, "-o", tmp_path / "out", input=CORIELL.read_text())
    expected = spatialfdr.call_cnv(CORIELL, fwer=0.1, sex="drop", min_size=3, replicates=99)
    printed = pd.read_csv(io.StringIO(done.stdout), sep="\t")
    assert done.returncode == 0
    assert printed["score"].tolist() == pytest.approx(expected.regions["score"].tolist())
    assert expected.headline() in done.stderr
    assert (tmp_path / "out" / "regions.tsv").read_text() == done.stdout
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert (record["settings"]["fwer"], record["seed"]) == (0.1, 0)


def test_a_terminal_gets_a_table():
    ours, theirs = pty.openpty()
    command = [*PROGRAM, "cnv", CORIELL, "-q", "--replicates", "99"]
    subprocess.run(command, stdout=theirs, cwd=ROOT, check=True)
    shown = os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    assert "GM13330" in shown
    assert "\t" not in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([CORIELL, "--fdr", "5"], "use 0.05"), (["absent.csv"], "absent.csv")],
)
def test_bad_input_exits_2_with_one_line_and_no_output(tmp_path, arguments, message):
    done = run("cnv", *arguments, "-o", tmp_path / "out")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_ctrl_c_during_the_replicates_leaves_nothing(tmp_path):
    command = [*PROGRAM, "cnv", CORIELL, "--replicates", "1000000", "-o", tmp_path / "out"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        cwd=ROOT,
        # A test run in the background inherits a SIGINT that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("Null replicates") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == "Interrupted."
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerical_library():
    done = run("cnv", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--min-effect" in done.stdout
    assert "spatialfdr.cli.help" in loaded
    assert not loaded & {"numpy", "pandas", "numba"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_keyword_is_a_flag_with_help(command):
    function = getattr(COMMANDS[command].part("analysis"), COMMANDS[command].function)
    parameters = inspect.signature(function).parameters.values()
    expected = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    for shared in (p for p in parameters if p.kind is p.VAR_KEYWORD):
        expected |= set(typing.get_args(shared.annotation)[0].__annotations__)
    flags = read_signature(COMMANDS[command]).keywords
    assert {flag.name for flag in flags if flag.help} == expected - {"progress"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_gives_one_message():
    with Path("/dev/full").open("w") as full:
        command = [*PROGRAM, "pvalues", "-", "-q"]
        done = subprocess.run(
            command, input=b"p\n1e-9\n0.5\n0.7\n", stdout=full, stderr=subprocess.PIPE, cwd=ROOT
        )
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"No space left" in done.stderr


@pytest.mark.parametrize("kilobytes", [4, 40])
def test_a_disk_that_fills_gives_one_message_and_no_folder(tmp_path, kilobytes):
    """A limit on the size of files stands for the disk. The GeoPackage's writer meets it too."""
    arguments = ["hotspots", "data/ny_leukemia.csv", "--replicates", "99", "-q"]
    code = (
        "import resource, signal, sys, spatialfdr.cli.main as cli, spatialfdr.report.folder as f\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); write = f._write_files\n"
        f"limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, ({kilobytes * 1024},) * 2)\n"
        "f._write_files = lambda *given: limit() or write(*given); cli.main()"
    )
    command = [sys.executable, "-c", code, *arguments, "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "has room" in done.stderr
    assert not list(tmp_path.iterdir())
