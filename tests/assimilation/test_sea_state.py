"""The wave figures of exact seas."""

import math
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from app.presentation.charts import wave_charts
from app.presentation.sea_state import as_json, every_figure, panel_lines
from assimilation.errors import InputError
from assimilation.seastate.analysis import analyse
from assimilation.seastate.crossings import SingleWaves
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.record import WaveRecord
from assimilation.tank import Boundary, Grid, Physics, Tank
from benchmarks.exact_seas import LinearWaves, frequency_of, open_tank, wavenumber_of

DEPTH = 0.2
FLUME = open_tank(1.5, 0.3, DEPTH, (60, 2), sides=2)
BASIN = open_tank(1.0, 0.8, 0.4, (40, 32), sides=4)
CLOSED = Tank.flat(Grid(0.5, 0.45, 20, 18), 0.08)
SEA = LinearWaves.jonswap(0.03, 1.0, np.random.default_rng(1), 150)


def clock(seconds, rate=30):
    return np.arange(round(seconds * rate)) / rate


def values(state):
    return {key: figure.value for key, figure in state.figures.items()}


def heights(record):
    return record.read("elevation", np.arange(len(record.times)))


def record_of(tank, times, elevation, u=None):
    """Of functions of time, y and x."""
    y, x = tank.grid.y[:, None], tank.grid.x

    def read(name, frames):
        field = elevation if name == "elevation" else u or (lambda t, y, x: 0)
        return field(times[frames, None, None], y, x) + np.zeros((len(frames), *tank.grid.shape))

    return WaveRecord(tank, Physics(), times, read)


def test_heights_and_periods_are_the_seas_own():
    record = replace(SEA.record(FLUME, clock(200)), points={"P": (0.7625, 0.1)})
    state, series = analyse(record), heights(record)[:, 0, 30]
    found = values(state)
    assert found["hm0_m"] == pytest.approx(4 * np.sqrt(heights(record).var(axis=0).mean()), 1e-4)
    assert found["mean_period_s"] == pytest.approx(SEA.moment(0) / SEA.moment(1), 0.02)
    assert found["tm02_s"] == pytest.approx(math.sqrt(SEA.moment(0) / SEA.moment(2)), 0.02)
    assert found["energy_period_s"] == pytest.approx(SEA.moment(-1) / SEA.moment(0), 0.02)
    assert found["peak_period_s"] == pytest.approx(1, 0.06)
    assert 0.9 < found["h13_m"] / found["hm0_m"] < 1 < found["hmax_m"] / found["hm0_m"] < 2
    assert state.at_points["P"]["hm0_m"].value == pytest.approx(4 * series.std(), 1e-4)
    frequency, density = signal.welch(series, 30, "cosine", 960, nfft=1920)
    expected = np.interp(state.frequency, frequency, density)
    assert abs(state.point_spectra["P"] - expected).sum() < 0.15 * expected.sum()
    assert "regular_height_m" not in found and "direction_deg" not in found and not state.modes


def test_single_waves_run_between_down_crossings_and_span_no_gap():
    series = np.array([1, -1, 2, -3, 1, -2, 5, -1, 1, -1], float)
    waves = SingleWaves.of(np.arange(10.0), series, floor=0, longest_gap=2)
    assert waves.heights.tolist() == [3, 4, 7, 2] and waves.highest_third == 7
    assert waves.periods[0] == pytest.approx(2.4 - 0.5)
    paused = np.r_[0:6, 16:20].astype(float)
    assert SingleWaves.of(paused, series, floor=2.5, longest_gap=2).heights.tolist() == [3, 4]


@pytest.mark.parametrize("current", [0.0, 0.12, -0.06])
@pytest.mark.parametrize("share", [0.0, 0.35, 0.9])
def test_reflection_is_right_on_a_current(share, current):
    times, back = clock(40), SEA.reflected(share, 6.0)
    going, coming = (heights(each.record(FLUME, times, current)) for each in (SEA, back))
    state = analyse((SEA + back).record(FLUME, times, current))
    found = values(state)
    assert found["current_m_s"] == current
    assert found["incident_hm0_m"] == pytest.approx(4 * going.std(), 0.02)
    assert found["reflection"] == pytest.approx(coming.std() / going.std(), abs=0.025)


