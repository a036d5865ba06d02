"""What a user waits for besides the computation: --help, compilation, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from statistics import median

from benchmarks.harness import Job, Measurement, Unavailable, timed_program

PROGRAM = [sys.executable, "-m", "spatialfdr"]
EXAMPLES = {
    "cnv": "data/coriell.csv",
    "dmr": "data/methylation.tsv.gz --samples data/methylation_samples.csv --covariates age",
    "hotspots": "data/ny_leukemia.csv",
    "clusters": "data/shapley.csv --window data/shapley_footprint.geojson",
}
# An installed package has its bytecode compiled, and a checkout keeps it from the first run.
_ENVIRONMENT = {key: text for key, text in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}


def repeated(command, runs):
    """Medians, after one run that fills the caches."""
    times = [timed_program(command, env=_ENVIRONMENT) for _ in range(1 + runs)]
    return Measurement(*map(median, zip(*times[1:], strict=True)))


def whole_command(arguments, runs=1):
    return repeated([*PROGRAM, *arguments.split()], runs)


def first_run(arguments, checkout=None):
    with tempfile.TemporaryDirectory() as empty:
        command, environment = (
            [*PROGRAM, *arguments.split()],
            _ENVIRONMENT | {"NUMBA_CACHE_DIR": empty},
        )
        return Measurement(*timed_program(command, env=environment, cwd=checkout))


def earlier_first_run(arguments):
    if not (checkout := os.environ.get("EARLIER_RELEASE")):
        raise Unavailable("needs its checkout in --earlier")
    return first_run(arguments, checkout)


def interruption():
    """The longest wait, over the commands, from Ctrl-C during the replicates to the exit."""
    waits, interruptible = [], partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    # The example of dmr has too few permutations to last until its progress is shown.
    for name in ("cnv", "hotspots", "clusters"):
        command = [*PROGRAM, name, *EXAMPLES[name].split(), "--replicates", "1000000"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=interruptible) as process:
            next(line for line in process.stderr if line.startswith(b"Null replicates"))
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.wait()
            waits.append(time.perf_counter() - start)
    return Measurement(max(waits), None)


JOBS = [
    Job("cnv --help", partial(whole_command, "cnv --help")),
    Job(
        "cnv on the Coriell example, the whole command",
        partial(whole_command, f"cnv {EXAMPLES['cnv']}", 3),
        partial(repeated, [sys.executable, "-c", "import numpy, pandas, numba"], 3),
        "floor: import numpy, pandas, numba",
        rounds=7,
    ),
    Job(
        "cnv on the Coriell example, its first run",
        partial(first_run, f"cnv {EXAMPLES['cnv']}"),
        partial(earlier_first_run, f"cnv {EXAMPLES['cnv']}"),
        "an earlier release",
        rounds=3,
    ),
    *(
        Job(
            f"{name} on its example, the whole command",
            partial(whole_command, f"{name} {arguments}"),
            partial(first_run, f"{name} {arguments}"),
            "first run, compiling",
        )
        for name, arguments in EXAMPLES.items()
        if name != "cnv"
    ),
    Job("from Ctrl-C to the exit", interruption),
]
