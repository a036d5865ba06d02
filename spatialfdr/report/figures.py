"""The figures of any result, from its command's module `figure`.

That has `figure(result)`. It may have `extra_figures(result)`, which yields (file stem, figure)
pairs, and `interactive(result)`, which returns a self-contained fragment of HTML for the report.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

from spatialfdr.engine.result import Result
from spatialfdr.report.style import house_style


def main_figure(result: Result) -> Figure:
    with house_style():
        figure: Figure = result.origin.part("figure").figure(result)
    return figure


def extra_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    with house_style():
        yield from getattr(result.origin.part("figure"), "extra_figures", lambda _: ())(result)


def interactive_html(result: Result) -> str:
    return str(getattr(result.origin.part("figure"), "interactive", lambda _: "")(result))
