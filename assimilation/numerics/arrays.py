"""What all numerical code shares: array types, a grid's cells, workers, and divergence.

Fields are indexed [y, x].
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
Water = tuple[Floats, Floats, Floats]  # the elevation, u and v
# How estimators share work between threads that their caller owns.
# Calls task(0) ... task(count - 1), in any order and on any threads, and returns when all are done.
# Tasks are cut the same way whatever runs them, so results do not depend on the thread count.
Workers = Callable[[Callable[[int], None], int], None]
_Result = TypeVar("_Result")


class Cells(Protocol):
    """Equal rectangular cells, counted from a corner at the origin."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dx(self) -> float: ...

    @property
    def dy(self) -> float: ...


def single(values: ArrayLike) -> Floats:
    """In the precision that the kernels and matrix products work in."""
    return np.asarray(values, np.float32)


def packed(values: ArrayLike) -> Floats:
    """Single and contiguous too, or a kernel would be compiled again for it."""
    return np.ascontiguousarray(values, np.float32)


def serial(task: Callable[[int], None], count: int) -> None:
    for index in range(count):
        task(index)


def beside(
    workers: Workers, small_steps: Callable[[], _Result], long_steps: Callable[[], None]
) -> _Result:
    """Long kernels and products need the GIL so seldom that another thread can make them."""
    results: list[_Result] = []
    workers(lambda index: long_steps() if index else results.append(small_steps()), 2)
    return results[0]


class DivergenceError(ArithmeticError):
    """An estimator's state is not finite or not physical, and it must be started afresh."""
