"""One module of figures per command.

Each has `figure(result)`. It may have `extra_figures(result)`, which yields (file stem, figure)
pairs, and `interactive(result)`, which returns a self-contained fragment of HTML for the report.
"""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from matplotlib.figure import Figure

from spatialfdr.analyses.result import Result
from spatialfdr.report.style import house_style


def main_figure(result: Result) -> Figure:
    with house_style():
        figure: Figure = _figures_of(result).figure(result)
    return figure


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    with house_style():
        yield from getattr(_figures_of(result), "extra_figures", lambda _: ())(result)


def interactive_html(result: Result) -> str:
    return str(getattr(_figures_of(result), "interactive", lambda _: "")(result))


def _figures_of(result: Result) -> ModuleType:
    return import_module(f"{__name__}.{result.command}")
