"""What the user asked of a search for clusters, checked once."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter.events import Space
from spatialfdr.commands.clusters.adapter.pattern import Binning
from spatialfdr.commands.clusters.adapter.resolution import read_aspect
from spatialfdr.control.level import one_of
from spatialfdr.engine.run import Run
from spatialfdr.errors import InputError, flag
from spatialfdr.geo.shapes import kilometres_per_unit
from spatialfdr.scan import Kernel
from spatialfdr.scan.bandwidths import equivalent_radius, is_smooth
from spatialfdr.tables import declared
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.units import parse_lengths

# In Mpc. No group is smaller or larger, so a bandwidth beyond these has the wrong unit.
_GROUP_SIZES = (0.02, 20.0)
_PARSECS = re.compile(r"(\d*\.?\d+(?:e[+-]?\d+)?)\s*([km])pc", re.IGNORECASE)


@dataclass(frozen=True)
class Choices:
    kernel: Kernel
    null: str
    bandwidths: list[float] | None
    aspect: Any
    background: bool
    min_size: int | None
    strata: Any

    @property
    def formula(self) -> bool:
        return self.null == "piterbarg"

    @property
    def clustered(self) -> bool:
        return self.null == "clustered"

    def binning(self, space: Space, *, outlines: bool) -> Binning:
        if not self.bandwidths:
            small = not (outlines or self.formula)
            return Binning(self.strata, self.aspect, small_clusters=small)
        finest = self.bandwidths[0] * equivalent_radius(self.kernel, len(space.columns))
        named = f"{self.bandwidths[0]:g} {space.unit}".rstrip()
        return Binning(self.strata, self.aspect, finest, named)

    def elongation(self) -> float | None:
        """In redshift space: the length of the cylinders over their width."""
        if self.aspect is None:
            return None
        ratios = None if str(self.aspect) == "auto" else read_aspect(self.aspect, np.ones(3))
        if ratios is None or ratios[1] != 1:
            raise InputError(
                f"--aspect {self.aspect!r} is unusable in redshift space, where kernels are round "
                "on the sky. Give their length along the line of sight, as in 1,1,20."
            )
        return float(ratios[2])


def read_null(null: str | None, *, redshifts: bool) -> str:
    if null is None:
        return "clustered" if redshifts else "simulated"
    chosen = one_of("null", null, ("simulated", "poisson", "clustered", "piterbarg"))
    return "simulated" if chosen == "poisson" else chosen


def read_bandwidths(audit: Audit, bandwidth: Any, space: Space) -> list[float]:
    """In the unit of distances."""
    factors = {"": 1.0}
    if space.radius is not None:
        factors |= {"deg": np.radians(space.radius)}
        if space.crs:
            factors["km"] = 1 / (kilometres_per_unit(space.map_crs) or 1)
    elif 0 in space.dates:
        factors["day"] = 1.0
    elif kilometres := kilometres_per_unit(space.crs):
        factors["km"] = 1 / kilometres
    elif space.declared_unit:
        for unit in ("km", "deg"):
            with suppress(ValueError):
                if size := declared.factor(space.declared_unit, unit):
                    factors[unit] = 1 / size
    lengths = parse_lengths(bandwidth, flag="bandwidth", units=factors)
    if space.unit and not lengths[0].unit:
        values = ", ".join(f"{length.value:g}" for length in lengths)
        other = f" For degrees, write {lengths[0].value:g}deg." * (space.kind == "earth")
        audit.note(f"The bandwidth has no unit, and is taken as {values} {space.unit}.{other}")
    return [float(f"{length.value * factors[length.unit]:.12g}") for length in lengths]


def read_megaparsecs(bandwidth: Any) -> list[float]:
    def plain(length: re.Match[str]) -> str:
        return f"{float(length[1]) / (1000 if length[2].lower() == 'k' else 1):.10g}"

    texts = [_PARSECS.sub(plain, str(item)) for item in np.asarray(bandwidth, object).ravel()]
    if any(re.search("[a-df-z°'′]", text.lower()) for text in texts):
        raise InputError(
            f"--bandwidth {bandwidth} is unusable in redshift space. Give a proper length, as in "
            "0.5Mpc or 500kpc."
        )
    lengths = [length.value for length in parse_lengths(texts, flag="bandwidth", units=("",))]
    for length in lengths:
        if not _GROUP_SIZES[0] <= length <= _GROUP_SIZES[1]:
            raise InputError(
                f"--bandwidth {length:g} Mpc is not the size of a group of galaxies. Give "
                f"{_GROUP_SIZES[0]:g} to {_GROUP_SIZES[1]:g} Mpc, as in 0.5Mpc or 500kpc."
            )
    return lengths


def check_choices(run: Run, choices: Choices, *, redshifts: bool, randoms: bool) -> None:
    """Refuse the options that do not go together."""
    request, outlines = run.unweighted, "An outline (--area-fdx, --area-fdr or --tolerance)"
    if redshifts:
        given = {
            outlines: request.outlines,
            "--null piterbarg": choices.formula,
            "--background": choices.background,
            "--mark": request.mark is not None,
            flag("merge_gap" if request.merge_gap else "merge"): request.merge_gap
            or request.merge is not None,
        }
        _refuse(given, "has no meaning in redshift space, where a region is a list of galaxies.")
    if choices.clustered:
        given = {outlines: request.outlines, "--background": choices.background}
        _refuse(given, "needs a background of even density, which --null clustered has not.")
    if not choices.formula:
        return
    if not is_smooth(choices.kernel):
        raise InputError("--null piterbarg needs a kernel without a jump. Use --kernel gaussian.")
    why = "needs the simulated null. Leave out --null piterbarg."
    if randoms or choices.background:
        raise InputError(f"{'--randoms' if randoms else '--background'} {why}")
    run.refuse_replicates(why)


def check_weights(choices: Choices) -> None:
    given = {"--background": choices.background, "--null piterbarg": choices.formula}
    _refuse(given, "needs counts, and --point-weight names a column of weights.")


def _refuse(given: dict[str, Any], why: str) -> None:
    for option, present in given.items():
        if present:
            raise InputError(f"{option} {why} Leave it out.")
