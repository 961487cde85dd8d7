"""A disk with little room."""

import resource
from contextlib import contextmanager


@contextmanager
def files_limited_to(size):
    """Holds for programs started meanwhile too."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
