"""Every example in the README and docs runs as written, and every link leads somewhere."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(page, language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    # .ci/run follows the two commands that install the project.
    return [block for block in blocks if "python3 -m venv" not in block]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "name", [n for n, page in PAGES.items() if examples(page, "(?:bash|python)")]
)
def test_examples_run(name, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    prelude = (
        f'python() {{ "{sys.executable}" "$@"; }}; spatialfdr() {{ python -m spatialfdr "$@"; }}'
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"}
    for command in (
        ["bash", "-euo", "pipefail", "-c", "\n".join([prelude, *examples(PAGES[name], "bash")])],
        [sys.executable, "-c", "\n".join(examples(PAGES[name], "python"))],
    ):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/(\w[\w-]*\.md)", PAGES["README.md"].read_text("utf-8"))
    assert set(listed) == set(PAGES) - {"README.md"}


@pytest.mark.parametrize("package", ["", ".domain", ".scan", ".null", ".control"])
def test_the_api_page_lists_every_public_name(package):
    listed = re.findall(r"`(\w+)`", PAGES["api.md"].read_text("utf-8"))
    assert set(import_module(f"spatialfdr{package}").__all__) <= set(listed)
