"""Chromosome names: which are the same, their order, and regions written as text."""

import re
from collections.abc import Iterable

from spatialfdr.errors import InputError, listed
from spatialfdr.tables.spelling import chromosome_key

_AFTER_AUTOSOMES = ("X", "Y", "XY", "W", "Z", "M")
_NUMBERED_SEX = {"23": "X", "24": "Y"}


def _is_numbered(key: str) -> bool:
    return key.isascii() and key.isdigit() and len(key) < 10


def natural_order(names: Iterable[str]) -> list[str]:
    """The distinct names in the order 1, 2, ..., 10, ..., X, Y, M, then other contigs."""

    def rank(name: str) -> tuple[int, list[tuple[int, str]], str]:
        key = chromosome_key(name)
        if key in _AFTER_AUTOSOMES:
            return 1 + _AFTER_AUTOSOMES.index(key), [], name
        # Digits compare by length and then as text, which is their order as numbers.
        parts = re.split(r"0*([0-9]+)", key)
        natural = [(len(part) if i % 2 else 0, part) for i, part in enumerate(parts)]
        return (0 if re.fullmatch(r"[0-9]+[A-Z]?", key) else 10), natural, name

    return sorted(set(names), key=rank)


def _numbers_sex(keys: set[str]) -> bool:
    """Whether 23 and 24 stand for X and Y. PLINK's human codes go up to 26."""
    return "X" not in keys and all(int(key) <= 26 for key in keys if _is_numbered(key))


def sex_chromosomes(names: Iterable[str]) -> set[str]:
    """The names that are X or Y, or 23 and 24 where the names look human."""
    keys = {name: chromosome_key(name) for name in names}
    sex = {"X", "Y", *(_NUMBERED_SEX if _numbers_sex(set(keys.values())) else ())}
    return {name for name, key in keys.items() if key in sex}


def match_chromosomes(
    names: Iterable[str], others: Iterable[str], *, sources: tuple[str, str]
) -> dict[str, str]:
    """For each of `others` that has one, its counterpart in `names`.

    `sources` says where `names` and `others` come from, for the message if nothing matches.
    """
    names, others = natural_order(names), natural_order(others)
    by_key = {chromosome_key(name): name for name in reversed(names)}
    keys = {other: chromosome_key(other) for other in others}
    aliases = {}
    if _numbers_sex(set(by_key)) and "23" not in keys.values():
        aliases = {letter: number for number, letter in _NUMBERED_SEX.items()}
    elif _numbers_sex(set(keys.values())) and "23" not in by_key:
        aliases = _NUMBERED_SEX
    exact, matched = set(names), {}
    for other, key in keys.items():
        name = other if other in exact else by_key.get(key) or by_key.get(aliases.get(key, ""))
        if name is not None:
            matched[other] = name
    if not matched:
        raise InputError(
            f"No chromosome names match: {sources[0]} has {listed(names, 8)}, and {sources[1]} has "
            f"{listed(others, 8)}. Use the same genome assembly and naming in both."
        )
    return matched


def parse_region(region: str) -> tuple[str, int | None, int | None]:
    """Read a 1-based, closed region as genome browsers write it, and give it 0-based, half-open.

    >>> parse_region("chr1:1,000-2,000")
    ('chr1', 999, 2000)
    """
    text = str(region).strip()
    chrom, colon, span = text.rpartition(":")
    if text and not colon and len(text.split()) == 1:
        return text, None, None
    bounds = re.fullmatch(r"([0-9]{1,18})(?:-|–|\.\.)([0-9]{1,18})?", re.sub(r"[,_\s]", "", span))
    if not chrom.strip() or not bounds:
        raise InputError(f"The region {text!r} is not written like chr1 or chr1:1,000-2,000.")
    start, end = max(int(bounds[1]) - 1, 0), int(bounds[2]) if bounds[2] else None
    if end is not None and end <= start:
        raise InputError(f"The region {text!r} ends before it starts. Put the lower number first.")
    return chrom.strip(), start, end


def find_region(
    region: str, names: Iterable[str], source: str
) -> tuple[str, int | None, int | None]:
    """As `parse_region`, with the chromosome spelled as in `names`, which `source` has.

    Names may hold colons and spaces, so the whole text is tried as a name first.

    >>> find_region("HLA-A*01:01", ["chr1", "HLA-A*01:01"], "a.bed")
    ('HLA-A*01:01', None, None)
    """
    names, text = list(names), str(region).strip()
    whole = chromosome_key(text) in map(chromosome_key, names)
    chrom, start, end = (text, None, None) if whole else parse_region(text)
    return match_chromosomes(names, [chrom], sources=(source, "the region"))[chrom], start, end
