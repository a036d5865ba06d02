"""The record through which a command meets the report and the command line."""

import os
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialfdr.engine.result import Result


@dataclass(frozen=True)
class Command:
    package: str
    """The command's folder. It holds these modules, with the names in brackets optional:

    - `analysis`: the function.
    - `figure`: `figure(result)`, [`extra_figures(result)`, `interactive(result)`].
    - `exports`: `write(result, folder)`.
    - [`summary`: `findings(result)`, lines that follow the headline; `MEANINGS` of its columns;
      `REFERENCES` by first author and year; `detectable_text(result, n_sites, effect)`, as in "a
      change of 0.3 over 10 probes"; `DETECTABLE_AXES`, the labels of size and effect.]
    - [`segments`: `segments(result)`.]
    """
    function: str
    title: str
    example: str = ""
    """Arguments for --help to show, a line each."""
    common: str = ""
    """The keywords that most users need, which --help shows."""
    thing: str = "region"
    """What it reports."""
    item: str = "row"
    """What its input is made of."""
    locator: str | None = None
    """The module whose `site_at` places new positions, if they can be placed."""

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2]

    def part(self, module: str) -> ModuleType:
        """Imported on first use, so that --help loads no numerical library."""
        return import_module(f"{self.package}.{module}")

    def offered(self, module: str, name: str, default: Any = None) -> Any:
        """An optional name of an optional module."""
        path = f"{self.package}.{module}"
        present = path in sys.modules or find_spec(path) is not None
        return getattr(self.part(module), name, default) if present else default

    def plot(self, result: "Result") -> "Figure":
        from spatialfdr.report.figures import main_figure

        return main_figure(result)

    def write(self, result: "Result", folder: str | os.PathLike[str]) -> None:
        from spatialfdr.report.folder import write_folder

        write_folder(result, folder)
