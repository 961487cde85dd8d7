"""`tankscope waves`, and the same from Python."""

import csv

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import app
from benchmarks.exact_seas import LinearWaves, frequency_of, open_tank
from tests.support.runs import AMPLITUDE, DEPTH, LENGTH, SETUP, Command, write_wave

SEA = LinearWaves.jonswap(0.02, 0.9, np.random.default_rng(3), 60)
NAME = "=$\\bad$ 1"  # neither a formula nor mathematics


def write_result(path, waves, shape, cells=(40, 6), seconds=20, extra=""):
    """As a run would, of exact waves."""
    tank = open_tank(1.2, 0.4, 0.15, cells, 4 if shape == "patch" else 2)
    record = waves.record(tank, np.arange(20 * seconds) / 20)
    fields = {name: record.read(name, np.arange(20 * seconds)) for name in ("elevation", "u")}
    fields |= {"v": 0 * fields["u"], "observed_elevation": fields["elevation"]}
    setup = f'[tank]\nshape = "{shape}"\nlength = 1.2\nwidth = 0.4\nstill_depth = 0.15\n'
    setup += f"[grid]\nnx = {cells[0]}\nny = {cells[1]}\n{extra}"
    time = "time", record.times, {"units": "seconds since 2024-05-06 07:08:09"}
    xr.Dataset(
        {name: (("time", "y", "x"), each) for name, each in fields.items()},
        {"time": time, "y": tank.grid.y, "x": tank.grid.x},
        {"format_version": np.int32(1), "setup": setup},
    ).to_netcdf(path)
    return path


@pytest.fixture
def flume(tmp_path):
    probe = f"[[probe]]\nname = '{NAME}'\nx = 0.3\n"
    return write_result(
        tmp_path / "flume.nc", SEA + SEA.reflected(0.3, 0), "flume", extra=probe * 2
    )


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_flumes_figures_as_json_and_as_text(flume, capsys):
    report = Command(capsys, "waves", flume, "--frames", "40:", "--json").json
    heights = app.open_result(flume).elevation[40:].to_numpy()
    assert report["hm0_m"] == pytest.approx(4 * np.sqrt(heights.var(axis=0).mean()), 1e-4)
    assert report["reflection"] == pytest.approx(0.3, abs=0.02) and report["start_s"] == 2
    assert report["peak_period_s"] == pytest.approx(0.9, 0.1) and abs(report["current_m_s"]) < 1e-3
    assert report["incident_hm0_m"] < report["hm0_m"] and "direction_deg" not in report
    assert report["too_short"]["hm0_m"] > 100 and report["standard_errors"]["hm0_m"] > 0
    assert [probe["name"] for probe in report["probes"]] == [NAME, f"{NAME} (2)"]
    text = Command(capsys, "waves", flume, "--frames", "40:").out
    assert f"{1e3 * report['hm0_m']:.1f} ±" in text and "too short" in text and NAME in text


def test_the_tables_hold_the_same_figures_and_replace_nothing_unasked(flume, capsys):
    out = flume.with_name("sea.csv")
    report = Command(capsys, "waves", flume, "--out", out, "--json").json
    figures = {(row["place"], row["figure"]): float(row["value"]) for row in table(out)}
    assert figures["water", "reflection"] == pytest.approx(report["reflection"], 1e-5)
    assert figures[f"'{NAME}", "hm0_m"] == pytest.approx(report["probes"][0]["hm0_m"], 1e-5)
    spectra = table(flume.with_name("sea.spectra.csv"))
    variance = sum(float(row["incident_m2_hz"]) for row in spectra) * float(
        spectra[0]["frequency_hz"]
    )
    assert 4 * variance**0.5 == pytest.approx(report["incident_hm0_m"], 1e-3)
    assert [len(table(flume.with_name(f"sea.{name}.csv"))) for name in ("series", "map")] == [
        400,
        240,
    ]
    out.unlink()
    again = Command(capsys, "waves", flume, "--out", out)
    assert again.status == 2 and "sea.map.csv already exists" in again.err and not out.exists()
    assert Command(capsys, "waves", flume, "--out", out, "--force").status == 0


@pytest.mark.parametrize(
    ("waves", "shape", "cells"),
    [
        (SEA, "flume", (40, 1)),
        (LinearWaves.sine(0.02, 0.8, 0.5), "patch", (30, 10)),
        (LinearWaves.sine(0, 0.8), "flume", (20, 4)),
    ],
)
def test_the_page_is_a4(tmp_path, capsys, waves, shape, cells):
    result = write_result(tmp_path / "$^$.nc", waves, shape, cells, seconds=8)
    out = tmp_path / "page.png"
    assert Command(capsys, "waves", result, "--out", out, "--probe", "$^$=20cm,0.1").status == 0
    with Image.open(out) as page:
        assert page.height / page.width == pytest.approx(2**0.5, 0.01)
        colours = np.asarray(page.convert("RGB")).astype(int)
    assert (np.ptp(colours, axis=2) > 30).mean() > 0.002


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "figures.txt"], "names no format"),
        (["--frames", ":1"], "too short"),
        (["--frames", "900:"], "No frames"),
        (["--probe", "200,100"], "outside the tank"),
    ],
)
def test_bad_input_is_named(flume, capsys, words, cause):
    done = Command(capsys, "waves", flume, *words)
    assert done.status == 2 and cause in done.err and not done.out


def test_python_takes_a_path_or_a_stretch_of_a_dataset(flume):
    whole = app.wave_figures(flume, frames=slice(100, None), probes={"A": (0.5, 0.2)})
    assert float(whole.reflection) == pytest.approx(0.3, abs=0.02)
    assert whole.probe_spectrum.dims == ("probe", "frequency") and whole.hm0_m.needs_s > 100
    for opened in (app.open_result(flume), xr.open_dataset(flume)):
        with opened:
            part = app.wave_figures(opened.isel(time=slice(100, None)), probes={"A": (0.5, 0.2)})
            xr.testing.assert_allclose(part, whole)
            with pytest.raises(app.InputError, match="no longer covers"):
                app.wave_figures(opened.isel(x=slice(5)))
    whole.to_netcdf(flume.with_name("figures.nc"))
    with pytest.raises(app.InputError, match="not a Tankscope result"):
        app.wave_figures(whole)


def test_frames_that_a_killed_run_left_empty_are_passed_over(flume):
    result = app.open_result(flume).load()
    expected = app.wave_figures(result, frames=slice(-5))
    result.elevation[-5:] = np.nan
    xr.testing.assert_allclose(app.wave_figures(result), expected)


def test_a_run_of_a_closed_tank_gives_its_mode(tmp_path):
    (tmp_path / "tank.toml").write_text(SETUP)
    result = app.run(write_wave(tmp_path / "wave.nc", frames=240), tmp_path / "tank.toml")
    figures = app.wave_figures(result, out=tmp_path / "page.pdf")
    period = 2 * np.pi / frequency_of(np.pi / LENGTH, DEPTH)
    assert float(figures.mode_period_s[0]) == pytest.approx(period, 0.005)
    assert float(figures.mode_amplitude_m[0]) == pytest.approx(AMPLITUDE, 0.05)
    assert "reflection" not in figures and (tmp_path / "page.pdf").read_bytes()[:4] == b"%PDF"
