"""What the members differ in besides their water: the waves that come in, and Manning's n."""

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import expm

from assimilation.models.base import Model, State
from assimilation.models.boundaries import along_side, inlet_profile
from assimilation.numerics.arrays import Floats
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.numerics.taper import taper_between
from assimilation.tank import Tank
from assimilation.waves.dispersion import long_wave_speed

# An incoming wave is a slow offset and a damped oscillator, in each of a few shapes along the side.
_OFFSET, _WAVE, _RATE, _BEFORE = range(4)
_SHAPE_SIZES = (1.0, 0.2, 0.1)
_OSCILLATOR = np.array([[0.0, 1.0], [-1.0, -1.0]])  # d(wave, rate)/d(phase), half of critical
_OFFSET_SPREAD = 0.03  # of the depth
_INFLOW_SPREAD = 0.25  # of the stated inflow
_OFFSET_DRIFT = 0.01  # of the waves' variance in each radian
_LEAST_OPEN_FACTOR = 0.5  # or noise inside would take the credit for the waves that come in
_SERIES_SPREAD = 0.25  # of a stated level's changes
_TURN_PER_PIECE, _MAX_PIECES = 0.2, 8
_MANNING_SPREAD = 0.35  # of log n
_MANNING_DRIFT = 1e-3  # variance of log n in each radian
_MANNING_RANGE = 2.3  # of log n: a factor of ten
_LEAST_MANNING = 0.005


class Signal(Protocol):
    """The waves at a side: their height and frequency, and a factor on their noise."""

    factor: float

    @property
    def height(self) -> float: ...

    @property
    def frequency(self) -> float: ...


_Signal = TypeVar("_Signal", bound=Signal)


