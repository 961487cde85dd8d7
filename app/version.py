"""The installed version, for the command line and for the files that record it."""

from importlib.metadata import PackageNotFoundError, version


def program_version() -> str:
    try:
        return version("tankscope")
    except PackageNotFoundError:
        return "unknown"
