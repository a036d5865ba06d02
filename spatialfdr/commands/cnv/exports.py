"""Copy-number calls as BED, and the whole genome as SEG."""

from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.genome.bed import write_bed
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    write_bed(result.regions, folder / "regions.bed")
    write_tsv(segments(result), folder / "regions.seg")


def segments(result: Result) -> pd.DataFrame:
    """The calls and the stretches between them: 1-based, closed, and never overlapping."""
    sites, labels = result.sites, result.site_labels
    sample, chrom = (sites[name].cat.codes.to_numpy() for name in ("sample", "chrom"))
    new_chrom = np.append(True, (np.diff(sample) != 0) | (np.diff(chrom) != 0))
    first = np.flatnonzero(new_chrom | np.append(True, np.diff(labels) != 0))
    count = np.diff(np.append(first, len(sites)))
    start = sites["start"].to_numpy()[first].astype(np.int64) + 1
    end = np.maximum.reduceat(sites["end"].to_numpy(), first).astype(np.int64)
    mean = np.add.reduceat(sites["value"].to_numpy(float), first) / count
    called = labels[first] > 0
    mean[called] = result.regions["effect"].to_numpy()[labels[first][called] - 1]
    # Bins may overlap, and segments may not: each yields to the next.
    follows = np.flatnonzero(~new_chrom[first][1:])
    end[follows] = np.minimum(end[follows], start[follows + 1] - 1)
    table = {
        "ID": sites["sample"].array[first],
        "chrom": sites["chrom"].array[first],
        "loc.start": start,
        "loc.end": end,
        "num.mark": count,
        "seg.mean": mean.round(4),
    }
    return pd.DataFrame(table)[end >= start]
