"""The wave figures beside the truth's, exact seas' and two other programs', as Markdown tables."""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import platformdirs
import xarray as xr
from scipy.special import jnp_zeros

import app
from assimilation.seastate.analysis import analyse
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.record import WaveRecord
from assimilation.tank import Physics
from benchmarks.exact_seas import LinearWaves, frequency_of, open_tank, wavenumber_of
from benchmarks.reference.cache import cached_case
from benchmarks.reference.cases import CASES as REFERENCE
from benchmarks.reference.cases import Case, write_case
from benchmarks.reference.kinect import Rig
from benchmarks.reference.measure import measure
from benchmarks.reference.water import Sea

FURTHER = {
    "against": Case(
        Rig(0.7, 0.35, 0.18, distance=0.88, shape="flume"),
        Sea(0.022, 0.85, 0.45, current=-0.06),
        seed=21,
    ),
    "oblique": Case(
        Rig(0.7, 0.55, 0.25, distance=0.92, shape="patch"),
        Sea(0.018, 0.65, spread=15, heading=-40),
        seed=22,
    ),
}
CASES = REFERENCE | FURTHER
FLUMES = ("flume", "paddle", "current", "against")
STRETCHES = {"0 to 8": slice(0, None), "2 to 8": slice(60, None)}
# A resistance gauge in a small flume: its noise, its calibration, and how well it is placed.
GAUGE_NOISE, GAUGE_GAIN, GAUGE_PLACE = 2e-4, 0.01, 1e-3
SPACINGS = {3: (0, 0.1, 0.25), 5: (0, 0.1, 0.25, 0.42, 0.62)}  # in peak wavelengths
DRAWS = 30

Rows = Iterator[list[object]]
Load = Callable[[str], tuple[dict[str, np.ndarray], Path]]  # a case's truth, and its result


def print_table(header: str, rows: Iterable[list[object]]) -> None:
    print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def pair(found: object, true: float, form: str, factor: float = 1) -> str:
    return f"{factor * float(found):{form}} ({factor * true:{form}})"


def true_flume(name: str, truth: dict[str, np.ndarray], frames: slice) -> tuple[float, float]:
    """Incident Hm0 and reflection, from height and velocity in each column, with no window."""
    depth, current = CASES[name].rig.depth, CASES[name].water.current
    height, flow = (truth[key][frames].mean(axis=1) for key in ("elevation", "u"))
    omega = 2 * np.pi * np.fft.rfftfreq(len(height), 1 / 30)[1:]
    k = np.array([[wavenumber_of(w, depth, way * current) for w in omega] for way in (1, -1)])
    out, back = (frequency_of(k, depth) / (k * depth))[..., None]
    eta, u = (np.fft.rfft(each, axis=0)[1:] / len(each) for each in (height, flow))
    going, coming = (
        math.sqrt(2 * np.nansum(abs(each / (out + back)) ** 2) / eta.shape[1])
        for each in (back * eta + u, out * eta - u)
    )
    return 4 * going, coming / going


def true_direction(truth: dict[str, np.ndarray], frames: slice) -> tuple[float, float]:
    """Mean and spread from the height and the surface's velocity, in every cell."""
    keys = ("elevation", "u_surface", "v_surface")
    eta, u, v = (np.fft.rfft(truth[key][frames], axis=0)[1:] for key in keys)
    power, speed, along, across = (
        each.real.sum(axis=(1, 2))
        for each in (abs(eta) ** 2, abs(u) ** 2 + abs(v) ** 2, eta * u.conj(), eta * v.conj())
    )
    first = np.average((along + 1j * across) / np.sqrt(power * speed), weights=power)
    return np.angle(first, deg=True), math.degrees(math.sqrt(2 - 2 * abs(first)))