def test_the_parted_series_are_the_two_trains():
    tank, times, back = open_tank(1.2, 0.3, DEPTH, (47, 1), 2), clock(50), SEA.reflected(0.5, 6.0)
    state = analyse((SEA + back).record(tank, times))
    assert np.mean(state.reach) == pytest.approx(0.6)
    for name, waves in (("incident", SEA), ("reflected", back)):
        true = heights(waves.record(tank, times))[:, 0, 23]
        assert np.isnan(state.series[name]).mean() < 0.03
        assert np.nanstd(state.series[name] - true) < 0.12 * true.std()


def test_reflection_is_given_by_frequency_where_there_are_waves():
    frequency = SEA.omega / 2 / np.pi
    state = analyse((SEA + SEA.reflected(0.4 / frequency**2, 3.0)).record(FLUME, clock(120)))
    for each in (0.9, 1.0, 1.4):
        assert np.interp(each, state.frequency, state.reflection) == pytest.approx(
            0.4 / each**2, 0.1
        )
    assert np.isnan(state.reflection[state.frequency > 3.2]).all()


def test_the_incident_waves_may_come_from_either_end():
    mirrored = SEA.reflected(1.0, 0.0)
    state = analyse((mirrored + mirrored.reflected(0.3, 4.0)).record(FLUME, clock(40)))
    assert values(state)["reflection"] == pytest.approx(0.3, abs=0.03)
    assert any("towards -x" in note for note in state.notes)


def test_waves_far_longer_than_the_view_are_parted_by_their_velocity():
    tank, long = open_tank(0.3, 0.3, DEPTH, (12, 1), 2), LinearWaves.sine(0.02, 8.0)
    record = (long + long.reflected(0.4, 1.0)).record(tank, clock(80, 10))
    tilt = np.linspace(-1e-4, 1e-4, 12) * np.sin(2 * np.pi * record.times / 8)[:, None, None]

    def read(name, frames):
        return record.read(name, frames) + (name == "elevation") * tilt[frames]

    found = values(analyse(replace(record, read=read)))
    assert found["reflection"] == pytest.approx(0.4, abs=0.02) and "wavelength_m" not in found


def test_reflection_is_taken_before_a_model_in_the_flume():
    times, x = clock(30), FLUME.grid.x
    before = (SEA + SEA.reflected(0.6, 2.0)).record(FLUME, times)
    solid = np.tile(abs(x - 0.95) < 0.05, (2, 1))

    def read(name, frames):
        behind = 0.3 * SEA.record(FLUME, times).read(name, frames)
        return np.where(solid, np.nan, np.where(x < 0.95, before.read(name, frames), behind))

    state = analyse(replace(before, tank=replace(before.tank, solid=solid), read=read))
    assert state.reach[1] < 0.9 and values(state)["reflection"] == pytest.approx(0.6, abs=0.04)


def test_a_current_counts_most_where_it_was_known_and_its_steps_are_no_waves():
    times = clock(12)
    record, known = (SEA + SEA.reflected(0.2, 0.0)).record(FLUME, times, 0.1), times > 3

    def read(name, frames):
        return record.read(name, frames) - 0.1 * (name == "u") * ~known[frames, None, None]

    learnt = np.array([0.1 * known, np.where(known, 0.003, 0.05)])
    found = values(analyse(replace(record, read=read, current=learnt)))
    assert found["current_m_s"] == pytest.approx(0.1, abs=0.001)
    assert found["reflection"] == pytest.approx(values(analyse(record))["reflection"], abs=0.002)


