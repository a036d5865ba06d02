"""A command's flags, read from the source of its function.

Importing the function would load numba and pandas, and make --help take seconds. A table of flags
beside each function would be as fast, but would repeat every name, type and help text.
"""

import ast
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from spatialfdr.errors import flag
from spatialfdr.report.command import Command

_ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Keyword:
    name: str
    kind: type
    help: str
    default: Any = None
    group: str | None = None

    @property
    def spelling(self) -> str:
        name = flag(self.name)
        return f"{name}/--no-{name[2:]}" if self.kind is bool else name


@dataclass(frozen=True)
class Signature:
    summary: str
    data_help: str
    keywords: tuple[Keyword, ...]
    takes_many: bool
    """Whether the input may be several files, as `Sequence` in its annotation says."""


def read_signature(command: Command) -> Signature:
    definitions = _definitions("spatialfdr.engine.options") | _definitions(
        f"{command.package}.analysis"
    )
    node = definitions[command.function]
    docstring, arguments = ast.get_docstring(node) or "", node.args
    described = _parameters(docstring)
    keywords = [
        Keyword(argument.arg, kind, described.get(argument.arg, ""), _literal(default))
        for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
        if (kind := _kind(argument.annotation))
    ]
    if arguments.kwarg:
        keywords += _shared(definitions, arguments.kwarg.annotation.slice.id)
    data_help = described.get(arguments.args[0].arg, "") if arguments.args else ""
    unique = {keyword.name: keyword for keyword in keywords}
    many = any("Sequence" in ast.unparse(data.annotation) for data in arguments.args)
    summary = " ".join(docstring.split("\n\n")[0].split())
    return Signature(summary, data_help, (*unique.values(),), many)


@cache
def _definitions(module: str) -> dict[str, Any]:
    body = ast.parse(_ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")).body
    return {node.name: node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)}


def _shared(definitions: dict[str, Any], name: str) -> Iterator[Keyword]:
    """The fields of a TypedDict and its bases, each with the string that follows it as help."""
    node = definitions[name]
    for base in node.bases:
        if base.id in definitions:
            yield from _shared(definitions, base.id)
    for field, following in zip(node.body, [*node.body[1:], None], strict=True):
        if isinstance(field, ast.AnnAssign) and (kind := _kind(field.annotation)):
            text = _literal(following.value) if isinstance(following, ast.Expr) else ""
            name = ast.unparse(field.target)
            yield Keyword(name, kind, " ".join(text.split()), group=ast.get_docstring(node))


def _parameters(docstring: str) -> dict[str, str]:
    section = inspect.cleandoc(docstring.partition("Parameters\n----------")[2])
    entries = re.findall(r"^(\w[\w, ]*).*\n((?:[ \t]+.*\n?)+)", section, re.MULTILINE)
    return {
        name.strip(): " ".join(text.split()) for names, text in entries for name in names.split(",")
    }


def _literal(node: ast.expr | None) -> Any:
    try:
        return ast.literal_eval(node) if node else None
    except ValueError:
        return None


def _kind(annotation: ast.expr | None) -> type | None:
    """The flag's type, or None for a keyword that only Python can give."""
    parts = set(_alternatives(annotation)) - {"None"}
    if all(part.startswith("Callable") for part in parts):
        return None
    for kind, names in ((bool, {"bool"}), (int, {"int"}), (float, {"int", "float"})):
        if parts <= names:
            return kind
    return str


def _alternatives(node: ast.expr | None) -> Iterator[str]:
    if isinstance(node, ast.BinOp):
        yield from _alternatives(node.left)
        yield from _alternatives(node.right)
    elif node is not None:
        yield ast.unparse(node)
