"""The parts of a genome to read from an indexed file."""

from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import find_region

Spans = dict[str, tuple[int, int]]
"""By sequence: the start and end, 0-based and half-open."""


def spans_of(lengths: dict[str, int], region: str | None, source: str) -> Spans:
    if region is None:
        return {name: (0, length) for name, length in lengths.items()}
    name, start, end = find_region(region, lengths, source)
    if (start or 0) >= lengths[name]:
        raise InputError(f"{name} ends at {lengths[name]:,}, before --region {region}. Correct it.")
    return {name: (start or 0, min(end or lengths[name], lengths[name]))}


def total_length(spans: Spans) -> int:
    return sum(end - start for start, end in spans.values())
