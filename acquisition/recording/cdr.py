"""The byte encodings of ROS messages: CDR for ROS 2, and reading only for ROS 1.

CDR starts with four bytes that give the byte order, and aligns each number to its own size,
counted from there. ROS 1 is little-endian and unaligned, and its strings have no closing zero.
"""

import struct
from typing import Any

_LITTLE_ENDIAN = b"\0\1\0\0"
_PREAMBLE = len(_LITTLE_ENDIAN)


class Encoder:
    def __init__(self) -> None:
        self.data = bytearray(_LITTLE_ENDIAN)

    def numbers(self, code: str, *values: float) -> None:
        """Append values of one `struct` type."""
        self.data += bytes(-(len(self.data) - _PREAMBLE) % struct.calcsize(code))
        self.data += struct.pack(f"<{len(values)}{code}", *values)

    def octets(self, data: bytes) -> None:
        self.numbers("I", len(data))
        self.data += data

    def text(self, text: str) -> None:
        self.octets(text.replace("\0", "").encode(errors="replace") + b"\0")


class Decoder:
    """Reads fields in order. A message that is too short raises ValueError."""

    def __init__(self, data: memoryview, encoding: str) -> None:
        self.is_ros1 = encoding == "ros1"
        self._order = ">" if not self.is_ros1 and bytes(data[1:2]) == b"\0" else "<"
        self._data = data if self.is_ros1 else data[_PREAMBLE:]
        self._position = 0

    def numbers(self, code: str, count: int) -> tuple[Any, ...]:
        size = struct.calcsize(code)
        if count and not self.is_ros1:
            self._position += -self._position % size
        data = self._take(size * count)
        return struct.unpack(f"{self._order}{count}{code}", data)

    def count(self) -> int:
        return int(self.numbers("I", 1)[0])

    def octets(self) -> memoryview:
        return self._take(self.count())

    def text(self) -> str:
        return str(self.octets(), "utf-8", "replace").rstrip("\0")

    def _take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError("the message is cut short")
        return self._data[start : self._position]
