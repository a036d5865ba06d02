"""What a validation study is: a function of `scale` that yields rows of the table."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.simulation import standard_error


@dataclass(frozen=True)
class Row:
    setting: str
    quantity: str
    value: float
    error: float | None = None
    """The Monte Carlo standard error."""
    runs: int | None = None
    at_most: float | None = None
    at_least: float | None = None
    """Bounds are met if the value is within two standard errors of them."""
    published: float | str | None = None

    @classmethod
    def mean(cls, setting, quantity, values, **references):
        """The mean of one value per run, with its standard error."""
        values = np.asarray(values, float)
        return cls(
            setting,
            quantity,
            float(values.mean()),
            standard_error(values),
            len(values),
            **references,
        )

    @property
    def passed(self):
        slack = 2 * (self.error or 0)
        low = -np.inf if self.at_least is None else self.at_least - slack
        high = np.inf if self.at_most is None else self.at_most + slack
        return bool(low <= self.value <= high)


def runs(full, scale):
    """The seeds of a study that has `full` runs at scale 1."""
    return range(max(3, round(full * scale)))


def real_data(name):
    """A file in the folder that SPATIALFDR_DATA names: data that the project may not ship."""
    path = Path(os.environ.get("SPATIALFDR_DATA", "unset"), name)
    if not path.exists():
        print(f"Skipped: $SPATIALFDR_DATA/{name} is missing.", file=sys.stderr)
    return path if path.exists() else None