def open_cases(load: Load) -> Rows:
    for name in (*FLUMES, "basin", "oblique"):
        truth, result = load(name)
        for seconds, frames in STRETCHES.items():
            found = app.wave_figures(result, frames=frames)
            hm0 = 4 * np.sqrt(truth["elevation"][frames].var(axis=0).mean())
            row = [f"`{name}`", seconds, pair(found.hm0_m, hm0, ".2f", 1e3)]
            row.append(pair(found.current_m_s, truth["u"][frames].mean(), ".1f", 1e3))
            if name in FLUMES:
                height, share = true_flume(name, truth, frames)
                row += [pair(found.incident_hm0_m, height, ".2f", 1e3)]
                yield [*row, pair(found.reflection, share, ".3f"), "", ""]
            else:
                mean, spread = true_direction(truth, frames)
                row += ["", "", pair(found.direction_deg, mean, ".1f")]
                yield [*row, pair(found.spread_deg, spread, ".1f")]


def of_the_truth(name: str, truth: dict[str, np.ndarray]) -> WaveRecord:
    rig, shape = CASES[name].rig, truth["wet"].shape[::-1]
    tank = open_tank(rig.length, rig.width, rig.depth, shape, 2 * (name in FLUMES))
    tank = replace(tank, solid=~truth["wet"], current=(0.0, 0.0))
    return WaveRecord(tank, Physics(), truth["time"], lambda key, frames: truth[key][frames])


def regular_case(load: Load) -> Rows:
    truth, result = load("paddle")
    found, true = app.wave_figures(result), analyse(of_the_truth("paddle", truth)).figures
    sea, depth = CASES["paddle"].water, CASES["paddle"].rig.depth
    k = wavenumber_of(2 * np.pi / sea.period, depth)
    stokes = k * sea.height**2 / 16 * (2 + math.cosh(2 * k * depth)) * math.cosh(k * depth)
    made = {
        "regular_height_m": sea.height,
        "regular_period_s": sea.period,
        "wavelength_m": 2 * np.pi / k,
        "bound_harmonic_m": stokes / math.sinh(k * depth) ** 3,
        "regular_reflection": sea.reflection,
        "arrival_s": None,
        "reflection_arrival_s": None,
    }
    for key, value in made.items():
        cells = (float(found[key]), true[key].value, value)
        yield [f"`{key}`", *("" if each is None else f"{each:.3g}" for each in cells)]


def closed_cases(load: Load) -> Rows:
    """Linear theory is given for the mode whose period is nearest."""
    for name in ("slosh", "round"):
        (truth, result), rig = load(name), CASES[name].rig
        found, true = app.wave_figures(result), analyse(of_the_truth(name, truth)).modes
        k = np.pi * np.arange(1, 9) / rig.length
        if name == "round":
            k = np.concatenate([jnp_zeros(order, 4) for order in range(8)]) / (rig.length / 2)
        linear = 2 * np.pi / frequency_of(k, rig.depth)
        for index in range(3):
            mode = found.isel(mode=index)
            same = min(true, key=lambda each: abs(each.period.value - mode.mode_period_s))
            damping = same.damping.value if same.damping else math.nan
            yield [
                f"`{name}`",
                pair(mode.mode_period_s, same.period.value, ".3f"),
                f"{linear[abs(linear - float(mode.mode_period_s)).argmin()]:.3f}",
                pair(mode.mode_amplitude_m, same.amplitude, ".2f", 1e3),
                pair(mode.mode_damping_per_s, damping, ".3f").replace("nan", "none"),
            ]


def with_noise(record: WaveRecord, deviation: float, random: np.random.Generator) -> WaveRecord:
    """2 % in the height and 6 % in the velocity, as in an estimate, and a depth 3 % wrong."""
    fields = {key: record.read(key, np.arange(len(record.times))) for key in ("elevation", "u")}
    for key, share in (("elevation", 0.02), ("u", 0.06)):
        fields[key] += share * fields[key].std() * random.normal(size=fields[key].shape)
    tank = replace(record.tank, still_depth=record.tank.still_depth * random.choice([0.97, 1.03]))
    return replace(record, tank=tank, read=lambda key, at: fields[key][at], noise=0.02 * deviation)


