"""What the plots under the tank show, as plain numbers in the units that they are shown in."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.pipeline.clock import warm_up_time
from app.presentation.history import History
from app.presentation.plan_view import surface_flow
from app.presentation.scales import SteadyLimit, axis_unit, peak, round_up
from app.presentation.sea_state import highest_frequency
from app.presentation.views import MM
from app.presentation.wording import significant
from assimilation.derived import Section, spectrum
from assimilation.numerics.arrays import Floats
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.figures import SeaState
from assimilation.tank import Tank

_MOST_PROBES = 6
_BAND = 2.0  # standard errors
_SPECTRUM_SPANS = 2
_SERIES_PERIODS = 20


@dataclass(frozen=True, eq=False)
class Curve:
    """`colour` counts along the theme's series; None is grey. `band` is a half-width about `y`."""

    name: str
    x: Floats
    y: Floats
    colour: int | None = 0
    band: Floats | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """`note` is a figure that goes with it. Its y axis reaches at least `floor`."""

    title: str
    x_unit: str
    x_range: tuple[float, float]
    curves: tuple[Curve, ...]
    floor: float
    signed: bool = True
    note: str = ""
    y_range: tuple[float, float] = (0.0, 1.0)


class Charts:
    """Each page is a row of charts, given as functions so that they can be redrawn in turn."""

    PAGES = ("Probes", "Profile", "Waves", "Energy", "Diagnostics")

    def __init__(
        self,
        history: History,
        section: Section | None,
        at_surface: bool = False,
        sea: SeaState | None = None,
    ) -> None:
        """`history` has a step at least. Without a `section`, the tank's centre line is used."""
        setup = history.setup
        assert setup is not None
        self.time = history.steps[-1].estimate.time
        self._history, self._setup, self._at_surface = history, setup, at_surface
        self._section = section or centre_line(setup.tank)
        self._is_drawn, self._sea = section is not None, sea
        self._span = max(10.0, round_up(4 * warm_up_time(setup)))

    def page(self, name: str) -> list[Callable[[], Chart]]:
        if name == "Probes":
            probed = self._history.selected is not None
            return [self._heights, self._velocities, self._spectrum] if probed else []
        if name == "Profile":
            is_level = np.ptp(self._setup.tank.bed) == 0
            return [self._surface, self._flow, *([] if is_level else [self._bed])]
        if name == "Waves":
            return wave_charts(self._sea) if self._sea else []
        if name == "Energy":
            return [self._volume, self._energy]
        return self._diagnostics()

    def _over_time(self, title: str, curves: list[Curve], floor: float) -> Chart:
        ago = tuple(replace(curve, x=curve.x - curve.x[-1:]) for curve in curves)
        return Chart(title, "s", (-self._span, 0), ago, floor)

    def _probed(self, spans: int = 1) -> dict[str, Floats]:
        assert self._history.selected is not None
        return self._history.traces[self._history.selected].last(spans * self._span)

    def _heights(self) -> Chart:
        curves = []
        for index, (probe, trace) in enumerate(self._history.traces.items()):
            chosen = probe == self._history.selected
            if chosen or index < _MOST_PROBES:
                past = trace.last(self._span)
                band = _BAND * MM * past["elevation_std"] if chosen else None
                curves.append(Curve(probe.name, past["time"], MM * past["elevation"], index, band))
        return self._over_time("Height (mm)", curves, 0.5)

    def _velocities(self) -> Chart:
        past, colour = self._probed(), self._colour()
        curves = [
            Curve(name, past["time"], MM * past[f"{name}_surface"], shade)
            if self._at_surface
            else Curve(name, past["time"], MM * past[name], shade, _BAND * MM * past[f"{name}_std"])
            for name, shade in (("u", colour), ("v", None))
        ]
        return self._over_time(self._velocity_title(), curves, 2)

    def _velocity_title(self) -> str:
        return "Surface velocity (mm/s)" if self._at_surface else "Depth average (mm/s)"

    def _colour(self) -> int:
        return self._history.probes.index(self._history.selected)

    def _spectrum(self) -> Chart:
        past = self._probed(_SPECTRUM_SPANS)
        found = spectrum(past["time"], MM * past["elevation"])
        highest = round_up(50 / self._span)
        chart = Chart("Spectrum (mm)", "Hz", (0, highest), (), 0.1, signed=False)
        if found is None:
            return chart
        shown = found.frequency <= chart.x_range[1]
        curve = Curve("", found.frequency[shown], found.amplitude[shown], self._colour())
        note = f"period {significant(found.period)} s" if found.period else "no clear period"
        return replace(chart, curves=(curve,), note=note)

    def _along(self, title: str, curves: list[Curve], floor: float, note: str = "") -> Chart:
        factor, unit = axis_unit(self._section.length)
        scaled = tuple(replace(curve, x=curve.x * factor) for curve in curves)
        return Chart(title, unit, (0, self._section.length * factor), scaled, floor, note=note)

    def _surface(self) -> Chart:
        section, step = self._section, self._history.steps[-1]
        estimate, surface = step.estimate, step.observed.observation.surface
        distance, spread = section.distance, estimate.elevation_std
        band = None if spread is None else _BAND * MM * section.sample(spread)
        curves = [Curve("estimated", distance, MM * section.sample(estimate.elevation), 0, band)]
        if surface is not None:
            curves.insert(
                0, Curve("observed", distance, MM * section.sample(surface.elevation), None)
            )
        return self._along("Height (mm)", curves, 0.5)

    def _bed(self) -> Chart:
        section, elevation = self._section, self._history.steps[-1].estimate.elevation
        curves = [
            Curve(name, section.distance, MM * section.sample(level), colour)
            for name, level, colour in (
                ("water", elevation, 0),
                ("bed", -self._setup.tank.rest_depth, 1),
            )
        ]
        return self._along("Side view (mm)", curves, 0.5)

    def _flow(self) -> Chart:
        section, estimate = self._section, self._history.steps[-1].estimate
        shown = surface_flow(estimate) if self._at_surface else estimate
        curves = [
            Curve(name, section.distance, MM * section.velocity(shown, direction), colour)
            for name, direction, colour in (
                ("along", section.tangent, 0),
                ("through", section.normal, 1),
            )
        ]
        factor, unit = self._volume_unit()
        note = f"discharge {significant(section.discharge(estimate) * factor)} {unit}/s"
        return self._along(self._velocity_title(), curves, 2, note if self._is_drawn else "")

    def _still_volume(self) -> float:
        tank = self._setup.tank
        return float(
            np.maximum(tank.rest_depth, 0)[~tank.solid].sum() * tank.grid.dx * tank.grid.dy
        )

    def _volume_unit(self) -> tuple[float, str]:
        return (1e6, "mL") if self._still_volume() < 0.02 else (1e3, "L")

    def _volume(self) -> Chart:
        past, still = self._history.totals.last(self._span), self._still_volume()
        factor, unit = self._volume_unit()
        curve = Curve("", past["time"], (past["volume"] - still) * factor)
        chart = self._over_time(
            f"Volume over the still water's ({unit})", [curve], still * factor / 200
        )
        return replace(chart, note=f"{significant(past['volume'][-1] * factor, 4)} {unit} in all")

    def _energy(self) -> Chart:
        past = self._history.totals.last(self._span)
        factor, unit = (1e3, "mJ") if self._still_volume() < 0.02 else (1.0, "J")
        past["total"] = past["kinetic"] + past["potential"]
        curves = [
            Curve(name, past["time"], past[name] * factor, colour)
            for name, colour in (("kinetic", 0), ("potential", 1), ("total", 2))
        ]
        return replace(self._over_time(f"Energy ({unit})", curves, 0.01), signed=False)

    def _diagnostics(self) -> list[Callable[[], Chart]]:
        factor, unit = self._volume_unit()
        series = {
            "innovation_rms": ("Innovation (mm)", MM, 0.2),
            "innovation_ratio": ("Innovation ratio", 1, 2),
            "effective_members": ("Effective members", 1, self._setup.settings.filter.members),
            "discharge": (f"Discharge ({unit}/s)", factor, 1),
            "manning": ("Manning's n", 1, 0.01),
        }
        known = self._history.steps[-1].estimate.diagnostics
        if self._setup.tank.closed:
            del series["discharge"]
        if is_check := "tracer_misfit" in known and not self._setup.settings.tracers.use:
            del series["effective_members"]  # a page has room for no more
        charts = [self._diagnostic(name, *how) for name, how in series.items() if name in known]
        return [self._agreement, *charts] if is_check else charts

    def _agreement(self) -> Chart:
        past = self._history.totals.last(self._span)
        seen = np.isfinite(past["tracer_misfit"])
        curves = [
            Curve(name, past["time"][seen], MM * past[f"tracer_{name}"][seen], colour)
            for name, colour in (("speed", 0), ("misfit", 1), ("noise", None))
        ]
        return replace(self._over_time("Tracers (mm/s)", curves, 2), signed=False)

    def _diagnostic(
        self, name: str, title: str, factor: float, floor: float
    ) -> Callable[[], Chart]:
        def make() -> Chart:
            past = self._history.totals.last(self._span)
            values, spread = past[name] * factor, past.get(f"{name}_std")
            band = None if spread is None else _BAND * factor * spread
            chart = self._over_time(title, [Curve("", past["time"], values, 0, band)], floor)
            return replace(chart, signed=name == "discharge", note=significant(values[-1]))

        return make


