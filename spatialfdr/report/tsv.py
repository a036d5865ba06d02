"""Tab-separated tables in which users' text stays text."""

import csv
import re
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")


def write_tsv(
    table: pd.DataFrame, target: Path | TextIO, *, header: bool = True, quoted: bool = True
) -> None:
    """Write without geometry. Lists are joined by commas, and missing values are empty.

    Formats such as BED and SEG know no quoting, and need `quoted=False`.
    """
    table = pd.DataFrame(table.drop(columns="geometry", errors="ignore"))
    for name in table.columns:
        if isinstance(table[name].dtype, pd.CategoricalDtype):
            table[name] = table[name].map(cell_text, na_action="ignore")
        elif table[name].dtype.kind not in "biufmM":
            table[name] = [cell_text(value) for value in table[name]]
    table.columns = pd.Index([cell_text(name) for name in table.columns])
    table.to_csv(
        target,
        sep="\t",
        index=False,
        header=header,
        float_format="%.10g",
        lineterminator="\n",
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )


def cell_text(value: Any) -> str:
    """One line of text that no spreadsheet takes for a formula: those get an apostrophe."""
    if isinstance(value, list | tuple | np.ndarray):
        value = ",".join(map(str, value))
    text = "" if pd.isna(value) else re.sub(r"[\t\r\n]", " ", str(value))
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if formula else text
