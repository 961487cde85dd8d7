"""An estimate that the tank cannot hold is a failure, and any true flow is not."""

import math

import numpy as np
import pytest

from acquisition.source import GaugeFrame
from app.pipeline import Pipeline, stages
from assimilation.errors import TankscopeError
from assimilation.estimate import Estimate
from tests.support.runs import DEPTH, SETUP, Command, ListSource, X, small_setup, write_wave

GAUGE = '[[gauge]]\nname = "G"\nx = 0.05\nnoise = "0.1 mm"\n'


@pytest.fixture
def answer(monkeypatch):
    """Installs a method whose elevation and u are `water(time)`."""

    def install(water):
        class Told:
            def __init__(self, model, *_):
                self._zeros = np.zeros(model.tank.grid.shape)

            def assimilate(self, observation):
                elevation, u = (self._zeros + each for each in water(observation.time))
                return [Estimate(observation.time, elevation, u, self._zeros)]

            def finish(self):
                return []

        monkeypatch.setattr(stages, "create_estimator", Told)

    return install


def process(reading=lambda _: 0.0, **overrides):
    source = ListSource([GaugeFrame(n / 10, {"G": reading(n / 10)}) for n in range(100)], "gauges")
    pipeline = Pipeline(small_setup(GAUGE, **overrides), source)
    return [step for frame in source.frames() for step in pipeline.process(frame)]


@pytest.mark.parametrize("sides", [{}, {"boundary__west": "open"}])
@pytest.mark.parametrize("wrong", [(10 * DEPTH, 0), (-10 * DEPTH, 0), (0, 2.0)])
def test_an_impossible_estimate_is_left_out_with_a_restart_and_an_alert(answer, sides, wrong):
    answer(lambda time: wrong if time == 3 else (0, 0))
    steps = process(**sides)
    assert len(steps) == 99 and not any(s.estimate.elevation.any() for s in steps)
    [step] = [step for step in steps if step.restarted]
    assert step.estimate.time == 3.1 and "known to hold 0.03 m" in step.alerts[0].message


def test_a_filter_that_runs_away_again_and_again_fails_however_long_it_holds(answer):
    answer(lambda time: (10 * DEPTH * (time % 1.5 == 0), 0))
    with pytest.raises(TankscopeError, match=r"keeps diverging at 6\.00 s"):
        process()


def test_the_command_fails_and_leaves_no_result(answer, capsys, tmp_path):
    answer(lambda time: (10 * DEPTH * (time > 0.1), 0))
    (tmp_path / "tank.toml").write_text(SETUP)
    source, out = write_wave(tmp_path / "wave.nc"), tmp_path / "out.nc"
    command = Command(capsys, "run", source, "--setup", tmp_path / "tank.toml", "--out", out)
    assert command.status == 1 and "a head of 0.33 m" in command.err and not out.exists()


def ritter(time):
    """The exact break of a dam, 0.3 m high at x = 0.1, onto a dry bed."""
    c, ray = math.sqrt(9.81 * 0.3), (X - 0.1) / max(time / 100, 1e-9)
    ray = np.clip(ray, -c, 2 * c)
    return (2 * c - ray) ** 2 / (9 * 9.81) - DEPTH, 2 * (c + ray) / 3


DAM = [[0, 0.3 - DEPTH], [0.1, 0.3 - DEPTH], [0.1, -DEPTH], [0.4, -DEPTH]]
POURED = {"kind": "inflow", "discharge": 0.002}  # 50 mm a second
GATE = {"kind": "inflow", "discharge": 0.003, "elevation": 0.01 - DEPTH}  # a jet of 3 m/s


@pytest.mark.parametrize(
    ("water", "stated"),
    [
        (ritter, {"initial__elevation": DAM}),
        (lambda _: (3 * DEPTH, 0), {}),
        (lambda time: (0.05 * time, 0), {"boundary__west": POURED}),
        (lambda _: (0.01 - DEPTH, 3.0), {"boundary__west": GATE, "boundary__east": "open"}),
        (lambda _: (0.3, 0), {"boundary__west": {"kind": "level", "elevation": 0.3}}),
        (lambda time: (0.035 * time, 0), {"reading": lambda time: 0.035 * time}),
    ],
    ids=["dam break", "run-up", "filled", "gate", "level", "filled by a hose, and measured"],
)
def test_a_true_flow_is_never_refused(answer, water, stated):
    answer(water)
    steps = process(**stated)
    assert len(steps) == 100 and not any(step.restarted for step in steps)
