"""The text of --help, which fits on a screen, and of --help-all."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator

from spatialfdr.cli.signatures import Keyword, Signature, read_signature
from spatialfdr.report.command import Command

_INDENT = 24
_VALUES = {bool: "", int: " N", float: " NUMBER", str: " TEXT"}
_OF_EVERY_COMMAND = (
    ("-o, --output FOLDER", "Write tables, figures and report.html here."),
    ("--settings FILE", "Take options from a TOML file or an earlier run.json. Flags override it."),
    ("-q, --quiet", "Print only the regions and warnings."),
    ("-h, --help", "Show an example and the common options."),
    ("--help-all", "Show every option."),
)


def overview(commands: Iterable[Command]) -> str:
    summaries = ((command.name, read_signature(command).summary) for command in commands)
    options = [
        ("--version", "Show the version."),
        ("-h, --help", "Show this, or a command's help."),
    ]
    return "\n\n".join(
        [
            "Usage: spatialfdr COMMAND [OPTIONS] DATA",
            "Find regions in noisy spatial data, and say how many of them are false.\n"
            "Regions go to standard output, and the summary to standard error.",
            "Example:\n  spatialfdr demo -o out",
            _section("Commands", summaries, _width()),
            _section("Options", options, _width()),
        ]
    )


def help_text(command: Command, signature: Signature, everything: bool) -> str:
    width = _width()
    program, by_name = f"spatialfdr {command.name}", {key.name: key for key in signature.keywords}
    common = [by_name.pop(name) for name in command.common.split()]
    sections = [
        f"Usage: {program} [OPTIONS]{' DATA' * bool(signature.data_help)}",
        textwrap.fill(signature.summary, width),
        "\n".join(["Example:", *(f"  {program} {line}" for line in command.example.splitlines())]),
    ]
    if signature.data_help:
        data = [("DATA", f"{signature.data_help} '-' is standard input.")]
        sections.append(_section("Input", data, width))
    sections.append(_section("Options", [*_entries(common), *_OF_EVERY_COMMAND], width))
    for group in dict.fromkeys(keyword.group for keyword in by_name.values() if everything):
        members = (keyword for keyword in by_name.values() if keyword.group == group)
        sections.append(_section(group or f"More of {command.name}", _entries(members), width))
    return "\n\n".join(sections)


def _width() -> int:
    return min(max(shutil.get_terminal_size().columns, 80), 100)


def _entries(keywords: Iterable[Keyword]) -> Iterator[tuple[str, str]]:
    for keyword in keywords:
        shown = keyword.default not in (None, ()) and keyword.kind is not bool
        default = f" Default: {keyword.default}." * (shown and "efault" not in keyword.help)
        yield keyword.spelling.replace("/", ", ") + _VALUES[keyword.kind], keyword.help + default


def _section(title: str, entries: Iterable[tuple[str, str]], width: int) -> str:
    lines = [f"{title}:"]
    for name, text in entries:
        wrapped = textwrap.wrap(text, width - _INDENT, break_on_hyphens=False) or [""]
        first = f"  {name}  ".ljust(_INDENT)
        lines.append(first.rstrip() if len(first) > _INDENT else first + wrapped.pop(0))
        lines += (" " * _INDENT + line for line in wrapped)
    return "\n".join(lines)
