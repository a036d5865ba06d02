"""Time ours beside each installed peer, on the same data: python -m benchmarks [NAME ...]"""

import argparse
import multiprocessing
import os
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Unavailable
from benchmarks.memory import with_peak_memory
from validation.modules import chosen, modules_under

FOLDER = Path(__file__).parent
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


def middle(rounds):
    return sorted(rounds, key=lambda own: own[0].seconds)[len(rounds) // 2]


def job_lines(job):
    """Each contender's row is its round of median time."""
    own_rounds, peer_rounds, missing = [], [], None
    for _ in range(job.rounds):
        own_rounds.append(measure(job.ours))
        try:
            peer_rounds += [measure(job.peer)] if job.peer and not missing else []
        except Unavailable as reason:
            missing = reason
    ours, gigabytes = middle(own_rounds)
    yield table_line(job.title, "spatialfdr", ours, gigabytes)
    if missing:
        yield f"|  | {job.peer_name}: {missing} | | | | | | | |"
    elif job.peer:
        peer, gigabytes = middle(peer_rounds)
        ratio = peer.seconds / ours.seconds
        digits = 3 if ratio < 0.2 else 2 if ratio < 3 else 1 if ratio < 30 else 0
        shown = f"{ratio:.{digits}f}×"
        if job.rounds > 1:
            pairs = zip(own_rounds, peer_rounds, strict=True)
            each = [other.seconds / own.seconds for (own, _), (other, _) in pairs]
            shown += f" ({min(each):.{digits}f} to {max(each):.{digits}f} in {job.rounds} rounds)"
        yield table_line("", job.peer_name, peer, gigabytes, shown)


def write_rows(module, job, rows):
    """Put one job's rows in the table beside its module. The other jobs keep theirs."""
    path = Path(module.__file__).with_suffix(".md")
    text = path.read_text("utf-8") if path.exists() else ""
    # A job's rows are the one with its title, and its peer's, whose first cell is empty.
    earlier = re.findall(r"^\| \S.*(?:\n\|  \|.*)?", text, re.MULTILINE)

    def rows_of(own):
        peer = f"\n|  | {own.peer_name}" if own.peer else ""
        return [old for old in earlier if old.startswith(f"| {own.title} |") and peer in old][:1]

    table = [part for own in module.JOBS for part in ([rows] if own is job else rows_of(own))]
    path.write_text("\n".join([f"{module.__doc__.strip()}\n", HEADER, *table, ""]), "utf-8")


def main():
    names = modules_under(FOLDER, "JOBS")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--large", action="store_true", help="add the jobs at ten times the size")
    parser.add_argument("--match", default="", help="only jobs whose title holds this text")
    parser.add_argument("--satscan", help="path of SaTScan's batch program")
    parser.add_argument("--earlier", help="a checkout of an earlier release, for the first run")
    parser.add_argument("--seconds", default="8", help="repeat a call for at most about so long")
    parser.add_argument("--write", action="store_true", help="update the tables beside the code")
    options = parser.parse_args()
    if options.satscan:
        os.environ["SATSCAN"] = options.satscan
    if options.earlier:
        os.environ["EARLIER_RELEASE"] = options.earlier
    os.environ["BENCHMARK_SECONDS"], failed = options.seconds, []
    print(HEADER)
    for name in chosen(parser, names, options.names):
        module = import_module(f"benchmarks.{name.replace('/', '.')}")
        for job in module.JOBS:
            if (job.large and not options.large) or options.match not in job.title:
                continue
            try:
                rows = "\n".join(job_lines(job))
            except Exception:  # The other jobs are still worth their minutes.
                traceback.print_exc()
                failed.append(job.title)
                continue
            print(rows, flush=True)
            if options.write:
                write_rows(module, job, rows)
    sys.exit(f"These jobs failed: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
