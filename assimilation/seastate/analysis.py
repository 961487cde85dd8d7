"""From a record to its sea state: which figures apply, and how far each can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.seastate import direction, regular, sloshing
from assimilation.seastate.crossings import SingleWaves
from assimilation.seastate.figures import FIGURES, SeaState, WaveFigure
from assimilation.seastate.record import FirstLook, WaveRecord
from assimilation.seastate.reflection import PartedWaves, part_waves
from assimilation.seastate.spectra import LEAST_PERIODS, Welch, dominant_period

READINGS = {"closed": 2, "basin": 3, "flume": 4}  # of one field in all the frames, about
# In periods. A longer taper misses what passes at a short record's ends, and a shorter one leaks.
# On seven exact waves, doubling a flume's moves the reflection's error by 0.005. Halving a basin's
# spreads a long crest over 4 degrees.
_TAPERS = {"flume": 0.25, "basin": 0.5, "closed": 0.5}
_POINTS = 128  # whose spectra stand for the water's
_LEAST_FRAMES = 8
_LEAST_NOISE = 1e-5  # m
_STILL = 2.0  # standard errors of the estimate, under which a standard deviation is no wave
# Peak periods that a figure needs. With 200, a JONSWAP sea's Hm0 is sure to 5 %. The highest wave
# never settles: it grows with the record, and 1,000 waves are a storm's usual length.
_NEEDED, _NEEDED_FOR_HMAX, _NEEDED_IF_REPEATING = 200, 1000, 5
_LEAST_SAMPLES = 6  # a period; with these a crest is missed by 13 % at most
_WORTH_A_NOTE = 0.1  # of the variance
_WEAK = 0.02  # of the incident peak, under which a frequency's reflection is not given
_MEAN_PERIODS = {"energy_period_s": (-1, 0), "mean_period_s": (0, 1), "tm02_s": (0, 2)}
_SAMPLED_FRAMES = 2000


def analyse(record: WaveRecord) -> SeaState:
    """It reads the record a few times over, and keeps only series at a few points."""
    if not record.water.any():
        raise InputError("The tank has no water under its still level, so it has no waves.")
    look = FirstLook.at(record)
    if len(look.frames) < 2:
        raise InputError(
            "One frame is too short a record for wave figures. Give many wave periods."
        )
    start, end = look.times[[0, -1]].tolist()
    state = SeaState(
        record.tank, record.kind, start, end, 4 * np.sqrt(look.variance), record.points
    )
    deviation = math.sqrt(record.average(look.variance))
    state.figures["hm0_m"] = WaveFigure(4 * deviation)
    state.figures["current_m_s"] = _current(record, look, state.notes)
    for name, series in zip(record.points, look.probes.T, strict=True):
        if np.isfinite(series).all():
            state.at_points[name] = {"hm0_m": WaveFigure(4 * float(series.std(dtype=float)))}
        else:
            state.notes.append(f"{name} is not in the water, so it has no figures.")
    if record.gauges is not None:
        taken = "" if record.gauged is None else ", so the water's figures are taken at them"
        state.notes.append(
            f"Only gauges were measured{taken}. Elsewhere the map is the model's, and may be low."
        )
    noise = max(record.noise, _LEAST_NOISE)
    is_brief = len(look.frames) < _LEAST_FRAMES
    if not is_brief and deviation < _STILL * max(noise, 0 if record.noise else look.jitter):
        state.notes.append(
            "No period is given: the water is still within the estimate's noise, or its waves are "
            "too fast for the frames."
        )
        return state
    welch = None if is_brief else Welch(look, dominant_period(look), _TAPERS[record.kind])
    if welch is None or not welch.count:
        state.notes.append(
            f"The record is too short for a period: it has no {LEAST_PERIODS} unbroken waves."
        )
        period = welch.period if welch else look.duration
        _mark_short(state, look.duration, max(period, look.duration / LEAST_PERIODS), False)
        return state
    _WaveAnalysis(record, look, welch, state, 2 * _STILL * noise).run()
    return state


def _current(record: WaveRecord, look: FirstLook, notes: list[str]) -> WaveFigure:
    """The estimator's own, with each frame weighted by how sure it was. Else the mean of u."""
    if record.current is not None:
        value, error = record.current[:, np.isfinite(record.current).all(axis=0)]
        weights = np.maximum(error, 1e-6) ** -2.0
        mean = float(np.average(value, weights=weights))
        variance = np.average(error**2 + (value - mean) ** 2, weights=weights)
        return WaveFigure(mean, math.sqrt(variance))
    tank = record.tank
    if tank.current is not None:
        return WaveFigure(tank.current[0])
    if all(side.kind == "open" for side in tank.boundaries[:2]):
        notes.append("The current was not estimated. If there is one, state tank.current.")
    frames = look.frames
    if len(frames) > _SAMPLED_FRAMES:  # at random, so as not to keep step with the waves
        frames = np.sort(np.random.default_rng(0).choice(frames, _SAMPLED_FRAMES, replace=False))
    wet = record.water.ravel()
    means = record.reduced("u", frames, lambda block: block[:, wet].mean(axis=1))
    return WaveFigure(float(np.nanmean(means)))


