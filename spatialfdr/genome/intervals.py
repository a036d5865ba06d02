"""What the commands on genomes share: lengths in probes or bases, and regions as intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.engine.request import Request
from spatialfdr.errors import InputError, flag
from spatialfdr.genome.probes import Probes
from spatialfdr.scan import Candidates, Marking
from spatialfdr.tables.units import parse_length, parse_lengths

if TYPE_CHECKING:
    from spatialfdr.scan import LineSmoother

# Nobody means a length this short in bases, even where the data have fewer probes.
_SURELY_PROBES = 199


def track_smoother(
    line: Line, bandwidth: Any, kernel: Any, default: Sequence[float] = (5, 10, 20, 40, 80)
) -> "LineSmoother":
    """Bare widths are in probes, which adapts to their density. With a unit they are in bases."""
    from spatialfdr.scan import Kernel, LineSmoother

    shape = Kernel.named(kernel or "box")
    if bandwidth is None:
        longest = np.diff(line.bounds).max()
        return LineSmoother(line, [w for w in default if w <= max(longest, default[0])], shape)
    lengths = parse_lengths(bandwidth, flag="bandwidth", units=["bp"])
    if not lengths[0].unit and lengths[0].value < 1:
        raise InputError(f"--bandwidth {lengths[0].value:g} is under one probe. Use 1 or more.")
    widths = [length.value for length in lengths]
    if not lengths[0].unit:
        sizes = np.diff(line.bounds)
        typical = np.quantile(sizes, 0.5, weights=sizes, method="inverted_cdf")
        _refuse_bases("bandwidth", widths[-1], typical if widths[-1] >= 1000 else sizes.max())
    return LineSmoother(line, widths, shape, adaptive=not lengths[0].unit)


def track_marking(request: Request, probes: Probes, min_size: float | str | None) -> Marking:
    """A bare `min_size` is in probes. With a unit it is the span from first to last probe."""
    if min_size is None:
        return request.marking()
    length = parse_length(min_size, flag="min_size", units=["bp"])
    if not length.unit:
        _refuse_bases("min_size", length.value, np.bincount(probes.chrom).max())
        return request.marking(length.value)
    return Marking(request.mark, request.min_mark, length.value, extent=(probes.start, probes.end))


def _refuse_bases(keyword: str, count: float, available: int) -> None:
    """A bare number far beyond the probes that a region can hold was meant as bases."""
    if count > max(available, _SURELY_PROBES):
        meant = f"{count / 1000:g}kb" if count >= 1000 else f"{count:g}bp"
        raise InputError(
            f"{flag(keyword)} {count:.10g} has no unit, so it counts probes, but an unbroken "
            f"stretch of these data has about {available:,}. For bases, write {meant}."
        )


def base_pairs(value: float | str | None, keyword: str) -> float | None:
    """A length that is in bases even when it is bare, such as a gap."""
    return None if value is None else parse_length(value, flag=keyword, units=["bp"]).value


def describe_intervals(
    found: Candidates, probes: Probes, sample: str, effect: Floats, directions: tuple[str, str]
) -> pd.DataFrame:
    """The track columns of a region table. `directions` names the upward and downward kinds."""
    first = found.bounds[:-1]
    return pd.DataFrame(
        {
            "sample": pd.array([sample] * len(found), dtype="str"),
            "chrom": pd.array(
                np.array(probes.names, object)[probes.chrom[found.site]], dtype="str"
            ),
            "start": np.minimum.reduceat(probes.start[found.members], first).astype(np.int64),
            "end": np.maximum.reduceat(probes.end[found.members], first).astype(np.int64),
            "direction": pd.array(np.where(found.sign > 0, *directions), dtype="str"),
            "effect": effect,
        }
    )
