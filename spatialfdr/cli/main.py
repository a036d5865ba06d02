"""The `spatialfdr` command."""

import inspect
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import typer

from spatialfdr.cli.signatures import Keyword, read_signature
from spatialfdr.commands import COMMANDS
from spatialfdr.errors import InputError
from spatialfdr.report.command import Command
from spatialfdr.version import __version__

_BY_NAME = inspect.Parameter.KEYWORD_ONLY


def main() -> None:
    """Exits 2 on bad input, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="spatialfdr")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def build_app(chosen: str | None) -> typer.Typer:
    """Only the `chosen` command gets its flags, which keeps the start fast."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name, command in COMMANDS.items():
        app.command(name)(_command(command, with_flags=name == chosen))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"spatialfdr {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Find regions in noisy spatial data, and say how many of them are false.

    Regions go to standard output, and the summary to standard error. Try: spatialfdr demo -o out
    """


def _command(command: Command, with_flags: bool) -> Callable[..., None]:
    signature = read_signature(command)

    def run(output: str | None = None, quiet: bool = False, **given: Any) -> None:
        try:
            from spatialfdr.cli.session import run_command

            keywords = {name: value for name, value in given.items() if value is not None}
            takes_progress = any(keyword.name == "jobs" for keyword in signature.keywords)
            run_command(command, keywords, output, quiet, takes_progress)
        except KeyboardInterrupt:
            print("\nInterrupted.", file=sys.stderr, flush=True)
            os._exit(130)  # A normal exit would wait for the replicates that are under way.

    data = typer.Argument(help=f"{signature.data_help} '-' is standard input.", show_default=False)
    output = typer.Option(
        None, "--output", "-o", metavar="FOLDER", help="Write tables, figures and report.html here."
    )
    quiet = typer.Option(False, "--quiet", "-q", help="Print only the regions and warnings.")
    parameters = [
        *[inspect.Parameter("data", _BY_NAME, default=data, annotation=str)]
        * bool(signature.data_help),
        inspect.Parameter("output", _BY_NAME, default=output, annotation=str | None),
        *(_flag(keyword) for keyword in signature.keywords if with_flags),
        inspect.Parameter("quiet", _BY_NAME, default=quiet, annotation=bool),
    ]
    run.__doc__ = signature.summary
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(keyword: Keyword) -> inspect.Parameter:
    name = keyword.name.replace("_", "-")
    spelling = f"--{name}/--no-{name}" if keyword.kind is bool else f"--{name}"
    shown = keyword.default not in (None, ()) and keyword.kind is not bool
    text = f"{keyword.help} Default: {keyword.default}." if shown else keyword.help
    option = typer.Option(None, spelling, help=text, show_default=False)
    return inspect.Parameter(keyword.name, _BY_NAME, default=option, annotation=keyword.kind | None)
