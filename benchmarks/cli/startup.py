"""What a user waits for besides the computation: --help, compilation, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

from benchmarks.harness import Job, Measurement, timed_program

PROGRAM = [sys.executable, "-m", "spatialfdr"]
EXAMPLES = {
    "cnv": "data/coriell.csv",
    "dmr": "data/methylation.tsv.gz --samples data/methylation_samples.csv --covariates age",
    "hotspots": "data/ny_leukemia.csv",
    "clusters": "data/shapley.csv --window data/shapley_footprint.geojson",
}


def whole_command(arguments, compiled=True):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({} if compiled else {"NUMBA_CACHE_DIR": empty})
        command = [*PROGRAM, *arguments.split()]
        run = partial(timed_program, command, env=environment)
        if compiled:
            run()
        return Measurement(*run())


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
    *(
        Job(
            f"{name} on its example, the whole command",
            partial(whole_command, f"{name} {arguments}"),
            partial(whole_command, f"{name} {arguments}", compiled=False),
            "first run, compiling",
        )
        for name, arguments in EXAMPLES.items()
    ),
    Job("from Ctrl-C to the exit", interruption),
]
