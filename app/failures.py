"""Any failure as a line or two for the user."""

import errno

from assimilation.errors import TankscopeError


def describe(error: BaseException) -> str:
    """A failure's cause and remedy, in one or two lines."""
    return " ".join([_cause(error), *getattr(error, "__notes__", ())[:1]])


def _cause(error: BaseException) -> str:
    if isinstance(error, TankscopeError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "Stopped before the work was done."
    if isinstance(error, MemoryError):
        return "Out of memory. Use a coarser --grid or fewer --members."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space." if is_full else "Check the path and its permissions."
        return f"{place}{error.strerror}. {remedy}"
    cause = " ".join(str(error).split())[:200]
    return f"Unexpected {type(error).__name__}: {cause}\nRun again with --debug for the details."
