"""How estimators share work between threads that their caller owns."""

from collections.abc import Callable

# Calls task(0) ... task(count - 1), in any order and on any threads, and returns when all are done.
# Tasks are cut the same way whatever runs them, so results do not depend on the thread count.
Workers = Callable[[Callable[[int], None], int], None]


def serial(task: Callable[[int], None], count: int) -> None:
    for index in range(count):
        task(index)
