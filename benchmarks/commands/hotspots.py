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
from tests.commands.hotspots import outbreaks
from tests.simulation import score_regions

_SPATIAL = {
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
_PROSPECTIVE = {
    "AnalysisType": 4,
    "PrecisionCaseTimes": 3,
    "StartDate": "2024/1/1",
    "EndDate": "2024/12/30",
    "TimeAggregationUnits": 3,
    "TimeAggregationLength": 1,
    "MaxTemporalSizeInterpretation": 1,
    "MaxTemporalSize": 7,
}
_MODELS = {"permutation": {"ModelType": 2}, "Poisson": {"TimeTrendAdjustmentType": 4}}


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
    data, truth = simulated(count)
    files = {"cas": ["cases"], "pop": ["year", "population"], "geo": ["x", "y"]}
    with tempfile.TemporaryDirectory() as folder:
        for suffix, columns in files.items():
            _write(data.assign(year=2000)[["id", *columns]], Path(folder, f"map.{suffix}"))
        return _run_satscan(_write_parameters(folder, _SPATIAL), truth)


def _write(table, path):
    table.to_csv(path, sep=" ", header=False, index=False, date_format="%Y/%m/%d")


def _write_parameters(folder, settings):
    path = Path(folder, "map.prm")
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    return path


def _run_satscan(parameters, truth):
    if not (program := os.environ.get("SATSCAN")):
        raise Unavailable("needs the path of SaTScan's batch program in SATSCAN")
    flags = [f"--{line}" for line in parameters.read_text().splitlines()]
    wall, cpu = timed_program([Path(program).resolve(), *flags], cwd=parameters.parent)
    members = pd.read_csv(parameters.with_name("out.gis.txt"), sep=r"\s+", header=None)
    members = members[members[2] <= 0.05]
    labels = np.zeros(len(truth), int)
    labels[members[0]] = members[1]
    return Measurement(wall, cpu, members[1].nunique(), *score_regions(labels, truth))


def write_year(folder, count, model):
    """SaTScan's files for 365 days with a season, a case in every fifth cell, and an outbreak."""
    rng = np.random.default_rng(0)
    areas = maps.scattered_areas(rng, count)
    truth = maps.plant(rng, areas, 1, 20, 20)
    means = outbreaks.daily_means(areas, 365, 0.2, "a season of ± 50%")
    means[-5:, truth > 0] *= 3
    cases = outbreaks.as_table(areas[["id"]], rng.poisson(means)).query("cases > 0")
    _write(cases[["id", "cases", "date"]], Path(folder, "map.cas"))
    _write(areas.assign(year=2024)[["id", "year", "population"]], Path(folder, "map.pop"))
    _write(areas[["id", "x", "y"]], Path(folder, "map.geo"))
    settings = _SPATIAL | _PROSPECTIVE | _MODELS[model]
    return _write_parameters(
        folder, settings | {"MaxSpatialSizeInPopulationAtRisk": 2e4 / count}
    ), truth


def ours_daily(count, model, **options):
    """From the same parameter file and data files as SaTScan, whose reading is timed too."""
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        parameters, truth = write_year(folder, count, model)
        result, wall, cpu = timed(lambda: find_hotspots(parameters, **options))
    labels = np.zeros(count, int)
    labels[result.sites["id"].astype(int)] = result.site_labels
    return Measurement(wall, cpu, len(result.regions), *score_regions(labels, truth))


def satscan_daily(count, model):
    with tempfile.TemporaryDirectory() as folder:
        return _run_satscan(*write_year(folder, count, model))


JOBS = [
    Job(
        "hotspots, 3,000 areas, share 0.1, 999 replicates, one thread, Poisson null alone",
        partial(ours, 3000, replicates=999, jobs=1, overdispersion=False),
        partial(satscan, 3000),
        "SaTScan",
        rounds=5,
    ),
    Job(
        "hotspots, the same with the overdispersed scan beside it, as by default",
        partial(ours, 3000, replicates=999, jobs=1),
        partial(satscan, 3000),
        "SaTScan",
        rounds=3,
    ),
    Job(
        "hotspots, the same on two threads",
        partial(ours, 3000, replicates=999, jobs=2),
        partial(ours, 3000, replicates=999, jobs=1),
        "one thread",
        rounds=9,
    ),
    Job(
        "hotspots, prospective permutation, 2,000 areas × 365 days, 7 days, share 0.1, one thread",
        partial(ours_daily, 2000, "permutation", jobs=1),
        partial(satscan_daily, 2000, "permutation"),
        "SaTScan",
    ),
    Job(
        "hotspots, the same with a population, by period, and the overdispersed scan beside it",
        partial(ours_daily, 2000, "Poisson", jobs=1),
        partial(satscan_daily, 2000, "Poisson"),
        "SaTScan",
    ),
    Job(
        "hotspots, prospective permutation, 20,000 areas × 365 days, 200 areas per circle",
        partial(ours_daily, 20_000, "permutation"),
        partial(ours_daily, 2000, "permutation"),
        "a tenth of the size",
        large=True,
    ),
    Job(
        "hotspots, all 33,791 ZIP areas, defaults, two threads",
        partial(ours, "zip", jobs=2),
        partial(ours, "zip", jobs=1),
        "one thread",
        rounds=5,
    ),
    Job(
        "hotspots, 330,000 areas, 199 replicates, 200 areas per circle",
        partial(ours, 330_000, replicates=199, max_areas=200),
        partial(ours, 33_000, replicates=199, max_areas=200),
        "a tenth of the size",
        large=True,
        rounds=3,
    ),
]
