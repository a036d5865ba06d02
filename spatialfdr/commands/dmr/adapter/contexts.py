"""Which bases are tested: their context and modification, and one site for a CpG's two strands."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Bools, Ints
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.table import Table

CONTEXTS = ("CG", "CHG", "CHH")
# The codes of the SAM tags specification, as modkit writes them. Its C is any modified cytosine.
_CODES = {"5mC": "m", "5hmC": "h", "5fC": "f", "5caC": "c", "6mA": "a", "4mC": "21839"}
_OF_CYTOSINE = ("m", "h", "f", "c", "C")
_STRANDS = {"+": 1, "F": 1, "C": 1, "-": -1, "R": -1, "G": -1}
# CGCGCG gives six positions in a row. Many longer rows are not CpGs but a numbering of sites.
_LONGEST_REPEAT, _MOST_IN_REPEATS = 8, 0.2
# Four in five cytosines have another within four bases. Even in islands, under half of CpGs do.
_NEAR, _MOST_NEAR, _FEWEST_TO_JUDGE = 4, 0.6, 200
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True)
class Chosen:
    """The user's options about bases and reads. None is the default."""

    context: str | None = None
    modification: str | None = None
    min_coverage: int | None = None

    @classmethod
    def of(cls, context: Any, modification: Any, min_coverage: Any) -> Self:
        name = None if context is None else str(context).upper().replace("P", "")
        if name not in (None, *CONTEXTS):
            raise InputError(f"--context {context!r} is unknown. Use CG, CHG or CHH.")
        if min_coverage is not None:
            min_coverage = whole_number("min_coverage", min_coverage, least=1)
        return cls(name, None if modification is None else _code(str(modification)), min_coverage)

    @property
    def wanted_context(self) -> str | None:
        """Other bases than cytosine have no default."""
        return self.context or ("CG" if (self.modification or "m") in _OF_CYTOSINE else None)


def context_of(label: str) -> str | None:
    """The context that a name or a few bases show, or None if the label is neither.

    >>> [context_of(label) for label in ("CpG", "CGA", "CAG", "CTT", "CHH", "CA", "chr1")]
    ['CG', 'CG', 'CHG', 'CHH', 'CHH', 'CH', None]
    """
    bases = label.upper().replace("P", "")
    if not re.fullmatch(r"C[ACGTHNWYMRSKDBV]{1,9}", bases):
        return None
    if bases[1] == "G":
        return "CG"
    return "CH" if len(bases) < 3 or bases[1] == "N" else "CHG" if bases[2] == "G" else "CHH"


def _from_cytosine(labels: list[str]) -> list[str]:
    """Without the bases that some programs give before the cytosine.

    BSMAP centres the reference on it, so that it is a G on the other strand. The allc files of
    NOMe-seq have one base before it.

    >>> _from_cytosine(["AACGT", "TTCAT", "ACGTT"]), _from_cytosine(["ACGT", "GCAT"])
    (['CGT', 'CAT', 'CGT'], ['CGT', 'CAT'])
    """
    size = len(labels[0]) if labels else 0
    bases = size > 3 and all(re.fullmatch(f"[ACGTN]{{{size}}}", label) for label in labels)
    if not bases or all(label[0] == "C" for label in labels):
        return labels
    middle = size // 2
    if size % 2 and all(label[middle] in "CG" for label in labels):
        turned = (own if own[middle] == "C" else own[::-1].translate(_COMPLEMENT) for own in labels)
        return [label[middle:] for label in turned]
    return [own[1:] for own in labels] if all(own[1] == "C" for own in labels) else labels


def holds_contexts(table: Table, column: str) -> bool:
    labels = [] if table.is_numeric(column) else _from_cytosine(table.categories(column)[1])[:200]
    return 2 * sum(context_of(label) is not None for label in labels) > len(labels)


def holds_modifications(table: Table, column: str) -> bool:
    labels = [] if table.is_numeric(column) else table.categories(column)[1]
    codes = {_code(label.split(",")[0]) for label in labels}
    known = all(code in _CODES.values() or code.isdecimal() for code in codes)
    return known and bool(codes & {"m", "h", "a"})


def holds_strands(table: Table, column: str) -> bool:
    labels = set() if table.is_numeric(column) else set(table.categories(column)[1])
    return bool(labels & {"+", "-"}) and labels <= {"+", "-", ".", "*"}


