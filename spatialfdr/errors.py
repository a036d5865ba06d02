"""The one error that users see."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The input or an option is unusable. The message says where, what and how to repair it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. "
            f'In the spatialfdr source folder, run: pip install ".[{extra}]"'
        ) from error
