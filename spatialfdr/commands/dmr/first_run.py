"""On a machine's first run, compile the kernels in two processes at once."""

from functools import cache

import numpy as np

from spatialfdr.compiling import side_by_side
from spatialfdr.domain import Line
from spatialfdr.scan.windows import WindowScan

# Any short line will do. Only the types of the arguments matter.
_SITES = 4
_LINE = Line.at(np.arange(_SITES))


@cache
def compile_kernels() -> None:
    """The two halves take about equally long."""
    side_by_side(_fit_and_screen, _search)


def _fit_and_screen() -> None:
    # They import SciPy, which the other process can do without.
    from spatialfdr.commands.dmr.stretches import GenomeScan
    from spatialfdr.scan.site_model import Terms, fit_sites, m_values, statistics_by_range

    terms = Terms(np.arange(3.0), np.empty((3, 0)), np.zeros(3, int))
    m_values(betas := np.zeros((_SITES, 3)))
    residuals = fit_sites(betas, None, terms).residuals
    scores = statistics_by_range(residuals, residuals[:1])
    next(GenomeScan.over(_LINE, np.ones(1)).stretches(scores, floor=0))


def _search() -> None:
    scan = WindowScan(_LINE)
    scan(scan.running(np.zeros(_SITES, np.float32)), floor=0)