def exact_sea(waves: int, is_basin: bool, seed: int) -> dict[str, tuple[float, float, float]]:
    """By key: the figure, its standard error, and the sea's long-run value."""
    random = np.random.default_rng([waves, seed])
    period, depth = random.uniform(0.6, 2.0), random.uniform(0.1, 0.8)
    length = 2 * np.pi / wavenumber_of(2 * np.pi / period, depth)
    sea = LinearWaves.jonswap(0.02, period, random, count=4 * max(waves, 100))
    view, current = random.uniform(0.3, 2.5) * length, 0.0
    true = {"peak_period_s": period, "mean_period_s": sea.moment(0) / sea.moment(1)}
    if is_basin:
        scatter = random.uniform(10, 35) * random.normal(size=len(sea.omega))
        sea = replace(sea, heading=np.radians(random.uniform(-150, 150) + scatter))
        first = np.average(np.exp(1j * sea.heading), weights=abs(sea.amplitude) ** 2)
        true = {"direction_deg": np.angle(first, deg=True)}
        true["spread_deg"] = math.degrees(math.sqrt(2 - 2 * abs(first)))
        side = min(view, length)
        tank = open_tank(side, side, depth, (24, 24), 4)
    else:
        share, current = random.uniform(0.05, 0.9), random.uniform(-0.04, 0.04) * length / period
        true |= {"incident_hm0_m": 0.02, "reflection": share}
        sea += sea.reflected(share, random.uniform(3, 15) * period)
        tank = open_tank(view, 0.3, depth, (80, 1), 2)
    times = np.arange(0, waves * period, period / 15)
    figures = analyse(with_noise(sea.record(tank, times, current), 0.005, random)).figures
    return {key: (figures[key].value, figures[key].error, each) for key, each in true.items()}


def exact_seas() -> Rows:
    found: dict[str, list[str]] = {}
    for waves in (12, 50, 300):
        for is_basin in (False, True):
            seas = [exact_sea(waves, is_basin, seed) for seed in range(DRAWS)]
            for key in seas[0]:
                value, error, true = np.transpose([each[key] for each in seas])
                scale, form = (
                    (100 / true, "{:.1f} %") if key[-2:] in ("_m", "_s") else (1, "{:.2g}")
                )
                miss = form.format(np.sqrt(np.mean(((value - true) * scale) ** 2)))
                within = np.sum(abs(value - true) <= 2 * error)
                stated = form.format(np.sqrt(np.nanmean((error * scale) ** 2)))
                found.setdefault(key, []).append(f"{miss}, {stated}, {within}")
    yield from ([f"`{key}`", *cells] for key, cells in found.items())


def mistaken_for_regular() -> Rows:
    tank, row = open_tank(1.0, 0.3, 0.2, (20, 1), 2), []
    for waves in (7, 12, 25):
        seas = (LinearWaves.jonswap(0.02, 1, np.random.default_rng([7, n]), 60) for n in range(200))
        states = (analyse(each.record(tank, np.arange(0, waves, 1 / 15))) for each in seas)
        row.append(sum("regular_height_m" in each.figures for each in states))
    yield row


def definitions() -> Rows:
    """Ten minutes at one point. The toolbox gets the series, and wavespectra the spectrum."""
    import wavespectra  # noqa: F401  (it adds `.spec`)
    from deltares_wave_toolbox.series import Series

    random, times = np.random.default_rng(11), np.arange(18_000) / 30
    sea = LinearWaves.jonswap(0.05, 1.2, random, 1500)
    sea = replace(sea, heading=np.radians(40 + 25 * random.normal(size=1500)))
    tank = open_tank(0.03, 0.03, 0.5, (3, 3), 4)
    record = replace(sea.record(tank, times), points={"P": (0.015, 0.015)})
    state, heights = analyse(record), record.read("elevation", np.arange(len(times)))[:, 1, 1]
    series = Series(times, heights.astype(float) - heights.mean())
    spectrum = series.get_spectrum(nperseg=1152, noverlap=576, use_dfDesired=False)
    toolbox = {
        "hm0_m": spectrum.get_Hm0(),
        "h13_m": series.get_Hs()[0],
        "hmax_m": series.get_Hmax(),
        "zero_crossing_period_s": np.mean(series.twave),
        "peak_period_s": spectrum.get_Tps(),
        "energy_period_s": spectrum.get_Tmm10(spectrum.f[2], spectrum.f[-1]),
        "mean_period_s": spectrum.get_Tm01(),
        "tm02_s": spectrum.get_Tm02(),
    }
    # Its directions are those that waves come from, clockwise from north, which is y here.
    axes = {"freq": state.frequency, "dir": (270 - DIRECTIONS) % 360}
    other = xr.DataArray(state.directional, axes, name="efth").sortby("dir").spec
    spectral = {
        "hm0_m": other.hs(),
        "peak_period_s": other.tp(),
        "mean_period_s": other.tm01(),
        "tm02_s": other.tm02(),
        "direction_deg": (450 - other.dm()) % 360 - 180,
        "spread_deg": other.dspr(),
    }
    own = state.figures | state.at_points["P"]
    for key in toolbox | spectral:
        others = (f"{float(each[key]):.4g}" if key in each else "" for each in (toolbox, spectral))
        yield [f"`{key}`", f"{own[key].value:.4g}", *others]


