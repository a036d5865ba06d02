"""Find regions in noisy spatial data, and say how many of them are false."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialfdr.compile_cache import ensure_writable_cache
from spatialfdr.errors import InputError
from spatialfdr.version import __version__

if TYPE_CHECKING:
    from spatialfdr.analyses.clusters import find_clusters
    from spatialfdr.analyses.cnv import call_cnv
    from spatialfdr.analyses.dmr import call_dmr
    from spatialfdr.analyses.field import threshold_field
    from spatialfdr.analyses.hotspots import find_hotspots
    from spatialfdr.analyses.peaks import find_peaks
    from spatialfdr.analyses.pvalues import bound_fdp
    from spatialfdr.analyses.result import Result
    from spatialfdr.domain import Domain
    from spatialfdr.report.store import load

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
    "load",
    "threshold_field",
]

ensure_writable_cache()

# Imported on first use, so that the command line starts without numba and pandas.
_HOMES = {
    "Domain": "domain",
    "Result": "analyses.result",
    "bound_fdp": "analyses.pvalues",
    "call_cnv": "analyses.cnv",
    "call_dmr": "analyses.dmr",
    "find_clusters": "analyses.clusters",
    "find_hotspots": "analyses.hotspots",
    "find_peaks": "analyses.peaks",
    "load": "report.store",
    "threshold_field": "analyses.field",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"spatialfdr.{_HOMES[name]}"), name)
    if name in ("control", "domain", "null", "scan"):
        return import_module(f"spatialfdr.{name}")
    raise AttributeError(f"module 'spatialfdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
