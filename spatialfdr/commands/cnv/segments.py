"""Stretches of one level: the probes, cut at reported breakpoints and at the ends of regions."""

import numpy as np
import pandas as pd

from spatialfdr.control.level import ROUNDING
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.engine.result import Result

# A focus stands this far beyond its surroundings, in log2: twice the step from four copies to five.
_FOCUS_DEPTH = 0.6
# It has at most this share of the probes that it makes up together with them.
_FOCUS_SHARE = 0.25


def segments(result: Result) -> pd.DataFrame:
    """`q_break` is 1 at a region's end that is no breakpoint, and NaN where none was tested.

    That is at the start of a chromosome, after a gap of `max_gap`, and in a result that holds no
    breakpoints.
    """
    sites, labels = result.sites, result.site_labels
    sample, chrom = (sites[name].cat.codes.to_numpy() for name in ("sample", "chrom"))
    starts = np.append(
        True, (np.diff(sample) != 0) | (np.diff(chrom) != 0) | (np.diff(labels) != 0)
    )
    q_break = pd.Series(dtype=float)
    if (table := result.tables.get("breakpoints")) is not None:
        site = table["site"].to_numpy() + first_sites(result)[table["sample"].cat.codes]
        starts[site[reported(result, table) | table["q_break"].isna()]] = True
        q_break = pd.Series(table["q_break"].to_numpy(), site)
    first = np.flatnonzero(starts)
    tested = table is not None and result.settings.get("null") != "analytic"
    weight = result.arrays.get("precision", np.ones(len(sites), np.float32))
    total = np.add.reduceat(sites["value"].to_numpy() * weight, first, dtype=float)
    columns = {
        "sample": sites["sample"].array[first],
        "chrom": sites["chrom"].array[first],
        "start": sites["start"].to_numpy()[first].astype(np.int64),
        "end": np.maximum.reduceat(sites["end"].to_numpy(), first).astype(np.int64),
        "n_sites": np.diff(np.append(first, len(sites))),
        "effect": total / np.add.reduceat(weight, first, dtype=float),
        "region": labels[first].astype(np.int64),
        "q_break": q_break.reindex(first, fill_value=1.0 if tested else np.nan).to_numpy(),
    }
    found = pd.DataFrame(columns).astype({"sample": "str", "chrom": "str"})
    # A whole region has its own effect, which is weighted also where the weights were not stored.
    regions = result.regions.set_index("region").reindex(found["region"])
    whole = regions["n_sites"].to_numpy() == found["n_sites"].to_numpy()
    return found.assign(effect=np.where(whole, regions["effect"], found["effect"]))


def reported(result: Result, breakpoints: pd.DataFrame) -> Bools:
    """They are held to the level of the regions: as an FWER under `fwer`, and else as an FDR."""
    column = "p_fwer" if result.level.criterion == "fwer" else "q_break"
    return np.asarray(breakpoints[column] <= result.level.alpha * ROUNDING)


def first_sites(result: Result) -> Ints:
    """The row of `sites` at which each sample starts."""
    return np.cumsum([0, *(len(part.strata) for part in result.evidence[:-1])])


def focal_events(found: pd.DataFrame) -> pd.DataFrame:
    """Short called segments that lie far beyond the called ones around them, deepest first.

    `around` is the level of those.
    """
    by_chrom, sign = found.groupby(["sample", "chrom"], sort=False), np.sign(found["effect"])
    sides = [by_chrom[["effect", "n_sites", "region"]].shift(step) for step in (1, -1)]
    level, size, region = (
        pd.concat([side[name] for side in sides], axis=1)
        for name in ("effect", "n_sites", "region")
    )
    level = level.mul(sign, axis=0)
    deep = found["effect"].abs() - level.max(axis=1) >= _FOCUS_DEPTH
    broad = size.where((region > 0) & (level > 0)).sum(axis=1)
    short = found["n_sites"] <= _FOCUS_SHARE * (found["n_sites"] + broad)
    focal = found.assign(around=sign * level.max(axis=1))[(found["region"] > 0) & deep & short]
    return focal.sort_values("effect", key=np.abs, ascending=False)
