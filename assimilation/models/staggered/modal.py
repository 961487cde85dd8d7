"""Steps with the dispersion of the tank's own waves, which holds in water of any depth.

    L eta = tail eta + the sum over the waves of (omega^2 a + second order) chi / g

Members step together, because a transform of many at once is a matrix product.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from assimilation.models.primitives import Real, add_scaled, largest_magnitude
from assimilation.models.staggered import stepping, terms
from assimilation.models.staggered.stepping import StaggeredBasin, StaggeredWork
from assimilation.numerics.arrays import Floats, Indices, Mask, Water, packed, single
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import sums
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import depth_average, wave_frequency
from assimilation.waves.finding import count_waves, find_waves, most_waves
from assimilation.waves.modes import Waves, reciprocal
from assimilation.waves.second_order import (
    Quadrature,
    SecondOrder,
    at_points,
    fading,
    forcing,
    products,
)
from assimilation.waves.shapes import Shapes, analyse, synthesise

# Ripples shorter than both the depth and 26 mm die within centimetres, and no camera resolves
# them. Leaving them far too slow is what allows long steps.
_SHORTEST_KH, _VISIBLE_WAVENUMBER, _VISIBLE_WAVES = 5.0, 240.0, 450
_HARMONICS = 1.25  # times that wavenumber is kept, or harmonics pile up just past the last wave
_LIVE_WAVES = 340  # more are kept only where the water is so shallow that it needs them
_PADE_KH = 3.0  # the local form holds this far, so the waves must reach further to be of use
_TURN_PER_STEP = 0.65  # radians, of the shortest wave that is seen
_TAIL_TURN = 1.2  # radians a step, of the grid's own shortest; the leapfrog is stable to 2


class ModalTerms(NamedTuple):
    """What the kernels need of the waves. The shapes are on the padded grid."""

    shapes: Shapes
    second_order: SecondOrder
    drifts: Floats  # [x | y, wave, wave]: d/dx and d/dy, among the second order's waves
    frequency: Floats
    head_per_forcing: Floats
    tail: float


class ModalDispersion:
    """L for one tank. `stiffness` is the greatest k^2 L of its waves."""

    def __init__(self, waves: Waves) -> None:
        grid, wraps = waves.tank.grid, waves.tank.wraps
        rows, columns = _padded(grid.ny, 2, wraps[1]), _padded(grid.nx, 1, wraps[0])
        shapes = waves.shapes.padded(rows, columns, np.s_[1 : grid.ny + 1, 1 : grid.nx + 1])
        self.shape, points = (len(rows), len(columns)), Quadrature.of(waves)
        duals = (points.values * points.weights).T
        drifts = packed([each @ duals for each in np.hsplit(points.surface_slopes, 2)])
        self._take(waves, shapes, points, drifts)

    @classmethod
    def find(cls, tank: Tank, physics: Physics) -> ModalDispersion | None:
        """None where water comes in, dries or is so shallow that it has too many waves."""
        least = float(tank.rest_depth[~tank.solid].min())
        if not (physics.dispersion and tank.closed and least > 0):
            return None
        if count_waves(tank, _PADE_KH / least) > most_waves(tank):
            return None
        seen = min(count_waves(tank, _HARMONICS * _visible(tank)), _LIVE_WAVES)
        count = max(count_waves(tank, _HARMONICS * _SHORTEST_KH / least), seen)
        waves = find_waves(tank, physics, count)
        suits = waves.k.any() and waves.water.sum() == np.sum(~tank.solid)
        return cls(waves) if suits else None

    def deepened(self, change: float) -> ModalDispersion:
        other, old = copy.copy(self), self.terms
        other._take(self.waves.deepened(change), old.shapes, old.second_order.points, old.drifts)
        return other

    def _take(self, waves: Waves, shapes: Shapes, points: Quadrature, drifts: Floats) -> None:
        tank, physics, grid = waves.tank, waves.physics, waves.tank.grid
        self.waves, deepest = waves, float(tank.rest_depth[waves.water].max())
        self.stiffness = float(waves.frequency.max() ** 2 / (physics.gravity * waves.depth))
        seen = np.array(min(_visible(tank), waves.k.max()))
        self.accurate_step = _TURN_PER_STEP / float(wave_frequency(seen, deepest, physics))
        # The other waves are as fast as that step allows, or their surface would yield too easily.
        finest = 4 / grid.dx**2 + 4 / grid.dy**2 * (grid.ny > 1)
        tail = (_TAIL_TURN / self.accurate_step) ** 2 / (physics.gravity * deepest * finest)
        self.tail = min(tail, float(depth_average(waves.k, deepest).min()))
        spectra = waves.frequency, single(reciprocal(physics.gravity * waves.shallow_lift))
        self.terms = ModalTerms(shapes, SecondOrder.of(waves, points), drifts, *spectra, self.tail)


def _visible(tank: Tank) -> float:
    """The greatest wavenumber that a camera over the whole tank resolves."""
    area = tank.grid.length * tank.grid.width
    return min(_VISIBLE_WAVENUMBER, math.sqrt(4 * np.pi * _VISIBLE_WAVES / area))


def _padded(cells: int, after: int, wraps: bool) -> Indices:
    return np.pad(np.arange(cells), (1, after), "wrap" if wraps else "edge")


@kernel
def advance_together(
    basin: StaggeredBasin,
    waves: ModalTerms,
    work: StaggeredWork,
    water: Water,
    manning: Floats,
    duration: float,
) -> bool:
    """Half a drift, kicks and drifts in turn, and half a drift. Says whether all arrived."""
    shapes, members, currents = waves.shapes, len(manning), _currents(basin, water)
    for m in range(members):
        stepping.load(basin, _member(work, m), (water[0][m], water[1][m], water[2][m]))
    surfaces = work.eta.reshape(members, basin.ny + 3, basin.nx + 2)
    now, remaining, sound = int(np.int64(0)), duration, np.ones(members, np.bool_)
    while remaining > 1e-9 * duration:
        limit, gentle = _longest_step(basin, work, now, sound)
        steps = max(math.ceil(remaining / limit - 1e-9), 1)
        dt = remaining / steps
        steps = min(steps, stepping.STEPS_BETWEEN_REVIEWS if gentle else 1)
        linear, height, drift = response(waves, dt), analyse(shapes, surfaces), dt / 2
        for m in range(members):
            stepping.drift(basin, _member(work, m), now, drift)
            stepping.review(basin, _member(work, m), now, np.float64(manning[m]), dt)
        for step in range(steps):
            before, height = height, analyse(shapes, surfaces)
            amplitudes = _heads(waves, linear, height, before, drift, currents)
            heads = synthesise(shapes, shapes.chi, amplitudes)
            drift = dt if step < steps - 1 else dt / 2
            for m in range(members):
                member, head = _member(work, m), heads[m].ravel()
                add_scaled(head, member.lead, basin.tail)
                if gentle:
                    _add_kinetic_head(basin, member, head, now, dt)
                stepping.kick(basin, member, head, now, dt, gentle)
                stepping.drift(basin, member, 1 - now, drift)
            now = 1 - now
        remaining -= steps * dt
    arrived = True
    for m in range(members):
        is_sound = bool(sound[m] and largest_magnitude(work.eta[m]) < np.inf)
        fields, arrived = (water[0][m], water[1][m], water[2][m]), arrived and is_sound
        stepping.store(basin, _member(work, m), now if is_sound else -1, fields)
    return arrived


@kernel
def response(waves: ModalTerms, dt: float) -> Floats:
    """L - tail for each wave, with the leapfrog's error in its period taken out."""
    values = np.empty(len(waves.frequency), np.float32)
    for n in range(len(values)):
        omega = 2 / dt * math.sin(waves.frequency[n] * dt / 2)
        values[n] = omega**2 * waves.head_per_forcing[n] - waves.tail
    return values


