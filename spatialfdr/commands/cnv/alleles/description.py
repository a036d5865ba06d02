"""The alleles' columns of the tables of sites and regions."""

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.alleles import HOMOZYGOUS
from spatialfdr.commands.cnv.alleles.imbalance import FEWEST_LOCI, major_fraction
from spatialfdr.commands.cnv.alleles.joint_scan import AlleleSearch
from spatialfdr.scan import Candidates

# Standard errors beyond what balanced stretches show.
_IMBALANCED = 3


def with_fractions(sites: pd.DataFrame, search: AlleleSearch) -> pd.DataFrame:
    """`baf` is of one SNP at the probe, and a heterozygous one if there is any."""
    snps, baf = search.track.snps, np.full(len(sites), np.nan, np.float32)
    for rows in (slice(None), snps.heterozygous):
        baf[snps.probe[rows]] = snps.fraction[rows]
    return sites.assign(baf=baf, imbalance=search.imbalance.excess)


def with_allele_states(
    details: pd.DataFrame, found: Candidates, search: AlleleSearch
) -> pd.DataFrame:
    start = found.members[found.bounds[:-1]]
    spans = list(zip(start.tolist(), (start + found.sizes).tolist(), strict=True))
    states = [_state(search, *span) for span in spans]
    baf = [
        major_fraction(search.imbalance.excess[slice(*span)], state == "imbalanced")
        for span, state in zip(spans, states, strict=True)
    ]
    heterozygous = search.track.snps.probe[search.track.snps.heterozygous]
    return details.assign(
        direction=details["direction"].where(found.sign != 0, "loh"),
        alleles=pd.array(states, dtype="str"),
        baf=np.where([state == HOMOZYGOUS for state in states], 1.0, baf),
        n_het=heterozygous.searchsorted(start + found.sizes) - heterozygous.searchsorted(start),
    )


def _state(search: AlleleSearch, start: int, stop: int) -> str:
    if search.is_homozygous(start, stop):
        return HOMOZYGOUS
    z, loci = search.imbalance.z(start, stop)
    if loci < FEWEST_LOCI:
        return "unclear"
    if z >= _IMBALANCED:
        return "imbalanced"
    return "balanced" if z <= 0 else "unclear"
