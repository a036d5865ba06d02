import subprocess
import sys

# In a new process, where no other test has loaded a kernel.
CODE = """
import gc
from numba.extending import is_jitted
from spatialfdr import call_cnv
from spatialfdr.commands.cnv import first_run
from tests.commands.cnv import cases

def loaded():
    ours = [own for own in gc.get_objects() if is_jitted(own) and "spatialfdr" in own.__module__]
    return sum(len(own.signatures) for own in ours)

first_run._steps_and_breakpoints()
first_run._windows_and_noise()
before = loaded()
call_cnv(cases.track(0, "white", 9)[0], replicates=20, jobs=1)
assert loaded() == before > 0, (loaded(), before)
"""


def test_the_two_halves_compile_all_that_a_plain_run_needs():
    subprocess.run([sys.executable, "-c", CODE], check=True)
