"""Landmarks of the human genome, loose enough to hold in both GRCh37 and GRCh38."""

import numpy as np

from spatialfdr.domain.arrays import Ints
from spatialfdr.tables.spelling import chromosome_key

# In Mb: the length, and the stretch where reads do not map. That is the centromere with the
# heterochromatin beside it, and in 13, 14, 15, 21 and 22 the short arm too.
_CHROMOSOMES = {
    "1": (249, 121, 144),
    "2": (243, 90, 96),
    "3": (198, 90, 94),
    "4": (191, 49, 53),
    "5": (182, 46, 51),
    "6": (171, 58, 62),
    "7": (159, 58, 62),
    "8": (146, 43, 47),
    "9": (141, 39, 69),
    "10": (136, 39, 43),
    "11": (135, 50, 55),
    "12": (134, 34, 38),
    "13": (115, 0, 20),
    "14": (107, 0, 20),
    "15": (103, 0, 21),
    "16": (90, 35, 47),
    "17": (83, 22, 27),
    "18": (80, 15, 21),
    "19": (59, 24, 28),
    "20": (64, 26, 31),
    "21": (48, 0, 15),
    "22": (51, 0, 17),
    "X": (156, 58, 63),
}
# Probes stop short of a chromosome's end, and older assemblies are a little longer.
_SHORTEST, _LONGEST = 0.85, 1.1


def centromeres(names: tuple[str, ...], chrom: Ints, end: Ints) -> dict[str, tuple[int, int]]:
    """By name, in bases. There are none unless the places reach as far as human chromosomes do."""
    reach = np.zeros(len(names))
    np.maximum.at(reach, chrom, end / 1e6)
    known = {
        name: (reach[code], *_CHROMOSOMES[key])
        for code, name in enumerate(names)
        if reach[code] and (key := chromosome_key(name)) in _CHROMOSOMES
    }
    fits = [_SHORTEST < last / length < _LONGEST for last, length, _, _ in known.values()]
    if not fits or np.mean(fits) < 0.75:
        return {}
    return {name: (low * 10**6, high * 10**6) for name, (_, _, low, high) in known.items()}


def arm_name(chrom: str, start: int, end: int, centromere: tuple[int, int]) -> str:
    """The arm that holds nine tenths of a stretch, or else the chromosome.

    >>> arm_name("chr8", 40_000_000, 146_000_000, (43_000_000, 47_000_000))
    '8q'
    """
    short, long = max(min(end, centromere[0]) - start, 0), max(end - max(start, centromere[1]), 0)
    return chromosome_key(chrom) + ("p" if short > 9 * long else "q" if long > 9 * short else "")
