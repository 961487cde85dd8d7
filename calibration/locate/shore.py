"""A plane beach, by the straight crease that its shoreline makes in a smooth surface.

The camera's fixed error is as high as a low beach, and a fitted plane hides half of the rest. But
that error has only soft creases. So it is taken as correlated noise, and a ramp is fitted beside it
by generalised least squares, at each place and heading. A line is a vector, and `rays @ line` is
how many radians each pixel lies beyond it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from assimilation.numerics.arrays import Floats, Mask
from calibration.locate.plane import FIXED_ERROR, StillScene, fit_plane, is_leveller, is_parallel

_BLOCKS, _FEWEST_BLOCKS = 500, 50
# A sensor's bowl, ripples and what is left of any bands, each as counts rms and radians across.
_BENDS, _BANDS = ((2.5, 0.1), (0.3, 0.04)), (0.3, 0.03)
_BLOCK_NOISE = 0.3  # counts
# Standard errors, for a high ramp and a low one. In parts of a flat wall, a real sensor's creases
# reach 3.0, and are low.
_LIKELY, _SURE = 3.3, 5.5
_LEAST_LAND = 0.04  # of the surface; a sliver is as likely the blurred foot of a wall
_EVEN = 0.5  # of the slope, that the shore must have at both ends; a round island's has none


def plane_beach(still: StillScene, surface: Mask, table: Floats | None) -> Floats:
    """By how many counts it stands over the water at each pixel; zero if there is none.

    The land is the smaller side of the crease, unless that is the more nearly parallel to `table`.
    """
    rays, values = _blocks(still, surface)
    none = np.zeros(surface.shape)
    if len(values) < _FEWEST_BLOCKS:
        return none
    fit = _RampFit(rays, values, rays)
    line = fit.shoreline()
    line *= -np.sign(np.median(rays @ line))
    if table is not None:
        land = still.rays @ line > 0
        if is_leveller(fit_plane(still, surface & land), fit_plane(still, surface & ~land), table):
            line = -line
    inland = np.maximum(rays @ line, 0)[:, None]
    ramps = np.minimum(inland, np.linspace(0.2, 1, 17) * inland.max())  # it may level off
    scores = fit.scores(ramps)
    is_high = fit.slopes(inland)[0] * inland.max() > FIXED_ERROR
    # The foot of the camera's bowl is a crease too, but in a surface that bulges as a whole.
    is_hollow = np.linalg.lstsq(np.hstack([inland, rays]), values)[0][0] > 0
    if not is_hollow or scores[-1] < (_LIKELY if is_high else _SURE):
        return none
    has_crest = scores.max() ** 2 - scores[-1] ** 2 > _LIKELY**2
    ramp, along = ramps[:, scores.argmax() if has_crest else -1], rays @ (-line[1], line[0], 0)
    stations = np.linspace(along[ramp > 0].min(), along[ramp > 0].max(), 3)
    stretches = np.column_stack([ramp * np.interp(along, stations, hat) for hat in np.eye(3)])
    (slope,) = fit.slopes(ramp[:, None])
    if fit.slopes(stretches).min() < _EVEN * slope:
        return none
    inland = np.clip(still.rays @ line, 0, ramp.max())
    if table is not None and is_parallel(fit_plane(still, surface & (inland == 0)), table):
        (slope,) = _RampFit(rays, values, rays @ table[:, None]).slopes(ramp[:, None])
    return np.asarray(max(slope, 0) * inland)


class _RampFit:
    """Fits of `ramps`, a column for each, to the blocks, beside `planes` and the fixed error."""

    def __init__(self, rays: Floats, values: Floats, planes: Floats) -> None:
        apart, identity = sum((each[:, None] - each) ** 2 for each in rays.T), np.eye(len(rays))
        bends = sum(size**2 * np.exp(-apart / scale**2 / 2) for size, scale in _BENDS)
        bands = _BANDS[0] ** 2 * np.exp(-abs(rays[:, :1] - rays[:, 0]) / _BANDS[1])
        root = np.linalg.cholesky(bends + bands + _BLOCK_NOISE**2 * identity)
        whiten = solve_triangular(root, identity, lower=True)
        planes = np.linalg.qr(whiten @ planes)[0]
        self._rays, self._whiten = rays, whiten - planes @ (planes.T @ whiten)
        self._white = self._whiten @ values

    def slopes(self, ramps: Floats) -> Floats:
        """Of all together."""
        return np.asarray(np.linalg.lstsq(self._whiten @ ramps, self._white)[0])

    def scores(self, ramps: Floats) -> Floats:
        """Each one's slope in standard errors, which are wider for a rougher camera."""
        white = self._whiten @ ramps
        norms = np.maximum(np.linalg.norm(white, axis=0), 1e-9) * max(1.0, self._white.std())
        return np.asarray(self._white @ white / norms)

    def shoreline(self) -> Floats:
        rays, centre = self._rays, self._rays.mean(axis=0)
        offsets = np.linspace(-1, 1, 41) * np.linalg.norm(rays - centre, axis=1).max()
        rough = self._best_line(centre, np.radians(np.arange(0, 180, 6)), offsets)
        centre = rays[np.argsort(abs(rays @ rough))[: len(rays) // 20]].mean(axis=0)
        centre -= (centre @ rough) * rough * (1, 1, 0)
        headings = np.arctan2(rough[1], rough[0]) + np.radians(np.arange(-6, 7))
        return self._best_line(centre, headings, offsets / 12)

    def _best_line(self, centre: Floats, headings: Floats, offsets: Floats) -> Floats:
        normals = np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
        shifts = offsets + (normals @ centre)[:, None]
        lines = (normals[:, None] - shifts[..., None] * (0, 0, 1)).reshape(-1, 3)
        ramps = np.maximum(self._rays @ lines.T, 0)
        is_sliver = abs((ramps > 0).mean(axis=0) - 0.5) > 0.5 - _LEAST_LAND
        return np.asarray(lines[np.where(is_sliver, -np.inf, self.scores(ramps)).argmax()])


def _blocks(still: StillScene, surface: Mask) -> tuple[Floats, Floats]:
    """The mean ray and disparity in each square of the image that the surface mostly fills."""
    rows, columns = np.nonzero(surface)
    side = max(still.camera.blur, round((rows.size / _BLOCKS) ** 0.5))
    block = rows // side * surface.shape[1] + columns // side
    counts = np.bincount(block)
    full = counts > side**2 / 2
    layers = (*still.rays[surface].T, still.mean[surface])
    means = np.column_stack([np.bincount(block, each)[full] / counts[full] for each in layers])
    return means[:, :3], means[:, 3]
