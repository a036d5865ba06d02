"""Which columns of a methylation table belong to which sample. Names decide, never order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spatialfdr.commands.dmr.adapter.sample_sheet import SAMPLE_NAMES
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.table import Table

_AFFIXES = {
    "value": "beta|avg.beta",
    "methylated": "m|meth|methylated|numcs|mc|x",
    "unmethylated": "u|unmeth|unmethylated|numts|um",
    "coverage": "cov|coverage|n|total|depth",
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
        self.table = table
        self._exact: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        self._loose: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for column in table.columns:
            for sample, role in _readings(column):
                self._exact[sample][role].append(column)
                self._loose[_loose(sample)][role].append(column)

    def columns(self, sample: str) -> SampleColumns | None:
        roles = self._exact.get(sample) or self._loose.get(_loose(sample)) or {}
        found = {role: columns[0] for role, columns in roles.items() if len(columns) == 1}
        value, whole = found.pop("value", None), found.pop("whole", None)
        if not whole and SampleColumns(**found).counts:
            return SampleColumns(**found)
        return SampleColumns(whole or value) if whole or value else None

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
        uses = Counter(found)
        if shared := [name for name, c in zip(samples, found, strict=True) if uses[c] > 1]:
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


def _readings(column: str) -> Iterator[tuple[str, str]]:
    """Each sample that a column could belong to, and its role."""
    yield column, "whole"
    for role, affixes in _AFFIXES.items():
        for pattern in (rf"(.+?)[\W_](?:{affixes})", rf"(?:{affixes})[\W_](.+)"):
            if found := re.fullmatch(pattern, column, re.IGNORECASE):
                yield found[1], role
