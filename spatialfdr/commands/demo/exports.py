"""What `cnv` writes, with the simulated input and the truth."""

from pathlib import Path

from spatialfdr.analyses.result import Result
from spatialfdr.report.exports import cnv
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    cnv.write(result, folder)
    for name in ("simulated", "truth"):
        write_tsv(result.tables[name], folder / f"{name}.tsv")
