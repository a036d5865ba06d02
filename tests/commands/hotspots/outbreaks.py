"""Simulated daily counts on a map, with seasons and outbreaks."""

import numpy as np
import pandas as pd

FIRST_DAY = np.datetime64("2024-01-01")
"""A Monday."""
SHAPES = {
    "flat": lambda day: np.ones(len(day)),
    "weekends at half": lambda day: np.where(day % 7 < 5, 1, 0.5),
    "doubling in 28 days": lambda day: 2 ** (day / 28),
    "a season of ± 50%": lambda day: 1 + 0.5 * np.sin(2 * np.pi * day / len(day)),
}


def daily_means(areas, days, per_cell, shape="flat"):
    """(days, areas), with a mean of `per_cell`."""
    means = np.outer(SHAPES[shape](np.arange(days)), areas["population"])
    return means * (per_cell / means.mean())


def nearest(areas, centre, count):
    """A mask of the `count` areas around the one numbered `centre`."""
    x, y = areas[["x", "y"]].to_numpy(float).T
    order = np.argsort(np.hypot(x - x[centre], y - y[centre]), kind="stable")
    return np.isin(np.arange(len(areas)), order[:count])


def as_table(areas, counts):
    """A row for each day and area."""
    days, size = counts.shape
    table = pd.DataFrame({name: np.tile(areas[name], days) for name in areas})
    return table.assign(date=np.repeat(FIRST_DAY + np.arange(days), size), cases=counts.ravel())


def finds(regions, inside, start=None, stop=None):
    """For each region: whether it holds one of the areas `inside`, on one of these days."""
    hit = np.array([inside[np.array(ids, int)].any() for ids in regions["members"]], bool)
    if start is None:
        return hit
    first, last = (str(FIRST_DAY + day) for day in (start, stop - 1))
    return (
        hit & (regions["start"] <= last).to_numpy(bool) & (regions["end"] >= first).to_numpy(bool)
    )
