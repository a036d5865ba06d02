"""What a user asks of a cluster: how large, how long, how recent and how strong."""

from dataclasses import dataclass

import numpy as np

from spatialfdr.commands.hotspots.adapter.read import Areas
from spatialfdr.control.level import proportion, real_number, whole_number
from spatialfdr.domain import EARTH_RADIUS_KM
from spatialfdr.domain.arrays import Ints
from spatialfdr.errors import InputError, flag
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.limits import check_limit
from spatialfdr.scan.circles import Rules, intervals
from spatialfdr.tables.units import Length

FEWER_WINDOWS = "Use a longer --period, or lower --max-duration or --max-areas."


@dataclass(frozen=True, kw_only=True)
class Extent:
    """Keywords of `find_hotspots`, unchecked. None leaves the choice to us."""

    max_share: float | None = None
    max_areas: int | None = None
    max_radius: float | str | None = None
    min_size: int | None = None
    prospective: bool | None = None
    max_duration: int | None = None
    min_duration: int | None = None
    min_cases: int | None = None
    min_risk: float | None = None
    least_seen: float = 1.0
    most_seen: float = 1.0
    """SaTScan's limits on a cluster's observed risk, which only its parameter file can set."""

    def given(self, *names: str) -> str | None:
        """The flag of the first of these keywords that was used."""
        used = (name for name in names if getattr(self, name) not in (None, False))
        return next(map(flag, used), None)

    def share(self, areas: Areas) -> float:
        """Where a radius is given, it should be what limits the circles. With cases alone, an
        outbreak's own cases may be what makes an area large."""
        totals = areas.mass.sum(axis=0)
        swollen = areas.basis == "cases" and totals.max() > 0.1 * totals.sum()
        usual = 0.5 if swollen or self.max_radius is not None else 0.1
        share = proportion("max_share", usual if self.max_share is None else self.max_share)
        if share > 0.5:
            raise InputError(f"--max-share {share:g} makes the cluster the norm. Use at most 0.5.")
        return share

    def spans(self, areas: Areas) -> Ints:
        """(start, stop) of the runs of periods that are scanned."""
        periods = len(areas.mass)
        longest, shortest = max(periods // 2, 1), 1
        if self.max_duration is not None:
            longest = min(whole_number("max_duration", self.max_duration, least=1), periods)
        if self.min_duration is not None:
            shortest = whole_number("min_duration", self.min_duration, least=1)
        timed = self.given("prospective", "max_duration", "min_duration")
        if areas.periods is None and timed:
            raise InputError(f"{timed} needs times. Add --time with their column.")
        if shortest > longest:
            raise InputError(
                f"--min-duration {shortest} is above the longest duration, {longest} period(s). "
                "Lower it, or raise --max-duration."
            )
        count = longest * (1 if self.prospective else periods)
        check_limit("windows", len(areas.domain) * count, FEWER_WINDOWS)
        return intervals(periods, longest, shortest, bool(self.prospective))

    def rules(self, areas: Areas, signs: tuple[int, ...]) -> Rules:
        rules = Rules()._replace(
            least_seen=float(self.least_seen),
            most_seen=float(self.most_seen),
            seen_against_all=areas.basis == "cases",
        )
        if self.min_cases is not None:
            if 1 not in signs:
                raise InputError("--min-cases is for high rates. Leave it out, or --direction low.")
            least = whole_number("min_cases", self.min_cases, least=1)
            rules = rules._replace(min_cases=least - 1e-6)
        if self.min_risk is not None:
            risk = real_number("min_risk", self.min_risk)
            if not 1 <= risk < 1e6:
                raise InputError(
                    f"--min-risk {risk:g} is no relative risk of 1 or more. Use 1.5 for half as "
                    "much again. Cold spots are tested against its inverse."
                )
            rules = rules._replace(min_risk=float(risk))
        if areas.basis == "values" and (counted := self.given("min_cases", "min_risk")):
            raise InputError(f"{counted} is for counts of cases, not for measurements.")
        return rules


def length_units(areas: Areas) -> tuple[str, ...]:
    return ("km", "deg") if areas.in_degrees else ("km",) * bool(kilometres_per_unit(areas.crs))


def on_the_map(areas: Areas, length: Length, bare: str) -> float:
    """In the domain's unit. For degrees that is km, and `bare` is the unit of a bare number."""
    if areas.in_degrees:
        in_degrees = (length.unit or bare) == "deg"
        return length.value * (float(np.radians(EARTH_RADIUS_KM)) if in_degrees else 1)
    return length.value / ((length.unit and kilometres_per_unit(areas.crs)) or 1)


def unit_name(areas: Areas) -> str:
    return "km" if areas.in_degrees else "in the coordinates' unit"
