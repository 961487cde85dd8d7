"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from assimilation.kernel_cache import attach_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning, so
# that masked cells and a diverged state can still be told.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    attach_cache(compiled)
    return cast(_Function, compiled)
