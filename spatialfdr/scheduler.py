"""Hand work to a Dask scheduler, and say in one line what goes wrong with it."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from spatialfdr.errors import InputError, import_extra

# How long to wait for a result before asking whether any worker is there.
_PATIENCE_SECONDS = 2.0


@contextmanager
def submitter(function: Callable[[Any], Any], scheduler: Any) -> Iterator[tuple[Any, int]]:
    """Yield a function from an item to its future, and the number of the cluster's threads."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            stack.enter_context(_silenced("distributed"))
            try:
                client = distributed.Client(str(scheduler), set_as_default=False, timeout=10)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {scheduler} cannot be reached ({error}). "
                    "Give the address that 'dask scheduler' prints."
                ) from error
            stack.enter_context(client)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")
        link = _Link(client, function)
        yield link.submit, max(link.threads(), 2)


class _Link:
    def __init__(self, client: Any, function: Callable[[Any], Any]) -> None:
        self.client, self.waiting = client, False
        self.address = getattr(client.scheduler, "address", "that was given")
        with self.watched():
            # Submitted, not scattered: the scheduler can then restore it after any worker's death.
            self.shared = client.submit(_Parcel(function), pure=False)

    def threads(self) -> int:
        with self.watched():
            count = sum(self.client.nthreads().values())
        if not count and not self.waiting:
            logging.getLogger("spatialfdr").warning(
                "Waiting for a worker: the scheduler %s has none. Start one with: dask worker %s",
                self.address,
                self.address,
            )
        self.waiting = not count
        return count

    def submit(self, item: Any) -> "_Pending":
        with self.watched():
            return _Pending(self, self.client.submit(_call, self.shared, item, pure=False))

    @contextmanager
    def watched(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A client that has lost its scheduler fails in whatever way comes first.
            lost = isinstance(error, CancelledError | OSError) or self.client.status != "running"
            if not lost and type(error).__name__ != "KilledWorker":
                raise
            problem = "stopped answering" if lost else "lost every worker that took one task"
            raise InputError(
                f"The scheduler {self.address} {problem}. Start the cluster again, with more "
                "memory if it ran out, and repeat the command; or leave out --scheduler."
            ) from error


class _Pending:
    def __init__(self, link: _Link, future: Any) -> None:
        self.link, self.future = link, future

    def result(self) -> Any:
        due = time.monotonic() + _PATIENCE_SECONDS
        while not self.future.done():
            time.sleep(0.002)
            if time.monotonic() > due:
                self.link.threads()
                due = time.monotonic() + _PATIENCE_SECONDS
        if self.future.status == "error" and isinstance(self.future.exception(), OSError):
            raise self.future.exception()  # The task's own, which says nothing of the scheduler.
        with self.link.watched():
            return self.future.result()


class _Parcel:
    """Hides a function and its data from Dask, which would search them for tasks."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __call__(self) -> "_Parcel":
        return self


def _call(parcel: _Parcel, item: Any) -> Any:
    return parcel.function(item)


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Dask logs a traceback for each attempt to reconnect."""
    log = logging.getLogger(name)
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        log.setLevel(level)
