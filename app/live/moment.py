"""What the worker hands to the window for each frame."""

from dataclasses import dataclass

from acquisition.source import Frame
from app.pipeline import Step
from app.setup import Setup


@dataclass(frozen=True, eq=False)
class Moment:
    """A frame, with the step made from it under `setup`. No filter, no step."""

    frame: Frame
    arrived: float
    take: int
    warming: bool
    setup: Setup | None
    step: Step | None