def _span_an_area(points: Sequence[tuple[float, float]]) -> bool:
    if len(points) < 3:
        return False
    across, along = np.linalg.eigvalsh(np.cov(np.transpose(points)))
    return bool(across > 0.1**2 * along)


def _is_harmonic(ratio: float) -> bool:
    return round(ratio) > 1 and abs(ratio / round(ratio) - 1) < 0.01


def _mark_short(state: SeaState, seconds: float, period: float, repeats: bool) -> None:
    """Regular waves and modes repeat, so they need few periods, and have no scatter of a sample."""
    for figures in (state.figures, *state.at_points.values()):
        for key in figures.keys() - {"current_m_s", "wave_count"}:
            needed = _NEEDED_FOR_HMAX if key == "hmax_m" else _NEEDED
            needs = period * (_NEEDED_IF_REPEATING if repeats else needed)
            figures[key] = replace(figures[key], needs=needs if seconds < needs else None)


class _WaveAnalysis:
    """Fills in the figures that need a period. Waves under `floor` are the estimate's noise."""

    def __init__(
        self, record: WaveRecord, look: FirstLook, welch: Welch, state: SeaState, floor: float
    ) -> None:
        self._record, self._look, self._welch, self._state = record, look, welch, state
        self._floor, self._cells = floor, record.scattered(_POINTS)
        self._stations = [self._single(look.times, each) for each in look.stations.T]
        self._is_regular = False

    def run(self) -> None:
        state, look, welch = self._state, self._look, self._welch
        state.frequency = welch.frequency
        self._spectra()
        {"closed": self._modes, "flume": self._flume, "basin": self._basin}[state.kind]()
        state.figures |= self._figures(state.figures, state.spectra["water"], self._stations)
        for name, series in zip(self._record.points, look.probes.T, strict=True):
            if name in state.point_spectra:
                figures, waves = state.at_points[name], [self._single(look.times, series)]
                figures |= self._figures(figures, state.point_spectra[name], waves)
        period = state.figures["peak_period_s"].value
        _mark_short(state, look.duration, period, not self._is_random)
        if period < _LEAST_SAMPLES * look.interval:
            state.notes.append(
                f"A period has only {period / look.interval:.1f} frames. Crests are missed, and "
                "faster waves may pass for slow ones."
            )
        if len(welch.times) * welch.step < (1 - _WORTH_A_NOTE) * look.duration:
            state.notes.append(
                f"Frames are missing so often that the spectra rest on {welch.seconds:.0f} s."
            )
        state.figures = {key: state.figures[key] for key in FIGURES if key in state.figures}

    @property
    def _is_random(self) -> bool:
        return not (self._is_regular or self._state.modes)

    def _single(self, times: Floats, series: Floats) -> SingleWaves:
        return SingleWaves.of(times, series, self._floor, self._welch.longest_gap)

    def _train(self, times: Floats, series: Floats) -> SingleWaves | None:
        period = self._welch.peak_period(self._state.spectra["water"])
        return regular.steady_train(times, series, period, self._single)

    def _scatter(self, density: Floats) -> float:
        """The relative standard error of a height."""
        return self._welch.scatter(density) / 2 if self._is_random else math.nan

    def _spectra(self) -> None:
        record, look, welch, state = self._record, self._look, self._welch, self._state
        cells, probes = self._cells, np.nan_to_num(look.probes)

        def rows(place: slice) -> Floats:
            heights = record.reduced("elevation", look.frames[place], lambda each: each[:, cells])
            return np.hstack([heights, probes[place]])

        power = np.asarray(sum(abs(each.amplitudes) ** 2 for each in welch.segments(rows)))
        state.spectra["water"] = water = power[:, : len(cells)].mean(axis=1)
        for name, density in zip(record.points, power[:, len(cells) :].T, strict=True):
            if name in state.at_points and state.at_points[name]["hm0_m"].value > 2 * self._floor:
                state.point_spectra[name] = density
        share = welch.integral(water) / float(look.variance.ravel()[cells].mean())
        if share < 1 - 2 * _WORTH_A_NOTE:
            state.notes.append(
                f"The spectrum holds only {share:.0%} of the variance. The rest is a drifting "
                "level, or is in the record's very ends."
            )

    def _figures(
        self, known: dict[str, WaveFigure], density: Floats, points: list[SingleWaves]
    ) -> dict[str, WaveFigure]:
        """Of one point's waves, or the mean of several points'. Hmax is the highest of them all."""
        welch, hm0, scatter = self._welch, known["hm0_m"].value, self._scatter(density)
        figures = {"hm0_m": WaveFigure(hm0, hm0 * scatter)}
        if points := [each for each in points if len(each) >= LEAST_PERIODS]:
            third = float(np.mean([each.highest_third for each in points]))
            figures["h13_m"] = WaveFigure(third, third * scatter)
            figures["hmax_m"] = WaveFigure(max(float(each.heights.max()) for each in points))
        peak = (
            welch.random_peak_period(density) if self._is_random else [welch.peak_period(density)]
        )
        figures["peak_period_s"] = WaveFigure(*peak)
        for key, orders in _MEAN_PERIODS.items():
            period, error = welch.mean_period(density, *orders)
            figures[key] = WaveFigure(period, error if self._is_random else math.nan)
        if points:
            periods = np.concatenate([each.periods for each in points])
            count = len(periods) / len(points)
            error = float(periods.std()) / math.sqrt(count) if self._is_random else math.nan
            figures["zero_crossing_period_s"] = WaveFigure(float(periods.mean()), error)
            figures["wave_count"] = WaveFigure(round(count))
        return figures

    def _modes(self) -> None:
        look, state, period = self._look, self._state, self._welch.period
        decay = sloshing.decay_of(look, period)
        start, end = look.times[decay[[0, -1]]]
        if end - start < LEAST_PERIODS * period or len(decay) < 4 * _LEAST_FRAMES:
            state.notes.append("The water is left alone for too short a time to show its modes.")
            return
        modes, unexplained = sloshing.strongest_modes(self._record, look.frames[decay])
        if unexplained > 0.5 or not modes:
            state.notes.append("The water does not move in a few modes, so none is given.")
            return
        state.modes = modes
        state.notes.append(
            f"The modes are fitted from {start:.1f} to {end:.1f} s, and leave {unexplained:.0%} of "
            "the variance. Damping is given where a decay stands out from that."
        )
        ratios = [modes[0].period.value / mode.period.value for mode in modes]
        if locked := [f"T{n}" for n, each in enumerate(ratios, 1) if _is_harmonic(each)]:
            state.notes.append(
                f"T1 is a multiple of {' and of '.join(locked)}, as with a steep wave's harmonics."
            )

    def _flume(self) -> None:
        record, look, welch, state = self._record, self._look, self._welch, self._state
        current, band = state.figures["current_m_s"].value, welch.band(state.spectra["water"])
        is_measured = record.gauges is None or record.gauged is not None
        parted = part_waves(record, look, welch, band, current) if is_measured else None
        if parted is None:
            lacks = "a reach" if record.gauges is None else "two height gauges along a reach"
            state.notes.append(f"Reflection is left out: it needs {lacks} of even width and depth.")
            self._regular_at_stations()
            return
        reach = parted.reach
        on_reach = np.nanmean(look.variance[:, reach.columns])
        if not welch.integral(parted.incident) > _WORTH_A_NOTE * on_reach:
            state.notes.append("Reflection is left out: the waves do not run along the flume.")
            return
        state.reach, state.series_times = reach.ends, welch.times
        state.series = dict(zip(("incident", "reflected"), parted.series.T, strict=True))
        state.spectra |= {"incident": parted.incident, "reflected": parted.reflected}
        if train := self._train(welch.times, parted.series[:, 0]):
            self._is_regular = True
            state.figures |= regular.in_flume(
                reach, look, train, welch.times, parted.series, current
            )
        self._reflection(parted)

    def _reflection(self, parted: PartedWaves) -> None:
        welch, state, reach = self._welch, self._state, parted.reach
        going, coming, misfit = map(
            welch.integral, (parted.incident, parted.reflected, parted.misfit)
        )
        whole = going + coming + misfit
        scatter, ratio = self._scatter(parted.incident), math.sqrt(coming / going)
        # Of the misfit, about a quarter passes for a wave too, and adds to the reflected variance.
        leak = ratio - math.sqrt(max(coming - misfit / 4, 0) / going)
        noise = self._record.noise / math.sqrt(2 * going)
        error = math.hypot(leak, noise, math.sqrt(2) * ratio * np.nan_to_num(scatter))
        incident = 4 * math.sqrt(going)
        state.figures["incident_hm0_m"] = WaveFigure(incident, incident * scatter)
        state.figures["reflected_hm0_m"] = WaveFigure(incident * ratio, incident * error)
        state.figures["reflection"] = WaveFigure(ratio, error)
        out, back = welch.smoothed(parted.incident), welch.smoothed(parted.reflected)
        strong = (out > _WEAK * out.max()) & (parted.incident > 0)
        state.reflection = np.sqrt(back.clip(0) / np.where(strong, out, np.nan))
        first, last = reach.ends
        state.notes.append(
            f"The incident waves travel towards {'+' if reach.heading > 0 else '-'}x. They are "
            f"parted from the reflected ones between x = {first:.2f} and {last:.2f} m."
        )
        if misfit > _WORTH_A_NOTE * whole:
            state.notes.append(
                f"Two free waves leave {misfit / whole:.0%} of the variance, so distrust the "
                "reflection. The waves may be too steep, or the depth or the current wrong."
            )

    def _basin(self) -> None:
        welch, state = self._welch, self._state
        self._regular_at_stations()
        if self._record.gauges is not None and not _span_an_area(self._record.gauges):
            state.notes.append("Direction is left out: it needs three height gauges, not in line.")
            return
        density = state.spectra["water"]
        moments = direction.direction_moments(self._record, self._look, welch, self._cells)
        band = welch.band(density)
        mean, spread = direction.mean_and_spread(
            np.average(moments[0, band], weights=density[band])
        )
        # Each independent wave is one draw from the directions.
        scatter = 2 * self._scatter(density)
        state.figures["direction_deg"] = WaveFigure(mean, spread * scatter / math.sqrt(2))
        if self._record.gauges is not None:
            state.notes.append("The direction is the model's. Gauges alone give no spread.")
            return
        state.figures["spread_deg"] = WaveFigure(spread, spread * scatter / 2)
        steadied = welch.smoothed(moments * density) / np.maximum(welch.smoothed(density), 1e-40)
        state.directional = density[:, None] * direction.distribution(steadied)

    def _regular_at_stations(self) -> None:
        look = self._look
        trains = [train for each in look.stations.T if (train := self._train(look.times, each))]
        if len(trains) > len(self._stations) / 2:
            self._is_regular = True
            self._state.figures |= regular.in_basin(self._record, self._look, max(trains, key=len))
