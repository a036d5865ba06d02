"""Prior weights of strata, from a mapping, from 'name=weight,...' or from a table."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from spatialfdr.errors import InputError
from spatialfdr.tables.reader import Reader
from spatialfdr.tables.spelling import chromosome_key


def read_weights(reader: Reader, weights: Any, strata: Sequence[str]) -> dict[str, float]:
    """The weight of each stratum that is named, under the data's own spelling."""
    by_key = {chromosome_key(name): name for name in strata}
    matched = {}
    for name, value in _pairs(reader, weights):
        stratum = name if name in strata else by_key.get(chromosome_key(name))
        if stratum is None:
            raise InputError(
                f"--weights names {name!r}, which is not a stratum. "
                f"Use names from: {', '.join(strata[:30])}."
            )
        try:
            matched[stratum] = float(value)
        except (TypeError, ValueError):
            matched[stratum] = math.nan
        if not 0 < matched[stratum] < math.inf:
            raise InputError(f"--weights gives {name} the weight {value!r}. Use a positive number.")
    return matched


def _pairs(reader: Reader, weights: Any) -> list[tuple[str, Any]]:
    if isinstance(weights, str) and "=" in weights and not Path(weights[:200]).is_file():
        parts = (part.rpartition("=") for part in weights.split(","))
        return [(name.strip(), value) for name, _, value in parts]
    if isinstance(weights, str | Path | pd.DataFrame):
        table = reader.table(weights)
        if len(table.columns) != 2:
            raise InputError(f"{table.name} needs two columns, stratum and weight, for --weights.")
        return list(zip(table.text(table.columns[0]), table.numbers(table.columns[1]), strict=True))
    if not hasattr(weights, "items"):
        raise InputError("weights must name its strata. Use a mapping such as {'chr8': 3}.")
    return [(str(name), value) for name, value in weights.items()]
