"""Thinning and scoring by a mark of each candidate (Chouldechova 2014, section 3.3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError
from spatialfdr.scan.candidates import Candidates


@dataclass(frozen=True)
class Marking:
    """Applied to the data and to every null replicate alike, which keeps the error rate."""

    mark: str | Callable[[Floats], float] | None = None
    """"mass" (the sum) or a function of a candidate's standardised values, signed upwards."""
    min_mark: float | None = None
    """Drop candidates whose mark is lower. Without it, the mark becomes the score."""
    min_size: float = 1
    """Drop candidates whose total of `sizes` is lower."""
    sizes: Floats | None = None
    """What each site adds to a candidate's size; 1 by default."""
    extent: tuple[Floats, Floats] | None = None
    """Where each site starts and ends. If given, a candidate's size is its span."""

    def __post_init__(self) -> None:
        if not (self.mark in (None, "mass") or callable(self.mark)):
            raise InputError(f"--mark {self.mark!r} is unknown. Use mass, or a Python function.")
        if self.min_mark is not None and self.mark is None:
            raise InputError("--min-mark needs a mark to compare. Add --mark mass.")
        if not self.min_size >= 1 and self.counts_sites:
            raise InputError(f"--min-size {self.min_size:g} is too small. Use 1 or more.")

    @property
    def counts_sites(self) -> bool:
        return self.sizes is None and self.extent is None

    @property
    def rescores(self) -> bool:
        return self.mark is not None and self.min_mark is None

    def __call__(self, found: Candidates, values: Floats) -> Candidates:
        """`values` has one value per site, or one row of them per family."""
        if self.extent is not None:
            starts, ends = (place[found.members] for place in self.extent)
            first = found.bounds[:-1]
            span = np.maximum.reduceat(ends, first) - np.minimum.reduceat(starts, first)
            found = found.take(span >= self.min_size)
        elif self.sizes is not None:
            found = found.take(found.total(self.sizes) >= self.min_size)
        elif self.min_size > 1:
            found = found.take(found.sizes >= self.min_size)
        if self.mark is None:
            return found
        owner = found.owner
        rows = found.family[owner] if values.ndim == 2 else 0
        signed = np.atleast_2d(values)[rows, found.members] * found.sign[owner]
        if callable(self.mark):
            spans = zip(found.bounds, found.bounds[1:], strict=False)
            marks = np.array([self.mark(signed[start:stop]) for start, stop in spans], float)
        else:
            marks = np.bincount(owner, signed, len(found)).astype(float)
        if not np.isfinite(marks).all():
            raise InputError("mark must return one finite number for every candidate.")
        if self.min_mark is None:
            return replace(found, score=marks)
        return found.take(marks >= self.min_mark)
