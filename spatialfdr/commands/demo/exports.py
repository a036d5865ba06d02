"""What `cnv` writes, with the simulated input and the truth."""

from pathlib import Path

from spatialfdr.commands.cnv import exports as cnv
from spatialfdr.engine.result import Result
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    cnv.write(result, folder)
    for name in ("simulated", "truth"):
        write_tsv(result.tables[name], folder / f"{name}.tsv")
