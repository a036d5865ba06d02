import os
from pathlib import Path

import pytest

from spatialfdr import compile_cache


@pytest.mark.parametrize("writable", ["package", "home", "nothing"])
def test_a_temporary_cache_is_used_only_when_nothing_else_can_be_written(
    writable, monkeypatch, tmp_path
):
    places = {"package": Path(compile_cache.__file__).parent, "home": tmp_path, "nothing": None}
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(
        os, "access", lambda path, mode: mode == os.F_OK or path == places[writable]
    )
    monkeypatch.setattr(compile_cache.sys, "modules", {})
    compile_cache.ensure_writable_cache()
    folder = os.environ.get("NUMBA_CACHE_DIR")
    monkeypatch.undo()
    assert bool(folder and Path(folder).is_dir()) == (writable == "nothing")
