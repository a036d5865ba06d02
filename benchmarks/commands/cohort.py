"""A cohort from its files to its output folder and back: peak memory, and time per sample.

The seconds in these rows are per sample.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import Job, Measurement
from spatialfdr import call_cnv, load
from tests.commands.cnv import cases

_PROBES = 200_000
# The columns of a wide file share so many tracks, so that writing it takes little memory.
_DISTINCT = 5


def write_cohort(folder, samples, wide):
    """Each sample has 20 events. Returns the input."""
    tracks = [cases.track(seed, "white", 12, _PROBES, 20, 22)[0] for seed in range(_DISTINCT)]
    if not wide:
        for number in range(samples):
            track = tracks[number % _DISTINCT].round(4)
            pyarrow.csv.write_csv(pa.Table.from_pandas(track), folder / f"s{number}.csv")
        return folder
    values = [pa.array(track["log2"].to_numpy(np.float32)) for track in tracks]
    columns = {name: pa.array(tracks[0][name]) for name in ("chrom", "position")}
    columns |= {f"s{number}": values[number % _DISTINCT] for number in range(samples)}
    pyarrow.parquet.write_table(pa.table(columns), folder / "wide.parquet", use_dictionary=False)
    return folder / "wide.parquet"


def per_sample(samples, wide, **options):
    call_cnv(cases.track(0, "white", 9)[0], replicates=20).plot()
    with tempfile.TemporaryDirectory() as folder:
        data = write_cohort(Path(folder), samples, wide)
        wall, cpu = time.perf_counter(), time.process_time()
        call_cnv(data, **options).write(Path(folder, "out"))
        result = load(Path(folder, "out"))
        assert result.segments["n_sites"].sum() == samples * _PROBES
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        return Measurement(wall / samples, cpu / samples, len(result.regions))


def _beside_ten(samples, wide):
    form = "one Parquet file" if wide else "a folder of CSV files"
    return Job(
        f"cnv, per sample: {samples:,} samples of 200,000 probes in {form}",
        partial(per_sample, samples, wide),
        partial(per_sample, 10, wide),
        "10 samples",
        large=samples > 100,
    )


JOBS = [_beside_ten(100, wide=False), _beside_ten(100, wide=True), _beside_ten(1000, wide=True)]
