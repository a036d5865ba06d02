"""Numba keeps compiled code beside the source, or else in the user's cache. It needs one."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def ensure_writable_cache() -> None:
    """With a read-only install and a read-only home, as in containers, use a temporary folder."""
    if "NUMBA_CACHE_DIR" in os.environ or os.access(Path(__file__).parent, os.W_OK):
        return
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~")).absolute()  # noqa: PTH111
    if os.access(next(path for path in (home, *home.parents) if os.access(path, os.F_OK)), os.W_OK):
        return
    folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="spatialfdr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
