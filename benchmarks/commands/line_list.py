"""`hotspots` on a line list, from its file to its regions, beside a tenth of the cases."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Job, Measurement, timed
from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.simulation import score_regions

_AREAS, _BLOCK = 3000, 250_000


def write_cases(path, count, areas, truth, rng):
    """In blocks, so that making the file does not set the peak memory."""
    weight = areas["population"].to_numpy() * np.where(truth > 0, 1.5, 1)
    days = pd.date_range("2024-01-01", "2024-12-31").strftime("%Y-%m-%d")
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        block = {
            "case_id": "C" + pd.Series(np.arange(start, start + size)).astype(str),
            "onset": days[rng.integers(len(days), size=size)],
            "age": rng.integers(90, size=size),
            "sex": rng.choice(["F", "M"], size),
            "zip": areas["zip"].to_numpy()[rng.choice(len(areas), size, p=weight / weight.sum())],
        }
        pd.DataFrame(block).to_csv(path, mode="a", header=not start, index=False)


def ours(count, **options):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(0)
    areas = maps.zip_areas(rng)[1000 : 1000 + _AREAS].reset_index(drop=True)
    truth = maps.plant(rng, areas, 10)
    scan = partial(find_hotspots, population=areas[["zip", "population"]], **options)
    with tempfile.TemporaryDirectory() as folder:
        small, whole = Path(folder, "small.csv"), Path(folder, "cases.csv")
        write_cases(small, 5000, areas, truth, rng)
        write_cases(whole, count, areas, truth, rng)
        result, wall, cpu = timed(lambda: scan(whole), lambda: scan(small, replicates=99))
    return Measurement(wall, cpu, len(result.regions), *score_regions(result.site_labels, truth))


JOBS = [
    Job(
        "hotspots, a line list of 5 million cases in 3,000 ZIP areas, defaults",
        partial(ours, 5_000_000),
        partial(ours, 500_000),
        "a tenth of the cases",
    ),
    Job(
        "hotspots, the same by month, 199 replicates, Poisson null alone",
        partial(
            ours, 5_000_000, time="onset", period="month", replicates=199, overdispersion=False
        ),
        partial(ours, 500_000, time="onset", period="month", replicates=199, overdispersion=False),
        "a tenth of the cases",
        large=True,
    ),
]
