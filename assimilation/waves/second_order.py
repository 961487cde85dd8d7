"""How a tank's waves act on each other, to second order in their height.

Expanding potential flow about the still surface (Craig and Sulem 1993) adds to d2(eta)/dt2, over
what the shallow-water equations give,

    -G (V^2 / 2 + w^2 / 2 + eta dw/dt) - div(h grad(u^2 / 2)) - div(d/dt (eta (V - u)))

where V is the velocity at the surface, u its depth average, and w = d(eta)/dt. It vanishes in
shallow water. It is worked out for the longer waves alone, at points just close enough for
products not to alias.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats, Water, single
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import dots, sums
from assimilation.waves.lattice import block_average
from assimilation.waves.modes import Waves, with_like_waves

# They cost their square. From 96 to 200, a flume's error rises by a third, a basin's falls 3 %.
_MAX_WAVES = 136
# k times the waves' root mean square height. The expansion fails for shorter waves than this, as
# they ride on the long ones.
_STEEPEST = 0.5
_HALF = np.float32(0.5)


class Quadrature(NamedTuple):
    """Each wave at the points. Slopes are [wave, x | y times point]."""

    values: Floats
    surface_slopes: Floats
    mean_slopes: Floats
    weights: Floats

    @classmethod
    def of(cls, waves: Waves) -> "Quadrature":
        grid, count = waves.tank.grid, with_like_waves(waves.frequency, _MAX_WAVES)
        reach = waves.wavenumbers[:, :count].max(axis=1) * (grid.length, grid.width) / np.pi
        nx, ny = (
            min(math.floor(1.5 * n) + 1, most)
            for n, most in zip(reach, (grid.nx, grid.ny), strict=True)
        )
        y_blocks, x_blocks = block_average(grid.ny, ny), block_average(grid.nx, nx)
        area, x, y = (
            y_blocks @ (waves.water * f) @ x_blocks.T for f in (1, grid.x, grid.y[:, None])
        )
        wet = area > 0
        at = Interpolator(grid, x[wet] / area[wet], y[wet] / area[wet])
        shares = at.weights * waves.water.flat[at.cells]
        shares /= np.maximum(shares.sum(axis=0), 1e-9)
        tables = np.empty((5, count, len(shares.T)), np.float32)
        for n, unit in enumerate(np.eye(count, dtype=np.float32)[:, None]):
            psi, chi = waves.shapes.surfaces(unit), waves.shapes.potentials(unit)
            fields = (psi, *waves.centred_slopes(psi), *waves.centred_slopes(chi))
            tables[:, n] = [np.sum(shares * each.take(at.cells), axis=0) for each in fields]
        slopes = np.hstack(list(tables[1:3]))
        is_flat = not waves.shapes.is_tabulated  # then one table serves, and stays in the cache
        mean_slopes = slopes if is_flat else np.hstack(list(tables[3:]))
        return cls(tables[0], slopes, mean_slopes, single(area[wet] / area.sum()))


class SecondOrder(NamedTuple):
    """Of the first waves. Amplitudes are [member, wave]."""

    points: Quadrature
    k: Floats
    lift: Floats
    shallow_lift: Floats
    stiffness: Floats  # omega^2
    per_lift: Floats
    per_shallow_lift: Floats

    @classmethod
    def of(cls, waves: Waves, points: Quadrature) -> "SecondOrder":
        spectra = (waves.k, waves.lift, waves.shallow_lift, waves.frequency**2, *waves.per_lifts)
        return cls(points, *(single(each[: len(points.values)]) for each in spectra))


@kernel
def fading(second: SecondOrder, height: Floats, rise: Floats) -> Floats:
    """1 for gentle waves, 0 for steep ones. It follows their energy, so as to pump none in."""
    variances = np.zeros(len(height), np.float32)
    for m in range(len(height)):
        for n in range(len(second.k)):
            if second.stiffness[n] > 0:
                variances[m] += _HALF * (height[m, n] ** 2 + rise[m, n] ** 2 / second.stiffness[n])
    return _fading(variances, second.k)


@kernel
def at_points(second: SecondOrder, height: Floats, rise: Floats) -> tuple[Floats, Floats, Floats]:
    """(eta, w, dw/dt), (V, dV/dt) and (u, du/dt), each as [member times field, point]."""
    (members, count), points = height.shape, second.points
    motion = np.empty((3 * members, count), np.float32)
    surface = np.empty((2 * members, count), np.float32)
    mean = np.empty((2 * members, count), np.float32)
    for m in range(members):
        for n in range(count):
            w, w_rate = rise[m, n], -second.stiffness[n] * height[m, n]
            motion[3 * m, n], motion[3 * m + 1, n], motion[3 * m + 2, n] = height[m, n], w, w_rate
            for row, rate in ((2 * m, w), (2 * m + 1, w_rate)):
                surface[row, n] = rate * second.per_lift[n]
                mean[row, n] = rate * second.per_shallow_lift[n]
    return (
        sums(motion, points.values),
        sums(surface, points.surface_slopes),
        sums(mean, points.mean_slopes),
    )


@kernel
def products(scalars: Floats, surface: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The bracket that G acts on, and u^2 / 2; then d/dt (eta (V - u)), along x and along y."""
    members, size = len(scalars) // 3, scalars.shape[1]
    energies = np.empty((2 * members, size), np.float32)
    fluxes = np.empty((members, 2 * size), np.float32)
    for m in range(members):
        eta, w, w_rate = scalars[3 * m], scalars[3 * m + 1], scalars[3 * m + 2]
        bracket, kinetic = energies[2 * m], energies[2 * m + 1]
        for c in range(size):
            bracket[c], kinetic[c] = _HALF * w[c] * w[c] + eta[c] * w_rate[c], 0
        for first in (0, size):
            top, top_rate = surface[2 * m, first:], surface[2 * m + 1, first:]
            u, u_rate, flux = mean[2 * m, first:], mean[2 * m + 1, first:], fluxes[m, first:]
            for c in range(size):
                bracket[c] += _HALF * top[c] * top[c]
                kinetic[c] += _HALF * u[c] * u[c]
                flux[c] = w[c] * (top[c] - u[c]) + eta[c] * (top_rate[c] - u_rate[c])
    return energies, fluxes


