"""What a benchmark job is. A module in a folder of benchmarks/ has a list JOBS."""

import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median


class Unavailable(Exception):
    """A peer is not installed. The message says how to get it."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float | None
    regions: int | None = None
    fdp: float | None = None
    power: float | None = None


@dataclass(frozen=True)
class Job:
    """Contenders are picklable functions without arguments. Each runs in a process of its own."""

    title: str
    ours: Callable[[], Measurement]
    peer: Callable[[], Measurement] | None = None
    peer_name: str = ""
    """The other contender may also be ours, on fewer threads or smaller data."""
    large: bool = False
    """Runs only with --large."""
    rounds: int = 1
    """The contenders take turns so often, because a shared machine's speed drifts."""


def timed(call, warm_up=None):
    """The result of `call`, its wall time and its CPU time, after `warm_up` has compiled it.

    A call is repeated up to five times, until BENCHMARK_SECONDS have passed. Times are medians.
    """
    (warm_up or call)()
    walls, cpus, enough = [], [], float(os.environ.get("BENCHMARK_SECONDS", 8))
    while len(walls) < 5 and sum(walls) <= enough:
        result = None  # Or the last result would count towards the peak memory.
        wall, cpu = time.perf_counter(), time.process_time()
        result = call()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return result, median(walls), median(cpus)


def timed_program(command, **options):
    """The wall time and the CPU time of one run of another program."""

    def children_cpu():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = time.perf_counter(), children_cpu()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - wall, children_cpu() - cpu


def run_r(package, script, inputs, outputs):
    """Run R on DataFrames saved as NAME.csv, and read back the CSV files named in `outputs`."""
    import pandas as pd

    check = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        raise Unavailable(f"needs R with {package}")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in inputs.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        Path(folder, "job.R").write_text(f"library({package})\n{script}")
        subprocess.run(["Rscript", "job.R"], cwd=folder, check=True, capture_output=True)
        return [pd.read_csv(Path(folder, f"{name}.csv")) for name in outputs]
