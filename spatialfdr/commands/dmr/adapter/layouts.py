"""What the columns of one sample's file hold: as a known format has them, or as `columns` says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spatialfdr.commands.dmr.adapter.contexts import (
    holds_contexts,
    holds_modifications,
    holds_strands,
)
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import CHROM_NAMES, END_NAMES, POSITION_NAMES, START_NAMES
from spatialfdr.tables.table import Table, name_key

EXAMPLE = "--columns chrom=1,position=2,methylated=5,coverage=6"
_USUAL_NAMES = {
    "chrom": CHROM_NAMES,
    "position": POSITION_NAMES,
    "start": START_NAMES,
    "end": END_NAMES,
    # Beside its count, an allc file has a verdict of 0 or 1 that is called methylated.
    "methylated": ("mc", "mccount", "numcs", "ccount", "x", "m", "meth", "methylated"),
    "unmethylated": ("u", "unmeth", "unmethylated", "numts"),
    "coverage": ("n", "cov", "coverage", "total", "depth", "ctcount"),
}


@dataclass(frozen=True)
class Layout:
    """The name of the column in each role."""

    format: str
    chrom: str
    position: str | None = None
    """Counts from 1."""
    start: str | None = None
    """Counts from 0."""
    methylated: str | None = None
    unmethylated: str | None = None
    coverage: str | None = None
    percent: str | None = None
    beta: str | None = None
    strand: str | None = None
    context: str | None = None
    modification: str | None = None


ROLES = tuple(item.name for item in fields(Layout))[1:]


def parse_columns(columns: str | Mapping[str, Any]) -> dict[str, str]:
    """The column that the user gave for each role, by its number or its name."""
    parts: Sequence[Any] = (
        list(columns.items())
        if isinstance(columns, Mapping)
        else [part.split("=", 1) for part in str(columns).split(",")]
    )
    given = {str(part[0]).strip().lower(): str(part[-1]).strip() for part in parts}
    if any(len(part) != 2 for part in parts) or len(given) < len(parts):
        raise InputError(f"--columns {columns!r} is unusable. Name each role once: {EXAMPLE}.")
    if unknown := [role for role in given if role not in ROLES]:
        raise InputError(f"--columns has no role {listed(unknown)}. Use {', '.join(ROLES)}.")
    amounts = given.keys() & {"methylated", "unmethylated", "coverage", "percent", "beta"}
    usable = [{"methylated", "coverage"}, {"methylated", "unmethylated"}, {"percent"}, {"beta"}]
    usable += [{"percent", "coverage"}, {"beta", "coverage"}]
    if "chrom" not in given or ("position" in given) == ("start" in given) or amounts not in usable:
        raise InputError(
            "--columns needs chrom; position (from 1) or start (from 0); and then methylated with "
            "coverage or unmethylated, or else percent or beta with or without coverage. For "
            f"example: {EXAMPLE}."
        )
    return given


def given_layout(table: Table, given: Mapping[str, str]) -> Layout:
    columns = {role: _column(table, role, name) for role, name in given.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError("--columns gives one column two roles. Give each role its own.")
    return _with_labels(table, Layout("--columns says", **columns))


def _column(table: Table, role: str, name: str) -> str:
    if not name.isdecimal():
        return table.require((), name, flag="columns")
    if not 1 <= int(name) <= len(table.columns):
        raise InputError(
            f"--columns has {role}={name}, and {table.name} has {len(table.columns)} columns. "
            "Number them from 1."
        )
    return table.columns[int(name) - 1]


def _with_labels(table: Table, layout: Layout) -> Layout:
    """Strands, contexts and codes are used wherever they are, so that none is pooled unseen."""
    others = [column for column in table.columns if column not in vars(layout).values()]
    strand = layout.strand or next((c for c in others if holds_strands(table, c)), None)
    context = layout.context or next((c for c in others if holds_contexts(table, c)), None)
    code = layout.modification or next((c for c in others if holds_modifications(table, c)), None)
    return replace(layout, strand=strand, context=context, modification=code)


def known_layout(table: Table, head: Sequence[str]) -> Layout:
    """Formats are told apart by their contents. `head` is the first lines of the file."""
    c, named = table.columns, {name_key(column): column for column in table.columns}
    if {"chr", "base", "strand", "coverage", "freqc"} <= named.keys():
        amounts = {"coverage": named["coverage"], "percent": named["freqc"]}
        place = named["chr"], named["base"]
        return Layout("methylKit (1-based)", *place, strand=named["strand"], **amounts)
    if len(c) >= 11 and table.is_numeric(c[9]) and _is_bed_strand(table, c[5]):
        return _bedmethyl(table)
    if len(c) == 8 and set(table.categories(c[1])[1]) <= {"C", "G"}:
        amounts = {"methylated": c[6], "coverage": c[7]}
        return Layout("CGmap (1-based)", c[0], c[2], strand=c[1], context=c[3], **amounts)
    if len(c) in (6, 7) and holds_strands(table, c[2]) and holds_contexts(table, c[5]):
        name, amounts = "Bismark's cytosine report", {"methylated": c[3], "unmethylated": c[4]}
        return Layout(f"{name} (1-based)", c[0], c[1], strand=c[2], context=c[5], **amounts)
    if len(c) == 6 and all(map(table.is_numeric, c[1:])):
        return _coverage_file(table, head)
    if layout := _by_names(table, named):
        return _with_labels(table, layout)
    first = " ".join(str(cell) for cell in table.frame.iloc[0, :20])
    raise InputError(
        f"{table.name} has {len(c)} columns, as in {first[:120]!r}, which fit no known format. "
        + _remedy(table)
    )


def _is_bed_strand(table: Table, column: str) -> bool:
    return not table.is_numeric(column) and set(table.categories(column)[1]) <= set("+-.*")


def _remedy(table: Table) -> str:
    c = table.columns
    numbers = len(c) == 4 and all(map(table.is_numeric, c[1:]))
    if numbers and np.isin(table.numbers(c[2]) - table.numbers(c[1]), (1, 2, 3)).all():
        role = "percent" if (table.numbers(c[3]) > 1).any() else "beta"
        return (
            "A bedGraph has no read counts, so a file that has them, such as Bismark's .cov, "
            f"is better. If its values are methylation, use --columns chrom=1,start=2,{role}=4."
        )
    if len(c) == 5 and holds_strands(table, c[1]) and not table.is_numeric(c[4]):
        return "If these are Bismark's calls read by read, give the .cov file of bismark2bedGraph."
    return f"Say which is which, as in {EXAMPLE}. The roles are {', '.join(ROLES)}."


def _by_names(table: Table, named: Mapping[str, str]) -> Layout | None:
    """As in the files of DSS: chr, pos, N and X. A start that is its own end counts from 1."""
    found = {
        role: column
        for role, names in _USUAL_NAMES.items()
        if (column := next((named[key] for key in map(name_key, names) if key in named), None))
    }
    chrom, position, start, end = (
        found.pop(r, None) for r in ("chrom", "position", "start", "end")
    )
    if not (chrom and (position or (start and end)) and {"methylated"} < found.keys()):
        return None
    if not position and not (table.numbers(str(end)) > table.numbers(str(start))).any():
        position = start
    roles = ", ".join(f"{role} in {column!r}" for role, column in found.items())
    name = f"counts ({1 if position else 0}-based), with {roles}"
    return Layout(name, chrom, position, None if position else start, **found)


def _bedmethyl(table: Table) -> Layout:
    c = table.columns
    if len(c) >= 18:
        name, own = "modkit", {"methylated": c[11], "coverage": c[9], "modification": c[3]}
    elif len(c) >= 13 and table.is_numeric(c[11]):
        name, own = "modbam2bed", {"methylated": c[12], "unmethylated": c[11], "modification": c[3]}
    elif len(c) >= 12 and holds_contexts(table, c[11]):
        name, own = "gemBS", {"coverage": c[9], "percent": c[10], "context": c[11]}
    else:
        name, own = "ENCODE", {"coverage": c[9], "percent": c[10]}
    return Layout(f"{name} bedMethyl (0-based)", c[0], start=c[1], strand=c[5], **own)


def _coverage_file(table: Table, head: Sequence[str]) -> Layout:
    """Six columns: chromosome, start, end, percent, methylated and unmethylated."""
    c = table.columns
    start = table.numbers(c[1])
    widths = table.numbers(c[2]) - start
    amounts = {"percent": c[3], "methylated": c[4], "unmethylated": c[5]}
    if not (widths > 0).any():
        return Layout("Bismark coverage (1-based)", c[0], c[1], **amounts)
    if not (widths > 1).any() and not (np.diff(start) == 1).any() and _merged(table.name, head):
        return Layout("Bismark's merged CpGs (1-based)", c[0], c[1], **amounts)
    return Layout("MethylDackel or Bismark bedGraph (0-based)", c[0], start=c[1], **amounts)


def _merged(name: str, head: Sequence[str]) -> bool:
    """Bismark's merged CpGs run from the C to the G, which looks like one base counted from 0.

    Only they have six decimals in every percentage, and Bismark says merged in their name.
    """
    if any(line.startswith("track") for line in head):
        return False
    rows = [cells for line in head if len(cells := re.split(r"[\s,;]+", line.strip())) == 6]
    fixed = [re.fullmatch(r"\d+\.\d{6}", cells[3]) for cells in rows if cells[1].isdecimal()]
    return "merged_cpg" in name.lower() or (bool(fixed) and all(fixed))


def titled_context(name: str, head: Sequence[str]) -> str | None:
    """CHG or CHH, where MethylDackel's title or a file name of its or Bismark's says so."""
    text = " ".join([name, *(line for line in head[:1] if line.startswith("track"))])
    found = re.search(r"(?<![A-Za-z])(CH[GH])(?:\.bedGraph|\.bismark|_context| methylation)", text)
    return found[1] if found else None
