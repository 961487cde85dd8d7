"""The files that make up a recording: one, or the parts of a bag, which may be compressed."""

import logging
import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory

import yaml
import zstandard

from acquisition.formats.depth.names import listed
from acquisition.formats.files import find_file, read_head
from acquisition.formats.text import read_text
from acquisition.recording.records import ZSTD_MAGIC
from acquisition.recording.topics import BagPart, Topics
from assimilation.errors import InputError

DESCRIPTION = "metadata.yaml"
MAX_UNPACKED_BYTES = 100_000_000_000
_MAX_DESCRIPTION_BYTES = 5_000_000
_SPARE_BYTES = 500_000_000  # left free on the disk that a bag is unpacked to
_BLOCK_BYTES = 1 << 22
_STORAGES = {
    b"\x89MCAP": "acquisition.recording.contents:McapPart",
    b"SQLite format 3": "acquisition.recording.sqlite:SqlitePart",
    b"#ROSBAG": "acquisition.recording.ros1:Ros1Part",
}
_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(mcap|db3|bag)(?:\.zstd|\.active)?", re.IGNORECASE)
_log = logging.getLogger("tankscope")


def open_parts(path: Path, topics: Topics, files: ExitStack) -> list[BagPart]:
    """Give each part's messages to `topics`. What is unpacked lasts until `files` is closed."""
    if path.name.casefold() == DESCRIPTION:
        path = path.parent
    if not path.is_dir():
        _remark_on_other_parts(path)
    parts = []
    for part in _part_files(path) if path.is_dir() else [path]:
        stored = _unpacked(part, files) if read_head(part).startswith(ZSTD_MAGIC) else part
        try:
            parts.append(_storage(read_head(stored), part)(stored, topics))
        except InputError as error:
            raise InputError(str(error).replace(str(stored), str(part))) from None
    return parts


def _storage(head: bytes, path: Path) -> Callable[[Path, Topics], BagPart]:
    for signature, reader in _STORAGES.items():
        if head.startswith(signature):
            storage: Callable[[Path, Topics], BagPart] = resolve_name(reader)
            return storage
    raise InputError(f"{path} is damaged, or holds no ROS bag. Use a copy, or unpack it first.")


def _part_files(folder: Path) -> list[Path]:
    """Those that the description lists. A recorder that crashed, and ROS 1, write none."""
    description = find_file(folder, DESCRIPTION)
    names = _listed_names(description) if description else []
    if names:
        return [_listed_file(folder, name) for name in names]
    matches = (_NAME.fullmatch(path.name) for path in folder.iterdir() if path.is_file())
    found = [match for match in matches if match and not match[0].startswith(".")]
    if not found:
        raise InputError(f"{folder} holds no .mcap, .db3 or .bag file. Copy the whole bag.")
    found.sort(key=lambda match: (int(match[2] or -1), match[0]))
    numbers = [int(match[2] or -1) for match in found]
    runs = {
        (re.sub(r"\d{4}(-\d\d){5}", "", match[1]), match[3]) for match in found
    }  # ROS 1's dates
    is_split = len(runs) == 1 and numbers == list(range(len(found)))
    if len(found) > 1 and not is_split:
        shown = listed([match[0] for match in found], "and")
        raise InputError(f"{folder} holds several recordings: {shown}. Name one of them.")
    return [folder / match[0] for match in found]


def _listed_names(description: Path) -> list[str]:
    """Nothing if it cannot be read: the parts' own names then give their order."""
    if description.stat().st_size > _MAX_DESCRIPTION_BYTES:
        return []
    try:
        values = yaml.load(read_text(description.read_bytes(), str(description)), yaml.BaseLoader)
        names = values["rosbag2_bagfile_information"]["relative_file_paths"]
    except (InputError, yaml.YAMLError, LookupError, TypeError, RecursionError):
        return []
    are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return [re.split(r"[/\\]", name)[-1] for name in dict.fromkeys(names)] if are_names else []


def _listed_file(folder: Path, name: str) -> Path:
    for spelling in (name, f"{name}.zstd", name.removesuffix(".zstd")):
        if path := find_file(folder, spelling):
            return path
    raise InputError(
        f"{folder} lacks {name[:80]}, which its {DESCRIPTION} lists. Restore that file, or name "
        "one of the other parts."
    )


def _remark_on_other_parts(path: Path) -> None:
    description = path.with_name(DESCRIPTION)
    names = _listed_names(description) if description.is_file() else []
    if len(names) > 1 and path.name in names:
        _log.warning("%s is one of %d parts. Name its folder to read all.", path, len(names))


def _unpacked(path: Path, files: ExitStack) -> Path:
    """A copy in the temporary folder, since a bag is not read from start to end."""
    folder = Path(files.enter_context(TemporaryDirectory(prefix="tankscope-")))
    room = min(MAX_UNPACKED_BYTES, shutil.disk_usage(folder).free - _SPARE_BYTES)
    too_large = InputError(
        f"{path} unpacks to more than the {max(room, 0) / 1e9:.3g} GB that it may take in "
        f"{folder.parent}. Unpack it with `zstd -d`, or set TMPDIR to a larger disk."
    )
    with path.open("rb") as packed, (copy := folder / path.stem).open("wb") as file:
        try:
            if zstandard.frame_content_size(read_head(path)) > room:
                raise too_large
            stream = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
            while block := stream.read(_BLOCK_BYTES):
                if not file.tell():
                    _storage(block, path)
                if file.tell() + len(block) > room:
                    raise too_large
                file.write(block)
        except zstandard.ZstdError:
            _log.warning("%s is damaged, and is read only up to there.", path)
    return copy
