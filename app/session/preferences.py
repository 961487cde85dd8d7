"""What the operator chooses: the preferences kept between runs, and the filter's presets."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import platformdirs
from pydantic import AliasChoices, BaseModel, Field, ValidationError

from acquisition.sources.catalogue import camera_named
from app.setup import Setup
from app.system.files import atomic_output
from assimilation.errors import InputError
from assimilation.methods.catalogue import find_method
from assimilation.settings import FilterSettings

VERSION = 1
_MOST_RECENT = 10


class SourceSpec(BaseModel, frozen=True):
    """How to open a source again: its name, its setup file if it has one, and its options."""

    source: str
    setup: str | None = None
    fps: float | None = None
    depth_scale: float | None = None
    topic: str | None = None
    color: bool = True

    @classmethod
    def of(cls, source: str | Path, setup: str | Path | None = None) -> "SourceSpec":
        """With absolute paths, which hold in any working folder."""
        is_device = isinstance(source, str) and (camera_named(source) or source.startswith("sim:"))
        return cls(
            source=str(source if is_device else Path(source).absolute()),
            setup=None if setup is None else str(Path(setup).absolute()),
        )

    def with_setup(self, setup: Path) -> "SourceSpec":
        return self.model_copy(update={"setup": str(setup.absolute())})


class _Version(BaseModel):
    version: int = VERSION


class Preferences(_Version):
    theme: Literal["dark", "light"] = "dark"
    arrows: bool = True
    # Release 1.0 stored the trails as "tracers".
    trails: bool = Field(default=False, validation_alias=AliasChoices("trails", "tracers"))
    geometry: str = ""
    layout: str = ""
    plots: bool = True
    plots_below: float = Field(
        default=0.32, ge=0, le=1
    )  # their share of the room, under a long tank
    plots_beside: float = Field(default=0.4, ge=0, le=1)  # and next to a squat one
    folder: str = str(platformdirs.user_documents_path() / "Tankscope")
    camera: SourceSpec | None = None
    recent: list[SourceSpec] = []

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

    def remember(self, spec: SourceSpec, is_camera: bool) -> None:
        others = [each for each in self.recent if each.source != spec.source]
        self.recent = [spec, *others][:_MOST_RECENT]
        if is_camera and spec.setup:
            self.camera = spec
        self.save()

    def recall(self, source: str | Path) -> SourceSpec:
        """A source with the setup that it was last opened with, if that is still there."""
        spec = SourceSpec.of(source)
        for known in filter(None, (self.camera, *self.recent)):
            if known.source == spec.source and (not known.setup or Path(known.setup).is_file()):
                return known
        return spec


def _path() -> Path:
    return platformdirs.user_config_path("tankscope", appauthor=False) / "window.json"


@dataclass(frozen=True)
class FilterChoice:
    method: str
    members: int
    nx: int
    ny: int
    observations: int = 1

    @classmethod
    def of(cls, setup: Setup) -> "FilterChoice":
        chosen, grid = setup.settings.filter, setup.tank.grid
        return cls(chosen.method, chosen.members, grid.nx, grid.ny, chosen.observations)

    def applied_to(self, setup: Setup) -> Setup:
        values = {
            "filter.method": self.method,
            "filter.members": self.members,
            "filter.observations": self.observations,
            "grid.nx": self.nx,
            "grid.ny": self.ny,
        }
        return setup.with_overrides(values)


@dataclass(frozen=True)
class Preset:
    """`fineness` is the number of cells along a side, over that of the tank's default grid."""

    name: str
    summary: str
    method: str
    members: int
    fineness: float

    def choice(self, setup: Setup) -> FilterChoice:
        grid, default = setup.tank.grid, setup.default_grid
        nx, ny = (round(cells * self.fineness) for cells in (default.nx, default.ny))
        return FilterChoice(
            self.method, self.members, max(nx, 2), 1 if grid.ny == 1 else max(ny, 1)
        )


_METHOD, _MEMBERS = FilterSettings.method, FilterSettings.members
PRESETS = (
    Preset("Instant", "The observer: for any laptop, with no uncertainty", "observer", _MEMBERS, 1),
    Preset("Light", "Fewer members on a coarser grid", _METHOD, _MEMBERS // 2, 0.64),
    Preset("Standard", "The default filter", _METHOD, _MEMBERS, 1),
    Preset("Fine", "More members on a finer grid, for many cores", _METHOD, 2 * _MEMBERS, 1.44),
)


def preset_of(choice: FilterChoice, setup: Setup) -> Preset | None:
    return next((preset for preset in PRESETS if preset.choice(setup) == choice), None)


def lighter(setup: Setup) -> FilterChoice | None:
    """The best preset that costs clearly less than the setup, if there is one."""
    choices = [preset.choice(setup) for preset in reversed(PRESETS)]
    return next(
        (each for each in choices if _cost(each) < 0.7 * _cost(FilterChoice.of(setup))), None
    )


def _cost(choice: FilterChoice) -> float:
    """Cells times members times steps, of which finer cells need more."""
    members = choice.members if find_method(choice.method).ensemble else 1
    return members * choice.observations * choice.nx**2 * choice.ny
