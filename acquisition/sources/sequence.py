"""A source with one image file for each frame."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from acquisition.frames import DepthFrame
from acquisition.source import SourceInfo
from acquisition.sources.depth_image import Shape, image_shape, read_pixels
from acquisition.sources.files import check_frame_count, find_file, reading
from acquisition.text import read_text_file
from assimilation.errors import InputError

MILLIMETRES = 1000.0


class ImageSequence:
    """Every header is checked on opening, so that a long run does not fail at a late frame.

    The scale is `stated_scale`, else `usual_scale`; with neither the pixels are raw counts.
    """

    def __init__(
        self,
        name: Path,
        paths: Sequence[Path],
        times: Sequence[float],
        *,
        stated_scale: float | None,
        usual_scale: float | None,
        start: datetime | None = None,
    ) -> None:
        check_frame_count(len(paths), name)
        self._paths = paths
        self._times = tuple(time - times[0] for time in times)
        self._scale = stated_scale or usual_scale
        self._closed = False
        self._shape = image_shape(paths[0])
        for path in paths[1:]:
            self._check_shape(path, image_shape(path))
        assumed = None if stated_scale else usual_scale
        self.info = SourceInfo(
            str(name), "depth", self._times, start=start, assumed_depth_scale=assumed
        )

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        for path, time in zip(self._paths[start:], self._times[start:], strict=True):
            if self._closed:
                return
            with reading(path):
                pixels = read_pixels(path)
            self._check_shape(path, (pixels.shape[0], pixels.shape[1]))
            yield DepthFrame(time, pixels, self._scale)

    def close(self) -> None:
        self._closed = True

    def _check_shape(self, path: Path, shape: Shape) -> None:
        if shape != self._shape:
            raise InputError(
                f"{path} changes the image size to {shape[1]} x {shape[0]} from the "
                f"{self._shape[1]} x {self._shape[0]} of {self._paths[0].name}. "
                "Keep each size in a folder of its own."
            )


def index_lines(index: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines of a list of files, without blank lines and comments."""
    for number, line in enumerate(read_text_file(index).split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line.strip().replace("\\", "/")


def listed_file(index: Path, number: int, name: str) -> Path:
    """The file that line `number` of `index` names."""
    path = index.parent / name
    if path.is_file():
        return path
    if path.parent.is_dir() and (other_case := find_file(path.parent, path.name)):
        return other_case
    raise InputError(
        f"{index}, line {number}: the frame {name} is missing. "
        "Restore the file, or delete that line."
    )
