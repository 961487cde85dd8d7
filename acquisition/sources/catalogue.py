"""Which reader a source needs. Files are recognised by their content, not by their names."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

from acquisition.formats.files import find_file, reading
from acquisition.formats.images import is_image, read_head
from acquisition.formats.text import is_text
from acquisition.source import Source, SourceOptions
from assimilation.errors import InputError
from calibration.camera.model import Camera

# Readers are named, not imported, so that a source loads no other source's libraries.
# A camera's class takes the unit's number, and has its kind of `Camera` as `sensor`.
CAMERAS = {
    "kinect": "acquisition.sources.kinect:KinectSource",
}
_SIMULATOR = "acquisition.simulated.source:SimulatedSource"
_IMAGES = "acquisition.sources.images:open_images"
_BY_INDEX = {
    "INDEX.txt": "acquisition.sources.images:open_dump",
    "depth.txt": "acquisition.sources.images:open_tum",
}
_BY_CONTENT: tuple[tuple[Callable[[bytes], bool], str], ...] = (
    (lambda head: head.startswith(b"\x89MCAP"), "acquisition.recording.reader:RecordingSource"),
    (
        lambda head: head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")),
        "acquisition.sources.gridded:GriddedSource",
    ),
    (is_image, _IMAGES),
    (is_text, "acquisition.sources.gauges:GaugeSource"),
)
_ADVICE = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a spreadsheet or an archive. "
    "Save the sheet as CSV, or unpack the archive.",
    (b"\x1f\x8b",): "is compressed. Unpack it first.",
    (b"\xff\xd8\xff", b"P6\n", b"P6 "): "is a colour image, not a depth image. "
    "Give the 16-bit depth images.",
    (b"#ROSBAG", b"SQLite format"): "is not in the MCAP format. "
    "If it is a ROS recording, convert it with `mcap convert`.",
}


def open_source(name: str | Path, options: SourceOptions = SourceOptions()) -> Source:  # noqa: B008
    """Open a camera, `sim:NAME`, or a file or folder. A `Path` is always a file."""
    _check_options(options)
    if isinstance(name, str):
        if camera := camera_named(name):
            return _open(CAMERAS[camera[0]], camera[1])
        if name.startswith("sim:"):
            return _open(_SIMULATOR, name.removeprefix("sim:"))
    path = Path(name)
    with reading(path):
        reader, path = _recognise(path)
        return _open(reader, path, options)


def camera_named(name: str) -> tuple[str, int] | None:
    """The kind and the unit's number in a name such as `kinect` or `kinect:1`."""
    match = re.fullmatch(r"(\w+)(?::([0-9]{1,3}))?", name)
    return (match[1], int(match[2] or 0)) if match and match[1] in CAMERAS else None


def find_sensor(kind: str) -> type[Camera] | None:
    return resolve_name(CAMERAS[kind]).sensor if kind in CAMERAS else None


def _open(reader: str, *arguments: object) -> Source:
    source: Source = resolve_name(reader)(*arguments)
    return source


def _check_options(options: SourceOptions) -> None:
    for flag, value in (("--fps", options.fps), ("--depth-scale", options.depth_scale)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{flag} cannot be {value:g}. Give a positive number.")


def _recognise(path: Path) -> tuple[str, Path]:
    """The reader, and the file or folder to hand it."""
    if path.is_dir():
        return _recognise_folder(path)
    if not path.exists():
        raise InputError(
            f"{path} does not exist. Name a file or a folder, {', '.join(CAMERAS)}, "
            "sim:slosh, sim:collapse, sim:flume or sim:waves."
        )
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its data to a file first.")
    return _recognise_file(path), path


def _recognise_folder(folder: Path) -> tuple[str, Path]:
    for name, reader in _BY_INDEX.items():
        if index := find_file(folder, name):
            return reader, index
    # `ros2 bag record` leaves a folder with one MCAP file and its description.
    bags = list(folder.glob("*.mcap")) if (folder / "metadata.yaml").is_file() else []
    return _recognise(bags[0]) if len(bags) == 1 and bags[0].is_file() else (_IMAGES, folder)


def _recognise_file(path: Path) -> str:
    head = read_head(path)
    if not head:
        raise InputError(f"{path} is empty. Check that it was saved or copied in full.")
    for signatures, advice in _ADVICE.items():
        if head.startswith(signatures):
            raise InputError(f"{path} {advice}")
    if path.name == "INDEX.txt" or (path.name == "depth.txt" and b".png" in head.lower()):
        return _BY_INDEX[path.name]
    for recognises, reader in _BY_CONTENT:
        if recognises(head):
            return reader
    raise InputError(
        f"{path} is damaged, or in a format that Tankscope does not read. Give an MCAP "
        "recording, NetCDF, 16-bit depth images or a table of gauge records."
    )
