"""A list of p-values, with the names of their tests if there are any."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Ints
from spatialfdr.errors import InputError
from spatialfdr.limits import SMALLEST_P
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.table import Table, name_key
from spatialfdr.tables.vectors import read_vector_table, value_column

_VALUES = ("p_value", "p", "pval", "pvalues", "pvals", "raw_p", "p_raw", "Pr(>|t|)", "Pr(>|z|)")
_NAMES = ("id", "name", "gene", "gene_id", "snp", "rsid", "probe", "feature", "marker", "test")
_ADJUSTED = ("adj", "fdr", "qval", "bonf", "holm")


@dataclass(frozen=True)
class PValues:
    tests: pd.DataFrame
    """`row` (from 1), `name` if there is one, and `p_value`, in input order."""
    row_site: Ints


def read_pvalues(reader: Reader, source: Any, value: str | None) -> PValues:
    """Rows without a p-value are held out and counted."""
    table = read_vector_table(reader, source, text=_NAMES)
    named = _name_column(table)
    column = value_column(reader, table, _VALUES, value, [named] if named else [])
    p = table.numbers(column)
    present = ~np.isnan(p)
    if (outside := present & ~((p >= 0) & (p <= 1))).any():
        remedy = "Name the column of p-values with --value. Turn -log10 p back into p first."
        raise table.error(int(outside.argmax()), column, "is not between 0 and 1", remedy)
    if not present.any():
        raise InputError(f"{table.name} has no p-value in column {column!r}. Check --value.")
    audit = reader.audit
    audit.drop("the p-value is missing", int((~present).sum()))
    if tiny := int((p < SMALLEST_P).sum()):
        audit.note(f"P-values of 0 or below {SMALLEST_P:g} are scored as {SMALLEST_P:g}: {tiny:,}.")
    if any(word in name_key(column) for word in _ADJUSTED) and "unadj" not in name_key(column):
        audit.warn(
            f"Column {column!r} looks adjusted already, and the bounds need raw p-values. Name "
            "their column with --value."
        )
    names = {"name": table.text(named)[present]} if named and named != column else {}
    tests = pd.DataFrame({"row": np.flatnonzero(present) + 1, **names, "p_value": p[present]})
    return PValues(tests, np.where(present, np.cumsum(present) - 1, -1))


def _name_column(table: Table) -> str | None:
    """Names only label the output, so the first column that fits will do."""
    if len(table.columns) == 1:
        return None
    usual = {name_key(name) for name in (*_NAMES, ROW_LABELS)}
    for column in table.columns:
        if name_key(column) in usual:
            return column
    first = table.columns[0]
    is_value = name_key(first) in map(name_key, _VALUES)
    return None if is_value or table.is_numeric(first) else first
