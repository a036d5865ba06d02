"""docs/papers.md has no empty cell, and names only what exists."""

import inspect
import re
from functools import reduce
from pathlib import Path
from typing import get_args

import pytest

import spatialfdr
from spatialfdr.engine import options as shared_options

PAGE = (Path(__file__).parents[1] / "docs" / "papers.md").read_text("utf-8")
PAPERS = [part for part in PAGE.split("\n## ") if "| implemented by |" in part]
NAMES = sorted(
    {name for part in PAPERS for name in re.findall(r"`([^`]+)`", part)} - {"spatialfdr."}
)


def keywords_of(function):
    parameters = inspect.signature(function).parameters
    shared = get_args(parameters["options"].annotation) if "options" in parameters else ()
    return {*parameters, *(name for options in shared for name in options.__annotations__)}


def test_each_row_of_the_five_papers_is_full_and_names_code():
    assert len(PAPERS) == 5
    for part in PAPERS:
        rows = re.findall(r"^\| (.*) \|$", part, re.M)[1:]
        assert len(rows) >= 8
        for row in rows:
            place, procedure, code = row.split(" | ")
            assert place.strip() and procedure.strip() and "`" in code, row


@pytest.mark.parametrize("name", NAMES)
def test_the_name_and_its_keywords_exist(name):
    path, _, arguments = name.partition("(")
    named = reduce(getattr, path.split("."), spatialfdr)
    for keyword, choice in re.findall(r'(\w+)=(?:"(\w+)")?', arguments):
        assert keyword in keywords_of(named)
        if choice:
            shared = inspect.getsource(shared_options)
            assert f"'{choice}'" in named.__doc__ + shared
