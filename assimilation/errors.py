"""The errors that every package raises for a user to read."""


class TankscopeError(Exception):
    """A failure whose message names its cause and remedy in one or two plain lines."""


class InputError(TankscopeError, ValueError):
    """A file, setting or argument that cannot be used."""
