"""What a RealSense's own recording states beside its images: depth unit, clocks and model.

A `.bag` stamps its images by the camera's clock. A `.db3` stamps them as they reach the host, and
has the camera's time only in each frame's metadata.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from acquisition.formats.ros import STRING, Decoder
from assimilation.errors import InputError

_IMAGES = re.compile(r"(/device_\d+/sensor_\d+/\w+)/image/data(/compressed\w*)?")
_UNIT = re.compile(r"(/device_\d+/sensor_\d+)/option/Depth[ _]Units/value")
_METADATA = re.compile(r"(/device_\d+/sensor_\d+/(?:Depth|Color)_\d+)/image/metadata")
_DEVICE = re.compile(r"/device_\d+/info")
_GLOBAL_SHUTTER = re.compile(r"\bD4(05|35|5[567])")  # on the depth sensor; a D415's rolls
_CAMERA_TIME, _HOST_TIME = "timestamp", "system_time"  # both in milliseconds


def stream_of(topic: str) -> str | None:
    """The name space of a RealSense's image topic."""
    match = _IMAGES.fullmatch(topic)
    return match[1] if match else None


class RealSenseFacts:
    def __init__(self) -> None:
        self._units: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)  # by sensor
        self._times: dict[tuple[str | None, str, int], float] = {}  # by stream, key and log time
        self._models: dict[str, str] = {}  # by device

    def wants(self, topic: str) -> bool:
        return any(pattern.fullmatch(topic) for pattern in (_UNIT, _METADATA, _DEVICE))

    def take(self, topic: str, kind: str, message: Decoder, log_time: int) -> None:
        if sensor := _UNIT.fullmatch(topic):
            metres = float(message.text() if kind == STRING else message.numbers("f", 1)[0])
            if 0 < metres < math.inf:
                self._units[sensor[1]].append((log_time, float(f"{1 / metres:.6g}")))
            return
        text = message.text() if kind == STRING else f"{message.text()}={message.text()}"
        for key, _, value in (pair.partition("=") for pair in text.split(";")):
            if key == "Name":
                self._models[topic.split("/")[1]] = value
            elif key in (_CAMERA_TIME, _HOST_TIME) and abs(float(value)) < 1e15:
                self._times[topic.removesuffix("/image/metadata"), key, log_time] = float(value)

    def units_per_metre(self, topic: str, log_times: Sequence[int], name: str) -> float | None:
        stated = sorted(self._units[(stream_of(topic) or "").rpartition("/")[0]])
        before = [scale for at, scale in stated if at <= log_times[0]][-1:]
        scales = {*before, *(scale for at, scale in stated if log_times[0] < at < log_times[-1])}
        if len(scales) > 1:
            raise InputError(f"{name} changes its depth unit midway. Record with one unit.")
        return next(iter(scales), stated[0][1] if stated else None)

    def has_global_shutter(self, topic: str) -> bool:
        stream = stream_of(topic)
        return bool(stream and _GLOBAL_SHUTTER.search(self._models.get(stream.split("/")[1], "")))

    def stamps(self, topic: str, log_times: Sequence[int]) -> list[int] | None:
        """By the camera's clock, in nanoseconds, if the metadata has them all."""
        stream = stream_of(topic)
        found = [self._times.get((stream, _CAMERA_TIME, at)) for at in log_times]
        stamps = [round(time * 1000) * 1000 for time in found if time is not None]
        return stamps if len(stamps) == len(found) and len(set(stamps)) > 1 else None

    def date(self, topic: str, log_time: int) -> float | None:
        """Seconds since 1970 at a frame, by the host's clock."""
        milliseconds = self._times.get((stream_of(topic), _HOST_TIME, log_time))
        return milliseconds / 1000 if milliseconds else None
