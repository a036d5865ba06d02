"""The `spatialfdr` command."""

import inspect
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import typer

from spatialfdr.cli.help import help_text
from spatialfdr.cli.signatures import read_signature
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
        if name == chosen or chosen not in COMMANDS:
            app.command(name)(_command(command, name == chosen))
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


def _command(command: Command, chosen: bool) -> Callable[..., None]:
    signature = read_signature(command)

    def run(settings: str | None, help: bool, help_all: bool, **given: Any) -> None:
        try:
            from spatialfdr.cli.session import run_command

            flags = {name: value for name, value in given.items() if value is not None}
            run_command(command, signature, flags, settings)
        except KeyboardInterrupt:
            print("\nInterrupted.", file=sys.stderr, flush=True)
            os._exit(130)  # A normal exit would wait for the replicates that are under way.

    def help_option(everything: bool, *spellings: str) -> Any:
        def show(asked: bool) -> None:
            if asked:
                print(help_text(command, signature, everything))
                raise typer.Exit

        return typer.Option(False, *spellings, callback=show, is_eager=True)

    flags: dict[str, tuple[Any, Any]] = {
        "output": (str, typer.Option(None, "--output", "-o")),
        "settings": (str, typer.Option(None, "--settings")),
        "quiet": (bool, typer.Option(None, "--quiet", "-q")),
        "help": (bool, help_option(False, "--help", "-h")),
        "help_all": (bool, help_option(True, "--help-all")),
    }
    if signature.data_help:
        flags["data"] = str, typer.Argument(None)
    for keyword in signature.keywords if chosen else ():
        flags[keyword.name] = keyword.kind, typer.Option(None, keyword.spelling)
    run.__doc__ = signature.summary
    run.__annotations__ = {name: kind | None for name, (kind, _) in flags.items()}
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(name, _BY_NAME, default=option, annotation=kind | None)
            for name, (kind, option) in flags.items()
        ]
    )
    return run
