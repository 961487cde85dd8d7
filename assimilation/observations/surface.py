"""A surface observed on the grid, as one observation for each node of the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assimilation.models.base import State
from assimilation.numerics.arrays import Floats, Mask, packed
from assimilation.numerics.cosines import cosine_basis
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import cholesky, draw_many_modes, member_mean, whiten
from assimilation.numerics.moving_average import MovingAverage
from assimilation.observations.data import Observation, Surface
from assimilation.observations.operator import Forecast, Innovations, LinearOperator
from assimilation.tank import Tank
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice, block_average

_LEAST_COVER = 0.05  # of a block
_UNSEEN = 1e4  # times the typical error, which keeps the matrices' shapes and weighs nothing
_WHITE_SHARE = 0.05  # of the error is taken as independent, whatever its correlation length
_PATTERN_SECONDS = (1.0, 3.0)  # the memory of the fixed pattern, at first and at most


@dataclass(frozen=True, eq=False)
class Blocks:
    """Means over each node's block. `error` is their standard error were cells fully correlated."""

    observed: Floats
    innovation: Floats
    error: Floats
    seen: Floats


def create(tank: Tank, basis: Basis, first: Observation) -> "SurfaceOperator | None":
    return SurfaceOperator(tank, basis, first.surface) if first.surface else None


def as_read(surface: Surface, state: State, tank: Tank) -> Floats:
    """The first member's elevation when the shutter reaches each cell, to first order in time."""
    if surface.delay is None:
        return np.asarray(state.elevation[0])
    return np.asarray(state.elevation[0] + surface.delay * state[:1].rise(tank)[0])


