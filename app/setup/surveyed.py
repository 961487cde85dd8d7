"""A survey's file put into the tank: its units, its place, and which way its heights count."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from acquisition.formats.surveys.survey import HeightSurvey, SurveyOptions, on_grid
from acquisition.formats.units import USUAL_UNITS, is_no_reading, si_factor
from acquisition.source import Assumption
from app.setup.table import Length, SetupTable
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import Grid

FILE_KEYS = ("file", "variable", "unit", "xy_unit", "origin", "no_data", "positive", "zero")

# In still depths. A depth is typed to two or three digits, and so fits a survey to a few per cent.
_EXACT, _NEAR, _FAR = 0.02, 0.25, 0.5
_FLOOR_SHARE = 0.25  # of the cells, which at zero make a floor that pits may be dug into
_COVERED = 0.9  # of a side; the last points are seldom on the walls
_OTHER_UNIT = 8.0  # the least ratio of two units of length is ten
_UNMARKED_FILL = 1e30


@dataclass(frozen=True)
class SurveyKeys:
    """What the setup says of the file. `origin` is the tank's corner in the file's coordinates."""

    file: str
    options: SurveyOptions = field(default_factory=SurveyOptions)
    origin: tuple[float, float] | None = None
    no_data: float | None = None
    positive: Literal["up", "down"] | None = None
    zero: Literal["floor", "surface"] | None = None

    @classmethod
    def of(cls, table: SetupTable) -> "SurveyKeys":
        units = (_unit(table, key) for key in ("unit", "xy_unit"))
        return cls(
            table.get("file", str),
            SurveyOptions(table.get("variable", str, None), *units),
            table.get("origin", tuple[Length, Length], None),
            table.get("no_data", float, None),
            table.get("positive", Literal["up", "down"], None),
            table.get("zero", Literal["floor", "surface"], None),
        )


def _unit(table: SetupTable, key: str) -> float | None:
    text = table.get(key, str, None)
    if text is not None and si_factor(text, "length") is None:
        raise InputError(f"{table.path(key)} is {text[:40]!r}. Give {USUAL_UNITS['length']}.")
    return None if text is None else si_factor(text, "length")


class _Convention(NamedTuple):
    positive: str
    zero: str

    def bed(self, z: Floats, depth: float) -> Floats:
        return (z if self.positive == "up" else -z) + depth * (self.zero == "surface")

    def __str__(self) -> str:
        return f"{self.positive} from the {'floor' if self.zero == 'floor' else 'still surface'}"


_CONVENTIONS = tuple(
    _Convention(*pair)
    for pair in (("up", "floor"), ("up", "surface"), ("down", "surface"), ("down", "floor"))
)


class PlacedSurvey:
    """`key` is the setup's: `tank.bed` or `initial.elevation`."""

    def __init__(self, data: bytes, keys: SurveyKeys, key: str, grid: Grid, depth: float) -> None:
        from acquisition.formats.surveys.reading import read_survey  # few setups have one

        self._keys, self._key, self._grid, self._depth = keys, key, grid, depth
        name = key.partition(".")[2]
        self._survey: HeightSurvey = read_survey(data, keys.file, name, keys.options)
        # The setup's own format, NetCDF named as the key, is by definition in metres and upward.
        self._is_own = self._survey.label.split()[:1] == [name] and self._survey.z.ndim == 2
        self.assumptions = list(self._survey.assumptions)

    def field(self) -> Floats:
        """Upward in each cell: a bed from the floor, and a surface from the still level."""
        survey = self._survey
        try:
            z = self._heights()
            x, y = self._axis(0, z), self._axis(1, z)
            assert x is not None
            field = on_grid(x, y, z, self._grid)
            if self._key == "tank.bed":
                return self._as_bed(field, np.append(field, _in_tank(x, y, z, self._grid)))
        except InputError as error:
            raise InputError(f"{self._keys.file}: {error}") from None
        return -field if (self._keys.positive or survey.positive) == "down" else field

    def _assume(
        self, about: Literal["unit", "sign", "position", "content"], text: str, key: str
    ) -> None:
        text = f"{text}; {self._key}.{key} changes that"
        self.assumptions.append(Assumption(about, text, self._keys.file))

    def _heights(self) -> Floats:
        z, stated = self._survey.z, self._keys.no_data
        missing = ~(np.abs(z) < _UNMARKED_FILL)
        if stated is not None:
            missing |= np.isclose(z, stated, rtol=1e-6, atol=0)
        marked = is_no_reading(z) & ~missing
        marked &= np.abs(z) > 2 * np.abs(z[~(marked | missing)]).max(initial=0)
        if marked.any():
            self._assume("content", f"that {z[marked][0]:g} marks no data", "no_data")
        if (marked | missing).all():
            raise InputError("All of its heights are missing. Write them.")
        unit = self._keys.options.unit or self._survey.unit
        z = np.where(marked | missing, np.nan, z) * (unit or 1.0)
        if unit is None and np.nan_to_num(z).any():
            self._assume("unit", "metres for its heights", "unit")
        low, high, size = np.nanmin(z), np.nanmax(z), max(self._grid.length, self._grid.width)
        is_trusted = unit or self._is_own
        if high - low > (
            max(size, 10 * self._depth) if is_trusted else max(size / 4, 3 * self._depth)
        ):
            raise InputError(
                f"Its heights run from {low:g} to {high:g} m, which this tank cannot hold. "
                f'State {self._key}.unit, such as "mm", or its mark {self._key}.no_data.'
            )
        return z

    def _axis(self, index: int, z: Floats) -> Floats | None:
        """Metres from the tank's corner along x or y."""
        name, extent = ("x", self._grid.length) if index == 0 else ("y", self._grid.width)
        values = (self._survey.x, self._survey.y)[index]
        if values is None:
            if z.ndim == 1 and index == 1:
                return None
            if index == 0 and not self._is_own:
                text = "that it spans the tank, as it has no coordinates"
                self.assumptions.append(Assumption("position", text, self._keys.file))
            count = z.shape[-1 - index]
            return np.asarray((np.arange(count) + 0.5) * extent / count)
        unit = self._keys.options.xy_unit or self._survey.xy_units[index]
        if not np.isfinite(values).all():
            raise InputError(f"Its {name} has missing values. Correct them.")
        if unit is None and index == 0:
            self._assume("position", "metres for its x and y", "xy_unit")
        values = values * (unit or 1.0) - (self._keys.origin or (0.0, 0.0))[index]
        if index == 0 or np.ptp(values):  # one line along the tank stands for its whole width
            self._check_covers(np.unique(values), name, extent, unit is not None)
        return np.asarray(values)

    def _check_covers(self, places: Floats, name: str, extent: float, has_unit: bool) -> None:
        """A survey may leave out level ends, but not lie beside the tank or be of another size."""
        slack = min(float(np.median(np.diff(places))), extent / 4) if len(places) > 1 else extent
        low, high, span = places[0], places[-1], float(np.ptp(places))
        covered = (min(high + slack / 2, extent) - max(low - slack / 2, 0)) / extent
        outside = max(-low, high - extent, 0)
        spans = (
            f"Its {name} runs from {low:g} to {high:g} m, but the tank's from 0 to {extent:g} m."
        )
        too_small = (
            name == "x" and covered < (0.01 if has_unit else 1 / _OTHER_UNIT) and not outside
        )
        if too_small or (not has_unit and name == "x" and span > _OTHER_UNIT * extent):
            raise InputError(f'{spans} State {self._key}.xy_unit, such as "mm".')
        if (
            covered < _COVERED
            and outside > (1 - _COVERED) * span
            and (self._keys.origin is None or covered <= 0)
        ):
            raise InputError(
                f"{spans} Give the tank's corner in the file's coordinates, in metres, as "
                f"{self._key}.origin = [x, y]."
            )
        if covered < _COVERED:
            self._assume(
                "position", f"that it is level beyond {name} = {low:g} to {high:g} m", "origin"
            )

    def _as_bed(self, field: Floats, heights: Floats) -> Floats:
        """`heights` are all that lie in the tank, whose deepest should be the still depth."""
        keys, depth = self._keys, self._depth
        stated = keys.positive or self._survey.positive
        sign = stated or self._survey.hinted_sign
        allowed = [each for each in _CONVENTIONS if sign in (None, each.positive)]
        allowed = [each for each in allowed if (keys.zero or each.zero) == each.zero]
        allowed = [each for each in allowed if each != _CONVENTIONS[3] or len(allowed) == 1]
        chosen = self._choose(allowed, field, heights)
        bed = chosen.bed(field, depth)
        gap = np.abs(chosen.bed(heights, depth)).min() if bed.min() > 0 or bed.max() < 0 else 0.0
        if gap > _FAR * depth and not (keys.zero and gap < depth):
            raise InputError(
                f"Read {chosen}, the water is from {depth - bed.max():.3g} to "
                f"{depth - bed.min():.3g} m deep, and nowhere near still_depth, {depth:g} m. "
                f"Correct that, or state {self._key}.unit, .positive or .zero."
            )
        is_settled = stated and (keys.zero or chosen == allowed[0])
        if heights.any() and not is_settled:
            self._assume(
                "sign", f"that its heights count {chosen}", "zero" if stated else "positive"
            )
        return bed

    def _choose(self, allowed: list[_Convention], field: Floats, heights: Floats) -> _Convention:
        """The convention that gives a level floor at the stated depth, else the deepest point."""
        usual, depth = allowed[0], self._depth
        misses = {each: abs(each.bed(heights, depth).min()) / depth for each in allowed}
        for each in allowed:
            if np.mean(np.abs(each.bed(field, depth)) < _EXACT * depth) > _FLOOR_SHARE:
                return each
        near = [each for each in allowed if misses[each] <= _NEAR]
        exact = [each for each in near if misses[each] <= _EXACT]
        if self._is_own and misses[usual] <= _FAR:
            if usual in near or not exact:
                return usual
        elif usual in exact:
            return usual
        elif len(exact) == 1 and usual not in near:
            return exact[0]
        elif len(near) == 1 and near[0].positive == usual.positive:
            return near[0]
        # One that crosses the floor's level far from its own deepest point may well be inverted.
        crosses = heights.min() < 0 < heights.max() and len(allowed) > 2 and not self._is_own
        if not (near or crosses):
            return usual
        one, other = sorted(allowed, key=misses.__getitem__)[:2]
        raise InputError(
            f"Its heights, from {heights.min():g} to {heights.max():g} m, may count {one} or "
            f'{other}. State {self._key}.positive, "up" or "down", and .zero, "floor" or '
            '"surface".'
        )


def _in_tank(x: Floats, y: Floats | None, z: Floats, grid: Grid) -> Floats:
    inside = ~np.isnan(z) & (np.abs(x / grid.length - 0.5) < 0.500001)
    if y is not None and np.ptp(y):
        inside &= np.abs((y[:, None] if z.ndim == 2 else y) / grid.width - 0.5) < 0.500001
    return np.asarray(z[inside])
