"""Which columns of a methylation table belong to which sample. Names decide, never order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spatialfdr.commands.dmr.adapter.sample_sheet import SAMPLE_NAMES
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table, name_key

# methylKit's united table numbers its samples, as in numCs1.
_NUMBERED = {"coverage": "coverage", "numcs": "methylated", "numts": "unmethylated"}
# An Illumina sheet's columns that make an array's name, as in 2000000001_R01C01.
_ARRAY_PARTS = (
    ("sentrix_id", "sentrix_barcode", "sentrixbarcode_a", "slide", "chip", "barcode"),
    ("sentrix_position", "sentrixposition_a", "array", "chip_position", "position"),
)
_AFFIXES = {
    "check": "detection.?p.?val(?:ue)?|det.?p(?:val)?",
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
        for title, column in _geo_titles(table):
            self._exact[title].setdefault("whole", [column])

    def columns(self, sample: str) -> SampleColumns | None:
        roles = self._exact.get(sample) or self._loose.get(_loose(sample)) or {}
        found = {role: columns[0] for role, columns in roles.items() if len(columns) == 1}
        found.pop("check", None)
        value, whole = found.pop("value", None), found.pop("whole", None)
        if not whole and SampleColumns(**found).counts:
            return SampleColumns(**found)
        return SampleColumns(whole or value) if whole or value else None

    def companions(self, used: set[str]) -> set[str]:
        """All columns of the samples that have one among `used`."""
        samples = ({c for cs in roles.values() for c in cs} for roles in self._exact.values())
        return {column for columns in samples if columns & used for column in columns}

    def sample_column(self, sheet: Table, audit: Audit) -> str:
        """The sheet's column that names most samples of the table. It may be added to the sheet."""
        usual = sheet.find(SAMPLE_NAMES, flag="samples") or sheet.columns[0]

        def matches(column: str) -> int:
            return sum(self.columns(name) is not None for name in set(sheet.text(column)))

        if matches(usual) == len(sheet):
            return usual
        derived = _array_names(sheet)
        for name, values in derived.items():
            sheet.frame[name] = values
        best = max([usual, *sheet.columns], key=matches)
        # A group coded 0 and 1 matches one of several numbered samples.
        best = best if matches(best) > 1 else usual
        if best != usual:
            self._refuse_rivals(sheet, [c for c in sheet.columns if matches(c) == len(sheet)])
            audit.note(f"Samples are matched to {self.table.name} by the sheet's {best!r}.")
        for name in derived.keys() - {best}:
            del sheet.frame[name]
        return best

    def _refuse_rivals(self, sheet: Table, columns: list[str]) -> None:
        """Any column of 1, 2, 3 fits numbered samples, such as the order of extraction."""
        if len({tuple(map(self.columns, sheet.text(column))) for column in columns}) > 1:
            raise InputError(
                f"The columns {listed(columns)} of {sheet.name} each fit the samples of "
                f"{self.table.name}, in different orders. Name the right one 'sample'."
            )

    def match(self, samples: Sequence[str], sheet: str) -> list[SampleColumns]:
        found = [columns for name in samples if (columns := self.columns(name))]
        if len(found) < len(samples):
            lost = [name for name in samples if not self.columns(name)]
            taken = {column for columns in found for column in vars(columns).values()}
            others = [column for column in self.table.columns if column not in taken]
            numbered = " methylKit numbers its samples: give the sheet a column of those numbers."
            raise InputError(
                f"{self.table.name} has no column for {listed(lost)} of {sheet}. Its other columns "
                f"are {listed(others)}. Use the same names in both (for counts, NAME.M and "
                "NAME.cov), or remove those rows from the sheet."
                + numbered
                * ("numCs1" in self.table.columns)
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


def _array_names(sheet: Table) -> dict[str, list[str]]:
    """The names that minfi and GenomeStudio give to columns: by slide and position, or by file."""
    named = {name_key(column): column for column in sheet.columns}
    slide, place = (
        next((named[name_key(name)] for name in names if name_key(name) in named), None)
        for names in _ARRAY_PARTS
    )
    derived = {}
    if slide and place:
        derived[f"{slide} and {place}"] = list(sheet.text(slide) + "_" + sheet.text(place))
    if path := named.get("basename"):
        derived[f"end of {path}"] = [re.split(r"[/\\]", name)[-1] for name in sheet.text(path)]
    return derived


def _geo_titles(table: Table) -> list[tuple[str, str]]:
    """A series matrix names its columns by accession, and gives each a title above the table."""
    cells = ([cell.strip('"') for cell in line.strip().split("\t")] for line in table.preamble)
    lines = {row[0]: row[1:] for row in cells}
    pairs = zip(
        lines.get("!Sample_title", ()), lines.get("!Sample_geo_accession", ()), strict=False
    )
    return [(title, column) for title, column in pairs if column in table.frame]


def _loose(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", ".", name.casefold()))


def _readings(column: str) -> Iterator[tuple[str, str]]:
    """Each sample that a column could belong to, and its role."""
    yield column, "whole"
    # GEO puts the accession before the name of an array's files.
    if found := re.fullmatch(r"GSM\d+_(\d+_R\d\dC\d\d)", column):
        yield found[1], "whole"
    if found := re.fullmatch(rf"({'|'.join(_NUMBERED)})(\d+)", column, re.IGNORECASE):
        yield found[2], _NUMBERED[found[1].lower()]
    for role, affixes in _AFFIXES.items():
        for pattern in (rf"(.+?)[\W_](?:{affixes})", rf"(?:{affixes})[\W_](.+)"):
            if found := re.fullmatch(pattern, column, re.IGNORECASE):
                yield found[1], role
