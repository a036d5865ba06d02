"""Radial kernels: the weight of a site as a function of distance over bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError


@dataclass(frozen=True)
class Kernel:
    name: str
    profile: Callable[[Floats], Floats]
    support: float = 1.0
    """In bandwidths. The weight is zero beyond it."""

    def __call__(self, distance: Floats) -> Floats:
        distance = np.abs(distance)
        weight = self.profile(np.minimum(distance, self.support))
        return np.where(distance <= self.support, weight, 0.0)

    @staticmethod
    def named(kernel: "str | Kernel | Callable[[Floats], Floats]") -> "Kernel":
        """A built-in kernel, or a function of distances from 0 to 1 that returns weights."""
        if isinstance(kernel, Kernel):
            return kernel
        if callable(kernel):
            weights = np.asarray(kernel(np.linspace(0, 1, 101)), float)
            if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.flat[0] > 0):
                raise InputError(
                    "kernel must give finite weights of at least 0 for distances from 0 to 1, "
                    "and a positive weight at 0."
                )
            return Kernel("user-supplied", kernel)
        if kernel not in KERNELS:
            raise InputError(f"--kernel {kernel!r} is unknown. Use {', '.join(KERNELS)}.")
        return KERNELS[kernel]


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("box", np.ones_like),
        Kernel("epanechnikov", lambda u: 1 - u**2),
        Kernel("biweight", lambda u: (1 - u**2) ** 2),
        # Cut at three standard deviations, so that shaving has a support to work with.
        Kernel("gaussian", lambda u: np.exp(-(u**2) / 2), support=3.0),
    )
}
