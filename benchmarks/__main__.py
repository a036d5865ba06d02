"""Time ours beside each installed peer, on the same data: python -m benchmarks [NAME ...]"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Unavailable
from benchmarks.memory import with_peak_memory
from validation.modules import chosen, modules_under

HEADER = (
    "| job | program | seconds | ratio | CPU seconds | peak GB | regions | false share | power |\n"
    "|---|---|---|---|---|---|---|---|---|"
)


def measure(contender):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(with_peak_memory, contender).result()


def table_line(title, program, measured, gigabytes, ratio=""):
    def shown(number, form=".2f"):
        return "" if number is None else format(number, form)

    # A job with no regions times another process, and the peak would be this one's.
    peak = None if measured.regions is None else gigabytes
    cells = [title, program, shown(measured.seconds), ratio, shown(measured.cpu_seconds)]
    cells += [shown(peak), shown(measured.regions, ","), shown(measured.fdp), shown(measured.power)]
    return f"| {' | '.join(cells)} |"


def run_job(job):
    ours, gigabytes = measure(job.ours)
    print(table_line(job.title, "spatialfdr", ours, gigabytes), flush=True)
    if job.peer:
        try:
            peer, gigabytes = measure(job.peer)
        except Unavailable as reason:
            print(f"| | {job.peer_name}: {reason} | | | | | | | |", flush=True)
        else:
            ratio = peer.seconds / ours.seconds
            shown = f"{ratio:.{2 if ratio < 3 else 1 if ratio < 30 else 0}f}×"
            print(table_line("", job.peer_name, peer, gigabytes, shown), flush=True)


def main():
    names = modules_under(Path(__file__).parent, "JOBS")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--large", action="store_true", help="add the jobs at ten times the size")
    parser.add_argument("--match", default="", help="only jobs whose title holds this text")
    parser.add_argument("--satscan", help="path of SaTScan's batch program")
    options = parser.parse_args()
    if options.satscan:
        os.environ["SATSCAN"] = options.satscan
    print(HEADER)
    for name in chosen(parser, names, options.names):
        for job in import_module(f"benchmarks.{name.replace('/', '.')}").JOBS:
            if (options.large or not job.large) and options.match in job.title:
                run_job(job)


if __name__ == "__main__":
    main()
