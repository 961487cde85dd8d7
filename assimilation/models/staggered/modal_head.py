"""The derivative of the pressure head in a flat rectangle: dispersion and its second order."""

import numpy as np

from assimilation.models.staggered.dispersion import Dispersion
from assimilation.models.staggered.second_order import add_second_order, fading, products
from assimilation.numerics.arrays import Floats


class ModalHead:
    """The smooth part of the head, about a surface `eta` that has made this `rise` in `dt`.

    Its second order is linear maps to a lattice, products there, and linear maps back.
    """

    def __init__(self, plan: Dispersion, eta: Floats, rise: Floats, dt: float) -> None:
        self._plan, self._second = plan, plan.second_order
        second = plan.second_order
        self._kept = np.s_[: second.from_eta.shape[1], : second.from_eta.shape[3]]
        catching_up = dt / 2 * second.from_eta[0, :, 2:] * second.from_rise
        self._from_eta, self._from_rise = second.from_eta + catching_up, second.from_rise / dt

        eta, rise = self._to_modes(eta), self._to_modes(rise)
        head = plan.response * eta
        add_second_order(head, eta, eta - rise, second, np.float32(dt))
        self.value = self._from_modes(head)
        fade = fading(eta, eta - rise, second, np.float32(dt))  # held fixed
        self._slopes = np.float32(fade) * _product_slopes(self._on_lattice(eta, rise))

    def tangent(self, eta: Floats, rise: Floats) -> Floats:
        eta, second = self._to_modes(eta), self._second
        fields = self._on_lattice(eta, self._to_modes(rise))
        change = np.einsum("kynx,knaybx->aybx", fields, self._slopes)
        head = self._plan.response * eta
        forces = _by_kind(second.y_duals, change, second.x_duals)
        head[self._kept] += np.einsum("kjni,kjni->ji", second.to_head, forces)
        return self._from_modes(head)

    def adjoint(self, head: Floats) -> tuple[Floats, Floats]:
        """What the surface and its rise each owe."""
        head, second = self._to_modes(head), self._second
        forces = second.to_head * head[self._kept][:, None]
        change = _by_kind(second.y_duals.mT, forces, second.x_duals.mT)
        fields = np.einsum("aybx,knaybx->kynx", change, self._slopes)
        modes = _by_kind(second.y_shapes.mT, fields, second.x_shapes.mT)
        eta, rise = self._plan.response * head, np.zeros_like(head)
        eta[self._kept] += np.einsum("kjni,kjni->ji", self._from_eta, modes)
        rise[self._kept] = np.einsum("kjni,kjni->ji", self._from_rise, modes)
        return self._from_modes(eta), self._from_modes(rise)

    def _on_lattice(self, eta: Floats, rise: Floats) -> Floats:
        modes = self._from_eta * eta[self._kept][:, None]
        modes += self._from_rise * rise[self._kept][:, None]
        return _by_kind(self._second.y_shapes, modes, self._second.x_shapes)

    def _to_modes(self, field: Floats) -> Floats:
        plan = self._plan
        return plan.y_modes @ field.reshape(plan.y_modes.shape[1], -1) @ plan.x_modes_t

    def _from_modes(self, modes: Floats) -> Floats:
        return (self._plan.y_modes_t @ (modes @ self._plan.x_modes)).ravel()


def _by_kind(along_y: Floats, values: Floats, along_x: Floats) -> Floats:
    """Apply one matrix on each side of `values[kind, y, field, x]`."""
    kinds, rows, fields, columns = values.shape
    lines = (along_y @ values.reshape(kinds, rows, -1)).reshape(kinds, -1, columns)
    return (lines @ along_x).reshape(kinds, along_y.shape[1], fields, along_x.shape[2])


def _product_slopes(fields: Floats) -> Floats:
    """By each [kind, field]. Products are quadratic and local, so central differences are exact."""
    slopes = []
    for kind, field in np.ndindex(3, 3):
        step = np.zeros_like(fields)
        step[kind, :, field] = size = np.abs(fields[kind, :, field]).max() + 1e-6
        slopes.append((products(fields + step) - products(fields - step)) / (2 * size))
    return np.reshape(slopes, (3, 3, *slopes[0].shape))
