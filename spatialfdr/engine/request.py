"""A user's statistical choices, checked once and passed to the shared routes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from spatialfdr.control import Level
from spatialfdr.control.level import one_of, proportion, real_number, whole_number
from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, flag
from spatialfdr.scan import Marking

_OUTLINE_ONLY = ("shave", "combine", "augment")


@dataclass(frozen=True)
class Request:
    level: Level = field(default_factory=Level)
    weights: Mapping[str, float] = field(default_factory=dict)
    pi0: float | None = 1.0
    """None asks for an estimate."""
    mean_control: str = "exceedance"
    tolerance: float | None = None
    shave: bool = True
    combine: str = "joint"
    augment: str = "threshold"
    merge: float | None = None
    merge_gap: int = 0
    mark: str | Callable[[Floats], float] | None = None
    min_mark: float | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any], default: Level) -> Self:
        given = {name: value for name, value in options.items() if value is not None}
        pi0, tolerance, merge = given.get("pi0", 1), given.get("tolerance"), given.get("merge")
        request = cls(
            level=Level.from_options(given, default),
            pi0=None if pi0 == "auto" else _share("pi0", pi0),
            mean_control=one_of(
                "mean_control",
                given.get("mean_control", "exceedance"),
                ("exceedance", "asymptotic"),
            ),
            tolerance=None if tolerance is None else _share("tolerance", tolerance),
            shave=bool(given.get("shave", True)),
            combine=one_of(
                "combine", given.get("combine", "joint"), ("joint", "bonferroni", "split")
            ),
            augment=one_of("augment", given.get("augment", "threshold"), ("threshold", "dilation")),
            merge=None if merge is None else proportion("merge", merge, zero=True),
            merge_gap=whole_number("merge_gap", given.get("merge_gap", 0), least=0),
            mark=given.get("mark"),
            min_mark=real_number("min_mark", given["min_mark"]) if "min_mark" in given else None,
        )
        request._check(given)
        return request

    def _check(self, given: dict[str, Any]) -> None:
        criterion = self.level.criterion
        if self.tolerance is not None and criterion != "fdx":
            raise InputError("--tolerance belongs to --fdx. Add --fdx 0.1, for example.")
        if "mean_control" in given and criterion != "area_fdr":
            raise InputError("--mean-control belongs to --area-fdr. Add --area-fdr 0.05.")
        if self.level.separate and "weights" in given:
            raise InputError("--separate gives each stratum its own level. Leave out --weights.")
        for name in _OUTLINE_ONLY:
            if getattr(self, name) != getattr(Request, name) and not self.outlines:
                raise InputError(f"{flag(name)} belongs to outlines. Add --area-fdx 0.1.")
        if self.outlines and self.level.separate:
            raise InputError("Outlines bound the whole area. Use --weights in place of --separate.")
        for name in ("pi0", "mark", "merge", "merge_gap", "max_false"):
            if self.outlines and name in given:
                raise InputError(f"{flag(name)} has no meaning for outlines. Leave it out.")
        self.marking()

    @property
    def outlines(self) -> bool:
        """Whether the promise is about area, which needs a kernel scan and a superset."""
        return self.level.criterion.startswith("area") or self.tolerance is not None

    def marking(self, min_size: float | None = None, sizes: Floats | None = None) -> Marking:
        return Marking(self.mark, self.min_mark, 1 if min_size is None else min_size, sizes)

    def stratum_weights(self, domain: Domain) -> Floats:
        return np.array([self.weights.get(name, 1.0) for name in domain.stratum_names])

    def refuse_merging(self) -> None:
        """For window scans, which have no excursions to merge."""
        if self.merge is not None or self.merge_gap:
            raise InputError("--merge and --merge-gap belong to smoothing. Add --bandwidth.")


def _share(keyword: str, value: Any) -> float:
    try:
        value = float(value)
    except (TypeError, ValueError):
        return proportion(keyword, value)
    return 1.0 if value == 1 else proportion(keyword, value)
