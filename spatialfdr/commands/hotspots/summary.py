"""What was found, in an epidemiologist's words."""

from typing import Any

import pandas as pd

from spatialfdr.control import SimulatedNull
from spatialfdr.engine.result import Result

_LISTED = 5
# Differences of less than a fifth are seldom acted on, and are within most confounding.
_WEAK_RISK = 1.2

MEANINGS = {
    "name": "The area that departs most from what is expected, and how many more the region has.",
    "centre": "The area at the centre of the circle, or at the peak of the smoothed map.",
    "radius": "From the centre to the farthest member: in km, or in the unit of x and y.",
    "expected": "The cases expected with no cluster, after every adjustment.",
    "relative_risk": "Cases over expected inside, divided by the same outside.",
    "risk_lower": "A 95% lower bound on the relative risk, which allows for the search.",
    "risk_upper": "For a cold spot, the upper bound.",
    "llr": "The log likelihood ratio, as SaTScan gives it.",
    "q_overdispersed": "The q-value if risk varies from area to area even with no cluster.",
    "recurrence_interval": "A scan in each period gives so strong a cluster by chance once in "
    "this many periods. It is 1 / p_fwer.",
}
REFERENCES = {
    ("Kulldorff", 2005): (
        "Kulldorff, M., Heffernan, R., Hartman, J., Assunção, R. and Mostashari, F. (2005). A "
        "space-time permutation scan statistic for disease outbreak detection. PLoS Medicine "
        "2(3), e59."
    )
}
DETECTABLE_AXES = ("Areas in the cluster", "Relative risk, or difference in mean")


def findings(result: Result) -> list[str]:
    regions = pd.DataFrame(result.regions)
    if regions.empty:
        if "recurrence_interval" not in regions or result.candidates.empty:
            return []
        return [f"The strongest signal is {_described(result, result.candidates.iloc[0])}"]
    lines = [
        f"{row['region']}. {_described(result, row)}" for _, row in regions[:_LISTED].iterrows()
    ]
    if len(regions) > _LISTED:
        lines.append(f"The table has {len(regions) - _LISTED:,} more.")
    if (least := result.facts.get("min_risk", 1)) > 1:
        cold = f", or below {1 / least:.3g}" * (result.facts["direction"] != "high")
        lines.append(f"The test is for a relative risk above {least:g}{cold}.")
    if "relative_risk" in regions and least == 1:
        weak = regions["relative_risk"].between(1 / _WEAK_RISK, _WEAK_RISK, inclusive="neither")
        if weak.any():
            lines.append(
                f"In {weak.sum():,} region{'s' * int(weak.sum() > 1)} the risk is within "
                f"{_WEAK_RISK - 1:.0%} of that elsewhere: with so many cases, small differences "
                f"stand out. To test for one that matters, add --min-risk {_WEAK_RISK}."
            )
    return lines


def detectable_text(result: Result, n_sites: int, effect: float) -> str:
    what = "difference" if result.facts["model"] == "gaussian" else "relative risk"
    longest = result.facts.get("longest")
    lasting = f" for {duration(result, longest)}" if longest else ""
    return f"a {what} of {effect:.3g} in {n_sites:,} area{'s' * (n_sites > 1)}{lasting}"


def place(region: Any) -> str:
    """Results of earlier releases have no names."""
    more = f" and {region['n_sites'] - 1:,} more" * (int(region["n_sites"]) > 1)
    return str(region["name"]) if "name" in region else f"{region['centre']}{more}"


def window(region: Any) -> str:
    start, end = region["start"], region["end"]
    return f"{start}" if start == end else f"{start} to {end}"


def duration(result: Result, periods: float) -> str:
    days = periods * (result.facts.get("period_days") or 0)
    amount, unit = (
        (days / 365.25, "year")
        if days >= 730 or days >= 365 * periods
        else (days, "day")
        if days
        else (periods, "period")
    )
    text = (
        f"{amount:.1f}".removesuffix(".0") if amount < 10 and unit == "year" else f"{amount:,.0f}"
    )
    return f"{text} {unit}{'s' * (text != '1')}"


def _described(result: Result, region: Any) -> str:
    where = f"{place(region)}, {window(region)}" if "start" in region else place(region)
    if "mean" in region:
        what = f"a mean of {region['mean']:.4g} against {region['mean_outside']:.4g} elsewhere"
    else:
        cases = f"{_count(region['cases'])} case{'s' * int(region['cases'] != 1)}"
        what = f"{cases} against {_count(region['expected'])} expected{_risk(region)}"
    if pd.notna(region["q_value"]):
        what += f", q = {region['q_value']:.2g}"
    if "recurrence_interval" not in region:
        return f"{where}: {what}."
    null, interval = result.evidence[0].null, region["recurrence_interval"]
    capped = isinstance(null, SimulatedNull) and interval > null.replicates
    chance = f"once in {duration(result, interval)}{' or more' * bool(capped)}"
    return f"{where}: {what}. Chance gives as much {chance}."


def _risk(region: Any) -> str:
    if pd.isna(region["relative_risk"]):
        return ""
    bound = ""
    if region.get("risk_lower", 0) > 1:
        bound = f", at least {_ratio(region['risk_lower'])}"
    elif region.get("risk_upper", 1) < 1:
        bound = f", at most {_ratio(region['risk_upper'])}"
    return f" (relative risk {_ratio(region['relative_risk'])}{bound})"


def _ratio(value: float) -> str:
    return f"{value:,.{2 if value < 10 else 0}f}"


def _count(value: float) -> str:
    return (
        f"{value:,.0f}" if value >= 100 or value % 1 == 0 else f"{value:.{3 if value >= 1 else 2}g}"
    )