def beside_gauges(load: Load) -> Rows:
    """Root mean square errors of the reflection, over arrays placed at random in the truth."""
    from deltares_wave_toolbox.cores.core_wave_decomposition import decompose_linear_ZS

    for name in FLUMES:
        (truth, result), depth, random = load(name), CASES[name].rig.depth, np.random.default_rng(0)
        length = 2 * np.pi / wavenumber_of(2 * np.pi / CASES[name].water.period, depth)
        for seconds, frames in STRETCHES.items():
            true, times = true_flume(name, truth, frames)[1], truth["time"][frames]
            line = truth["elevation"][frames, len(truth["y"]) // 2]
            own = float(app.wave_figures(result, frames=frames).reflection)
            row = [f"`{name}`", seconds, f"{abs(own - true):.3f}"]
            for count, spacing in SPACINGS.items():
                misses = []
                for _ in range(DRAWS):
                    x = length * np.array(spacing) + random.uniform(
                        0.01, 0.79 - length * spacing[-1]
                    )
                    placed = x + GAUGE_PLACE * random.normal(size=count)
                    read = np.array([np.interp(placed, truth["x"], each) for each in line])
                    read *= 1 + GAUGE_GAIN * random.normal(size=count)
                    read += GAUGE_NOISE * random.normal(size=read.shape) - read.mean(axis=0)
                    going, coming = decompose_linear_ZS(times, read, depth, x, np.ones(count))
                    misses.append(np.std(coming) / np.std(going) - true)
                row.append(f"{np.sqrt(np.mean(np.square(misses))):.3f}")
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waves", description=__doc__)
    parts = ("cases", "exact", "peers")
    cache = platformdirs.user_cache_path("tankscope") / "reference"
    parser.add_argument("--only", choices=parts, help="one part")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep results here, and reuse them"
    )
    parser.add_argument("--cache", type=Path, default=cache, metavar="DIR", help="for the cases")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:

        def load(name: str) -> tuple[dict[str, np.ndarray], Path]:
            folder = (args.keep or Path(scratch)) / name
            case = folder / "case" if name in FURTHER else cached_case(name, args.cache)
            if not (case / "case.json").exists():
                write_case(CASES[name], case)
            if not (folder / "result.nc").exists():
                measure(case, folder, [])
            return dict(np.load(case / "truth.npz")), folder / "result.nc"

        for part in [args.only] if args.only else parts:
            report(part, load)


def report(part: str, load: Load) -> None:
    if part == "cases":
        header = "Case | Seconds | Hm0 (mm) | Current (mm/s) | Incident Hm0 (mm) | Reflection"
        print_table(f"{header} | Direction (°) | Spread (°)", open_cases(load))
        print_table("`paddle` | Result | Truth | As made", regular_case(load))
        header = "Case | Period (s) | Linear theory | Amplitude (mm) | Damping (1/s)"
        print_table(header, closed_cases(load))
    elif part == "exact":
        print_table("Figure | 12 waves | 50 waves | 300 waves", exact_seas())
        print_table("Taken for regular, of 200: 7 waves | 12 | 25", mistaken_for_regular())
    elif find_spec("deltares_wave_toolbox") and find_spec("wavespectra"):
        print_table("Figure | Tankscope | Toolbox | wavespectra", definitions())
        print_table("Case | Seconds | Tankscope | 3 gauges | 5 gauges", beside_gauges(load))
    else:
        print('\nThe other programs are not installed: pip install ".[wave-peers]"')


if __name__ == "__main__":
    main()
