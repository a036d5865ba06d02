"""What the summary and the report say of copy number."""

import numpy as np
import pandas as pd

from spatialfdr.commands.cnv.alleles import HOMOZYGOUS
from spatialfdr.commands.cnv.segments import first_sites, focal_events, reported
from spatialfdr.control import decide
from spatialfdr.engine.result import Result

MEANINGS = {
    "effect": "Mean log2 ratio above the baseline. segments.tsv has each level within a region.",
    "baseline": "The log2 ratio that is taken as no change.",
    "noise_sd": "The standard deviation of one probe.",
    "variance_inflation_by_width": "How much more a mean of so many probes varies than it would "
    "if they were independent.",
    "alleles": "At heterozygous SNPs: balanced, imbalanced or unclear. A run of homozygosity "
    "has no such SNP, and may be inherited.",
    "baf": "The share of the commoner allele at heterozygous SNPs. 0.5 is balanced.",
    "n_het": "The number of heterozygous SNPs.",
    "copies": "Copies in a tumour cell, from the effect, the purity and the ploidy.",
    "minor_copies": "Copies of the rarer allele in a tumour cell. 0 is a loss of heterozygosity.",
    "genes": "The genes that overlap the region.",
    "baf_centre": "The allele fraction of a balanced heterozygous SNP.",
    "baf_sd": "The standard deviation of one balanced SNP's allele fraction.",
}
DETECTABLE_AXES = ("Probes", "Change in log2 ratio")
_FOCI_NAMED = 5
_KINDS = {
    "gain": ("gain", "gains"),
    "loss": ("loss", "losses"),
    "loh": ("copy-neutral loss of heterozygosity", "copy-neutral losses of heterozygosity"),
    HOMOZYGOUS: (HOMOZYGOUS, "runs of homozygosity"),
}


def findings(result: Result) -> list[str]:
    return [
        *_extent(result),
        *_homozygous(result),
        *_breakpoints(result),
        *_foci(result),
        *_hidden(result),
    ]


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    return f"a change of {effect:.2g} in log2 ratio over {n_sites:,} probes"


def hidden_regions(result: Result) -> int:
    """How many would be reported with a `min_effect` of 0, and share no probe with a region."""
    table, count = result.tables.get("any_effect"), 0
    if table is None:
        return 0
    called_sites = np.flatnonzero(result.site_labels)
    for part, offset in zip(result.evidence, first_sites(result), strict=True):
        assert part.null is not None
        own = table[table["sample"] == part.sample]
        first, last, score = (own[name].to_numpy() for name in ("first", "last", "score"))
        # Below its lowest threshold the null was not counted.
        counted = score >= part.null.thresholds().min(initial=np.inf)
        first, last, score = first[counted], last[counted], score[counted]
        decision = decide(score, part.null, result.level, part.strata[first], part.stratum_shares)
        before, through = called_sites.searchsorted([offset + first, offset + last + 1])
        count += int((decision.called & (before == through)).sum())
    return count


def _extent(result: Result) -> list[str]:
    if result.regions.empty:
        return []
    parts, kinds = [], result.regions["direction"].mask(_neutral_runs(result), HOMOZYGOUS)
    for kind, (one, plural) in _KINDS.items():
        sizes = result.regions["n_sites"].to_numpy()[kinds.to_numpy() == kind]
        if len(sizes):
            share = 100 * sizes.sum() / result.n_sites
            name = one if len(sizes) == 1 else plural
            parts.append(f"{len(sizes):,} {name} ({float(f'{share:.2g}'):g}% of the probes)")
    return [f"{' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}."]


def _neutral_runs(result: Result) -> pd.Series:
    regions = result.regions
    return (regions["direction"] == "loh") & (regions.get("alleles") == HOMOZYGOUS)


def _homozygous(result: Result) -> list[str]:
    if not _neutral_runs(result).any():
        return []
    return [
        "A run of homozygosity is inherited, or else a loss of heterozygosity in nearly all cells. "
        "Only a matched normal (--baf-normal) can tell which."
    ]


def _breakpoints(result: Result) -> list[str]:
    table = result.tables.get("breakpoints")
    count = 0 if table is None else int(reported(result, table).sum())
    if not count:
        return []
    rate = "FWER" if result.level.criterion == "fwer" else "FDR"
    return [
        f"{count:,} breakpoint{'s' * (count > 1)}, counted apart from the regions at an {rate} of "
        f"{100 * result.level.alpha:g}%. The genome is in {len(result.segments):,} segments."
    ]


def _foci(result: Result) -> list[str]:
    neutral = result.regions.loc[result.regions["direction"] == "loh", "region"]
    foci, lines = focal_events(result.segments, neutral), []
    for focus in foci[:_FOCI_NAMED].to_dict("records") if len(foci) else ():
        kind = "gain" if focus["effect"] > 0 else "loss"
        where = f"{focus['chrom']}:{focus['start'] + 1:,}-{focus['end']:,}"
        sample = f" of {focus['sample']}" * (len(result.evidence) > 1)
        lines.append(
            f"Focal {kind} at {where}{sample}: {focus['effect']:+.2f} over {focus['n_sites']:,} "
            f"probes, within a broad {kind} of {focus['around']:+.2f}."
        )
    if (more := len(foci) - _FOCI_NAMED) > 0:
        lines.append(f"{more:,} more focal event{'s' * (more > 1)}: see segments.tsv.")
    return lines


def _hidden(result: Result) -> list[str]:
    if not (count := sum(map(hidden_regions, result.parts))):
        return []
    regions = "region differs" if count == 1 else "regions differ"
    return [
        f"{count:,} {'more ' * (not result.regions.empty)}{regions} from the baseline, but "
        f"{'was' if count == 1 else 'were'} not shown to exceed --min-effect "
        f"{result.settings['min_effect']:g}. If the sample has few tumour cells, lower it."
    ]