def read_strands(table: Table, column: str | None) -> Ints:
    """+1, -1, or 0 where it is unknown."""
    if column is None:
        return np.zeros(len(table), np.int8)
    codes, labels = table.categories(column)
    return np.asarray(np.array([*(_STRANDS.get(label, 0) for label in labels), 0], np.int8)[codes])


def in_context(table: Table, column: str, chosen: Chosen) -> Bools:
    codes, labels = table.categories(column)
    contexts = [context_of(label) or label for label in _from_cytosine(labels)]
    return _with_context(table, codes, contexts, chosen)


def of_modification(table: Table, column: str, chosen: Chosen) -> tuple[Bools, Bools | None]:
    """The rows with the chosen code; and those in the chosen context, if modkit added the motif
    to the code, as in m,CG,0."""
    codes, labels = table.categories(column)
    parts = [label.split(",") for label in labels]
    present = [_code(part[0]) for part in parts]
    wanted = chosen.modification or ("C" if "C" in present and "m" not in present else "m")
    if wanted not in present:
        raise InputError(
            f"{table.name} has no modification {wanted!r}: column {column!r} holds "
            f"{listed(dict.fromkeys(present))}. Choose one, as in --modification {present[0]}."
            if present
            else f"{table.name} has no modification code in column {column!r}."
        )
    rows = np.append(np.array(present) == wanted, False)[codes]
    motifs = [_motif_context(part) for part in parts]
    if chosen.wanted_context is None or not any(motifs):
        return rows, None
    return rows, _with_context(table, np.where(rows, codes, -1), motifs, chosen)


def _code(name: str) -> str:
    return {key.casefold(): code for key, code in _CODES.items()}.get(name.casefold(), name)


def _motif_context(parts: list[str]) -> str | None:
    if len(parts) < 2 or parts[1] == "C":
        return None
    offset = int(parts[2]) if len(parts) > 2 and parts[2].isdecimal() else 0
    return context_of(parts[1][offset:]) or parts[1]


def _with_context(table: Table, codes: Ints, contexts: list[Any], chosen: Chosen) -> Bools:
    wanted = chosen.wanted_context
    rows = np.array([*(wanted in (None, context) for context in contexts), False])[codes]
    if not rows.any():
        present = dict.fromkeys(contexts[code] for code in np.unique(codes) if code >= 0)
        known = [context for context in present if context in CONTEXTS]
        remedy = f"Use --context {known[0]}." if known else "Extract that context first."
        raise InputError(
            f"{table.name} has no base in the context {wanted}, only {listed(present)}. {remedy}"
        )
    return np.asarray(rows)


def second_strands(keys: Ints, strands: Ints, audit: Audit) -> Bools:
    """Which of these rising, distinct positions are the G of a CpG whose C is the one before.

    Without strands, neighbours are paired from the left: two CpGs cannot start one base apart.
    """
    follows = np.diff(keys, prepend=keys[:1] - 2) == 1
    # A study may mix files that name the strand with files that do not.
    completes = follows & (np.roll(strands, 1) > 0)
    begins = np.roll(follows & (strands < 0), -1)
    strands = np.where(strands == 0, begins.astype(np.int8) - completes, strands)
    before = np.roll(strands, 1)
    second = follows & (strands < 0) & (before >= 0)
    unknown = np.flatnonzero(follows & (strands == 0) & (before == 0))
    first = np.flatnonzero(np.diff(unknown, prepend=-2) > 1)
    lengths = np.diff(first, append=len(unknown))
    if lengths[lengths >= _LONGEST_REPEAT].sum() <= _MOST_IN_REPEATS * len(keys):
        second[unknown[(unknown - np.repeat(unknown[first], lengths)) % 2 == 0]] = True
        if not strands.any():
            _warn_if_dense(keys[~second], audit)
    if (follows & (strands != 0) & (strands == before)).sum() > len(keys) / 50:
        audit.warn(
            "Many sites are next to another on the same strand, so they are not all CpGs, and "
            "the data do not say which are. Extract one context, as with modkit pileup --cpg."
        )
    if second.any():
        audit.note(f"The two strands of a CpG are one site ({second.sum():,} were joined).")
    return np.asarray(second)


def _warn_if_dense(keys: Ints, audit: Audit) -> None:
    if len(keys) >= _FEWEST_TO_JUDGE and (np.diff(keys) <= _NEAR).mean() > _MOST_NEAR:
        audit.warn(
            "The sites lie too close together to be CpGs alone, and neighbours were joined as if "
            "they were. If they are all CHG or CHH, say so with --context. If they are mixed, as "
            "after Bismark's --CX, give the cytosine reports, which name the context."
        )
