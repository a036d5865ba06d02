"""A small run of each command on simulated data, with a plain signal or with none."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spatialfdr
from tests.commands.cnv.recurrent.cohorts import MB, Driver, cohort

QUICK = {"replicates": 99, "jobs": 1}


def _bump(size, middle, width):
    return (np.abs(np.arange(size) - middle) <= width / 2).astype(float)


def _genome(size, spacing):
    chrom, index = np.divmod(np.arange(size), size // 2)
    return pd.DataFrame(
        {"chrom": [f"chr{c + 1}" for c in chrom], "position": (index + 1) * spacing}
    )


def cnv(rng, signal, name="A", **options):
    track = _genome(300, 100_000)
    for sample, middle in ((name, 60), ("B", 220)):
        track[sample] = rng.normal(signal * _bump(300, middle, 20), 0.2).round(3)
    return spatialfdr.call_cnv(track, **QUICK | options)


def dmr(rng, signal, name="A", **options):
    sheet = pd.DataFrame({"sample": [f"s{i}" for i in range(12)], "group": [name, "control"] * 6})
    shift = 2 * signal * np.outer(_bump(300, 60, 12), sheet["group"] == name)
    betas = pd.DataFrame(1 / (1 + np.exp(rng.normal(shift, 0.4))), columns=sheet["sample"].tolist())
    table = _genome(300, 100).join(betas.round(3))
    return spatialfdr.call_dmr(table, **{"samples": sheet, "group": "group"} | QUICK | options)


def hotspots(rng, signal, name="A", **options):
    row, column = np.divmod(np.arange(64), 8)
    raised = (np.abs(row - 2) <= 1) & (np.abs(column - 3) <= 1)
    areas = gpd.GeoDataFrame(
        {
            "id": [f"{name}{number:02}" for number in range(64)],
            "population": 1000,
            "cases": rng.poisson(20 * (1 + 2 * signal * raised)),
        },
        geometry=shapely.box(column * 1e3, row * 1e3, (column + 1) * 1e3, (row + 1) * 1e3),
        crs=32119,
    )
    return spatialfdr.find_hotspots(areas, **QUICK | options)


def clusters(rng, signal, name="east", **options):
    points = np.vstack([rng.uniform(size=(200, 2)), rng.normal(0.4, 0.08, (200 * signal, 2))])
    table = pd.DataFrame(points.round(4), columns=[name, "north"])
    own = {"x": name, "y": "north", "window": (0, 0, 1, 1), "bandwidth": 0.15}
    return spatialfdr.find_clusters(table, **own | QUICK | options)


def field(rng, signal, name=None, **options):
    image = rng.normal(size=(24, 24)) + 6 * signal * np.outer(_bump(24, 8, 8), _bump(24, 12, 8))
    return spatialfdr.threshold_field(image, **QUICK | options)


def peaks(rng, signal, name="A", **options):
    values = rng.normal(size=800) + 5 * signal * (_bump(800, 200, 8) + _bump(800, 550, 8))
    return spatialfdr.find_peaks(
        pd.DataFrame({name: values}), **{"value": name, "bandwidth": 3} | options
    )


def pvalues(rng, signal, name="A", **options):
    p = rng.uniform(size=200) * 1e-8 ** (signal * _bump(200, 60, 20))
    table = pd.DataFrame({"id": [f"{name}{number}" for number in range(200)], "p": p})
    return spatialfdr.bound_fdp(table, **options)


def recurrent(rng, signal, name="A", **options):
    drivers = [Driver(1, 60 * MB, 62 * MB, 1, share=0.8)] * signal
    table = cohort(rng, 16, drivers, "anywhere", burden=6)
    return spatialfdr.find_recurrent(table.assign(ID=name + table["ID"]), **QUICK | options)


RUNS = {
    run.__name__: run for run in (cnv, dmr, hotspots, clusters, field, peaks, pvalues, recurrent)
}


def small_run(command, signal=1, **options):
    return RUNS[command](np.random.default_rng(0), signal, **options)
