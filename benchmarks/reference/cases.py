"""The cases, and how one is written to a folder.

The folder gets still/ and wave/ (fakenect dumps), truth.npz, case.json and, where the bed is not
flat, bed.nc.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.reference.eddies import carry, stirred
from benchmarks.reference.kinect import Camera, ColorCamera, Rig
from benchmarks.reference.modes import release_in
from benchmarks.reference.water import FIELDS, Sea, Shape, passing, release

STILL_FRAMES, HEAD_START = 45, 15
COLOR_LAG = 0.35  # of a frame: the two cameras are not synchronised


@dataclass(frozen=True)
class Case:
    rig: Rig
    water: Shape | Sea  # a surface that is let go from rest, or waves that pass
    seed: int
    outliers: float = 0.01
    bands: tuple[float | None, float | None] = (97.0, 97.0)  # in still/ and in wave/
    dropped: tuple[int, ...] = ()
    hand: range = range(0)  # the frames in which an arm sweeps over the tank
    frames: int = 240
    spin_up: float = 2.0  # seconds that are not scored
    bed: Shape | None = None
    eddies: float = 0.0  # their speed, m/s
    tracers: int = 0


def hump(x: np.ndarray, y: np.ndarray, at: tuple[float, float], radius: float) -> np.ndarray:
    return np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / radius**2)


CASES = {
    "slosh": Case(
        Rig(0.25, 0.10, 0.025),
        lambda x, y: 0.004 * np.tanh((0.07 + 0.25 * (y - 0.05) - x) / 0.025),
        seed=1,
        frames=150,
        spin_up=1.0,
    ),
    "rough": Case(
        Rig(0.30, 0.15, 0.030, distance=0.76, tilt=(12, -14), yaw=22, aim=(-0.03, 0.02)),
        lambda x, y: 0.004 * np.cos(np.pi * x / 0.3) + 0.007 * hump(x, y, (0.21, 0.04), 0.045),
        seed=2,
        outliers=0.10,
        bands=(97.0, 74.0),
        dropped=(50, 71, 72, 73, 120),
        hand=range(85, 100),
        frames=150,
        spin_up=1.0,
    ),
    "flume": Case(
        Rig(0.8, 0.3, 0.10, distance=0.90, shape="flume"), Sea(0.016, 0.7, reflection=0.2), seed=3
    ),
    "current": Case(
        Rig(0.8, 0.3, 0.10, distance=0.90, shape="flume"),
        Sea(0.016, 0.7, 0.2, current=0.08),
        seed=4,
    ),
    "paddle": Case(
        Rig(0.8, 0.3, 0.10, distance=0.90, shape="flume"),
        Sea(0.024, 0.7, 0.2, regular=True),
        seed=9,
    ),
    "basin": Case(
        Rig(0.8, 0.6, 0.30, distance=0.95, shape="patch"),
        Sea(0.020, 0.6, spread=25, heading=15),
        seed=5,
    ),
    "round": Case(
        Rig(0.4, 0.4, 0.06, distance=0.80, shape="round"),
        lambda x, y: 0.005 * np.sin((x - 0.2) / 0.14) + 0.009 * hump(x, y, (0.14, 0.29), 0.06),
        seed=6,
    ),
    "shoal": Case(
        Rig(0.6, 0.3, 0.07, distance=0.82, piers=((0.22, 0.17, 0.03),)),
        lambda x, y: 0.005 * np.tanh((0.13 + 0.2 * (y - 0.15) - x) / 0.05),
        seed=7,
        bed=lambda x, y: (
            0.03 * np.clip((x - 0.25) / 0.35, 0, 1) + 0.025 * hump(x, y, (0.40, 0.09), 0.07)
        ),
    ),
    "stir": Case(
        Rig(0.45, 0.3, 0.04, distance=0.75),
        lambda x, y: 0.003 * np.cos(np.pi * x / 0.45) + 0.005 * hump(x, y, (0.33, 0.21), 0.07),
        seed=8,
        eddies=0.03,
        tracers=3000,
    ),
}

# Kept from the filter's development, so that their scores are blind. Run them by name.
HELD_BACK = {
    "deep": Case(
        Rig(0.7, 0.35, 0.18, distance=0.86, tilt=(-5, 4), yaw=-6, shape="flume"),
        Sea(0.022, 0.8, reflection=0.3),
        seed=21,
    ),
    "standing": Case(
        Rig(0.75, 0.25, 0.08, distance=0.88, shape="flume"),
        Sea(0.014, 0.66, 0.95, regular=True),
        seed=22,
    ),
    "against": Case(
        Rig(0.8, 0.28, 0.12, distance=0.92, shape="flume"),
        Sea(0.015, 0.75, 0.15, current=-0.06),
        seed=23,
    ),
    "long": Case(Rig(0.7, 0.3, 0.14, distance=0.85, shape="flume"), Sea(0.018, 1.2, 0.25), seed=24),
    "oblique": Case(
        Rig(0.7, 0.6, 0.22, distance=0.92, yaw=-8, shape="patch"),
        Sea(0.018, 0.56, spread=18, heading=-50),
        seed=25,
    ),
    "pier": Case(
        Rig(0.46, 0.46, 0.08, distance=0.84, shape="round", piers=((0.29, 0.19, 0.035),)),
        lambda x, y: 0.005 * np.sin((y - 0.23) / 0.16) + 0.008 * hump(x, y, (0.13, 0.27), 0.07),
        seed=26,
    ),
    "sparse": Case(
        Rig(0.5, 0.32, 0.06, distance=0.82, tilt=(-7, 6), yaw=-9),
        lambda x, y: 0.004 * np.cos(np.pi * y / 0.32) + 0.004 * hump(x, y, (0.12, 0.1), 0.07),
        seed=27,
        eddies=0.025,
        tracers=600,
    ),
    "fast": Case(
        Rig(0.4, 0.28, 0.05, distance=0.72),
        lambda x, y: 0.004 * np.cos(np.pi * x / 0.4),
        seed=28,
        eddies=0.08,
        tracers=2500,
    ),
}


def centres(size: float, beyond: float, cell: float) -> np.ndarray:
    count = round((size + 2 * beyond) / cell)
    return (np.arange(count) + 0.5) * (size + 2 * beyond) / count - beyond


def move_water(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and (frames, FIELDS, ny, nx) of all the water that the camera may see.

    The frames go from before the first that is recorded to after the last.
    """
    rig, frames = case.rig, HEAD_START + case.frames + 2
    cell = max(rig.width / 80, 0.005) if isinstance(case.water, Sea) else rig.width / 60
    x, y = (
        centres(size, beyond, cell)
        for size, beyond in zip((rig.length, rig.width), rig.outline.beyond, strict=True)
    )
    if isinstance(case.water, Sea):
        water = passing(case.water, rig.width, rig.depth, x, y, frames, case.seed)
    elif case.bed or rig.piers or rig.shape == "round":
        bed = case.bed or (lambda x, y: 0 * x)
        water = release_in(
            rig.outline, lambda x, y: rig.depth - bed(x, y), case.water, x, y, frames
        )
    else:
        water = release(rig.length, rig.width, rig.depth, case.water, frames)
        x, y = (
            centres(size, 0, size / count)
            for size, count in zip((rig.length, rig.width), water.shape[:1:-1], strict=True)
        )
    if case.eddies:
        water += stirred(rig.length, rig.width, water.shape[2:], case.eddies, frames, case.seed)
    return x, y, water


