"""Differentially methylated regions as BED."""

from pathlib import Path

from spatialfdr.engine.result import Result
from spatialfdr.genome.bed import write_bed


def write(result: Result, folder: Path) -> None:
    write_bed(result.regions, folder / "regions.bed")
