"""On a machine's first run, compile the kernels in two processes at once."""

from functools import cache

import numpy as np

from spatialfdr.compiling import side_by_side
from spatialfdr.domain import Line
from spatialfdr.domain.arrays import Floats
from spatialfdr.null import track_filter
from spatialfdr.null.track_baseline import Levels, cumulative_bases
from spatialfdr.null.track_fit import add_ends
from spatialfdr.null.track_kernels import clipped_sums
from spatialfdr.null.track_pairs import Sums
from spatialfdr.null.track_steps import Steps, separate
from spatialfdr.scan.windows import Windows, WindowScan

# Any short track will do. Only the types of the arguments matter.
_VALUES = np.sin(np.arange(16, dtype=np.float32))
_LINE, _ONES = Line.at(np.arange(len(_VALUES))), np.ones_like(_VALUES)
_RUNNING, _FIRST = np.arange(len(_VALUES) + 1.0), np.arange(1)
_SUMS = Sums(_RUNNING, _RUNNING, _LINE.bounds, np.ones(1), True)
_EVENT = Windows(np.zeros(1), _FIRST, _FIRST, _FIRST, _FIRST + len(_LINE), _FIRST)


@cache
def compile_kernels() -> None:
    """The two halves take about equally long."""
    side_by_side(_steps_and_breakpoints, _windows_and_noise)


def _steps_and_breakpoints() -> None:
    # It imports pandas, which the other process can do without.
    from spatialfdr.commands.cnv.breakpoints import eliminate

    stack = _SUMS.stacked()
    steps = Steps.none_yet(stack)
    separate(stack, steps, _FIRST)
    add_ends(steps, _FIRST, _EVENT, np.arange(2))
    eliminate(stack, steps.spectrum, steps.cuts, steps.cut_counts)
    Levels.between(_SUMS.bounds, _SUMS, np.ones(1), _ONES > 0, cumulative_bases(_LINE)).commonest()


def _windows_and_noise() -> None:
    parts = np.zeros(track_filter.STATES, np.float32)
    scale = track_filter.Scale(_LINE.bounds, _ONES, _ONES, True)

    def fill(noise: Floats) -> None:
        track_filter.colour([np.random.SFC64(0)], _VALUES, parts, parts, 1.0, scale, noise)

    WindowScan(_LINE)(_RUNNING, floor=0)
    track_filter.whiten(_VALUES, parts, parts, 1.0)
    clipped_sums(fill, 1, _ONES, _ONES, _LINE.bounds, True)
