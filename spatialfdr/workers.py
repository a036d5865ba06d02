"""Run one function over many items, in order, on threads or on a Dask cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from spatialfdr.errors import InputError, import_extra

Mapper = Callable[[Iterable[Any]], Iterator[Any]]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(function: Callable[[Any], Any], jobs: int, scheduler: Any = None) -> Iterator[Mapper]:
    """Yield a lazy, ordered `map` of `function`. A cluster receives the function once."""
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if scheduler is not None:
            yield _on_cluster(function, scheduler, stack)
        elif jobs == 1:
            yield partial(map, function)
        else:
            pool = ThreadPoolExecutor(jobs)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            yield partial(_in_order, lambda item: pool.submit(function, item), 3 * jobs)


def on_threads(function: Callable[[Any], Any], items: Iterable[Any], jobs: int) -> list[Any]:
    with workers(function, jobs) as spread:
        return list(spread(items))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our threads scale better than those of BLAS, which spin when idle and change rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _in_order(submit: Callable[[Any], Any], ahead: int, items: Iterable[Any]) -> Iterator[Any]:
    """Keep only `ahead` items in flight, so that memory does not grow with their number."""
    pending: deque[Any] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _on_cluster(function: Callable[[Any], Any], scheduler: Any, stack: ExitStack) -> Mapper:
    distributed = import_extra("distributed", "dask", "--scheduler")
    client = scheduler
    if not isinstance(scheduler, distributed.Client):
        try:
            client = stack.enter_context(distributed.Client(str(scheduler), set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler} cannot be reached ({error}). "
                "Give the address that 'dask scheduler' prints."
            ) from error
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", "Sending large graph")
    # Submitted, not scattered: the scheduler can then restore it after any worker's death.
    shared = client.submit(_Parcel(function), pure=False)
    ahead = 4 * max(sum(client.nthreads().values()), 2)
    return partial(_in_order, partial(client.submit, _call, shared, pure=False), ahead)


class _Parcel:
    """Hides a function and its data from Dask, which would search them for tasks."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __call__(self) -> "_Parcel":
        return self


def _call(parcel: _Parcel, item: Any) -> Any:
    with one_blas_thread():
        return parcel.function(item)
