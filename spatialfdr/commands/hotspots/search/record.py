"""What the two ways to search a map, circles and smoothing, hand to the analysis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Bools, Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.request import Request
from spatialfdr.null.area_models import AreaModel
from spatialfdr.null.replicates import Plan
from spatialfdr.scan import Marking


@dataclass(frozen=True)
class Trial:
    """Clusters of `n_sites` imagined at some centres, and one window that could find each."""

    n_sites: int
    centres: Ints
    sites: Ints
    """(centres, entries), as are the next two."""
    weight: Floats
    inside: Bools
    """Whether the site is in the cluster."""
    penalty: float = 0.0
    """What smoothing takes off the heights at this window's bandwidth."""


@dataclass(frozen=True, kw_only=True)
class Search:
    scan: Callable[[AreaModel, Plan], Evidence]
    plan: Plan
    method: Callable[[str], str]
    """The methods paragraph, given the sentences about the null."""
    smooths: bool
    spans: Ints
    """(start, stop) of each run of periods. A circle's `scale` is its row."""
    windows: int | None
    """How many are scanned, unless regions may have any shape."""
    rescored: bool
    """Whether a mark takes the place of the score."""
    trials: Callable[[Ints, Iterable[int]], Iterable[Trial]]
    """For these centres, and for those of these sizes that the search can find."""

    @property
    def longest(self) -> int:
        return int((self.spans[:, 1] - self.spans[:, 0]).max())

    def evidence(self, model: AreaModel, replicates: int, before: int, in_all: int) -> Evidence:
        """Scan under `model`. Progress counts these replicates after some, of those `in_all`."""
        plan, report = replace(self.plan, replicates=replicates), self.plan.progress
        if report is not None:
            plan = replace(
                plan, progress=lambda done, of: report(before + done * replicates // of, in_all)
            )
        return self.scan(model, plan)


def thinning(request: Request, min_size: int | None) -> Marking:
    return request.marking(
        min_size if min_size is None else whole_number("min_size", min_size, least=1)
    )
