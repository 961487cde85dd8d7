"""What the window remembers between runs. A file that cannot be used counts as none."""

import logging
from pathlib import Path
from typing import Literal

import platformdirs
from pydantic import BaseModel, Field, ValidationError

from app.outputs import atomic_output
from assimilation.errors import InputError

VERSION = 1
_MOST_RECENT = 10


class Origin(BaseModel, frozen=True):
    """How to open a source again: its name, its setup file if it has one, and its options."""

    source: str
    setup: str | None = None
    fps: float = 30.0
    depth_scale: float | None = None
    topic: str | None = None

    @classmethod
    def of(cls, source: str | Path, setup: str | Path | None = None) -> "Origin":
        """With absolute paths, which hold in any working folder."""
        is_device = isinstance(source, str) and source.partition(":")[0] in ("kinect", "sim")
        return cls(
            source=str(source if is_device else Path(source).absolute()),
            setup=None if setup is None else str(Path(setup).absolute()),
        )

    def with_setup(self, setup: Path) -> "Origin":
        return self.model_copy(update={"setup": str(setup.absolute())})


class _Version(BaseModel):
    version: int = VERSION


class Preferences(_Version):
    theme: Literal["dark", "light"] = "dark"
    arrows: bool = True
    tracers: bool = False
    geometry: str = ""
    layout: str = ""
    plots: bool = True
    plots_below: float = Field(
        default=0.32, ge=0, le=1
    )  # their share of the room, under a long tank
    plots_beside: float = Field(default=0.4, ge=0, le=1)  # and next to a squat one
    folder: str = str(platformdirs.user_documents_path() / "Tankscope")
    camera: Origin | None = None
    recent: list[Origin] = []

    @classmethod
    def load(cls) -> "Preferences":
        try:
            text = _path().read_bytes()
            version = _Version.model_validate_json(text).version
            if version <= VERSION:
                return cls.model_validate_json(text)
        except (OSError, ValidationError):
            return cls()
        logging.getLogger("tankscope").warning(
            "%s is from a newer Tankscope, so it is left alone and the defaults are used.", _path()
        )
        return cls(version=version)

    def save(self) -> None:
        if self.version > VERSION:
            return
        try:
            _path().parent.mkdir(parents=True, exist_ok=True)
            with atomic_output(_path(), force=True) as partial:
                partial.write_text(self.model_dump_json(indent=2), encoding="utf-8")
        except (OSError, InputError, ValueError) as error:
            logging.getLogger("tankscope").info("The window's settings were not saved: %s", error)

    def remember(self, origin: Origin, is_camera: bool) -> None:
        others = [each for each in self.recent if each.source != origin.source]
        self.recent = [origin, *others][:_MOST_RECENT]
        if is_camera and origin.setup:
            self.camera = origin
        self.save()

    def recall(self, source: str | Path) -> Origin:
        """A source with the setup that it was last opened with, if that is still there."""
        origin = Origin.of(source)
        for known in filter(None, (self.camera, *self.recent)):
            if known.source == origin.source and (not known.setup or Path(known.setup).is_file()):
                return known
        return origin


def _path() -> Path:
    return platformdirs.user_config_path("tankscope", appauthor=False) / "window.json"