@kernel
def forcing(second: SecondOrder, energies: Floats, fluxes: Floats) -> Floats:
    """What the `products` take from each wave's d2a/dt2. It spoils them."""
    points, members, size = second.points, len(fluxes), energies.shape[1]
    for terms in (energies, fluxes.reshape(2 * members, size)):
        for row in range(len(terms)):
            for c in range(size):
                terms[row, c] *= points.weights[c]
    energy, taken = dots(energies, points.values), dots(fluxes, points.surface_slopes)
    for m in range(members):
        for n in range(len(second.k)):
            surface, mean = energy[2 * m, n], energy[2 * m + 1, n]
            taken[m, n] = second.lift[n] * surface - second.shallow_lift[n] * mean - taken[m, n]
    return taken


def velocity_profile(waves: Waves, water: Water) -> tuple[Floats, Floats]:
    """What one member's u and v lack of the depth average, and of the velocity at the surface.

    Both are [x | y, y, x] at the centres. To second order

        V = grad(G^-1 (d(eta)/dt + div(eta V))) + eta grad(w)

    The crests carry the flux eta (V - u), of which the model holds only what moves the surface: the
    rest is Stokes's drift, but for a mean round a ring, which the margins add. What the waves
    do not hold is taken to be the same at every depth.
    """
    shapes, (per_lift, per_shallow) = waves.shapes, waves.per_lifts
    height, rise = shapes.analyse(np.concatenate([water[0], waves.rise(*water[1:])]))
    height *= per_lift > 0
    fade = _fading(single([height @ height]), single(waves.k))[0]
    surfaces = shapes.surfaces(np.array([height, rise * per_lift, fade * rise]))
    elevation, potential = surfaces[0], surfaces[1:2]
    potential -= shapes.potentials(rise[None] * per_shallow)
    shear, lifted = waves.centred_slopes(surfaces[1:]).swapaxes(0, 1)
    flux = elevation * shear
    piling = shapes.analyse(waves.rise(flux[:1], flux[1:], through_depth=False))
    held = waves.centred_slopes(shapes.potentials(piling * per_shallow))[:, 0]
    bound = waves.centred_slopes(shapes.surfaces(fade * piling * per_lift))[:, 0]
    drift = flux * waves.per_depth - held
    for along, wraps in zip(drift, waves.faces.wraps, strict=True):
        if wraps:
            along -= along.sum() / along.size
    return drift, shear + elevation * lifted - bound


@kernel
def _fading(variances: Floats, k: Floats) -> Floats:
    shares = np.empty((len(variances), len(k)), np.float32)
    for m in range(len(variances)):
        for n in range(len(k)):
            steepness = min(variances[m] * (k[n] / _STEEPEST) ** 2, 3.0)
            shares[m, n] = np.exp(-(steepness**2)) if k[n] > 0 else 0.0
    return shares
