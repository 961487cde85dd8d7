"""Records that no water in this tank could have made, refused with the likely cause.

The bounds are tighter where a file's unit or clock had to be assumed. Stating it widens them.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acquisition.formats.clocks import is_counter
from acquisition.preprocess.observed import plausible_range
from acquisition.source import Gauge, GaugeFrame, GriddedFrame, Source
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Indices
from assimilation.observations.data import Quantity
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.dispersion import long_wave_speed

_SURVEYED_ROWS = 200_000
_SURVEYED_VALUES, _SURVEYED_FRAMES, _POINTS_A_SIDE = 20_000_000, 400, 12
_FEWEST = 8  # readings, below which a clock is not judged
_MOST_WILD = 0.1  # of a record; fewer readings are spikes, and are left out
_BREAKING = 0.8  # a wave's height over the depth (McCowan's limit)
_HIGHEST = 3.0  # depths; a solitary wave at its limit climbs a wall by about two
_FASTEST_RATE = 1e5  # Hz; minutes or days that are read as seconds come out above it
_SLOWEST = 10.0  # seiches; milliseconds that are read as seconds stretch a period a thousandfold
_ROUGHEST = 0.8  # steps over readings, in deviations: 0.77 at 8 samples a period, 1.41 in noise
_ROWS_A_SEICHE = 20  # nobody who records waves takes fewer
_HUM = 30.0  # g; what 2 mm of the mains' hum in a gauge would seem to be
_SMALLEST_WAVE = 1e-3  # of the depth; less may be a gauge's drift
_FARTHEST = 8.0  # tank lengths; coordinates that go further are in another unit
_NARROWEST = 0.02  # tank lengths; data that span less hint at a wrong size
# A fault of a gridded file shows at this share of its points. A dam break has half of them high.
_SHARES = {"size": 1 / 3, "high": 0.8, "low": 0.8, "clock": 0.5}


class _Fault(NamedTuple):
    kind: str
    text: str
    is_certain: bool = True


@dataclass(frozen=True, eq=False)
class _Record:
    """`depth` is that of the still water there."""

    label: str
    measures: Quantity
    times: Floats
    values: Floats
    depth: float
    first_guess: float


def check_plausible(
    source: Source, gauges: Sequence[Gauge], tank: Tank, physics: Physics, first_guess: Floats
) -> None:
    """Refuses gauge records or gridded elevations that cannot be, and warns of doubtful ones."""
    info = source.info
    if info.times is None:
        return
    judge = _Judge(source, tank, physics, first_guess)
    faults = list(judge.rate_faults(np.array(info.times)))
    is_gridded = info.kind == "gridded"
    if is_gridded and isinstance(first := next(source.frames()), GriddedFrame):
        faults += filter(None, [overlap_fault(first, tank.grid)])
    records = list(
        _grid_records(source, tank, first_guess)
        if is_gridded
        else _gauge_records(source, gauges, tank, first_guess)
    )
    found = defaultdict(list)
    for fault in filter(None, map(judge.fault, records)):
        found[fault.kind].append(fault)
    for kind, share in _SHARES.items():
        if len(found[kind]) > share * len(records) * is_gridded:
            faults.append(max(found[kind], key=lambda fault: fault.is_certain))
    for fault in faults:
        if fault.is_certain:
            raise InputError(f"{info.name}: {fault.text}")
    if faults:
        logging.getLogger("tankscope").warning("%s: %s", info.name, faults[0].text)


def overlap_fault(frame: GriddedFrame, grid: Grid) -> _Fault | None:
    """A lone point on an axis stands for all of it."""
    inside = math.prod(
        np.mean(np.abs(axis - extent / 2) < 0.500001 * extent) if len(axis) > 1 else 1.0
        for axis, extent in ((frame.x, grid.length), (frame.y, grid.width))
    )
    span = np.ptp(frame.x) / grid.length
    is_centred = any(
        len(axis) > 1 and axis[0] < -0.25 * extent and axis[-1] < 0.75 * extent
        for axis, extent in ((frame.x, grid.length), (frame.y, grid.width))
    )
    is_certain = bool(not inside or span > _FARTHEST or is_centred)
    if not is_certain and inside >= 0.6 and span >= _NARROWEST:
        return None
    text = (
        f"its elevations span x = {frame.x[0]:g} to {frame.x[-1]:g} m and y = {frame.y[0]:g} to "
        f"{frame.y[-1]:g} m, but the tank is {grid.length:g} x {grid.width:g} m. Measure x and y "
        "from the tank's corner, and give their `units` if not metres."
    )
    return _Fault("place", text, is_certain)


class _Judge:
    def __init__(self, source: Source, tank: Tank, physics: Physics, first_guess: Floats) -> None:
        assumed = {each.about for each in source.info.assumptions}
        self._has_unit, self._has_clock = "unit" not in assumed, "clock" not in assumed
        self._is_table = source.info.kind == "gauges"
        self._tank, self._gravity = tank, physics.gravity
        self._deepest = max(float(tank.rest_depth.max()), tank.still_depth)
        levels = [side.elevation.values for side in tank.boundaries if side.elevation is not None]
        self._level = max((float(np.abs(each).max()) for each in levels), default=0.0)
        self._stated = max(self._level, float(np.abs(first_guess).max()))
        kinds = {side.kind for side in tank.boundaries}
        self._is_driven = bool(kinds & {"inflow", "level"} or levels or physics.has_body_forces)
        size = max(tank.grid.length, tank.grid.width)
        k = math.pi / size
        self._seiche = 2 * math.pi / math.sqrt(self._gravity * k * math.tanh(k * tank.still_depth))
        self._set_clock = (
            "Give the time's unit, as in `time (ms)`, or --fps if it counts rows."
            if self._is_table
            else "Give the time's `units`, or --fps if it counts frames."
        )

    def rate_faults(self, times: Floats) -> Iterator[_Fault]:
        steps = np.diff(times)
        if np.count_nonzero(steps > 0) < _FEWEST:
            return
        step = float(np.median(steps[steps > 0]))
        if step < 1 / _FASTEST_RATE:
            text = f"its readings are {step:.2g} s apart, so its times may be in days or hours."
            yield _Fault("clock", f"{text} {self._set_clock}")
        elif step > self._seiche / 2 and not self._is_driven:
            text = (
                f"its readings are {step:.3g} s apart, too far for this tank's slowest wave of "
                f"{self._seiche:.2g} s. {self._set_clock}"
            )
            yield _Fault("clock", text, not self._has_clock)
        elif (
            is_counter(times)
            and self._seiche < _ROWS_A_SEICHE
            and not (self._has_clock or self._is_driven)
        ):
            text = "its times go up one by one, so they may only count the readings."
            yield _Fault("clock", f"{text} {self._set_clock}")

    def fault(self, record: _Record) -> _Fault | None:
        if not record.values.size:
            return None
        steady = _without_spikes(record.values)
        if record.measures in ("u", "v"):
            return self._size(record, steady)
        offset = self._offset(record, steady)
        if offset and offset.is_certain:
            return offset
        return self._size(record, steady) or offset or self._period(record, steady)

    def _size(self, record: _Record, values: Floats) -> _Fault | None:
        low, high = plausible_range(self._tank, record.measures)
        head = self._deepest + self._stated
        is_wild = np.mean((values < low) | (values > high)) > _MOST_WILD
        if record.measures in ("u", "v"):
            fastest = _HIGHEST * long_wave_speed(head, self._gravity)  # a dam break's front has 2
            is_wild |= not (self._has_unit or self._is_driven) and np.abs(values).max() > fastest
        else:
            heights = values - record.depth * (record.measures == "depth")
            # Under the bed of the deepest place, by more than any gauge's error.
            is_wild |= np.mean(heights < -1.25 * self._deepest) > _MOST_WILD / 2
            swing = 2 * min(heights.max(), -heights.min())
            breaks = swing > _BREAKING * self._deepest + 2 * self._stated
            if not self._has_unit and not self._is_driven:
                is_wild |= breaks or (heights.max() > _HIGHEST * head and record.depth > 0)
        if not is_wild:
            return None
        unit = "m/s" if record.measures in ("u", "v") else "m"
        name = record.label.strip("'")
        remedy = (
            f"Put its unit in the header: `{name} (m{unit})`."
            if self._is_table
            else "Give its `units`."
        )
        return _Fault(
            "size",
            f"{record.label} reads from {values.min():.3g} to {values.max():.3g} {unit}, which "
            f"this tank, {self._tank.still_depth:g} m deep, cannot hold. "
            + ("Check its unit, and still_depth." if self._has_unit else remedy),
        )

    def _offset(self, record: _Record, values: Floats) -> _Fault | None:
        depth, mean = record.depth, float(np.mean(values))
        if depth < 0.1 * self._deepest or not abs(mean) < _HIGHEST * self._deepest:
            return None
        if record.measures == "depth":
            is_dry = depth + record.first_guess < depth / 2
            if (
                np.mean(values < 0) > 0.2
                and np.abs(values).max() < depth / 2
                and not is_dry
                and not self._is_driven
            ):
                text = f"{record.label} swings about zero, where the water is {depth:.3g} m deep."
                return _Fault("low", f'{text} Give its [[gauge]] measures = "elevation".')
            return None
        if (
            np.abs(values).min() < depth / 2
            or values.min() * values.max() < 0
            or max(abs(record.first_guess), self._level) > depth / 4
        ):
            return None
        stays = f"{record.label} stays near {mean:.3g} m, and never comes to the still level."
        if abs(mean - depth) < depth / 4:
            remedy = (
                'Give its [[gauge]] measures = "depth"'
                if self._is_table
                else "Subtract the still depth, and check its `units`"
            )
            text = f"{stays} That is the water's depth, not its elevation. {remedy}."
            return _Fault("high", text)
        remedy = "Subtract its still reading and check its units, or state the level in [initial]."
        return _Fault("high" if mean > 0 else "low", f"{stays} {remedy}", not self._is_driven)

    def _period(self, record: _Record, values: Floats) -> _Fault | None:
        """From the crossings of the mean, each counted once the record is well past it."""
        wave = values - values.mean()
        amplitude = math.sqrt(2) * float(wave.std())
        clear = np.flatnonzero(np.abs(wave) > amplitude / 2)
        crossings = clear[1:][np.diff(np.sign(wave[clear])) != 0]
        if len(wave) < _FEWEST or amplitude < _SMALLEST_WAVE * self._deepest:
            return None
        # A record of less than one swing still rises or falls by its amplitude.
        period = 4 * float(np.ptp(record.times))
        if len(crossings) > 1:
            period = 2 * float(np.median(np.diff(record.times[crossings])))
        if period <= 0 or np.diff(record.values).std() > _ROUGHEST * record.values.std():
            return None
        if len(crossings) > 1 and period > _SLOWEST * self._seiche and not self._is_driven:
            text = (
                f"{record.label} has a period of {period:.3g} s, but this tank's slowest wave has "
                f"{self._seiche:.2g} s."
            )
            # A drift may cross its mean two or three times, but is not logged so seldom.
            is_wave = len(crossings) > 3 or np.median(np.diff(record.times)) > self._seiche
            is_certain = not self._has_clock or bool(self._tank.closed and is_wave)
            return _Fault("clock", f"{text} {self._set_clock}", is_certain)
        # A surface cannot fall faster than a stone.
        if (excess := amplitude * (2 * math.pi / period) ** 2 / self._gravity) > 1:
            text = (
                f"{record.label} has waves {2 * amplitude:.2g} m high with a period of "
                f"{period:.2g} s, which water cannot make. Check its unit, and that of the time."
            )
            return _Fault("clock", text, excess > _HUM or not (self._has_clock and self._has_unit))
        return None


def _without_spikes(values: Floats) -> Floats:
    if len(values) < 5:
        return values
    return np.asarray(np.median(sliding_window_view(np.pad(values, 2, "reflect"), 5), axis=1))


def _record(
    label: str,
    measures: Quantity,
    series: tuple[Floats, Floats],
    at: tuple[float, float],
    tank: Tank,
    first_guess: Floats,
) -> _Record:
    grid, (times, values) = tank.grid, series
    cell = min(int(at[1] / grid.dy), grid.ny - 1), min(int(at[0] / grid.dx), grid.nx - 1)
    known = np.isfinite(values)
    depth = float(tank.still_depth - tank.bed[cell])
    return _Record(label, measures, times[known], values[known], depth, float(first_guess[cell]))


def _gauge_records(
    source: Source, gauges: Sequence[Gauge], tank: Tank, first_guess: Floats
) -> Iterator[_Record]:
    rows = [
        each for each in islice(source.frames(), _SURVEYED_ROWS) if isinstance(each, GaugeFrame)
    ]
    times = np.array([row.time for row in rows])
    for gauge in gauges:
        values = np.array([row.values.get(gauge.name, np.nan) for row in rows])
        yield _record(
            repr(gauge.name), gauge.measures, (times, values), (gauge.x, gauge.y), tank, first_guess
        )


def _grid_records(source: Source, tank: Tank, first_guess: Floats) -> Iterator[_Record]:
    """The first frames, at a few points spread over the water."""
    frames = (frame for frame in source.frames() if isinstance(frame, GriddedFrame))
    first = next(frames)
    rows, columns = _spread(first.y, tank.grid.width), _spread(first.x, tank.grid.length)
    count = min(_SURVEYED_FRAMES, _SURVEYED_VALUES // first.elevation.size)
    picked = [
        (frame.time, frame.elevation[np.ix_(rows, columns)])
        for frame in chain([first], islice(frames, count))
    ]
    times, fields = (np.array(each) for each in zip(*picked, strict=True))
    for (row, y), (column, x) in product(enumerate(first.y[rows]), enumerate(first.x[columns])):
        record = _record(
            "its elevation", "elevation", (times, fields[:, row, column]), (x, y), tank, first_guess
        )
        if record.values.size and record.depth > 0:
            yield record


def _spread(axis: Floats, extent: float) -> Indices:
    inside = np.flatnonzero((axis >= 0) & (axis <= extent))
    return inside[:: max(1, -(-len(inside) // _POINTS_A_SIDE))]
