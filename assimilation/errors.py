"""The errors that every package raises for a user to read."""

import sys
from typing import Literal

RemedyCode = Literal["setup", "calibrate"]  # give another setup; calibrate the camera again


class TankscopeError(Exception):
    """A failure whose message names its cause and remedy in one or two plain lines.

    `remedy` says the same to a program, where one can offer it. An error that quotes the one being
    handled, as in `raise InputError(f"{name}: {error}")`, keeps that one's.
    """

    def __init__(self, *message: object, remedy: RemedyCode | None = None) -> None:
        super().__init__(*message)
        handled = sys.exception()
        if remedy is None and isinstance(handled, TankscopeError) and str(handled) in str(self):
            remedy = handled.remedy
        self.remedy: RemedyCode | None = remedy


class InputError(TankscopeError, ValueError):
    """A file, setting or argument that cannot be used."""
