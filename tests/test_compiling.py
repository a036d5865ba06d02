import gc
import os
import subprocess
import sys

import numba
import pytest

from spatialfdr import compiling
from spatialfdr.compiling import kernel, side_by_side

CALLEE = "from spatialfdr.compiling import leaf\n@leaf\ndef value():\n    return {}\n"
CALLER = """from spatialfdr.compiling import kernel
from callee import value
@kernel
def doubled():
    return 2 * value()
"""


def test_a_cached_kernel_follows_a_callee_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    code = "from caller import doubled; print(doubled(), len(doubled.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def run(value):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]


def test_a_kernel_from_the_cache_can_be_compiled_into_another(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(4).replace("leaf", "kernel"))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    printed = [
        subprocess.check_output([sys.executable, "-B", "-c", code], env=environment, text=True)
        for code in ["import callee; print(callee.value())"]
        + 2 * ["import caller; print(caller.doubled(), len(caller.value.stats.cache_hits))"]
    ]
    assert printed == ["4\n", "8 1\n", "8 0\n"]


@pytest.mark.parametrize("known", [True, False])
def test_a_leaf_serves_several_kernels_on_any_release_of_numba(monkeypatch, known):
    if not known:
        monkeypatch.setattr(compiling, "_KNOWN_RELEASES", [])
    halved = compiling.leaf(lambda x: max(x, 0) / 2)
    quartered = compiling.leaf(lambda x: halved(halved(x)))
    first, second = numba.njit(lambda x: quartered(x)), numba.njit(lambda x: halved(x) + 1)
    assert (first(6.0), second(6.0), second(-6)) == (1.5, 4, 1)


def test_the_other_process_runs_only_if_this_one_compiles(tmp_path, monkeypatch):
    source = (
        "def here():\n    return 1\ndef there():\n    open(__file__ + '.ran', 'a').write('x')\n"
    )
    (tmp_path / "halves.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    import halves

    here, frozen = kernel(halves.here), bool(gc.get_freeze_count())
    side_by_side(here, halves.there)
    side_by_side(here, halves.there)
    assert (tmp_path / "halves.py.ran").read_text() == "x"
    assert gc.isenabled() and bool(gc.get_freeze_count()) == frozen


def test_a_cached_kernel_runs_without_setting_up_the_compiler(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(4))
    code = "import sys, caller; print(caller.doubled(), 'numba.np.linalg' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-B", "-c", code]
    runs = [subprocess.check_output(command, env=environment, text=True).split() for _ in range(2)]
    assert runs == [["8", "True"], ["8", "False"]]