class SurfaceOperator:
    """Knows the instrument's footprint and correlated errors, and learns its steady error."""

    on_lattice = True

    def __init__(self, tank: Tank, basis: Basis, surface: Surface) -> None:
        lattice, self._basis, self._tank = basis.lattice, basis, tank
        grid, (ny, nx) = tank.grid, lattice.shape
        self._lattice, self._water = lattice, ~tank.solid
        self._blurred = MovingAverage(tank.grid, ~tank.solid, surface.footprint)
        half_turns = surface.footprint / (2 * np.pi)
        footprint = np.sinc(basis.wavenumbers * half_turns).prod(axis=0)
        self.response = (basis.block_response * footprint).astype(np.float32)
        spectrum = np.outer(
            _error_spectrum(grid.ny, ny, surface.correlation_length / grid.dy),
            _error_spectrum(grid.nx, nx, surface.correlation_length / grid.dx),
        )
        self._spectrum = (1 - _WHITE_SHARE) * spectrum + _WHITE_SHARE * spectrum.mean()
        self._correlation = lattice.covariance(self._spectrum)
        # Where the sides drive a flow, a steady shape may well be water.
        self._learns_pattern = surface.has_fixed_pattern and basis.domain.whole.closed
        self._pattern, self._pattern_age = np.zeros(lattice.size, np.float32), 0.0
        self._tilt: Floats = np.zeros_like(self._pattern)

    def places(self, observation: Observation) -> Floats:
        return self._lattice.positions if observation.surface else np.empty((0, 2))

    def innovations(
        self, forecasts: Sequence[Forecast], random: np.random.Generator
    ) -> list[Innovations]:
        return [
            self.compare(blocks, each.modes, 1.0, random)
            for each in forecasts
            if (blocks := self.read(each.observation.surface, each.mean))
        ]

    def linearise(
        self, observation: Observation, state: State, tank: Tank
    ) -> LinearOperator | None:
        if not (blocks := self.read(observation.surface, state)):
            return None
        columns = np.column_stack([np.eye(self._lattice.size), blocks.innovation])
        whitened = whiten(cholesky(self.error_covariance(blocks)), columns)
        wet = np.maximum(self._lattice.average(self._water.astype(np.float32)), 1e-6)
        return _LinearSurface(self._lattice, whitened[:, :-1] / wet, self._water, whitened[:, -1])

    @cached_property
    def matrix(self) -> Floats:
        """H, as [node, mode of the elevation]."""
        return np.ascontiguousarray(self._basis.to_nodes(np.diag(self.response)).T)

    def read(self, surface: Surface | None, forecast: State) -> Blocks | None:
        """Compare with the mean forecast cell by cell, so that holes bias nothing."""
        if surface is None:
            return None
        expected = self._blurred(as_read(surface, forecast, self._tank))
        fields = (packed(surface.elevation), packed(surface.variance), expected)
        cover, weight, height, innovation = self._lattice.average(_weighted(fields, self._water))
        weight *= cover > _LEAST_COVER
        if not (used := np.count_nonzero(weight)):
            return None
        typical = np.sort(weight)[used // 2 - used]
        return Blocks(
            *_block_means(weight, height, innovation, self._pattern + self._tilt, typical)
        )

    def predict(self, modes: Floats) -> Floats:
        """What each member adds to the mean forecast of the observations."""
        return self._basis.to_nodes(self.response * (modes[:, 0] - member_mean(modes[:, 0])))

    def compare(
        self, blocks: Blocks, modes: Floats, error_scale: float, random: np.random.Generator
    ) -> Innovations:
        error = blocks.error * np.float32(np.sqrt(error_scale))
        draws = self._lattice.to_nodes(draw_many_modes(random, len(modes), self._spectrum))
        covariance = self.error_covariance(blocks, error_scale)
        heights = modes[:, 0] - member_mean(modes[:, 0])
        predicted = self._basis.to_nodes(self.response * heights)
        found = (blocks.innovation, predicted, error * draws, covariance, blocks.seen)
        return Innovations(*found, self.matrix, heights)

    def error_covariance(self, blocks: Blocks, error_scale: float = 1.0) -> Floats:
        """R, as [node, node]."""
        error = blocks.error * np.float32(np.sqrt(error_scale))
        covariance = self._correlation * error
        covariance *= error[:, None]
        return covariance

    def modal_error(self, blocks: Blocks) -> Floats:
        """The error variance of each mode of `seen * innovation`."""
        errors = blocks.seen * blocks.error
        return np.asarray(self._modal_spectrum * (errors @ errors / len(errors)))

    @cached_property
    def _modal_spectrum(self) -> Floats:
        duals = self._basis.from_nodes(np.eye(self._lattice.size, dtype=np.float32))
        return np.asarray(np.sum(duals * (self._correlation @ duals), axis=0, dtype=float) + 1e-12)

    def error_of_sum(self, blocks: Blocks, shares: Floats) -> float:
        """The error variance of `shares @ observed`."""
        scaled = shares * blocks.error
        return float(scaled @ self._correlation @ scaled)

    def allow_for(self, misreading: Floats) -> None:
        """Take the heights of the first waves as a steady error too."""
        self._tilt = self.matrix[:, : len(misreading)] @ misreading

    def learn_pattern(self, blocks: Blocks, duration: float) -> None:
        """Follow the innovations' mean over time. The mean level is left to the water."""
        if not self._learns_pattern:
            return
        self._pattern_age += duration
        memory = min(_PATTERN_SECONDS[0] + self._pattern_age, _PATTERN_SECONDS[1])
        limit = 2 * blocks.error
        steady = np.minimum(np.maximum(blocks.innovation, -limit), limit)
        steady -= steady @ blocks.seen / blocks.seen.sum()
        self._pattern += min(duration / memory, 0.05) * blocks.seen * steady


@dataclass(eq=False)
class _LinearSurface:
    """The means over the blocks. The blur and the shutter are left to the misfit."""

    lattice: Lattice
    whitening: Floats  # R^-1/2, over the water's share of each block
    water: Mask
    misfit: Floats

    def tangent(self, water: Sequence[Floats]) -> Floats:
        return self.whitening @ self.lattice.average(water[0] * self.water)

    def add_adjoint(self, weights: Floats, water: Sequence[Floats]) -> None:
        water[0][:] += self.water * self.lattice.spread(weights @ self.whitening)


def _error_spectrum(cells: int, nodes: int, length: float) -> Floats:
    """Along one axis, the modes' variances in the block means of errors that a box has smoothed."""
    reach = min(int(length), cells)
    correlation = 1 - np.abs(np.arange(-reach, reach + 1)) / max(length, 1)
    modes = cosine_basis(nodes) @ block_average(cells, nodes)
    spread = [np.convolve(mode, correlation)[reach : reach + cells] for mode in modes]
    return np.asarray(np.sum(spread * modes, axis=1))


@kernel
def _weighted(fields: tuple[Floats, Floats, Floats], water: Mask) -> Floats:
    """From the reading, its variance and the forecast: 1 where it is valid, the precision there,
    and that times the reading and times the innovation.
    """
    terms, zero = np.empty((4, *water.shape), np.float32), np.float32(0)
    for j in range(len(water)):
        observed, variance, expected = fields[0][j], fields[1][j], fields[2][j]
        for i in range(len(observed)):
            valid = water[j, i] & (abs(observed[i] + variance[i]) < np.inf)
            precision = np.float32(1) / max(variance[i], np.float32(1e-14)) if valid else zero
            reading = observed[i] if valid else zero
            terms[0, j, i], terms[1, j, i], terms[2, j, i] = valid, precision, precision * reading
            terms[3, j, i] = precision * (reading - expected[i])
    return terms


@kernel
def _block_means(
    weight: Floats, height: Floats, innovation: Floats, steady: Floats, typical: np.float32
) -> Floats:
    """The fields of `Blocks`, from weighted sums. The innovation loses the `steady` error."""
    blocks = np.zeros((4, len(weight)), np.float32)
    for n in range(len(weight)):
        blocks[2, n] = _UNSEEN / np.sqrt(typical)
        if weight[n] > 0:
            blocks[0, n], blocks[1, n] = (
                height[n] / weight[n],
                innovation[n] / weight[n] - steady[n],
            )
            blocks[2, n], blocks[3, n] = 1 / np.sqrt(weight[n]), min(weight[n] / typical, 1)
    return blocks
