"""The smoother for data that are smooth already."""

import numpy as np

from spatialfdr.domain import Domain
from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.scan.smoother import Smoother


class IdentitySmoother(Smoother):
    """Each site's kernel is the site itself, so shaving takes nothing away."""

    def __init__(self, domain: Domain, resels: float) -> None:
        self.domain, self.bandwidths, self.resels = domain, (0.0,), np.array([resels])

    def sums(self, values: Floats, power: int = 1) -> Floats:
        return values[None]

    def reach(self, level: int, mask: Bools) -> Bools:
        return mask
