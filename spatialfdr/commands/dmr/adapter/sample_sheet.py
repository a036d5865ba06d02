"""A sample sheet as a design: the trait under test, covariates and blocks."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.dmr.adapter.sheet_columns import doubt_of_labels, is_quantity
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.sniff import ROW_LABELS
from spatialfdr.tables.table import Table, name_key

SAMPLE_NAMES = ("sample", "sample_id", "sample_name", "id", "name", ROW_LABELS, "iid", "basename")
GROUP_NAMES = ("group", "sample_group", "status", "condition", "phenotype", "treatment", "trait")
_LARGEST = 1e15
_REFERENCES = {
    *("control", "controls", "ctrl", "ctl", "normal", "healthy", "unaffected", "untreated"),
    *("unexposed", "wt", "wildtype", "reference", "ref", "baseline", "pre", "before", "placebo"),
}


@dataclass(frozen=True)
class Design:
    """Of the samples that are used, sorted by name so that the sheet's order does not matter."""

    samples: list[str]
    rows: Ints
    """Where each sample stands in the sheet."""
    trait: Floats
    """0 and 1 for two groups."""
    column: str
    groups: tuple[str, str] | None
    """The reference, then the group that is compared with it. None for a continuous trait."""
    covariates: Floats
    """(samples, columns), without an intercept."""
    covariate_names: list[str]
    blocks: Ints
    """All 0 if there are none."""
    whole_blocks: bool
    """Whether the trait is constant within every block, so that it moves between blocks."""

    @property
    def name(self) -> str:
        return f"{self.groups[1]} vs {self.groups[0]}" if self.groups else self.column

    @property
    def levels(self) -> Ints:
        """Samples with the same number share an intercept."""
        return np.zeros_like(self.blocks) if self.whole_blocks else self.blocks


def read_sheet(reader: Reader, source: Source) -> Table:
    return reader.table(source, header=True, text=SAMPLE_NAMES, start_after="[Data]")


def names_in(value: str | Sequence[str] | None, whole: Collection[str] = ()) -> list[str]:
    """A list, or text with commas between names. A name in `whole` may hold a comma."""
    if value is None:
        return []
    parts = ([value] if value in whole else value.split(",")) if isinstance(value, str) else value
    return [name for part in parts if (name := str(part).strip())]


def read_design(
    sheet: Table,
    sample_column: str,
    audit: Audit,
    *,
    group: str | None,
    contrast: str | Sequence[str] | None,
    covariates: str | Sequence[str] | None,
    block: str | None,
) -> Design:
    """Check that the trait can be tested, or say which columns or samples prevent it."""
    names = _sample_names(sheet, sample_column)
    column = sheet.require(GROUP_NAMES, group, flag="group")
    others = [sheet.require((), c, flag="covariates") for c in names_in(covariates, sheet.columns)]
    others = list(dict.fromkeys(others))
    block = sheet.find((), block, flag="block")
    complete = _complete(sheet, [column, *others], [block] if block else [], names, audit)
    trait, groups = _trait(sheet, column, complete, names_in(contrast), audit)
    rows = np.flatnonzero(complete & np.isfinite(trait))
    rows = rows[np.argsort(names[rows], kind="stable")]
    names, trait = names[rows], trait[rows]
    _check_spread(names, trait, column, groups)
    blocks, whole = np.zeros(len(rows), np.int64), False
    if block:
        blocks, whole = _blocks(sheet.text(block)[rows], trait, block, column, audit)
    parts = {name: _covariate(sheet, name, rows, audit) for name in others}
    matrix = np.hstack([np.empty((len(rows), 0)), *parts.values()])
    design = Design(list(names), rows, trait, column, groups, matrix, others, blocks, whole)
    _check_rank(design, parts, None if whole else block)
    return design


def _sample_names(sheet: Table, column: str) -> np.ndarray:
    names = sheet.text(column)
    if (names == "").any():
        raise sheet.error(int((names == "").argmax()), column, "names no sample", "Fill it in.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{sheet.name} lists {listed(repeated)} more than once in column {column!r}. "
            "Give each sample one row and a name of its own."
        )
    return names


def _complete(
    sheet: Table, terms: list[str], labels: list[str], names: np.ndarray, audit: Audit
) -> Bools:
    complete = np.ones(len(sheet), bool)
    for column in terms + labels:
        if doubt := doubt_of_labels(sheet, column):
            audit.warn(doubt)
        numeric = column in terms and is_quantity(sheet, column)
        known = (
            np.isfinite(sheet.numbers_below(column, _LARGEST))
            if numeric
            else sheet.text(column) != ""
        )
        if not known.all():
            audit.warn(f"Left out for having no {column!r}: {listed(names[~known])}.")
        complete &= known
    return complete


