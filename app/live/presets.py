"""The estimator's settings that the window changes, and their named combinations."""

from dataclasses import dataclass

from app.setup import Setup
from assimilation.methods.catalogue import find_method
from assimilation.settings import FilterSettings
from assimilation.tank import Grid


@dataclass(frozen=True)
class Choice:
    method: str
    members: int
    nx: int
    ny: int
    observations: int = 1

    @classmethod
    def of(cls, setup: Setup) -> "Choice":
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

    def choice(self, grid: Grid) -> Choice:
        default = Grid.default(grid.length, grid.width)
        nx, ny = (round(cells * self.fineness) for cells in (default.nx, default.ny))
        return Choice(self.method, self.members, max(nx, 2), 1 if grid.ny == 1 else max(ny, 1))


_METHOD, _MEMBERS = FilterSettings.method, FilterSettings.members
PRESETS = (
    Preset("Instant", "The observer: for any laptop, with no uncertainty", "observer", _MEMBERS, 1),
    Preset("Light", "Fewer members on a coarser grid", _METHOD, _MEMBERS // 2, 0.64),
    Preset("Standard", "The default filter", _METHOD, _MEMBERS, 1),
    Preset("Fine", "More members on a finer grid, for many cores", _METHOD, 2 * _MEMBERS, 1.44),
)


def preset_of(choice: Choice, grid: Grid) -> Preset | None:
    return next((preset for preset in PRESETS if preset.choice(grid) == choice), None)


def lighter(setup: Setup) -> Choice | None:
    """The best preset that costs clearly less than the setup, if there is one."""
    choices = [preset.choice(setup.tank.grid) for preset in reversed(PRESETS)]
    return next((each for each in choices if _cost(each) < 0.7 * _cost(Choice.of(setup))), None)


def _cost(choice: Choice) -> float:
    """Cells times members times steps, of which finer cells need more."""
    members = choice.members if find_method(choice.method).ensemble else 1
    return members * choice.observations * choice.nx**2 * choice.ny