@kernel
def _heads(
    waves: ModalTerms,
    linear: Floats,
    height: Floats,
    before: Floats,
    drift: float,
    currents: Floats,
) -> Floats:
    """Each wave's part of the head, from its height now and before the last drift."""
    second, members, count = waves.second_order, len(height), len(waves.second_order.k)
    long, midway = np.empty((members, count), np.float32), np.empty((members, count), np.float32)
    rise = np.empty((members, count), np.float32)
    for m in range(members):
        for n in range(count):
            a, earlier = height[m, n], before[m, n]
            long[m, n], midway[m, n] = a, (a + earlier) / 2
            rise[m, n] = (a - earlier) / drift - drift / 2 * second.stiffness[n] * a
    for axis in range(len(currents)):  # the rise as it is felt when drifting with the water
        slopes = sums(midway, waves.drifts[axis])
        for m in range(members):
            add_scaled(rise[m], slopes[m], currents[axis, m])
    fade, heads = fading(second, long, rise), np.empty(height.shape, np.float32)
    for m in range(members):
        for n in range(count):
            long[m, n], rise[m, n] = fade[m, n] * long[m, n], fade[m, n] * rise[m, n]
    taken = forcing(second, *products(*at_points(second, long, rise)))
    for m in range(members):
        for n in range(len(linear)):
            heads[m, n] = linear[n] * height[m, n]
        for n in range(count):
            heads[m, n] += waves.head_per_forcing[n] * fade[m, n] * taken[m, n]
    return heads


