"""Which columns of a methylation table belong to which sample. Names decide, never order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from spatialfdr.adapters.sample_sheet import SAMPLE_NAMES
from spatialfdr.adapters.table import Table
from spatialfdr.adapters.table import _listed as listed
from spatialfdr.errors import InputError

_AFFIXES = {
    "value": ("beta", "avg.beta"),
    "methylated": ("m", "meth", "methylated", "numcs", "mc", "c", "x"),
    "unmethylated": ("u", "unmeth", "unmethylated", "numts", "um"),
    "coverage": ("cov", "coverage", "n", "total", "depth"),
}


@dataclass(frozen=True)
class SampleColumns:
    """One of `value`, or `methylated` with `coverage` or `unmethylated`, is set."""

    value: str | None = None
    methylated: str | None = None
    unmethylated: str | None = None
    coverage: str | None = None

    @property
    def counts(self) -> bool:
        return bool(self.methylated and (self.coverage or self.unmethylated))


class ColumnIndex:
    """Finds names as they are, or as R and spreadsheets change them (`X1.a` for `1-A`)."""

    def __init__(self, table: Table) -> None:
        self.table, self.exact = table, set(table.columns)
        self.loose: dict[str, list[str]] = defaultdict(list)
        for column in table.columns:
            self.loose[_loose(column)].append(column)

    def _find(self, names: Sequence[str]) -> str | None:
        exact = [name for name in names if name in self.exact]
        loose = [found[0] for name in names if len(found := self.loose[_loose(name)]) == 1]
        return next(iter(exact + loose), None)

    def columns(self, sample: str) -> SampleColumns | None:
        found = {
            role: self._find([n for a in affixes for n in (f"{sample}.{a}", f"{a}.{sample}")])
            for role, affixes in _AFFIXES.items()
        }
        if SampleColumns(**found).counts:
            return SampleColumns(**found | {"value": None})
        value = self._find([sample]) or found["value"]
        return SampleColumns(value) if value and sample else None

    def sample_column(self, sheet: Table) -> str:
        """The sheet's column that names most samples of the table."""
        usual = sheet.find(SAMPLE_NAMES, flag="samples") or sheet.columns[0]

        def matches(column: str) -> int:
            return sum(self.columns(name) is not None for name in set(sheet.text(column)))

        return usual if matches(usual) == len(sheet) else max([usual, *sheet.columns], key=matches)

    def match(self, samples: Sequence[str], sheet: str) -> list[SampleColumns]:
        found = [columns for name in samples if (columns := self.columns(name))]
        if len(found) < len(samples):
            lost = [name for name in samples if not self.columns(name)]
            taken = {column for columns in found for column in vars(columns).values()}
            others = [column for column in self.table.columns if column not in taken]
            raise InputError(
                f"{self.table.name} has no column for {listed(lost)} of {sheet}. Its other columns "
                f"are {listed(others)}. Use the same names in both (for counts, NAME.M and "
                "NAME.cov), or remove those rows from the sheet."
            )
        if shared := [name for name, c in zip(samples, found, strict=True) if found.count(c) > 1]:
            raise InputError(
                f"The samples {listed(shared)} of {sheet} match the same column of "
                f"{self.table.name}. Give each a column of its own."
            )
        if len({columns.counts for columns in found}) > 1:
            plain = [columns.value for columns in found if columns.value]
            raise InputError(
                f"{self.table.name} has counts for some samples, but only {listed(plain)} for "
                "others. Give methylated counts and coverage for all, or for none."
            )
        return found


def _loose(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", ".", name.casefold()))
