"""Find regions in noisy spatial data, and say how many of them are false."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialfdr.commands import COMMANDS
from spatialfdr.compile_cache import ensure_writable_cache
from spatialfdr.errors import InputError
from spatialfdr.version import __version__

if TYPE_CHECKING:
    from spatialfdr.commands.clusters.analysis import find_clusters
    from spatialfdr.commands.cnv.analysis import call_cnv
    from spatialfdr.commands.cnv.recurrent.analysis import find_recurrent
    from spatialfdr.commands.dmr.analysis import call_dmr
    from spatialfdr.commands.field.analysis import threshold_field
    from spatialfdr.commands.hotspots.analysis import find_hotspots
    from spatialfdr.commands.peaks.analysis import find_peaks
    from spatialfdr.commands.pvalues.analysis import bound_fdp
    from spatialfdr.commands.stored import load
    from spatialfdr.domain import Domain
    from spatialfdr.engine.result import Result

__all__ = [
    "Domain",
    "InputError",
    "Result",
    "__version__",
    "bound_fdp",
    "call_cnv",
    "call_dmr",
    "find_clusters",
    "find_hotspots",
    "find_peaks",
    "find_recurrent",
    "load",
    "threshold_field",
]

ensure_writable_cache()

# Imported on first use, so that the command line starts without numba and pandas.
_HOMES = {
    "Domain": "spatialfdr.domain",
    "Result": "spatialfdr.engine.result",
    "load": "spatialfdr.commands.stored",
    **{command.function: f"{command.package}.analysis" for command in COMMANDS.values()},
}


def __getattr__(name: str) -> Any:
    if name in _HOMES and name in __all__:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("control", "domain", "null", "scan"):
        return import_module(f"spatialfdr.{name}")
    raise AttributeError(f"module 'spatialfdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
