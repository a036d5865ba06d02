import subprocess
import sys

import pytest

# In a new process, where no other test has loaded a kernel.
CODE = """
import gc, sys
from numba.extending import is_jitted
from spatialfdr import compiling
from tests.command_cases import small_run

def loaded():
    ours = [own for own in gc.get_objects() if is_jitted(own) and "spatialfdr" in own.__module__]
    return sum(len(own.signatures) for own in ours)

compiling.side_by_side = lambda here, there: (here(), there())
from spatialfdr.commands.{0}.first_run import compile_kernels
compile_kernels()
before = loaded()
small_run("{0}")
assert loaded() == before > 0, (loaded(), before)
"""


@pytest.mark.parametrize("command", ["cnv", "dmr"])
def test_the_two_halves_compile_all_that_a_plain_run_needs(command):
    subprocess.run([sys.executable, "-c", CODE.format(command)], check=True)


def test_a_plain_copy_number_run_imports_no_library_or_feature_that_it_does_not_use():
    code = (
        "import sys; from spatialfdr.cli.main import _run; _run(sys.argv[1:]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, "cnv", "data/coriell.csv"]
    subprocess.run(command, check=True, capture_output=True)  # The compiler imports much more.
    modules = subprocess.check_output(command, text=True).splitlines()[-1].split()
    unused = "matplotlib scipy.linalg scipy.stats jinja2 pysam shapely cnv.correction cohort.work"
    unused += " alleles.joint_scan smoother"
    assert "spatialfdr.commands.cnv.by_windows" in modules
    assert [name for name in modules if any(part in name for part in unused.split())] == []
