"""`hotspots` against SaTScan, whose program the variable SATSCAN names, and at large sizes."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Job, Measurement, Unavailable, timed, timed_program
from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.simulation import score_regions

_SATSCAN_SETTINGS = {
    "CaseFile": "map.cas",
    "PopulationFile": "map.pop",
    "CoordinatesFile": "map.geo",
    "ResultsFile": "out.txt",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 0,
    "StartDate": "2000/1/1",
    "EndDate": "2000/12/31",
    "AnalysisType": 1,
    "ModelType": 0,
    "ScanAreas": 1,
    "MaxSpatialSizeInPopulationAtRisk": 10,
    "PValueReportType": 1,
    "MonteCarloReps": 999,
    "NumberParallelProcesses": 1,
    "ReportHierarchicalClusters": "y",
    "ReportGiniClusters": "n",
    "CriteriaForReportingSecondaryClusters": 0,
    "CensusAreasReportedClustersASCII": "y",
}


def simulated(count):
    """About nine cases per area, as on the ZIP map, and a cluster for every 300 areas up to 50."""
    rng = np.random.default_rng(0)
    areas = maps.zip_areas(rng) if count == "zip" else maps.scattered_areas(rng, count)
    truth = maps.plant(rng, areas, min(len(areas) // 300, 50))
    data = maps.with_cases(rng, areas, 9 * len(areas), truth, strength=4.5)
    return data.drop(columns=["lon", "lat"], errors="ignore"), truth


def ours(count, **options):
    warnings.simplefilter("ignore", UserWarning)
    data, truth = simulated(count)
    result, wall, cpu = timed(
        lambda: find_hotspots(data, **options),
        lambda: find_hotspots(simulated(300)[0], replicates=99),
    )
    return Measurement(wall, cpu, len(result.regions), *score_regions(result.labels, truth))


def satscan(count):
    """Its time includes reading three small files. Its clusters are those with p at most 0.05."""
    if not (program := os.environ.get("SATSCAN")):
        raise Unavailable("needs the path of SaTScan's batch program in SATSCAN")
    data, truth = simulated(count)
    files = {"cas": ["cases"], "pop": ["year", "population"], "geo": ["x", "y"]}
    flags = [f"--{name}={value}" for name, value in _SATSCAN_SETTINGS.items()]
    with tempfile.TemporaryDirectory() as folder:
        for suffix, columns in files.items():
            table = data.assign(year=2000)[["id", *columns]]
            table.to_csv(Path(folder, f"map.{suffix}"), sep=" ", header=False, index=False)
        wall, cpu = timed_program([Path(program).resolve(), *flags], cwd=folder)
        members = pd.read_csv(Path(folder, "out.gis.txt"), sep=r"\s+", header=None)
    members = members[members[2] <= 0.05]
    labels = np.zeros(len(data), int)
    labels[members[0]] = members[1]
    return Measurement(wall, cpu, members[1].nunique(), *score_regions(labels, truth))


JOBS = [
    Job(
        "hotspots, 3,000 areas, share 0.1, 999 replicates, one thread, Poisson null alone",
        partial(ours, 3000, replicates=999, jobs=1, overdispersion=False),
        partial(satscan, 3000),
        "SaTScan",
    ),
    Job(
        "hotspots, all 33,791 ZIP areas, defaults, two threads",
        partial(ours, "zip", jobs=2),
        partial(ours, "zip", jobs=1),
        "one thread",
    ),
    Job(
        "hotspots, 330,000 areas, 199 replicates, 200 areas per circle",
        partial(ours, 330_000, replicates=199, max_areas=200),
        partial(ours, 33_000, replicates=199, max_areas=200),
        "a tenth of the size",
        large=True,
    ),
]
