"""On a machine's first run, compile the kernels in two processes at once."""

from functools import cache

import numpy as np

from spatialfdr.compiling import side_by_side
from spatialfdr.domain import Line
from spatialfdr.null import track_kernels as kernels
from spatialfdr.null.track_baseline import shared_level
from spatialfdr.null.track_fit import TrackFitter
from spatialfdr.null.track_steps import separate
from spatialfdr.scan.windows import WindowScan

# Any short track will do. Only the types of the arguments matter.
_VALUES = np.sin(np.arange(16, dtype=np.float32))
_LINE, _ONES = Line.at(np.arange(len(_VALUES))), np.ones_like(_VALUES)


@cache
def compile_kernels() -> None:
    """The two halves take about equally long."""
    side_by_side(_steps_and_breakpoints, _windows_and_noise)


def _steps_and_breakpoints() -> None:
    # It imports pandas, which the other process can do without.
    from spatialfdr.commands.cnv.breakpoints import eliminate

    sums = TrackFitter(_LINE, _ONES, _ONES > 0).clipped_sums(_VALUES)[1]
    spectrum, edges, _ = separate(sums, sums.bounds)
    eliminate(sums, spectrum, edges)


def _windows_and_noise() -> None:
    scan, parts = WindowScan(_LINE), np.zeros(kernels.STATES, np.float32)
    scan(scan.weight, floor=0)
    shared_level(*np.ones((4, 1)))
    kernels.whiten(_VALUES, parts, parts, 1.0)
    kernels.colour(_VALUES.view(np.uint32), _VALUES, parts, parts, np.float32(1), _ONES)
