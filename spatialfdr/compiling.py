"""Decorators for hot loops, which keep the time that numba takes to compile them small.

Such a loop can neither make nor return an array: the caller gives it room. That spares the
counting of references, which is slow to compile and to run.
"""

import gc
import inspect
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, codegen, compiler, event
from numba.extending import _Intrinsic, is_jitted

from spatialfdr.workers import in_another_process

ZERO = cast("int", np.int64(0))
"""To numba a bare 0 is a type of its own, for which a callee would be compiled once more."""

# `_LeafLibrary` and `_QuickLoader` rest on numba's private methods, so any other release takes the
# slower, usual way.
_KNOWN_RELEASES = [(0, minor) for minor in range(61, 69)]

_ALWAYS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., Any] | None = None, *, any_order: bool = False) -> Any:
    """For a loop that Python calls. It is cached on disk, and lets other threads run.

    `any_order` lets the compiler reorder arithmetic, and assume that it gives no NaN. Freshly
    compiled and cached code may then round differently.
    """
    if function is None:
        return partial(kernel, any_order=any_order)
    # Numba names its cache after the function, and renews it only when the function's own file
    # changes. Without this, an upgrade of a callee in another file would go unseen.
    if others := set(_kernel_files(function.__globals__, set())) - {inspect.getfile(function)}:
        sources = b"".join(Path(name).read_bytes() for name in sorted(others))
        function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    compiled: Any = _compiled(function, cache=True, fastmath=any_order or {"nsz"})
    if hasattr(compiled, "_cache") and hasattr(_QuickCache, "_load_overload"):
        compiled._cache.__class__ = _QuickCache
        if numba.version_info.short in _KNOWN_RELEASES:
            compiled._cache._impl.__class__ = _QuickLoader
    # Or numba would search every installed package for extensions, of which kernels use none.
    compiled._compilation_chain_init_hook = lambda: None
    return compiled


def leaf(function: Callable[..., Any] | None = None, *, any_order: bool = False) -> Any:
    """For a function that only kernels call. Python must not: it has no entry for Python.

    To compile sooner, it can neither take None nor index a tuple of mixed types. Unpack that.
    """
    if function is None:
        return partial(leaf, any_order=any_order)
    pipeline = _LeafCompiler if numba.version_info.short in _KNOWN_RELEASES else compiler.Compiler
    options = {"no_cpython_wrapper": True, "no_rewrites": True, "pipeline_class": pipeline}
    return _compiled(function, fastmath=any_order or {"nsz"}, **options)


def side_by_side(here: Callable[[], None], there: Callable[[], None]) -> None:
    """Call `here`. If that has to compile, another process fills the cache by calling `there`."""
    with ExitStack() as stack:

        def start() -> None:
            stack.enter_context(in_another_process(there))
            if gc.isenabled():  # The compiler makes many objects, and keeps most of them.
                gc.disable()
                stack.callback(_resume_collecting)

        with on_first_compile(start):
            here()


def _resume_collecting() -> None:
    """With all objects in the oldest generation, where they would get only by being searched."""
    frozen_before = gc.get_freeze_count()
    gc.freeze()
    if not frozen_before:
        gc.unfreeze()
    gc.enable()


def on_first_compile(action: Callable[[], object]) -> Any:
    """A context in which `action` is called once, if anything is compiled, as that starts."""
    return event.install_listener("numba:compile", _Once(action))


class _QuickCache(caching.FunctionCache):
    """Loads machine code without first setting up the compiler, which takes a tenth of a second.

    Only code that counts references would need anything from it.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _QuickLoader(caching.CompileResultCacheImpl):
    """Reads a kernel's instructions only if a caller is compiled. Its machine code needs none."""

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        (name, kind, parts), function, *rest = payload
        if kind != "object":
            return super().rebuild(target_context, payload)
        # Numba learns from the instructions which names the machine code defines.
        names = function.llvm_func_name, function.llvm_cpython_wrapper_name
        stub = llvm.parse_assembly("".join(f'@"{own}" = global i8 0\n' for own in names))
        library = name, kind, (parts[0], stub.as_bitcode())
        result = super().rebuild(target_context, (library, function, *rest))
        result.library._get_module_for_linking = partial(llvm.parse_bitcode, parts[1])
        return result


class _LeafLibrary(codegen.JITCodeLibrary):
    """Holds a leaf's instructions for its callers, and makes no machine code of its own.

    A kernel optimises and translates all that it calls once more, so doing that for each leaf too
    would add a third to the time.
    """

    def _optimize_final_module(self) -> None:
        """The kernel does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _LeafCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _LeafLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Once(event.Listener):
    def __init__(self, action: Callable[[], object]) -> None:
        self.waiting = [action]

    def on_start(self, event: Any) -> None:
        if self.waiting:
            self.waiting.pop()()

    def on_end(self, event: Any) -> None:
        """Only the start matters."""


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(function, **(_ALWAYS | options))


def _kernel_files(names: dict[str, Any], seen: set[str]) -> Iterator[str]:
    """Where the kernels among a module's `names` are written, and all that they can call."""
    seen.add(names["__name__"])
    for value in names.values():
        if isinstance(value, _Intrinsic):
            yield inspect.getfile(inspect.unwrap(value))
        elif is_jitted(value):
            yield inspect.getfile(value.py_func)
            if value.py_func.__module__ not in seen:
                yield from _kernel_files(value.py_func.__globals__, seen)