def test_a_regular_train_gives_its_harmonics_and_the_time_before_its_reflection():
    period, depth = 0.9, 0.12
    tank, omega = open_tank(1.5, 0.3, depth, (60, 1), 2), 2 * np.pi / period
    k, free = wavenumber_of(omega, depth), wavenumber_of(2 * omega, depth)

    def water(is_flow):
        def field(t, y, x):
            going, coming = ((1 + np.tanh((t - start) / 0.8)) / 2 for start in (5, 14))
            parts = [(0.01 * going, k, 1), (0.003 * coming, -k, 1)]
            parts += [(0.002 * going, 2 * k, 2), (0.001 * going, free, 2)]
            return sum(
                a * np.cos(q * x - n * omega * t) * (n * omega / q / depth if is_flow else 1)
                for a, q, n in parts
            )

        return field

    state = analyse(record_of(tank, clock(26), water(False), water(True)))
    expected = {
        "regular_height_m": 0.02,
        "regular_period_s": period,
        "wavelength_m": 2 * np.pi / k,
        "second_harmonic_m": math.hypot(0.002, 0.001),
        "bound_harmonic_m": 0.002,
        "free_harmonic_m": 0.001,
        "regular_reflection": 0.3,
        "arrival_s": 5,
        "reflection_arrival_s": 14,
    }
    assert {key: values(state)[key] for key in expected} == pytest.approx(expected, rel=0.04)
    assert not any(figure.needs for figure in state.figures.values())


def test_bursts_of_regular_waves_keep_their_height():
    record = LinearWaves.sine(0.02, 0.8).record(BASIN, clock(40, 15))
    running = (record.times % 21 < 12)[:, None, None]
    bursts = replace(record, read=lambda name, at: record.read(name, at) * running[at])
    assert values(analyse(bursts))["regular_height_m"] == pytest.approx(0.02, 0.02)


def test_a_train_that_was_there_from_the_start_has_no_arrival():
    waves = LinearWaves.sine(0.02, 0.8)
    found = values(analyse((waves + waves.reflected(0.25, 0.1)).record(FLUME, clock(10))))
    assert found["regular_reflection"] == pytest.approx(0.25, abs=0.005)
    assert found["peak_period_s"] == pytest.approx(0.8, 0.003)
    assert not {"arrival_s", "reflection_arrival_s"} & found.keys()


@pytest.mark.parametrize("heading", [-120, 35, 178])
def test_a_basin_gives_the_direction_that_waves_go_in_and_their_spread(heading):
    angles = np.radians(heading + 20 * np.random.default_rng(2).normal(size=len(SEA.omega)))
    state = analyse(replace(SEA, heading=angles).record(BASIN, clock(90, 15)))
    first = np.average(np.exp(1j * angles), weights=abs(SEA.amplitude) ** 2)
    found, step = values(state), DIRECTIONS[1] - DIRECTIONS[0]
    assert abs(np.angle(np.exp(1j * np.radians(found["direction_deg"])) / first, deg=True)) < 2.5
    assert found["spread_deg"] == pytest.approx(np.degrees(np.sqrt(2 - 2 * abs(first))), abs=2.5)
    assert state.directional.sum(axis=1) * step == pytest.approx(state.spectra["water"])
    drawn = state.directional.sum(axis=0) @ np.exp(1j * np.radians(DIRECTIONS))
    assert abs(np.angle(drawn / first, deg=True)) < 3 and "reflection" not in found


def test_regular_waves_in_a_basin():
    found = values(analyse(LinearWaves.sine(0.03, 0.7, 1.0).record(BASIN, clock(8))))
    assert found["direction_deg"] == pytest.approx(math.degrees(1), abs=0.3)
    assert found["spread_deg"] < 2 and found["regular_height_m"] == pytest.approx(0.03, 0.005)
    length = 2 * np.pi / wavenumber_of(2 * np.pi / 0.7, 0.4)
    assert found["wavelength_m"] == pytest.approx(length, 0.005)


def standing(numbers, amplitude, damping):
    kx, ky = np.pi * numbers[0] / 0.5, np.pi * numbers[1] / 0.45
    omega = frequency_of(math.hypot(kx, ky), 0.08)
    return (
        2 * np.pi / omega,
        lambda t, y, x: (
            amplitude * np.cos(kx * x) * np.cos(ky * y) * np.cos(omega * t) * np.exp(-damping * t)
        ),
    )


