"""Run one function over many items, in order, on threads or on a Dask cluster."""

import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

from spatialfdr.scheduler import submitter

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
# In seconds. It is too short to show in a progress bar.
_LONGEST_DOZE = 0.05

Mapper = Callable[[Iterable[Any]], Iterator[Any]]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(
    function: Callable[[Any], Any], jobs: int, scheduler: Any = None, ahead: int = 3
) -> Iterator[Mapper]:
    """Yield a lazy, ordered `map` of `function`. A cluster receives the function once.

    For each of our threads, `ahead` items and their results may be in memory.
    """
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if scheduler is not None:
            submit, threads = stack.enter_context(submitter(partial(_alone, function), scheduler))
            yield partial(_in_order, submit, 4 * threads, None)
        elif jobs == 1:
            yield partial(map, function)
        else:
            pool = ThreadPoolExecutor(jobs)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            yield partial(_in_order, lambda item: pool.submit(function, item), ahead * jobs, _doze)


def on_threads(function: Callable[[Any], Any], items: Iterable[Any], jobs: int) -> list[Any]:
    """`map`, on the calling thread and others. Of several errors, the first item's is raised.

    Each thread takes the next item itself, since short tasks would feel a hand-over.
    """
    waiting = deque(enumerate(items))
    values: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}

    def work() -> None:
        with suppress(IndexError):  # No item is left.
            while not errors:
                number, item = waiting.popleft()
                try:
                    values[number] = function(item)
                except BaseException as error:
                    errors[number] = error

    with one_blas_thread(), ExitStack() as stack:
        for _ in range(min(jobs, len(waiting)) - 1):
            (helper := threading.Thread(target=work)).start()
            stack.callback(helper.join)
        stack.callback(waiting.clear)
        work()
    if errors:
        raise errors[min(errors)]
    return values


def in_parts(function: Callable[[Any], Any], rows: Any, jobs: int, size: int = 2**15) -> Any:
    """`function` of an array, if it treats each row alone: on parts that fit the cache."""
    if len(rows) <= size:
        return function(rows)
    import numpy as np

    count, sample = -(-len(rows) // size), function(rows[:2])
    whole = np.empty_like(sample, shape=(len(rows), *sample.shape[1:]))
    parts = zip(np.array_split(rows, count), np.array_split(whole, count), strict=True)
    # A few parts are done before a second core has woken.
    on_threads(lambda own: np.copyto(own[1], function(own[0])), parts, jobs if count >= 8 else 1)
    return whole


@contextmanager
def meanwhile(function: Callable[[], Any], jobs: int) -> Iterator[Callable[[], Any]]:
    """Yield a call that gives the value of `function`, a short task that runs beside the block."""
    if jobs == 1:
        value = function()
        yield lambda: value
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(function).result


@contextmanager
def in_another_process(function: Callable[[], None]) -> Iterator[None]:
    """Call a module's `function` in a new interpreter, and wait for it when the block ends.

    It is for work that only fills a cache, so a failure passes in silence.
    """
    call = f"from {function.__module__} import {function.__name__} as call; call()"
    # So short a life needs no garbage collection, and nothing to be tidied at its end.
    code = f"import gc, os; gc.disable(); {call}; os._exit(0)"
    environment, nowhere = (
        os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        subprocess.DEVNULL,
    )
    with ExitStack() as stack:
        process = None
        # A frozen program's executable is the program itself.
        if sys.executable and not getattr(sys, "frozen", False):
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", code],
                    env=environment,
                    stdin=nowhere,
                    stdout=nowhere,
                    stderr=nowhere,
                )
                stack.enter_context(process)
                stack.callback(process.kill)
        yield
        if process:
            process.wait()


def start_blas_with_one_thread() -> None:
    """For a program of our own. Other threads would start on import, and spin on our cores."""
    for name in _BLAS_THREADS if "numpy" not in sys.modules else ():
        os.environ.setdefault(name, "1")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our threads scale better than those of BLAS, which spin when idle and change rounding."""
    if all(os.environ.get(name) == "1" for name in _BLAS_THREADS):
        yield
        return
    with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """It knows the libraries that are loaded as it is made, and SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _alone(function: Callable[[Any], Any], item: Any) -> Any:
    with one_blas_thread():
        return function(item)


def _doze(pending: deque[Any]) -> None:
    """Each time that the caller wakes it stops a worker, so it lets a few short tasks gather."""
    if not pending[0].done():
        wait([pending[(2 * len(pending) - 1) // 3]], _LONGEST_DOZE)


def _in_order(
    submit: Callable[[Any], Any],
    ahead: int,
    doze: Callable[[deque[Any]], None] | None,
    items: Iterable[Any],
) -> Iterator[Any]:
    """Keep only `ahead` items in flight, so that memory does not grow with their number."""
    pending: deque[Any] = deque()

    def first() -> Any:
        if doze:
            doze(pending)
        return pending.popleft().result()

    for item in items:
        pending.append(submit(item))
        if len(pending) >= ahead:
            yield first()
    while pending:
        yield first()