def wave_charts(state: SeaState) -> list[Callable[[], Chart]]:
    if (frequency := state.frequency) is None:
        return []
    band = (0, highest_frequency(state))
    shown = frequency <= band[1]

    def spectra() -> Chart:
        parted = [name for name in state.spectra if name != "water"]
        curves = [
            Curve(name, frequency[shown], MM**2 * state.spectra[name or "water"][shown], colour)
            for colour, name in enumerate(parted or [""])
        ]
        return Chart("S (mm²/Hz)", "Hz", band, tuple(curves), 0.01, signed=False)

    def reflection() -> Chart:
        assert state.reflection is not None
        curve = Curve("", frequency[shown], state.reflection[shown], 1)
        return Chart("Reflection", "Hz", band, (curve,), 1, signed=False)

    def series() -> Chart:
        assert state.series_times is not None
        first = max(state.start, state.end - _SERIES_PERIODS * state.figures["peak_period_s"].value)
        last = state.series_times >= first
        curves = [
            Curve("", state.series_times[last], MM * each[last], colour)
            for colour, each in enumerate(state.series.values())
        ]
        return Chart("Incident and reflected (mm)", "s", (first, state.end), tuple(curves), 0.5)

    def directions() -> Chart:
        assert state.directional is not None
        density = state.directional.sum(axis=0)
        curve = Curve("", DIRECTIONS, 100 * density / np.trapezoid(density, DIRECTIONS))
        return Chart("Towards (% a degree)", "°", (-180, 180), (curve,), 0.5, signed=False)

    if state.reflection is not None:
        return [spectra, reflection, series]
    return [spectra] if state.directional is None else [spectra, directions]


class SteadyAxes:
    """Gives charts y ranges that hold still."""

    def __init__(self) -> None:
        self._limits: dict[tuple[str, str, float], SteadyLimit] = {}

    def fitted(self, chart: Chart, time: float) -> Chart:
        key = (chart.title, chart.x_unit, chart.floor)
        limit = self._limits.setdefault(key, SteadyLimit(chart.floor))
        # A trace is judged without its first seconds of settling; a spectrum by its one peak.
        share = 0.99 if chart.x_unit == "s" else 1.0
        high = limit.update(max((peak(each.y, share) for each in chart.curves), default=0), time)
        return replace(chart, y_range=(-high if chart.signed else 0, high))


def centre_line(tank: Tank) -> Section:
    grid = tank.grid
    return Section(tank, (0, grid.width / 2), (grid.length, grid.width / 2))
