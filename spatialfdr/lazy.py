"""Names that a package offers, but imports on first use, which a short run would feel otherwise."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(package: str, *homes: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package whose `__all__` has names of these modules."""
    own = vars(sys.modules[package])

    def attribute(name: str) -> Any:
        if name in homes:
            return import_module(f"{package}.{name}")
        for home in homes if name in own["__all__"] else ():
            if hasattr(module := import_module(f"{package}.{home}"), name):
                return getattr(module, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute, lambda: sorted({*own, *own["__all__"]})
