"""The recurrent regions in words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.errors import listed
from spatialfdr.genome.human import arm_name, centromeres

MEANINGS = {
    "scale": "Focal if short changes make it, and broad if arms or other long ones do.",
    "n_samples": "Samples with a change of this scale at the peak.",
    "expected_samples": "How many of them chance would put at one place.",
    "frequency": "The share of all samples with a change of any length at the peak.",
    "effect": "The median log2 ratio of the changes at the peak.",
    "peak_start": "With peak_end: the stretch that all changes at the peak share.",
    "n_sites": "Stretches between the cohort's breakpoints that it holds.",
    "genes": "The genes in a focal region.",
}
REFERENCES = {
    ("Mermel", 2011): (
        "Mermel, C., Schumacher, S., Hill, B., Meyerson, M., Beroukhim, R. and Getz, G. (2011). "
        "GISTIC2.0 facilitates sensitive and confident localization of the targets of focal "
        "somatic copy-number alteration in human cancers. Genome Biology 12, R41."
    ),
    ("Walter", 2011): (
        "Walter, V., Nobel, A. and Wright, F. (2011). DiNAMIC: a method to identify recurrent DNA "
        "copy number aberrations in tumors. Bioinformatics 27, 678–685."
    ),
}
DETECTABLE_AXES = ("Sites in a typical focal change", "Share of the samples")
_BROAD_SHOWN, _FOCAL_SHOWN = 12, 5


def findings(result: Result) -> Iterator[str]:
    regions = result.regions.assign(place=place_names(result))
    broad, focal = (regions[regions["scale"] == scale] for scale in ("broad", "focal"))
    samples = result.facts["samples"]
    if len(regions):
        yield f"In {samples:,} samples: {len(broad):,} broad and {len(focal):,} focal."
    for direction, title in (("gain", "Broad gains"), ("loss", "Broad losses")):
        own = broad[broad["direction"] == direction]
        if len(own):
            places = (f"{row.place} ({row.frequency:.0%})" for row in own.itertuples())
            yield f"{title}, with the share of samples: {listed(places, _BROAD_SHOWN, str)}."
    for row in focal.head(_FOCAL_SHOWN).itertuples():
        yield _focal_line(row, broad)
    if len(focal) > _FOCAL_SHOWN:
        yield f"The table has {len(focal) - _FOCAL_SHOWN:,} more focal regions."


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    return f"a focal change that {effect:.0%} of the {result.facts['samples']:,} samples share"


def place_names(result: Result) -> list[str]:
    """For each region: its arm if it is broad and the genome is human, or else its stretch."""
    chrom = result.sites["chrom"].cat
    known = centromeres(
        tuple(chrom.categories), chrom.codes.to_numpy(), result.sites["end"].to_numpy()
    )
    return [
        arm_name(row.chrom, row.start, row.end, known[row.chrom])
        if row.scale == "broad" and row.chrom in known
        else f"{row.chrom}:{row.start + 1:,}-{row.end:,}"
        for row in result.regions.itertuples()
    ]


def _focal_line(row: Any, broad: pd.DataFrame) -> str:
    under = broad[(broad["chrom"] == row.chrom) & (broad["direction"] == row.direction)]
    under = under[(under["start"] < row.end) & (row.start < under["end"])]
    within = "".join(f", within the broad {row.direction} of {at}" for at in under["place"][:1])
    genes = getattr(row, "genes", "")
    named = f" ({listed(genes.split(','), 4, str)})" if genes else ""
    return (
        f"Focal {row.direction} at {row.place}{named}: {row.n_samples:,} samples, where chance "
        f"gives {row.expected_samples:.1f}{within}."
    )