@kernel
def _currents(basin: StaggeredBasin, water: Water) -> Floats:
    """[x | y, member]: the mean velocity round each ring, as far as the last axis that is one."""
    means = np.zeros((2 if basin.wraps[1] else int(basin.wraps[0]), len(water[0])), np.float32)
    for axis in range(len(means)):
        for m in range(means.shape[1] * basin.wraps[axis]):
            velocity, total = water[1 + axis][m].ravel(), 0.0
            for c in range(len(velocity)):
                total += velocity[c]
            means[axis, m] = total / len(velocity)
    return means


@kernel
def _member(work: StaggeredWork, m: int) -> StaggeredWork:
    fields = (work.eta[m], work.velocity[m], work.fluxes[m], work.retained[m], work.lead[m])
    return StaggeredWork(*fields, work.head[m], work.factors[m], work.inflows[m])


@kernel
def _longest_step(
    basin: StaggeredBasin, work: StaggeredWork, now: int, sound: Mask
) -> tuple[float, bool]:
    """For all the members that are `sound`, from which it strikes any that has blown up."""
    limit, all_gentle = basin.longest_step, True
    for m in range(len(sound)):
        own, gentle = stepping.longest_step(basin, _member(work, m), now)
        sound[m] &= own > 0
        if sound[m]:
            limit, all_gentle = min(limit, own), all_gentle and gentle
    return limit, all_gentle


@kernel
def _add_kinetic_head(
    basin: StaggeredBasin, work: StaggeredWork, head: Floats, now: int, dt: float
) -> None:
    strides, spacings = (np.uint64(1), np.uint64(basin.nx + 2)), (basin.dx, basin.dy)
    ahead = work.velocity[1 - now]  # the kick is about to overwrite it
    for axis in range(2):
        slope = Real(terms.KINETIC_LEAD * basin.gravity * dt / spacings[axis])
        terms.pushed(
            ahead[axis], work.velocity[now, axis], head, basin.sills[axis], strides[axis], slope
        )
        stepping.wrap(basin, ahead[axis])
    terms.add_kinetic_head(head, ahead[0], ahead[1], strides[1], Real(basin.gravity))
    stepping.wrap(basin, head)