class Parameters(Generic[_Signal]):
    """`values[member, parameter]`: the sides' waves, the sizes of their stated waves, and log n.

    `manning` says whether n is unknown. With None it is if the tank has an inflow.
    `new_signal` starts a side's statistics from the depth, a frequency and a height.
    """

    def __init__(
        self,
        model: Model,
        members: int,
        depth: float,
        manning: bool | None,
        random: np.random.Generator,
        new_signal: Callable[[float, float, float], _Signal],
    ) -> None:
        self._tank = tank = model.tank
        if manning is None:  # friction shows only against a known flow
            manning = any(side.kind == "inflow" for side in tank.boundaries)
        self._random, self.estimates_manning = random, manning
        self.sides = [n for n, side in enumerate(tank.boundaries) if side.kind != "wall"]
        celerity = long_wave_speed(depth, model.physics.gravity)
        self._seiche = math.pi * celerity / tank.grid.length
        doubts = [
            _INFLOW_SPREAD * _stated_velocity(tank, n, depth) * depth / celerity for n in self.sides
        ]
        self.signals = [new_signal(depth, self._seiche, 2 * doubt) for doubt in doubts]
        self.places = [_side_positions(tank, side) for side in self.sides]
        self._shapes = [_side_shapes(tank, side) for side in self.sides]
        self._log_manning = math.log(max(tank.manning, _LEAST_MANNING))
        levels = [tank.boundaries[side].elevation for side in self.sides]
        self.stated = {n: each for n, each in enumerate(levels) if each and np.ptp(each.values)}
        waves = len(self.sides) * 4 * len(_SHAPE_SIZES)
        self._gains = {n: waves + column for column, n in enumerate(self.stated)}
        self.values = np.zeros((members, waves + len(self.stated) + 1), np.float32)
        self.values[:, waves:-1] = self._draw(np.full(len(self.stated), _SERIES_SPREAD**2))
        self.values[:, -1] = manning * self._draw(_MANNING_SPREAD**2)
        for n, doubt in enumerate(doubts):
            offset = math.hypot(_OFFSET_SPREAD * depth, doubt)
            spreads = np.array([offset, self.signals[n].height, self.signals[n].height, 0])
            self._waves(n)[:] = self._draw(np.outer(_SHAPE_SIZES, spreads) ** 2)

    def _draw(self, variance: Floats | float) -> Floats:
        return draw_modes(self._random, len(self.values), np.asarray(variance))

    def _is_open(self, n: int) -> bool:
        return self._tank.boundaries[self.sides[n]].kind == "open"

    def _waves(self, n: int) -> Floats:
        """A view [member, shape, offset | wave | rate | their sum when the interval began]."""
        size = 4 * len(_SHAPE_SIZES)
        return self.values[:, n * size : (n + 1) * size].reshape(len(self.values), -1, 4)

    def scale_open_sides(self, factor: float) -> None:
        """Narrow the doubt about the water outside them."""
        for n in filter(self._is_open, range(len(self.sides))):
            self._waves(n)[:] *= factor

    def evolve(self, duration: float) -> None:
        """Draw where each unknown will be after `duration`."""
        for n, signal in enumerate(self.signals):
            waves, turn = self._waves(n), signal.frequency * duration
            factor = max(signal.factor, _LEAST_OPEN_FACTOR * self._is_open(n))
            variance = (factor * signal.height * np.array(_SHAPE_SIZES)) ** 2
            step = expm(_OSCILLATOR * min(turn, 50))
            renewal = np.linalg.cholesky((1 + 1e-9) * np.eye(2) - step @ step.T)  # keeps variance
            kicks = self._draw(np.outer(variance, np.ones(2))) @ renewal.T
            waves[..., _BEFORE] = waves[..., _OFFSET] + waves[..., _WAVE]
            waves[..., _WAVE : _RATE + 1] = waves[..., _WAVE : _RATE + 1] @ step.T + kicks
            waves[..., _OFFSET] += self._draw(_OFFSET_DRIFT * variance * min(turn, 1))
        # Open sides share one level outside. A difference would be a current that no height shows.
        open_waves = [self._waves(n) for n in range(len(self.sides)) if self._is_open(n)]
        level = sum(waves[:, 0, _OFFSET] / len(open_waves) for waves in open_waves)
        for waves in open_waves:
            waves[:, 0, _OFFSET] = level
        if self.estimates_manning:
            room = max(_MANNING_SPREAD**2 - float(self.values[:, -1].var()), 0)
            self.values[:, -1] += self._draw(min(_MANNING_DRIFT * self._seiche * duration, room))

    def advance(
        self, model: Model, state: State, group: slice, time: float, duration: float
    ) -> None:
        """Advance the members in `group`, in pieces short enough for their waves to be smooth."""
        if self.estimates_manning:
            state.manning[:] = self.manning()[group]
        turn = max((signal.frequency for signal in self.signals), default=0.0) * duration
        pieces = min(max(math.ceil(turn / _TURN_PER_PIECE), 1), _MAX_PIECES)
        for piece in range(pieces):
            for n, (side, shapes) in enumerate(zip(self.sides, self._shapes, strict=True)):
                waves, late = self._waves(n)[group], (piece + 0.5) / pieces
                after = waves[..., _OFFSET] + waves[..., _WAVE]
                sizes = (1 - late) * waves[..., _BEFORE] + late * after
                if series := self.stated.get(n):
                    level = np.interp(time + late * duration, series.times, series.values)
                    sizes[:, 0] += self.values[group, self._gains[n]] * (level - series.values[0])
                state.boundary[:, side, : shapes.shape[1]] = sizes @ shapes
            model.advance(state, time + piece * duration / pieces, duration / pieces)

    def felt(self, times: Floats) -> Floats:
        """[parameter]: 1, but for a stated wave the share of it that had come by its side's time.

        Before it comes, all that seems to tell of its size is sampling noise.
        """
        shares = np.ones(self.values.shape[1], np.float32)
        for n, series in self.stated.items():
            squares = np.maximum.accumulate(np.square(np.subtract(series.values, series.values[0])))
            shares[self._gains[n]] = np.interp(times[n], series.times, squares / squares[-1])
        return shares

    def manning(self) -> Floats:
        change = np.clip(self.values[:, -1], -_MANNING_RANGE, _MANNING_RANGE)
        return np.asarray(np.exp(self._log_manning + change))

    def taper(self, positions: Floats, everywhere: Floats, cutoff: float) -> Floats:
        """[observation, parameter]: each parameter is tapered as the mean of where it acts."""
        near_sides = [taper_between(positions, each, cutoff).mean(axis=1) for each in self.places]
        columns = [near for near in near_sides for _ in range(4 * len(_SHAPE_SIZES))]
        return np.stack([*columns, *[everywhere] * (len(self.stated) + 1)], axis=1)


def _side_positions(tank: Tank, side: int) -> Floats:
    is_open = ~along_side(tank.solid, side)
    x, y = (along_side(each, side) for each in np.meshgrid(tank.grid.x, tank.grid.y))
    return np.stack([x, y], axis=1)[is_open if is_open.any() else slice(None)]


def _side_shapes(tank: Tank, side: int) -> Floats:
    """[shape, cell]: the inlet's profile, then cosines across its open stretch."""
    is_open = ~along_side(tank.solid, side)
    across = (np.cumsum(is_open) - 0.5) / max(is_open.sum(), 1)
    shapes = np.cos(np.pi * np.outer(np.arange(len(_SHAPE_SIZES)), across)) * is_open
    shapes[0] = inlet_profile(tank, side)
    shapes[is_open.sum() :] = 0
    return np.asarray(shapes)


def _stated_velocity(tank: Tank, side: int, depth: float) -> float:
    boundary, grid = tank.boundaries[side], tank.grid
    if boundary.velocity:
        return float(np.abs(boundary.velocity.values).mean())
    if boundary.discharge:
        area = depth * (grid.width if side < 2 else grid.length)
        return float(np.abs(boundary.discharge.values).mean() / area)
    return 0.0
