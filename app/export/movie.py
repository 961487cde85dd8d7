"""MP4 movies that play in browsers and in slides, encoded by the bundled FFmpeg."""

import os
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.system.files import DISK_FULL
from assimilation.errors import InputError, TankscopeError
from assimilation.numerics.arrays import Floats, Indices

FRAME_RATE = 30.0
_LONGEST_HOLD = 1.0  # s of the movie; a longer pause in the data is cut short
_H264 = (
    *("-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white,scale=out_color_matrix=bt709"),
    *("-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-pix_fmt", "yuv420p"),
    *("-colorspace", "bt709", "-movflags", "+faststart", "-f", "mp4"),
)

Image = NDArray[np.uint8]


def movie_frames(times: Floats, speed: float) -> Indices:
    """For each frame of a movie at `speed` times real time, the nearest of `times`."""
    clock = np.cumsum(np.clip(np.diff(times, prepend=times[0]) / speed, 0, _LONGEST_HOLD))
    ticks = np.arange(round(clock[-1] * FRAME_RATE) + 1) / FRAME_RATE
    return np.rint(np.interp(ticks, clock, np.arange(len(times)))).astype(int)


def write_movie(path: Path, images: Iterable[Image], fps: float = FRAME_RATE) -> None:
    """Encode RGB images of one size, each of shape (rows, columns, 3)."""
    images = iter(images)
    first = next(images, None)
    if first is None:
        raise InputError(f"{path} would have no frames. Choose some first.")
    size = f"{first.shape[1]}x{first.shape[0]}"
    source = ("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", size, "-r", str(fps), "-i", "pipe:0")
    command = [_ffmpeg(), "-v", "error", "-y", *source, *_H264, f"file:{path.absolute()}"]
    with (
        tempfile.TemporaryFile() as log,
        # A limit on the size of files then fails a write, as in Python, and does not kill it.
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=log, restore_signals=False
        ) as encoder,
    ):
        try:
            _feed(encoder, chain([first], images))
        except BaseException:
            encoder.kill()
            raise
        encoder.wait()
        log.seek(0)
        _check(path, encoder.returncode, log.read(4096).decode(errors="replace"))


def _check(path: Path, status: int, log: str) -> None:
    """FFmpeg 4 ends with status 0 even if the end of the file could not be written."""
    for number in DISK_FULL:
        if os.strerror(number) in log:
            raise OSError(number, os.strerror(number), str(path))
    if status or "Error writing" in log:
        cause = log.strip().partition("\n")[0][:200] or f"exit status {status}"
        raise TankscopeError(f"{path} could not be encoded ({cause}). Check the free space.")


def _feed(encoder: subprocess.Popen[bytes], images: Iterable[Image]) -> None:
    assert encoder.stdin is not None
    with suppress(BrokenPipeError), encoder.stdin:  # the encoder's exit status tells of its end
        for image in images:
            encoder.stdin.write(image.tobytes())


def _ffmpeg() -> str:
    from imageio_ffmpeg import get_ffmpeg_exe

    try:
        return str(get_ffmpeg_exe())
    except RuntimeError as error:
        raise TankscopeError("FFmpeg was not found. Install it, and put it on the PATH.") from error
