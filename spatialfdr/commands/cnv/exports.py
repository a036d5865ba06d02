"""Copy-number calls as BED and VCF, and the whole genome's segments as TSV and SEG."""

from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.calls_vcf import write_vcf
from spatialfdr.engine.result import Result
from spatialfdr.genome.bed import write_bed
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    write_bed(result.regions, folder / "regions.bed")
    write_vcf(result.regions, list(result.samples), folder / "regions.vcf")
    write_tsv(result.segments, folder / "segments.tsv")
    write_tsv(seg_table(result.segments), folder / "regions.seg", quoted=False)


def seg_table(segments: pd.DataFrame) -> pd.DataFrame:
    """1-based and closed. Bins may overlap, and these rows may not: each yields to the next."""
    following = segments.groupby(["sample", "chrom"], sort=False)["start"].shift(-1)
    end = np.fmin(segments["end"], following).astype(np.int64)
    table = {
        "ID": segments["sample"],
        "chrom": segments["chrom"],
        "loc.start": segments["start"] + 1,
        "loc.end": end,
        "num.mark": segments["n_sites"],
        "seg.mean": segments["effect"].round(4),
    }
    return pd.DataFrame(table)[end > segments["start"]]
