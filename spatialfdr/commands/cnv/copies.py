"""From log ratios to copies in the tumour's cells, given their share of the sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spatialfdr.control.level import real_number
from spatialfdr.errors import InputError

_MIN_EFFECT = 0.1
_NORMAL_COPIES = 2.0


@dataclass(frozen=True)
class Tumour:
    purity: float | None = None
    ploidy: float = _NORMAL_COPIES
    """The copies in a tumour cell at the baseline."""

    @classmethod
    def of(cls, purity: float | None, ploidy: float | None) -> Self:
        if purity is None:
            if ploidy is not None:
                raise InputError("--ploidy serves to count copies, which needs --purity. Add it.")
            return cls()
        purity = real_number("purity", purity)
        if not 0 < purity <= 1:
            raise InputError(
                f"--purity {purity:g} is not a share of cells. Give one above 0 and up to 1, such "
                "as 0.6 for 60%."
            )
        ploidy = _NORMAL_COPIES if ploidy is None else real_number("ploidy", ploidy, least=1)
        return cls(purity, ploidy)

    def min_effect(self, given: float | None) -> float:
        """By default the same part of one gained copy as 0.1 is in a pure diploid sample.

        >>> Tumour(purity=0.3).min_effect(None)
        0.0345
        """
        if given is not None:
            return real_number("min_effect", given, least=0)
        if self.purity is None:
            return _MIN_EFFECT
        one_copy = np.log2(1 + self.purity / self._in_sample(self.ploidy))
        return float(f"{_MIN_EFFECT * one_copy / np.log2(1.5):.3g}")

    def with_copies(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add `copies` from `effect`, and `minor_copies` from `baf` if it is there.

        >>> Tumour(purity=0.5).with_copies(pd.DataFrame({"effect": [1.0]}))["copies"].item()
        6.0
        """
        if self.purity is None:
            return table
        mixed = self._in_sample(self.ploidy) * np.exp2(table["effect"].clip(upper=100))
        normal = 1 - self.purity
        table = table.assign(copies=((mixed - _NORMAL_COPIES * normal) / self.purity).clip(0))
        if "baf" not in table:
            return table
        minor = (mixed * (1 - table["baf"]) - normal) / self.purity
        return table.assign(minor_copies=minor.clip(0, table["copies"] / 2))

    def _in_sample(self, copies: float) -> float:
        """The mean over tumour and normal cells."""
        assert self.purity is not None
        return self.purity * copies + (1 - self.purity) * _NORMAL_COPIES
