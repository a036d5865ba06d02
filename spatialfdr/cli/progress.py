"""Tell the user, on standard error, why a run is taking a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from spatialfdr.compiling import on_first_compile

_PATIENCE_SECONDS, _LOG_EVERY_SECONDS = 1.0, 5.0


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log. Quick runs show nothing."""
    with ExitStack() as stack:
        due: float | None = None
        bar: Any = None

        def update(done: int, total: int) -> None:
            nonlocal due, bar
            now, terminal = time.monotonic(), sys.stderr.isatty()
            due = due or now + (_PATIENCE_SECONDS if terminal else _LOG_EVERY_SECONDS)
            if now >= due and terminal:
                bar = bar or stack.enter_context(_new_bar())
                bar.update(bar.task_ids[0], completed=done, total=total)
            elif now >= due:
                print(f"Null replicates: {done:,} of {total:,}", file=sys.stderr, flush=True)
                due = now + _LOG_EVERY_SECONDS

        yield update


def _new_bar() -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    bar.add_task("Null replicates")
    return bar


def compile_notice(quiet: bool) -> Any:
    """A context in which the first compilation, if there is one, is announced."""
    notice = "Compiling for this machine. Later runs skip this."
    return on_first_compile(lambda: quiet or print(notice, file=sys.stderr, flush=True))
