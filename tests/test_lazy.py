import subprocess
import sys

import pytest

CODE = """
import sys, spatialfdr.{0} as package
assert "spatialfdr.{0}.{1}" not in sys.modules
assert set(package.__all__) <= set(dir(package)) and not hasattr(package, "unknown")
assert package.{1} is sys.modules["spatialfdr.{0}.{1}"]
assert all(getattr(package, name) is not None for name in package.__all__)
"""


@pytest.mark.parametrize(("package", "module"), [("domain", "grid"), ("control", "superset")])
def test_a_package_offers_every_name_and_imports_some_only_on_use(package, module):
    subprocess.run([sys.executable, "-c", CODE.format(package, module)], check=True)
