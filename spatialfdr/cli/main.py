"""The `spatialfdr` command."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from spatialfdr.cli.flags import parse_flags
from spatialfdr.cli.help import help_text, overview
from spatialfdr.cli.signatures import read_signature
from spatialfdr.commands import COMMANDS
from spatialfdr.errors import InputError, did_you_mean
from spatialfdr.version import __version__


def main() -> None:
    """Exits 2 on bad input, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(_run(sys.argv[1:]))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr, flush=True)
        os._exit(130)  # A normal exit would wait for the replicates that are under way.


def _run(arguments: Sequence[str]) -> int:
    name, *rest = arguments or ["--help"]
    if name == "--version":
        print(f"spatialfdr {__version__}")
        return 0
    if name in ("-h", "--help", "--help-all"):
        print(overview(COMMANDS.values()))
        return 0 if arguments else 2
    if name not in COMMANDS:
        near = did_you_mean(name, COMMANDS)
        raise InputError(f"{name!r} is no command.{near} Use one of: {', '.join(COMMANDS)}.")
    command = COMMANDS[name]
    signature = read_signature(command)
    if asked := {"-h", "--help", "--help-all"} & set(rest):
        print(help_text(command, signature, everything="--help-all" in asked))
        return 0
    flags = parse_flags(rest, signature)

    from spatialfdr.workers import start_blas_with_one_thread

    start_blas_with_one_thread()
    # The libraries' many objects last until the exit. Searching them for garbage, as they are made
    # and again at the exit, would take a fifth of a short run.
    gc.disable()
    from spatialfdr.cli.session import run_command

    command.part("analysis")
    gc.freeze()
    gc.enable()
    run_command(command, signature, flags, flags.pop("settings", None))
    gc.freeze()
    return 0
