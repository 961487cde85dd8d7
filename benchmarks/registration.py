"""How well `calibrate` places colour cameras of random lens and mount over random tanks.

The pictures have light or dark water, wall faces that show or not, a wall's shadow, a lamp's glare,
tracers or none, and a grained or tiled table. In half of the scenes the depth's steps are fattened.
"""

import argparse
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.outlines import SIZES, film, random_rig
from benchmarks.reference.kinect import RIM, WALL
from benchmarks.reference.kinect import Camera as Kinect
from calibration.calibrate import calibrate
from calibration.camera.model import Camera
from calibration.locate.registration import Registration, register
from calibration.result import Calibration

KINDS = ("Kinect", "Other, lens stated", "Other, lens unknown")
OTHER_SIZES = ((640, 480), (1280, 720), (848, 480), (424, 240))
RADIAL = np.array([0.2624, -0.9531, 0, 0, 1.1633])  # one real Kinect's, of the TUM RGB-D sequences


@dataclass(frozen=True, eq=False)
class Unit:
    """A colour camera, in OpenCV's terms. `turn`, in degrees, and `offset` are from the depth's."""

    size: tuple[int, int] = (640, 480)
    focal: float = 522.0
    centre: tuple[float, float] = (314.0, 251.0)
    distortion: tuple[float, ...] = (0, 0, 0, 0, 0)
    turn: tuple[float, float, float] = (-0.4, 0.3, 0.3)
    offset: tuple[float, float, float] = (0.024, 0.0, 0.0)

    def position(self, kinect: Kinect) -> np.ndarray:
        return kinect.position + kinect.rotation @ self.offset

    def hit(self, kinect: Kinect, pixels: np.ndarray, *levels: float) -> list[np.ndarray]:
        """The scene's (x, y) that pixels look at, on each level."""
        matrix = np.array(
            [[self.focal, 0, self.centre[0]], [0, self.focal, self.centre[1]], [0, 0, 1]]
        )
        flat = cv2.undistortPoints(
            pixels.reshape(-1, 1, 2), matrix, np.array(self.distortion, float)
        )
        turn = kinect.rotation @ Rotation.from_euler("xyz", self.turn, degrees=True).as_matrix()
        rays = flat.reshape(pixels.shape) @ turn[:, :2].T + turn[:, 2]
        position, slopes = self.position(kinect), rays[..., :2] / rays[..., 2:]
        return [position[:2] + (level - position[2]) * slopes for level in levels]


def random_unit(kind: str, rng: np.random.Generator) -> Unit:
    if kind == "Kinect":
        return Unit(
            focal=rng.uniform(517, 531),
            centre=tuple(rng.normal((319.5, 243), 8)),
            distortion=tuple(RADIAL * rng.choice([0, rng.uniform(0.7, 1.1)])),
            turn=tuple(rng.normal(0, 0.45, 3)),
            offset=tuple(rng.normal((0.024, 0, 0), 0.002)),
        )
    size = OTHER_SIZES[rng.integers(len(OTHER_SIZES))]
    return Unit(
        size,
        size[1] * rng.uniform(0.95, 1.4),
        tuple(np.array(size) / 2 + rng.normal(0, 0.01 * size[0], 2)),
        turn=tuple(rng.normal(0, (1.5, 0.5, 0.5))),
        offset=(rng.choice([-1, 1]) * rng.uniform(0.015, 0.06), *rng.normal(0, 0.002, 2)),
    )


def photograph(kinect: Kinect, unit: Unit, rng: np.random.Generator) -> np.ndarray:
    """RGB bytes of the still scene, from four rays a pixel."""
    rig, (width, height) = kinect.rig, unit.size
    fine = 2 if width < 1000 else 1
    pixels = (
        np.dstack(np.meshgrid(np.arange(fine * width), np.arange(fine * height))) + 0.5
    ) / fine
    rim, water, table = unit.hit(kinect, pixels - 0.5, RIM, 0.0, -rig.depth - WALL)

    def margin(spots: np.ndarray) -> np.ndarray:
        return rig.outline.margin(spots[..., 0], spots[..., 1])

    def blotches(across: float, down: float) -> np.ndarray:
        noise = rng.standard_normal((height, width), np.float32)
        noise = cv2.GaussianBlur(noise, (0, 0), across, sigmaY=down)
        return cv2.resize(noise / noise.std(), rim.shape[1::-1])

    liquid = rng.choice([rng.uniform(20, 60), rng.uniform(170, 220)])
    top, bench = rng.uniform(40, 220, 2)
    face = rng.choice([liquid, 0.7 * top])
    grey = bench * (1 + rng.uniform(0, 0.2) * blotches(*rng.uniform(1, 6, 2)))
    if rng.random() < 0.4:
        grey[(table % rng.uniform(0.08, 0.2) < 0.004).any(axis=-1)] *= 0.5
    grey[rig.outline.from_walls(table[..., 0], table[..., 1]) > -WALL] = 0.6 * top
    grey[rig.outline.from_walls(rim[..., 0], rim[..., 1]) > -WALL] = top
    lit = np.where(margin(water + rng.uniform(-0.02, 0.02, 2)) > 0, 1, rng.choice([1, 0.8]))
    lit = cv2.GaussianBlur(lit.astype(np.float32), (0, 0), 1.5 * fine)
    specks = blotches(1.2, 1.2) > rng.choice([1.3, 2, 9])
    surface = np.where(specks, 240 - liquid, liquid) * lit
    grey = np.where(margin(rim) > 0, np.where(margin(water) > 0, surface, face), grey)
    away = np.linalg.norm(pixels - rng.uniform(0.3, 0.7, 2) * unit.size, axis=-1) / width
    grey = grey * (1 - 0.6 * away**2) + 160 * np.exp(-((away / 0.04) ** 2))
    grey = cv2.resize(grey.astype(np.float32), unit.size, interpolation=cv2.INTER_AREA)
    color = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 1.0))[..., None] * (1, 0.97, 0.9)
    return (color + rng.normal(0, 2, color.shape)).round().clip(0, 255).astype(np.uint8)