def film_tracers(case: Case, camera: ColorCamera, water: np.ndarray) -> Iterator[np.ndarray]:
    size = np.array([case.rig.length, case.rig.width])
    tracks = carry(water[:, 3:], size, case.tracers, case.seed)
    for n in range(len(water) - 1):
        points, elevation = (
            (1 - COLOR_LAG) * a[n] + COLOR_LAG * a[n + 1] for a in (tracks, water[:, 0])
        )
        cell = points[::-1] / size[::-1, None] * np.array(elevation.shape)[:, None] - 0.5
        yield camera.frame(
            np.c_[points.T, ndimage.map_coordinates(elevation, cell, order=1, mode="nearest")]
        )


def write_dump(
    folder: Path, depths: dict[int, np.ndarray], rng: np.random.Generator, colors: Iterable = ()
) -> None:
    """As fakenect-record does. Host times jitter; the 60 MHz device counter wraps after 2 s."""
    folder.mkdir(parents=True, exist_ok=True)
    names = {}

    def write(number: float, pattern: str, content: bytes) -> None:
        host = 1_700_000_000 + number / 30 + rng.uniform(0, 0.012)
        names[host] = pattern.format(
            host, (2**32 - 120_000_000 + round(number * 2_000_000)) % 2**32
        )
        (folder / names[host]).write_bytes(content)

    for number, frame in depths.items():
        write(number, "d-{:f}-{}.pgm", b"P5 640 480 65535\n" + frame.astype("<u2").tobytes())
    for number, frame in enumerate(colors):
        write(number + COLOR_LAG, "r-{:f}-{}.ppm", b"P6 640 480 255\n" + frame.tobytes())
    (folder / "INDEX.txt").write_text("".join(names[host] + "\n" for host in sorted(names)))


def write_case(case: Case, folder: Path, pattern: np.ndarray | None = None) -> None:
    rig = case.rig
    x, y, whole = move_water(case)
    water = whole[HEAD_START:-1]
    camera = Camera(rig, case.seed, pattern)
    facts = {**asdict(rig), "corners": camera.corners(), "spin_up": case.spin_up}
    resting, moving = (), ()
    if case.tracers:
        color = ColorCamera(camera, case.seed)
        facts["color_corners"] = color.pixels(rig.corners).round(2).tolist()
        resting, moving = (
            film_tracers(case, color, 0 * water[: STILL_FRAMES + 1]),
            film_tracers(case, color, water),
        )
    flat = np.zeros_like(water[0, 0])
    still = {n: camera.frame(flat, case.bands[0], case.outliers) for n in range(STILL_FRAMES)}
    write_dump(folder / "still", still, camera.rng, resting)
    kept = [n for n in range(case.frames) if n not in case.dropped]
    sweep = {n: i / len(case.hand) for i, n in enumerate(case.hand)}
    surfaces = {n: camera.scanned(whole[HEAD_START + n - 2 :][:5, 0], x, y) for n in kept}
    wave = {n: camera.frame(surfaces[n], case.bands[1], case.outliers, sweep.get(n)) for n in kept}
    write_dump(folder / "wave", wave, camera.rng, moving)

    along, across = (x > 0) & (x < rig.length), (y > 0) & (y < rig.width)
    x, y, studied = x[along], y[across], water[kept][:, :, across][..., along]
    plan = np.meshgrid(x, y)
    fields = dict(zip(FIELDS, studied.swapaxes(0, 1), strict=True))
    np.savez(
        folder / "truth.npz",
        time=np.array(kept) / 30,
        x=x,
        y=y,
        wet=rig.outline.margin(*plan) > 0,
        **fields,
    )
    if case.bed:
        metres = {"units": "m"}
        bed = xr.Dataset(
            {"bed": (("y", "x"), case.bed(*plan), metres)},
            {"y": ("y", y, metres), "x": ("x", x, metres)},
        )
        bed.to_netcdf(folder / "bed.nc")
    (folder / "case.json").write_text(json.dumps(facts, indent=1))
