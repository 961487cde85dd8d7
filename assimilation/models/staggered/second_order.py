"""How dispersive waves act on each other in a flat rectangle, to second order in their height.

Expanding potential flow about the still surface (Craig and Sulem 1993) adds to du/dt

    grad(u^2 / 2) - T grad(V^2 / 2 + w^2 / 2 + eta dw/dt) + (w (V - u) - g eta grad(S)) / H

where T = tanh(kH) / kH, V = u / T is the velocity at the surface, w = d(eta)/dt, and
S = (L / T - L) eta. It vanishes in shallow water. Its curl-free part is worked out for the longer
modes alone, on a lattice just fine enough for products not to alias, and joins the pressure head.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilation.models.primitives import HALF, Real
from assimilation.numerics.arrays import Floats
from assimilation.numerics.cosines import wavenumbers
from assimilation.numerics.jit import kernel
from assimilation.tank import Grid
from assimilation.waves.dispersion import depth_average

_SHORTEST_KH = 4.0  # the expansion fails for shorter waves that ride on long ones
_MAX_MODES = 200
_STEEP = 0.3  # rms height over depth from which the terms fade, before they blow up
_SCALAR, _ALONG_X, _ALONG_Y = range(3)


class SecondOrder(NamedTuple):
    """The first index is _SCALAR (cosines), _ALONG_X (sines along x) or _ALONG_Y."""

    y_shapes: Floats  # [kind, y, mode]
    x_shapes: Floats  # [kind, mode, x]
    y_duals: Floats  # [kind, mode, y]
    x_duals: Floats  # [kind, x, mode]
    from_eta: Floats  # [kind, y mode, field, x mode]; the fields are (eta, w, dw/dt) or (u, V, S)
    from_rise: Floats
    to_head: Floats  # [kind, y mode, product, x mode]
    steep: float  # the sum of the squared modes at _STEEP


def plan_second_order(grid: Grid, depth: float, gravity: float, response: Floats) -> SecondOrder:
    """`response` is L for each mode that the dispersion keeps."""
    cutoff = min(_SHORTEST_KH / depth, math.pi * math.sqrt(_MAX_MODES / (grid.length * grid.width)))
    rows, columns = (
        min(kept, math.floor(cutoff * side / math.pi) + 1)
        for kept, side in zip(response.shape, (grid.width, grid.length), strict=True)
    )
    ky, kx = wavenumbers(rows, grid.width)[:, None], wavenumbers(columns, grid.length)
    k = np.hypot(kx, ky)
    k[0, 0] = 1e-9 / depth
    kept, none = 1.0 * (k < cutoff), np.zeros_like(k)
    kept[0, 0] = 0  # the mean level is no wave
    average, pressure = depth_average(k, depth), response[:rows, :columns]
    from_eta = [[1 + none, none, -gravity * depth * k**2 * pressure]]
    from_rise = [[none, 1 + none, none]]
    to_head = [[-1 / gravity + none, average / gravity]]
    for slope in (-kx, -ky):  # a cosine's derivative, as a sine
        u = slope / (depth * k**2)
        from_eta.append([none, none, gravity * slope * (pressure / average - pressure)])
        from_rise.append([u, u / average, none])
        to_head.append([-u / gravity, none])
    y_shapes, y_duals = _modes(rows, grid.ny, (np.cos, np.cos, np.sin))
    x_shapes, x_duals = _modes(columns, grid.nx, (np.cos, np.sin, np.cos))
    factors = (np.swapaxes(kept * np.array(each), 1, 2) for each in (from_eta, from_rise, to_head))
    arrays = (y_shapes.swapaxes(1, 2), x_shapes, y_duals, x_duals.swapaxes(1, 2), *factors)
    steep = float((_STEEP * depth) ** 2 * grid.nx * grid.ny)
    return SecondOrder._make([*(np.ascontiguousarray(each, np.float32) for each in arrays), steep])


def _modes(modes: int, cells: int, kinds: tuple[np.ufunc, ...]) -> tuple[Floats, Floats]:
    """The grid's orthonormal modes at the lattice's nodes, and their duals: [kind, mode, node]."""
    nodes = 3 * modes // 2
    phase = np.pi * np.outer(np.arange(modes), np.arange(nodes) + 0.5) / nodes
    shapes = np.sqrt(2 / cells) * np.array([kind(phase) for kind in kinds])
    shapes[:, 0] /= np.sqrt(2)
    return shapes, shapes * cells / nodes


@kernel
def fading(eta: Floats, before: Floats, plan: SecondOrder, dt: Real) -> Real:
    """1 for gentle waves, 0 for steep ones. It follows their energy, so that it pumps none in."""
    energy = 0.0
    for j in range(plan.from_eta.shape[1]):
        for i in range(plan.from_eta.shape[3]):
            frequency_squared = -plan.from_eta[_SCALAR, j, 2, i]
            if frequency_squared > 0:
                rise = (eta[j, i] - before[j, i]) / dt
                energy += eta[j, i] * before[j, i] + rise * rise / frequency_squared
    return Real(min(max(2 - energy / plan.steep, 0.0), 1.0))


@kernel
def add_second_order(
    head: Floats, eta: Floats, before: Floats, plan: SecondOrder, dt: Real
) -> None:
    """Add to the modes of the head, given those of the surface now and `dt` before."""
    _, rows, _, columns = plan.from_eta.shape
    ny, nx = plan.y_shapes.shape[1], plan.x_shapes.shape[2]
    modes, fields = np.empty(plan.from_eta.shape, Real), np.empty((3, ny, 3, nx), Real)
    from_eta, from_rise, to_head = plan.from_eta, plan.from_rise, plan.to_head
    for j in range(rows):
        for i in range(columns):
            height = eta[j, i]
            rise = (height - before[j, i]) / dt + HALF * dt * from_eta[_SCALAR, j, 2, i] * height
            for kind in range(3):
                for n in range(3):
                    at = (kind, j, n, i)
                    modes[at] = from_eta[at] * height + from_rise[at] * rise
    for kind in range(3):
        lines = plan.y_shapes[kind] @ modes[kind].reshape(rows, -1)
        np.dot(lines.reshape(-1, columns), plan.x_shapes[kind], fields[kind].reshape(-1, nx))
    terms = products(fields)
    fade = fading(eta, before, plan, dt)
    for kind in range(3):
        lines = plan.y_duals[kind] @ terms[kind].reshape(ny, -1)
        forces = lines.reshape(-1, nx) @ plan.x_duals[kind]
        for j in range(rows):
            for i in range(columns):
                first, second = forces[2 * j, i], forces[2 * j + 1, i]
                head[j, i] += fade * (
                    to_head[kind, j, 0, i] * first + to_head[kind, j, 1, i] * second
                )


@kernel
def products(fields: Floats) -> Floats:
    """u^2 / 2 and the bracket that T acts on; then the last term times H, along x and along y."""
    _, ny, _, nx = fields.shape
    terms = np.zeros((3, ny, 2, nx), Real)
    for j in range(ny):
        eta, w, w_rate = fields[_SCALAR, j, 0], fields[_SCALAR, j, 1], fields[_SCALAR, j, 2]
        for i in range(nx):
            terms[_SCALAR, j, 1, i] = HALF * w[i] * w[i] + eta[i] * w_rate[i]
        for kind in (_ALONG_X, _ALONG_Y):
            u, surface_u, slope = fields[kind, j, 0], fields[kind, j, 1], fields[kind, j, 2]
            for i in range(nx):
                terms[_SCALAR, j, 0, i] += HALF * u[i] * u[i]
                terms[_SCALAR, j, 1, i] += HALF * surface_u[i] * surface_u[i]
                terms[kind, j, 0, i] = w[i] * (surface_u[i] - u[i]) - eta[i] * slope[i]
    return terms
