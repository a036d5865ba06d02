"""Regions on a genome as BED, for browsers and bedtools."""

from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr.genome.chromosomes import natural_order
from spatialfdr.report.tsv import write_tsv


def in_genome_order(regions: pd.DataFrame) -> pd.DataFrame:
    rank = {name: index for index, name in enumerate(natural_order(regions["chrom"]))}
    return regions.iloc[np.lexsort((regions["start"], regions["chrom"].map(rank).astype(int)))]


def write_bed(regions: pd.DataFrame, path: Path) -> None:
    """Six columns. The name is sample:direction:region, and the score is -10 log10 q."""
    regions = in_genome_order(regions)
    parts = zip(regions["sample"], regions["direction"], regions["region"], strict=True)
    names = [":".join("_".join(str(word).split()) for word in part) for part in parts]
    q = regions["q_value"].fillna(regions["p_fwer"]).fillna(1).clip(lower=1e-100)
    score = (-10 * np.log10(q)).round().astype(int)
    bed = regions[["chrom", "start", "end"]].assign(name=names, score=score, strand=".")
    write_tsv(bed, path, header=False, quoted=False)
