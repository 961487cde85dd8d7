"""The fields that estimators correct, as the lattice's modes, and how they lie on the grid."""

from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.tank import Physics
from assimilation.waves.dispersion import wave_frequency, wave_response
from assimilation.waves.lattice import Lattice


class Shapes(NamedTuple):
    """The modes of one of elevation, u and v where the model keeps it, and their duals."""

    y_shapes: Floats  # [y, mode]
    x_shapes: Floats  # [mode, x]
    y_duals: Floats  # [mode, y]
    x_duals: Floats  # [x, mode]


class Basis:
    """Elevation with both velocities or, if `irrotational`, with its quadrature.

    The quadrature is d(eta)/dt / omega: a mode's curl-free velocity, as the height that it turns
    into a quarter of a period later. Height cannot see weak vortices, so increments with curl
    would leave eddies that nothing removes.
    """

    def __init__(
        self, lattice: Lattice, physics: Physics, depth: float, staggered: bool, irrotational: bool
    ) -> None:
        self.lattice, self.irrotational = lattice, irrotational
        self.fields = 2 if irrotational else 3
        grid, (ny, nx) = lattice.grid, lattice.shape
        response = wave_response(lattice.k, depth, physics)
        self.frequency = wave_frequency(lattice.k, depth, physics)
        self.speed_per_height = np.sqrt(physics.gravity * response / depth)

        # The wavenumbers that differences see make a gradient exactly curl-free on the grid.
        kx = 2 / grid.dx * np.sin(lattice.kx * grid.dx / 2)
        ky = 2 / grid.dy * np.sin(lattice.ky * grid.dy / 2)
        heading = np.stack(np.broadcast_arrays(kx, ky)) / np.maximum(np.hypot(kx, ky), 1e-30)
        self._to_velocity = (-heading * self.speed_per_height).astype(np.float32)
        self._to_quadrature = (-heading / self.speed_per_height).astype(np.float32)

        x, y = _axis(nx, grid.nx), _axis(ny, grid.ny)
        x_flow = _axis(nx, grid.nx, staggered, sine=irrotational)
        y_flow = _axis(ny, grid.ny, staggered, sine=irrotational)
        self.shapes = (_shapes(y, x), _shapes(y, x_flow), _shapes(y_flow, x))
        self._x_sines = _axis(nx, nx, sine=True)[0] @ _axis(nx, nx)[1].T
        self._y_sines = _axis(ny, ny)[1] @ _axis(ny, ny, sine=True)[0].T

    def from_primitive(self, modes: Floats) -> Floats:
        """From the modes of elevation, u and v."""
        if not self.irrotational:
            return modes
        quadrature = modes[:, 1] * self._to_quadrature[0] + modes[:, 2] * self._to_quadrature[1]
        return np.stack([modes[:, 0], quadrature], axis=1)

    def to_primitive(self, modes: Floats) -> Floats:
        if not self.irrotational:
            return modes
        return np.concatenate([modes[:, :1], modes[:, 1:] * self._to_velocity], axis=1)

    def from_waves(self, waves: Floats) -> Floats:
        """From the modes of elevation and quadrature."""
        if self.irrotational:
            return waves
        u, v = (waves[:, 1] * factor for factor in self._to_velocity)
        return np.stack([waves[:, 0], u @ self._x_sines, self._y_sines @ v], axis=1)


def _axis(
    modes: int, cells: int, on_faces: bool = False, sine: bool = False
) -> tuple[Floats, Floats]:
    """Shapes and duals, both [mode, point], scaled to be orthonormal on the lattice."""
    position = (np.arange(cells + 1) if on_faces else np.arange(cells) + 0.5) / cells
    shapes = np.sqrt(2 / modes) * (np.sin if sine else np.cos)(
        np.pi * np.outer(np.arange(modes), position)
    )
    shapes[0] /= np.sqrt(2)
    duals = shapes * modes / cells
    if on_faces:
        duals[:, [0, -1]] /= 2
    return shapes.astype(np.float32), duals.astype(np.float32)


def _shapes(y: tuple[Floats, Floats], x: tuple[Floats, Floats]) -> Shapes:
    return Shapes(*(np.ascontiguousarray(each) for each in (y[0].T, x[0], y[1], x[1].T)))
