"""Paths as users type them."""

import os
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ as the home folder. `Path.expanduser` raises for a name like "~x"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