def scene(shape: str, seed: int) -> tuple[Kinect, Calibration]:
    rng = np.random.default_rng([seed, list(SIZES).index(shape)])
    rig, size = random_rig(shape, rng)
    kinect = Kinect(rig, seed)
    if seed % 2:
        nearest = cv2.erode(
            np.where(kinect.opening, np.inf, np.nan_to_num(kinect.scene, nan=np.inf)),
            np.ones((3, 3)),
        )
        kinect.scene = np.where(np.isfinite(nearest), nearest, np.nan)
        kinect.opening &= ~np.isfinite(nearest)
    return kinect, calibrate(film(kinect, rng, False), *size, rig.depth, shape=shape).calibration


def errors(
    kinect: Kinect, calibration: Calibration, unit: Unit, found: Registration
) -> tuple[float, float, float]:
    """The rms miss over the water and the camera's, in metres, and the scale's as a share.

    The tank's frame is the scene's, turned and shifted to where the depth camera puts the water.
    """
    assert found.view is not None
    shares = np.linspace(0.05, 0.95, 9)
    spots = np.stack(np.meshgrid(shares, shares), -1).reshape(-1, 2) * calibration.outline.size
    spots = spots[calibration.outline.margin(spots) > 0]
    rays = Camera().rays(*calibration.pixels(spots).T) @ kinect.rotation.T
    by_depth = (kinect.position - rays * kinect.position[2] / rays[:, 2:]) @ (1, 1j, 0)
    by_color = unit.hit(kinect, found.view.pixels(spots), 0.0)[0] @ (1, 1j)
    middle = spots.mean(axis=0) @ (1, 1j)
    arms = spots @ (1, 1j) - middle
    turn = np.exp(1j * np.angle(np.vdot(arms, by_depth)))
    place = np.sqrt(np.mean(abs(by_color - by_depth.mean() - turn * arms) ** 2))
    scale = abs(np.vdot(arms, by_color) / np.vdot(arms, arms)) - 1
    position, true = found.view.pose.position, unit.position(kinect)
    nadir = by_depth.mean() + turn * (position @ (1, 1j, 0) - middle)
    return place, np.hypot(abs(nadir - true @ (1, 1j, 0)), position[2] - true[2]), abs(scale)


def measure(kind: str, kinect: Kinect, calibration: Calibration, seed: int) -> list[float] | None:
    """The misses of place, camera and scale, then the doubts of place and scale."""
    rng = np.random.default_rng([seed, list(SIZES).index(calibration.shape), KINDS.index(kind)])
    unit = random_unit(kind, rng)
    lens = Camera(*unit.size, unit.focal, unit.focal, *unit.centre) if "stated" in kind else None
    found = register(calibration, photograph(kinect, unit, rng), lens=lens, is_raw=kind == "Kinect")
    if found.view is None:
        return None
    return [*errors(kinect, calibration, unit, found), found.view.doubt, found.scale_doubt]


def summary(found: list[list[float]]) -> str:
    if not found:
        return "| | |"
    place, camera, scale, doubt, scale_doubt = np.transpose(found)
    spans = (
        f"{np.median(each):.{digits}f}, {each.max():.{digits}f}"
        for each, digits in ((1e3 * place, 1), (100 * scale, 2), (1e3 * camera, 0))
    )
    honest = np.sum((place < 3 * doubt) & (scale < 3 * scale_doubt))
    return " | ".join((*spans, str(honest)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.registration", description=__doc__)
    parser.add_argument("--scenes", type=int, default=12, help="of each shape (12)")
    parser.add_argument("--seed", type=int, default=2000, help="of the first scene (2000)")
    args = parser.parse_args()
    print("Each miss is the median, then the worst.\n")
    print("| Shape | Camera | Placed | Place (mm) | Scale (%) | Camera (mm) | Within 3 doubts |")
    print("|---|---|---|---|---|---|---|")
    for shape in SIZES:
        results: dict[str, list] = {kind: [] for kind in KINDS}
        for seed in range(args.seed, args.seed + args.scenes):
            still = scene(shape, seed)
            for kind in KINDS:
                results[kind].append(measure(kind, *still, seed))
        for kind in KINDS:
            found = [each for each in results[kind] if each is not None]
            placed = f"{len(found)} of {args.scenes}"
            print(f"| `{shape}` | {kind} | {placed} | {summary(found)} |", flush=True)


if __name__ == "__main__":
    main()
