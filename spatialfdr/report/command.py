"""The record through which a command meets the report and the command line."""

import os
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialfdr.engine.result import Result


@dataclass(frozen=True)
class Command:
    package: str
    """The command's folder, which holds `analysis`, `figure` and `exports`."""
    function: str
    title: str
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

    def plot(self, result: "Result") -> "Figure":
        from spatialfdr.report.figures import main_figure

        return main_figure(result)

    def write(self, result: "Result", folder: str | os.PathLike[str]) -> None:
        from spatialfdr.report.folder import write_folder

        write_folder(result, folder)
