"""The rules of docs/architecture.md that import-linter does not hold."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

from spatialfdr.commands import COMMANDS

PACKAGE = Path(__file__).parents[1] / "spatialfdr"
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text("utf-8"))
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module


def test_no_import_circle_even_inside_functions():
    graph = {name: set(imports(tree)) & TREES.keys() for name, tree in TREES.items()}
    assert set(TopologicalSorter(graph).static_order()) == TREES.keys()


def test_no_folder_has_over_twenty_modules():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert [folder.name for folder, size in sizes.items() if size > 20] == []


def test_only_commands_and_the_command_line_know_a_commands_name():
    exempt = ("spatialfdr.commands", "spatialfdr.cli")
    named = [
        (name, node.value)
        for name, tree in TREES.items()
        if name != "spatialfdr" and not name.startswith(exempt)
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in list(COMMANDS)
    ]
    assert named == []


def test_one_module_starts_threads_and_none_passes_its_locals():
    def starts_threads(tree):
        names = {
            alias.name
            for node in ast.walk(tree)
            for alias in getattr(node, "names", ())
            if isinstance(alias, ast.alias)
        }
        return names & {"ThreadPoolExecutor", "Thread", "threading", "multiprocessing"}

    assert [name for name, tree in TREES.items() if starts_threads(tree)] == ["spatialfdr.workers"]
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    assert not any(isinstance(node, ast.Name) and node.id == "locals" for node in nodes)
