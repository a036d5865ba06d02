"""Recurrent regions as BED, the samples that carry each, and the frequencies along the genome."""

from pathlib import Path

import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.genome.bed import write_bed
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    write_bed(result.regions.rename(columns={"scale": "sample"}), folder / "regions.bed")
    write_tsv(carriers(result), folder / "samples.tsv")
    write_tsv(result.sites.round({"gain": 4, "loss": 4}), folder / "frequency.tsv")


def carriers(result: Result) -> pd.DataFrame:
    """A row for each reported region and each sample counted at its peak, with its own event."""
    regions = result.candidates[["region", "chrom", "direction", "scale"]]
    table = result.tables["carriers"].join(regions, on="candidate").round({"effect": 4})
    table = table[table["region"] > 0].sort_values(["region", "sample"])
    return table[["region", "sample", "chrom", "start", "end", "direction", "scale", "effect"]]
