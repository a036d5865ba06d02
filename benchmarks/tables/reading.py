"""Reading large text tables: against pandas, on two threads, and at ten times the size."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import Job, Measurement, timed
from spatialfdr.tables.reader import Reader


def line_list(rng, rows):
    return {
        "id": np.char.add("C", np.arange(rows).astype(str)),
        "zip": pa.array([f"{code:05d}" for code in range(30_000)]).take(
            rng.integers(0, 30_000, rows)
        ),
        "date": np.datetime64("2020-01-01") + rng.integers(0, 700, rows),
        "age": rng.integers(0, 99, rows),
    }


def track(rng, rows):
    return {
        "chrom": pa.array([f"chr{n}" for n in range(1, 23)]).take(np.arange(rows) * 22 // rows),
        "start": np.arange(rows) * 300,
        "end": np.arange(1, rows + 1) * 300,
        "log2": rng.normal(0, 0.2, rows).round(4),
    }


def reading(columns, rows, jobs=None):
    """By pandas, if there are no `jobs`. Its newer releases use all cores."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        table = pa.table(columns(np.random.default_rng(0), rows))
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
        _, wall, cpu = timed(lambda: Reader(jobs=jobs).table(path) if jobs else pd.read_csv(path))
    return Measurement(wall, cpu)


JOBS = [
    Job(
        f"reading {name} of {rows:,} rows, {'two threads' if jobs == 2 else 'one thread'}",
        partial(reading, columns, rows, jobs),
        partial(reading, columns, *other),
        other_name,
        large=True,
    )
    for name, columns, rows in [
        ("a line list", line_list, 5_000_000),
        ("a track", track, 8_500_000),
    ]
    for jobs, other, other_name in [
        (2, (rows,), "pandas.read_csv"),
        (1, (rows // 10, 1), "a tenth of the size"),
        (2, (rows, 1), "one thread"),
    ]
]
