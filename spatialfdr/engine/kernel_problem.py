"""What a command hands over to have its data scanned with kernels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.null.replicates import Generators
from spatialfdr.scan import Marking, Smoother
from spatialfdr.scan.multiscale import Fields


@dataclass(frozen=True, kw_only=True)
class KernelProblem:
    """The null is `null_fields`, or else the formula `rate`."""

    smoother: Smoother
    observed: Fields
    null_fields: Callable[[Generators], Iterable[Fields]] | None = None
    """For each generator, one null data set put through all that the data went through."""
    rate: Callable[[int, Floats], Floats] | None = None
    """For a level and heights z: the null clusters expected above z, on one side."""
    batch: int = 1
    signs: tuple[int, ...] = (1, -1)
    marking: Marking = field(default_factory=Marking)
    prominence: float = np.inf
    """A peak that stands this far above its saddle is a region of its own. At bandwidths where the
    typical null maximum is higher, that takes its place."""
    halves: Callable[[np.random.Generator], tuple["KernelProblem", "KernelProblem"]] | None = None
    """The same problem on two independent random halves of the data, if it can be split."""
