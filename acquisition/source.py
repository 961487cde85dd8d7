"""The protocol that all sources share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

from acquisition.frames import Frame
from assimilation.observations.data import Quantity
from calibration.camera import Camera


@dataclass(frozen=True)
class SetupText:
    """A setup file's TOML, and the files that it names, by the names it uses."""

    toml: str
    files: Mapping[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Note:
    """An operator's remark, at a time on the frames' clock."""

    time: float
    text: str


@dataclass(frozen=True)
class Gauge:
    """A point instrument. `noise` is its standard deviation, estimated when absent."""

    name: str
    x: float
    y: float
    measures: Quantity = "elevation"
    noise: float | None = None


@dataclass(frozen=True)
class SourceOptions:
    """What a source cannot always tell by itself."""

    fps: float = 30.0
    depth_scale: float | None = None  # units per metre
    topic: str | None = None
    gauges: tuple[Gauge, ...] = ()


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source before its frames are read."""

    name: str
    kind: Literal["depth", "gridded", "gauges"]
    times: tuple[float, ...] | None = None  # of every frame; None for an endless source
    is_camera: bool = False  # frames come at their own pace, and cannot be asked for again
    start: datetime | None = None
    setup: SetupText | None = None
    notes: tuple[Note, ...] = ()
    assumed_depth_scale: float | None = None
    columns: tuple[str, ...] = ()  # the names of a gauge file's records
    camera: Camera | None = None  # the intrinsics that the source itself states


class Source(Protocol):
    """Frames in the order they were taken. Warnings go to the logger `tankscope`."""

    info: SourceInfo

    def frames(self, start: int = 0) -> Iterator[Frame]:
        """Frames from the index `start`, as fast as they can be had."""

    def close(self) -> None:
        """Free the source. Any thread may call this, and a waiting `frames` then ends."""
