"""What a user waits for besides the computation: --help, compilation, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from statistics import median

from benchmarks.harness import Job, Measurement, timed_program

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


def first_run(arguments):
    with tempfile.TemporaryDirectory() as empty:
        environment = _ENVIRONMENT | {"NUMBA_CACHE_DIR": empty}
        return Measurement(*timed_program([*PROGRAM, *arguments.split()], env=environment))


def interruption():
    """The longest wait, over the commands, from Ctrl-C during the replicates to the exit."""
    waits, interruptible = [], partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    for name, arguments in EXAMPLES.items():
        command = [*PROGRAM, name, *arguments.split(), "--replicates", "1000000"]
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
        "cnv on its example, the whole command, median of five",
        partial(whole_command, f"cnv {EXAMPLES['cnv']}", 5),
        partial(repeated, [sys.executable, "-c", "import numpy, pandas, numba"], 5),
        "floor: import numpy, pandas, numba",
    ),
    *(
        Job(
            f"{name} on its example, the whole command",
            partial(whole_command, f"{name} {arguments}"),
            partial(first_run, f"{name} {arguments}"),
            "first run, compiling",
        )
        for name, arguments in EXAMPLES.items()
    ),
    Job("from Ctrl-C to the exit", interruption),
]
