"""From values on a domain to candidate regions: smoothers, window scans and excursion sets."""

from typing import TYPE_CHECKING

from spatialfdr.lazy import on_first_use
from spatialfdr.scan.candidates import Candidates, Scores
from spatialfdr.scan.marks import Marking
from spatialfdr.scan.windows import WindowScan

if TYPE_CHECKING:
    from spatialfdr.scan.excursions import excursion_sets
    from spatialfdr.scan.grid_smoother import GridSmoother
    from spatialfdr.scan.kernels import Kernel
    from spatialfdr.scan.line_smoother import LineSmoother
    from spatialfdr.scan.smoother import Smoother, SparseSmoother
    from spatialfdr.scan.statistics import BernoulliStatistic, MeanStatistic, PoissonStatistic

__all__ = [
    "BernoulliStatistic",
    "Candidates",
    "GridSmoother",
    "Kernel",
    "LineSmoother",
    "Marking",
    "MeanStatistic",
    "PoissonStatistic",
    "Scores",
    "Smoother",
    "SparseSmoother",
    "WindowScan",
    "excursion_sets",
]

__getattr__, __dir__ = on_first_use(
    __name__, "kernels", "smoother", "line_smoother", "grid_smoother", "statistics", "excursions"
)
