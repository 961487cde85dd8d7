"""The setup's [reanalysis] section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReanalysisSettings:
    """`window` is in seconds, and follows from the tank when absent."""

    window: float | None = None
