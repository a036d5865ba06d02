"""The one error that users see."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The input or an option is unusable. The message says where, what and how to repair it."""


def flag(keyword: str) -> str:
    return "--" + keyword.lstrip("-").replace("_", "-")


def listed(names: Iterable[object], most: int = 20, quote: Callable[[str], str] = repr) -> str:
    """Names for a message, not too many or too long."""
    quoted = [quote(str(name)[:60]) for name in names]
    shown = ", ".join(quoted[:most]) or "none"
    return shown if len(quoted) <= most else f"{shown} and {len(quoted) - most:,} more"


def did_you_mean(name: str, known: Iterable[str], quote: Callable[[str], str] = repr) -> str:
    """A sentence to append to a message, or nothing if no known name is close.

    >>> did_you_mean("hotspot", ["cnv", "hotspots"]), did_you_mean("map", ["cnv", "hotspots"])
    (" Did you mean 'hotspots'?", '')
    """
    return "".join(f" Did you mean {quote(near)}?" for near in get_close_matches(name, known, 1))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. "
            f'In the spatialfdr source folder, run: pip install ".[{extra}]"'
        ) from error
