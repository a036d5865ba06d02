"""What a methylation result says in its first lines, and the works that its methods cite."""

from spatialfdr.engine.result import Result

DETECTABLE_AXES = ("Sites in the region", "Effect on methylation")
MEANINGS = {
    "direction": "Hyper is more methylated than the reference group, and hypo less.",
    "effect": "The mean difference in methylation, from 0 to 1, or the slope per unit of a trait.",
    "genes": "The genes that the region overlaps.",
}
REFERENCES = {
    ("Wang", 2017): (
        "Wang, J., Zhao, Q., Hastie, T. and Owen, A. (2017). Confounder adjustment in multiple "
        "hypothesis testing. Annals of Statistics 45, 1863–1894."
    ),
    ("Wu", 1986): (
        "Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression "
        "analysis. Annals of Statistics 14, 1261–1295."
    ),
}


def findings(result: Result) -> list[str]:
    return _directions(result) + _shift(result)


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    amount = _amount(result, effect)
    return f"{'a change of ' * ('samples' in result.tables)}{amount} over {n_sites} sites"


def _directions(result: Result) -> list[str]:
    regions = result.regions
    counts = regions["direction"].value_counts()
    if regions.empty or "unknown" in counts:
        return []
    best, name = regions.iloc[0], result.facts["contrast"]
    whose = f"For {name}: " if "samples" in result.tables else ""
    return [
        f"{whose}{counts.get('hyper', 0):,} hypermethylated and {counts.get('hypo', 0):,} "
        f"hypomethylated. The strongest is {best['chrom']}:{best['start'] + 1:,}-{best['end']:,}, "
        f"with {best['n_sites']:,} sites."
    ]


def _shift(result: Result) -> list[str]:
    if (shift := result.facts.get("genome_wide_shift")) is None:
        return []
    way, least = "higher" if shift > 0 else "lower", result.settings.get("min_effect") or 0
    text = f"There is a genome-wide shift: the median site is {way}, by {_amount(result, shift)}."
    if least > abs(shift):
        return [f"{text} Regions in that direction go beyond the shift."]
    advice = f"For focal regions, use a --min-effect above {abs(shift):.2g}."
    return [f"{text} Long regions may show no more than that. {advice}"]


def _amount(result: Result, effect: float) -> str:
    if "samples" not in result.tables:
        return f"an effect of {abs(effect):.2g}"
    points = 100 * abs(effect)
    each = "" if result.facts["groups"] else f" per unit of {result.facts['trait']!r}"
    return f"{points:{'.0f' if points >= 10 else '.2g'}} percentage points{each}"
