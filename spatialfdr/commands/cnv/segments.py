"""Stretches of one level: the probes, cut at reported breakpoints and at the ends of regions."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.alleles import HOMOZYGOUS
from spatialfdr.commands.cnv.copies import Tumour
from spatialfdr.control.level import ROUNDING
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.engine.result import Result

# A focus stands this far beyond its surroundings, in log2: more than one copy on top of three.
_FOCUS_DEPTH = 0.5
# They have this many times its probes, on one side at least.
_BROADER = 3


def segments(result: Result) -> pd.DataFrame:
    """`q_break` is 1 at a region's end that is no breakpoint, and NaN where none was tested.

    That is at the start of a chromosome, after a gap of `max_gap`, and in a result that holds no
    breakpoints.
    """
    sites, labels = result.sites, result.site_labels
    sample, chrom = (sites[name].cat.codes.to_numpy() for name in ("sample", "chrom"))
    starts = np.append(True, np.any([own[1:] != own[:-1] for own in (sample, chrom, labels)], 0))
    q_break = pd.Series(dtype=float)
    if (table := result.tables.get("breakpoints")) is not None:
        site = table["site"].to_numpy() + first_sites(result)[table["sample"].cat.codes]
        starts[site[reported(result, table) | table["q_break"].isna()]] = True
        q_break = pd.Series(table["q_break"].to_numpy(), site)
    first = np.flatnonzero(starts)
    tested = table is not None and result.settings.get("null") != "analytic"
    weight = result.arrays.get("precision", np.broadcast_to(np.float32(1), len(sites)))
    total = np.add.reduceat(sites["value"].to_numpy() * weight, first, dtype=float)
    columns = {
        "sample": sites["sample"].array[first].astype("str"),
        "chrom": sites["chrom"].array[first].astype("str"),
        "start": sites["start"].to_numpy()[first].astype(np.int64),
        "end": np.maximum.reduceat(sites["end"].to_numpy(), first).astype(np.int64),
        "n_sites": np.diff(np.append(first, len(sites))),
        "effect": total / np.add.reduceat(weight, first, dtype=float),
        "region": labels[first].astype(np.int64),
        "q_break": q_break.reindex(first, fill_value=1.0 if tested else np.nan).to_numpy(),
    }
    found = pd.DataFrame(columns)
    # A whole region has its own effect, which is weighted also where the weights were not stored.
    regions = result.regions.set_index("region").reindex(found["region"])
    whole = regions["n_sites"].to_numpy() == found["n_sites"].to_numpy()
    found["effect"] = np.where(whole, regions["effect"], found["effect"])
    if "imbalance" in sites:
        from spatialfdr.commands.cnv.alleles.imbalance import major_fraction

        baf = [major_fraction(own) for own in np.split(sites["imbalance"].to_numpy(), first[1:])]
        found["baf"] = np.where(whole | (regions["alleles"] == HOMOZYGOUS), regions["baf"], baf)
    return _with_copies(found, result)


def _with_copies(found: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Each sample of a cohort may have its own purity."""
    known: dict[object, dict[str, float]] = {
        part.sample: part.diagnostics for part in result.evidence
    }
    if not any("purity" in own for own in known.values()):
        return found
    return pd.concat(
        Tumour.of(known[name].get("purity"), known[name].get("ploidy")).with_copies(own)
        for name, own in found.groupby("sample", sort=False)
    )


def reported(result: Result, breakpoints: pd.DataFrame) -> Bools:
    """They are held to the level of the regions: as an FWER under `fwer`, and else as an FDR."""
    column = "p_fwer" if result.level.criterion == "fwer" else "q_break"
    return np.asarray(breakpoints[column] <= result.level.alpha * ROUNDING)


def first_sites(result: Result) -> Ints:
    """The row of `sites` at which each sample starts."""
    return np.cumsum([0, *(len(part.strata) for part in result.evidence[:-1])])


def focal_events(found: pd.DataFrame, neutral: Collection[int] = ()) -> pd.DataFrame:
    """Short called segments that lie far beyond a broad change around them, deepest first.

    `around` is its level. Of a focus with several levels, the deepest stands for all. The
    regions numbered `neutral` have no change in depth.
    """
    effect, size = found["effect"].to_numpy(), found["n_sites"].to_numpy()
    called, around = found["region"].to_numpy() > 0, np.full(len(found), np.nan)
    changed = called & ~found["region"].isin(neutral).to_numpy()
    names = [found[column].to_numpy() for column in ("sample", "chrom")]
    chrom = np.append(0, np.cumsum(np.logical_or(*(own[1:] != own[:-1] for own in names))))
    for own in np.flatnonzero(called & (np.abs(effect) >= _FOCUS_DEPTH)):
        low, high = chrom.searchsorted([chrom[own], chrom[own] + 1])
        sign = np.sign(effect[own])
        # The nearest broad segment on each side.
        broad = low + np.flatnonzero(size[low:high] >= _BROADER * size[own])
        sides = np.append(broad[broad < own][-1:], broad[broad > own][:1])
        if not (changed[sides] & (sign * effect[sides] > 0)).any():
            continue
        level = (sign * effect[sides]).max()
        near = sign * effect[max(own - 1, low) : min(own + 2, high)]
        if near.max() == abs(effect[own]) >= level + _FOCUS_DEPTH:
            around[own] = sign * level
    rows = np.flatnonzero(~np.isnan(around))
    rows = rows[np.argsort(-np.abs(effect[rows]), kind="stable")]
    return found.take(rows).assign(around=around[rows])