def test_modes_closer_than_the_record_resolves_are_told_apart():
    made = {(1, 0): (0.005, 0.05), (0, 1): (0.003, 0.1), (2, 1): (0.003, 0.2)}
    modes = {numbers: standing(numbers, *each) for numbers, each in made.items()}
    assert 1 / modes[0, 1][0] - 1 / modes[1, 0][0] < 1 / 8
    state = analyse(record_of(CLOSED, clock(8), lambda *at: sum(f(*at) for _, f in modes.values())))
    assert [mode.numbers for mode in state.modes] == list(made)
    for mode in state.modes:
        assert mode.period.value == pytest.approx(modes[mode.numbers][0], 1e-3)
        assert (mode.amplitude, mode.damping.value) == pytest.approx(made[mode.numbers], 0.04)


def test_damping_is_of_one_free_decay_and_forced_waves_have_none():
    _, decaying = standing((1, 0), 0.005, 0.15)
    period, forced = standing((1, 1), 0.005, 0)
    noise = 1e-4 * np.random.default_rng(0).normal(size=(600, 1, 20))

    def stirred(t, y, x):
        return decaying((t - 4) % 13, y, x) * (t > 4)

    assert analyse(record_of(CLOSED, clock(45), stirred)).modes[0].damping.value == pytest.approx(
        0.15, 0.03
    )
    shaken = record_of(
        CLOSED,
        clock(20),
        lambda t, y, x: forced(t, y, x) + noise[(30 * t[:, 0, 0]).round().astype(int)],
    )
    (mode,) = analyse(shaken).modes
    assert mode.damping is None and mode.period.value == pytest.approx(period, 1e-3)


def test_dropped_frames_a_pause_and_a_fast_clock_change_little():
    sea, even = SEA + SEA.reflected(0.3, 2.0), clock(60)
    expected = values(analyse(sea.record(FLUME, even)))
    dropped = even[np.random.default_rng(0).random(len(even)) > 0.25]
    keys = ("hm0_m", "h13_m", "mean_period_s", "incident_hm0_m", "reflection")
    for times in (dropped, clock(60, 200)):
        found = values(analyse(sea.record(FLUME, times)))
        assert [found[key] for key in keys] == pytest.approx([expected[key] for key in keys], 0.03)
    paused = replace(sea.record(FLUME, even), times=even + 1e6 * (even > 25))
    found = values(analyse(paused))
    assert [found[key] for key in keys] == pytest.approx([expected[key] for key in keys], 0.03)


def test_a_drifting_level_is_not_the_peak():
    record = SEA.record(FLUME, clock(100))

    def read(name, frames):
        return record.read(name, frames) + (name == "elevation") * frames[:, None, None] * 2e-5

    state = analyse(replace(record, read=read))
    assert values(state)["peak_period_s"] == pytest.approx(1, 0.08)
    assert any("drifting" in note for note in state.notes)


def test_figures_say_when_the_record_is_too_short_or_are_left_out():
    short, long = (analyse(SEA.record(FLUME, clock(each, 10))).figures for each in (20, 300))
    assert short["hm0_m"].needs == pytest.approx(200, 0.1) and short["reflection"].needs
    assert long["hm0_m"].needs is None and long["hmax_m"].needs == pytest.approx(1000, 0.1)
    assert long["hm0_m"].error < 0.5 * short["hm0_m"].error
    for seconds in (1.5, 0.1):
        brief = analyse(SEA.record(FLUME, clock(seconds)))
        assert set(brief.figures) == {"hm0_m", "current_m_s"} and "too short" in brief.notes[0]
        assert brief.figures["hm0_m"].needs > seconds
    with pytest.raises(InputError, match="too short"):
        analyse(SEA.record(FLUME, np.zeros(1)))


@pytest.mark.parametrize("tank", [FLUME, BASIN, CLOSED])
@pytest.mark.parametrize(("noise", "stated"), [(0, 0), (1e-4, 1e-4), (1e-4, 0)])
def test_still_water_has_no_period(tank, noise, stated):
    ripples = noise * np.random.default_rng(0).normal(size=(90, *tank.grid.shape))
    record = WaveRecord(tank, Physics(), clock(3), lambda _, at: ripples[at], noise=stated)
    assert set(analyse(record).figures) == {"hm0_m", "current_m_s"}


