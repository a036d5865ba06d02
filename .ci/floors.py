"""Print each dependency, extras too, pinned to the oldest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    print(
        *(name.replace(">=", "==") for name in group if ">=" in name and "linter" not in name),
        sep="\n",
    )
