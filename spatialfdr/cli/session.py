"""Run one command: check the output folder, compute, write, and print."""

import os
import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import pandas as pd

from spatialfdr.cli.progress import compile_notice, progress_bar
from spatialfdr.cli.settings import Settings, read_settings
from spatialfdr.cli.signatures import Signature
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import ResultWarning
from spatialfdr.errors import InputError
from spatialfdr.report.command import Command
from spatialfdr.report.staging import SpareFolder, spare_folder
from spatialfdr.report.tsv import cell_text, write_tsv

_TERMINAL_ROWS = 40


def run_command(
    command: Command, signature: Signature, flags: dict[str, Any], settings_file: str | None
) -> None:
    settings = Settings()
    if settings_file is not None:
        settings = read_settings(settings_file, command.name, signature)
    keywords = settings.under(flags)
    output, quiet = keywords.pop("output", None), keywords.pop("quiet", False)
    if signature.data_help and "data" not in keywords:
        raise InputError(f"No input was given. See: spatialfdr {command.name} --help")
    if output is not None:
        from spatialfdr.report.folder import check_folder

        data = keywords.get("data", [])
        check_folder(output, {*([data] if isinstance(data, str) else data)} - {"-"})
    with ExitStack() as stack:
        if output is not None and any(own.name == "checkpoint" for own in signature.keywords):
            keywords.setdefault("checkpoint", stack.enter_context(spare_folder(output)))
        result = _analyse(command, signature, keywords, quiet)
        if isinstance(keywords.get("checkpoint"), SpareFolder):
            result = replace(result, settings=result.settings | {"checkpoint": None})
        for text in settings.changed_inputs(keywords, result.audit.inputs):
            result.audit.warn(text)
        if output is not None:
            result.write(output)
        _print_result(result, output, quiet)


def _print_result(result: Result, output: str | None, quiet: bool) -> None:
    _print_regions(result, output)
    lines = [f"Warning: {text}" for text in result.warnings] if quiet else [result.summary()]
    if output is not None and not quiet:
        lines.append(f"Wrote {os.path.join(output, 'report.html')} and the files beside it.")  # noqa: PTH118
    for line in lines:
        print(line, file=sys.stderr)


def _analyse(
    command: Command, signature: Signature, keywords: dict[str, Any], quiet: bool
) -> Result:
    analyse = getattr(command.part("analysis"), command.function)
    shows_progress = not quiet and any(keyword.name == "jobs" for keyword in signature.keywords)
    with warnings.catch_warnings(), compile_notice(quiet), progress_bar() as progress:
        warnings.simplefilter("ignore", ResultWarning)  # The summary lists them.
        try:
            return analyse(**keywords, progress=progress) if shows_progress else analyse(**keywords)
        except MemoryError as error:
            raise InputError("This does not fit in memory. Analyse it in parts.") from error


def _print_regions(result: Result, output: str | None) -> None:
    try:
        if sys.stdout.isatty():
            _print_table(result.regions.drop(columns="geometry", errors="ignore"))
        else:
            sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
            write_tsv(result.regions, sys.stdout)
        sys.stdout.flush()
    except OSError as error:
        # The flush at exit must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # As after `| head`, which is no fault.
            remedy = f"They are in {output}." if output else "Send it to a place that has room."
            raise InputError(
                f"Cannot write the regions to standard output: {error.strerror}. {remedy}"
            ) from error


def _print_table(regions: pd.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if regions.empty:
        return
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for name in regions.columns:
        numeric = regions[name].dtype.kind in "iuf"
        table.add_column(Text(str(name)), justify="right" if numeric else "left", no_wrap=True)
    for row in regions.head(_TERMINAL_ROWS).itertuples(index=False):
        table.add_row(*(Text(_shown(value)) for value in row))
    console = Console(width=1000)  # Wrapping by the terminal beats numbers cut short.
    console.print(table)
    if len(regions) > _TERMINAL_ROWS:
        console.print(f"... and {len(regions) - _TERMINAL_ROWS:,} more. Pipe or use -o for all.")


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.3g}" if abs(value) < 1 else f"{value:.6g}"
    text = "".join(filter(str.isprintable, cell_text(value)))
    return text if len(text) <= 24 else f"{text[:23]}…"