def _trait(
    sheet: Table, column: str, complete: Bools, contrast: list[str], audit: Audit
) -> tuple[Floats, tuple[str, str] | None]:
    labels = sheet.text(column)
    levels = sorted(set(labels[complete]), key=_numbers_in_order)
    if not contrast and len(levels) > 2 and is_quantity(sheet, column):
        audit.note(f"{column!r} is a continuous trait: effects are per unit of it.")
        return sheet.numbers(column), None
    if len(levels) < 2:
        raise InputError(
            f"Column {column!r} of {sheet.name} has only {listed(levels) or 'blanks'} among "
            "the usable samples. Name a column with two groups or a trait with --group."
        )
    compared, reference = _contrast(levels, contrast, column, doubt_of_labels(sheet, column))
    trait = np.select([labels == compared, labels == reference], [1.0, 0.0], np.nan)
    sizes = [int((complete & (trait == code)).sum()) for code in (1, 0)]
    unused = int((complete & np.isnan(trait)).sum())
    audit.note(
        f"Effects are {compared!r} ({sizes[0]} samples) minus {reference!r} ({sizes[1]}), by "
        f"{column!r}." + f" Samples of other groups ({unused}) are not used." * bool(unused)
    )
    return trait, (reference, compared)


def _numbers_in_order(label: str) -> tuple[float, str]:
    return float(label) if re.fullmatch(r"-?\d+(\.\d+)?", label) else np.inf, label.casefold()


def _contrast(levels: list[str], contrast: list[str], column: str, doubt: str) -> tuple[str, str]:
    if not contrast and len(levels) == 2:
        first, second = levels
        swap = name_key(second) in _REFERENCES and name_key(first) not in _REFERENCES
        return (first, second) if swap else (second, first)
    if len(contrast) == 2 and contrast[0] != contrast[1] and set(contrast) <= set(levels):
        return contrast[0], contrast[1]
    given = f"--contrast is {','.join(contrast)!r}, and column" if contrast else "Column"
    raise InputError(
        f"{given} {column!r} has {len(levels)} groups: {listed(levels)}. Choose two, with the "
        f"reference last, as in --contrast {levels[1]},{levels[0]}. {doubt}".strip()
    )


def _check_spread(
    names: np.ndarray, trait: Floats, column: str, groups: tuple[str, str] | None
) -> None:
    for code, label in enumerate(groups or ()):
        if (trait == code).sum() < 2:
            raise InputError(
                f"Group {label!r} of column {column!r} has only the sample "
                f"{listed(names[trait == code])}. Each group needs at least two."
            )
    if len(names) < 4:
        raise InputError(f"Only {listed(names)} can be used. At least four samples are needed.")


def _blocks(
    labels: np.ndarray, trait: Floats, block: str, column: str, audit: Audit
) -> tuple[Ints, bool]:
    names, first, blocks = np.unique(labels, return_index=True, return_inverse=True)
    varies = np.bincount(blocks, trait != trait[first][blocks]) > 0
    if not varies.any():
        counts = np.unique(trait[first], return_counts=True)[1]
        if len(names) < 4 or (len(counts) == 2 and counts.min() < 2):
            raise InputError(
                f"{column!r} is confounded with {block!r}: it is constant within each of "
                f"{listed(names)}. Each group needs at least two blocks of its own."
            )
        audit.note(f"{column!r} is constant within each {block!r}, so those count as units.")
        return blocks, True
    if not varies.all():
        audit.warn(
            f"{column!r} does not vary within the {block!r} {listed(names[~varies])}, so those "
            "samples say nothing about it."
        )
    return blocks, False


def _covariate(sheet: Table, column: str, rows: Ints, audit: Audit) -> Floats:
    if is_quantity(sheet, column):
        audit.note(f"The covariate {column!r} is numeric, and gets one slope.")
        values = sheet.numbers(column)[rows, None]
        return (values - values.mean()) / (values.std() or 1)
    codes = np.unique(sheet.text(column)[rows], return_inverse=True)[1]
    if codes.max() > 1 and sheet.is_numeric(column):
        audit.note(
            f"The numbers of {column!r} are taken as labels of {codes.max() + 1} categories."
        )
    return np.equal.outer(codes, np.arange(min(1, codes.max()), codes.max() + 1)).astype(float)


def _check_rank(design: Design, covariates: dict[str, Floats], block: str | None) -> None:
    """Add one term at a time, and name the earlier terms that explain it."""
    intercepts = np.equal.outer(design.levels, np.unique(design.levels)).astype(float)
    terms = {block: intercepts} if block else {}
    trait = (design.trait[:, None] - design.trait.mean()) / design.trait.std()
    needed = intercepts.shape[1] + design.covariates.shape[1] + 2
    if len(trait) < needed:
        raise InputError(
            f"A model with {listed([design.column, *covariates, *terms])} needs at least {needed} "
            f"samples, and there are {len(trait)}. Leave out covariates with many levels."
        )
    for name, columns in [*covariates.items(), (design.column, trait)]:
        if _explained(columns, terms):
            for other in list(terms):
                fewer = {key: term for key, term in terms.items() if key != other}
                terms = fewer if _explained(columns, fewer) else terms
            if not terms:
                raise InputError(f"{name!r} is the same for all samples. Leave it out.")
            fault = "confounded" if columns is trait else "singular"
            raise InputError(
                f"The design is {fault}: {name!r} follows from {listed(list(terms))}, so their "
                "effects cannot be told apart. Leave one of them out of --covariates or --block."
            )
        terms[name] = columns


def _explained(columns: Floats, terms: dict[str, Floats]) -> bool:
    known = np.hstack([np.ones((len(columns), 1)), *terms.values()])
    ranks = [np.linalg.matrix_rank(m, tol=1e-6) for m in (known, np.hstack([known, columns]))]
    return bool(ranks[1] < ranks[0] + columns.shape[1])
