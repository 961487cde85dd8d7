"""Gauges' noise, and their clock beside boundary series and a camera."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from acquisition.preprocess.clock import assumed_in_lining_up, line_up
from acquisition.preprocess.gauges import GaugePreprocessor
from acquisition.source import Gauge, GaugeFrame, SourceInfo
from assimilation.tank import WALLS, Boundary, Grid, Series, Tank
from tests.support.runs import ListSource

FLUME = Tank.flat(Grid(10, 0.5, 50, 1), 0.4)
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 2000))
WAVE = 0.02 * np.sin(2 * np.pi * TIMES / 1.2)
DATE = 1.7e9 + 123


def preprocess(values, gauge=Gauge("A", 2, 0.25)):  # noqa: B008
    frames = [GaugeFrame(time, {"A": value}) for time, value in zip(TIMES, values, strict=True)]
    return GaugePreprocessor([gauge], FLUME, ListSource(frames, "gauges"))


@pytest.mark.parametrize("noise", [3e-4, 3e-3])
def test_noise_is_found_under_waves_bores_and_a_dry_start(noise):
    values = WAVE + 0.1 * (TIMES % 20 > 10) + np.random.default_rng(1).normal(0, noise, TIMES.size)
    values[:1200] = 0
    floor = 0.01 * values.std()
    assert preprocess(values).noise["A"] == pytest.approx(max(noise, floor), rel=0.12)


def test_a_coarse_logger_has_the_noise_of_its_rounding():
    values = np.round(0.02 * np.sin(TIMES / 10) / 0.005) * 0.005
    assert preprocess(values).noise["A"] == pytest.approx(0.005 / 12**0.5, rel=0.3)


def test_a_constant_record_is_not_taken_as_exact():
    assert preprocess(0 * WAVE).noise["A"] > 1e-5


def test_a_stated_noise_is_used_and_blanks_are_left_out():
    preprocessor = preprocess(WAVE, Gauge("A", 2, 0.25, "u", noise=0.01))
    (point,) = preprocessor.observe(GaugeFrame(1.0, {"A": 0.3})).observation.points
    assert (point.x, point.measures, point.value, point.variance) == (2, "u", 0.3, 1e-4)
    blank = preprocessor.observe(GaugeFrame(2.0, {}))
    assert (blank.observation.points, blank.coverage) == ((), 0)


def test_a_wild_reading_is_left_out(caplog):
    preprocessor = preprocess(np.where(np.arange(TIMES.size) == 7, 500.0, WAVE))
    assert not preprocessor.observe(GaugeFrame(0.0, {"A": 500.0})).observation.points
    assert "left out" in caplog.text


def minute_from(start, kind="gauges"):
    return SourceInfo("record", kind, (0.0, 60.0), start=datetime.fromtimestamp(start, UTC))


def with_series(first):
    series = Series(np.array([first, first + 80.0]), np.ones(2))
    return replace(FLUME, boundaries=(Boundary("inflow", series), *WALLS[1:]))


def first_series_time(first, source, gauges=None):
    return line_up(with_series(first), source, gauges)[0].boundaries[0].discharge.times[0]


@pytest.mark.parametrize(
    ("source_start", "series_start", "expected"),
    [
        (1.92, 0, -1.92),  # one clock
        (1000, 990, -10),
        (DATE, DATE + 5, 5),
        (1000, 0, 0),  # from the first frame
        (DATE, 5, 5),
    ],
)
def test_a_series_lines_up_with_the_source(source_start, series_start, expected):
    assert first_series_time(series_start, minute_from(source_start)) == pytest.approx(expected)
    assert not assumed_in_lining_up(with_series(series_start), minute_from(source_start))


@pytest.mark.parametrize(
    ("gauge_start", "offset", "warning"),
    [
        (2.5, 2.5, ""),
        (DATE - 10, -10, ""),
        (DATE + 7200 + 3, 3, "time zone +2 h"),
        (5000, 0, "first row is at the first frame"),
    ],
)
def test_gauges_line_up_with_a_camera(gauge_start, offset, warning):
    records = FLUME, minute_from(DATE, "depth"), minute_from(gauge_start)
    assert line_up(*records)[1] == offset
    told = " ".join(each.line for each in assumed_in_lining_up(*records))
    assert warning in told and bool(warning) == bool(told)


def test_a_series_on_the_gauges_clock_moves_with_them():
    assert first_series_time(4990, minute_from(DATE, "depth"), minute_from(5000)) == -10
