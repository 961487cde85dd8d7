"""The one way that kernels are compiled and cached.

numba freezes callees and constants into a kernel, but only watches the kernel's own file. After an
upgrade that changed just a callee it would run the old code, so the cache's key covers them too.
"""

import hashlib
import numbers
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning, so
# that masked cells and a diverged state can still be told.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    _attach_cache(compiled)
    return cast(_Function, compiled)


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        parts = "\n".join(_describe(self._py_func, set()))
        return (*super()._index_key(signature, codegen), hashlib.sha256(parts.encode()).hexdigest())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(signature, compiled)


def _attach_cache(dispatcher: Any) -> None:
    """Cache beside the source, else in the user's cache folder, else not at all."""
    if hasattr(dispatcher, "py_func"):  # it is a plain function under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):
            dispatcher._cache = _KernelCache(dispatcher.py_func)


def _describe(value: Any, seen: set[Callable[..., Any]]) -> Iterator[str]:
    """Text that changes whenever `value` would compile differently."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType):
        if value not in seen:
            seen.add(value)
            yield from _describe((value.__code__, value.__defaults__), seen)
            yield from _describe(tuple(_globals_read(value)), seen)
    elif isinstance(value, CodeType):
        yield from (value.co_code.hex(), *value.co_names)
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, numbers.Number | str):
        yield repr(value)
    elif isinstance(value, type):
        yield f"{value.__name__}{getattr(value, '_fields', '')}"


def _globals_read(function: FunctionType) -> Iterator[Any]:
    names, package = function.__code__.co_names, function.__module__.partition(".")[0]
    for value in (function.__globals__.get(name) for name in names):
        if isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] == package:
                yield from (vars(value).get(name) for name in names)
        else:
            yield value