def test_with_gauges_alone_only_the_water_at_them_counts():
    times, x, back = clock(40), FLUME.grid.x, SEA.reflected(0.4, 0.0)
    record, columns = (SEA + back).record(FLUME, times), [20, 26, 35]

    def read(name, frames):
        return record.read(name, frames) * np.where(np.isin(range(60), columns), 1, 0.3)

    found = values(analyse(replace(record, read=read, gauges=[(x[n], 0.1) for n in columns])))
    assert found["hm0_m"] == pytest.approx(4 * heights(record)[:, 0, columns].std(), 1e-3)
    assert found["reflection"] == pytest.approx(0.4, abs=0.02)
    in_line = [(0.1, 0.1), (0.3, 0.3), (0.6, 0.6)]
    for gauges, is_given in ((in_line, False), ([*in_line, (0.6, 0.2)], True)):
        state = analyse(replace(SEA.record(BASIN, clock(10)), gauges=gauges))
        assert ("direction_deg" in state.figures) == is_given


def test_one_gauge_or_waves_across_the_flume_give_no_reflection():
    alone = analyse(replace(SEA.record(FLUME, clock(20)), gauges=[(0.5, 0.1)]))
    assert "reflection" not in alone.figures and any("two height gauges" in n for n in alone.notes)
    wide = replace(CLOSED, boundaries=(Boundary("open"), *CLOSED.boundaries[1:]))
    across = analyse(record_of(wide, clock(10), standing((0, 1), 0.005, 0)[1]))
    assert "reflection" not in across.figures and any("do not run" in n for n in across.notes)


def test_memory_does_not_grow_with_the_fields():
    tank, peaks = open_tank(1.5, 0.3, DEPTH, (100, 20), 2), []
    for seconds in (100, 500):
        record = LinearWaves.sine(0.02, 1.0).record(tank, clock(seconds, 10))
        tracemalloc.start()
        analyse(record)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.05 * 4000 * tank.bed.size * 4


@settings(max_examples=60)
@given(
    sides=st.sampled_from([0, 1, 2, 4]),
    cells=st.tuples(st.integers(2, 14), st.integers(1, 5)),
    frames=st.integers(2, 200),
    water=st.sampled_from(["noise", "pulse", "step", "ramp", "sine", "checker"]),
    seed=st.integers(0, 1000),
)
def test_any_water_gives_finite_figures_that_can_be_shown(sides, cells, frames, water, seed):
    random = np.random.default_rng(seed)
    tank = open_tank(1.0, 0.4, 0.1, cells, sides)
    solid = random.random(tank.grid.shape) < random.choice([0, 0.3])
    solid[0, 0] = False
    bed = random.choice([0, 0.15]) * np.linspace(0, 1, cells[0]) * np.ones(solid.shape)
    times = np.cumsum(random.choice([1, 1, 1, 1, 2, random.choice([1, 40])], frames)) / 30
    t, x, middle = times[:, None, None], tank.grid.x, times.mean()
    shapes = {
        "noise": random.normal(size=(frames, *solid.shape)),
        "pulse": np.exp(-((t - middle - x) ** 2) / 0.05),
        "step": 1.0 * (t > middle + x),
        "ramp": t * x,
        "sine": np.sin(random.uniform(2, 60) * t - random.uniform(-9, 9) * x),
        "checker": (-1.0) ** np.arange(frames)[:, None, None] * x,
    }
    field = np.where(solid, np.nan, 0.01 * shapes[water])
    gauges = [(0.1, 0.1), (0.5, 0.3), (0.7, 0.1)][: seed % 4] if seed % 3 == 0 else None
    tank, points = replace(tank, solid=solid, bed=bed), {"P": (0.5, 0.2)}
    with warnings.catch_warnings(action="error"):
        state = analyse(
            WaveRecord(tank, Physics(), times, lambda _, at: field[at], points, gauges=gauges)
        )
    assert all(math.isfinite(figure.value) for *_, figure in every_figure(state))
    assert all(line.text for line in panel_lines(state)) and as_json(state)["hm0_m"] >= 0
    assert all(np.isfinite(make().x_range).all() for make in wave_charts(state))
