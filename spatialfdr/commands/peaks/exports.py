"""Every local maximum that was tested, and the filter, which can be reused as a template."""

from pathlib import Path

import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    write_tsv(result.candidates.sort_values("position"), folder / "maxima.tsv")
    template = result.facts["sign"] * result.arrays["filter"]
    write_tsv(pd.DataFrame({"template": template}), folder / "template.tsv")
