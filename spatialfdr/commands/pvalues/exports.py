"""Every test with its adjusted values, in input order."""

from pathlib import Path

from spatialfdr.control.order_statistics import UniformNull
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.result import Result
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    tests = result.candidates.assign(fdp_bound=envelope(result)).sort_values("row")
    write_tsv(tests.drop(columns=["stratum", "n_sites", "score"]), folder / "tests.tsv")


def envelope(result: Result) -> Floats:
    """For each candidate, the bound on the false share if it were the last one rejected."""
    null = result.evidence[0].null
    assert isinstance(null, UniformNull)
    return null.envelope(1 - result.level.confidence)
