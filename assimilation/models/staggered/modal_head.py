"""The derivative of the modal form's pressure head: dispersion and its second order."""

import numpy as np

from assimilation.models.staggered.modal import ModalDispersion, response
from assimilation.numerics.arrays import Floats, packed
from assimilation.waves.modes import reciprocal
from assimilation.waves.second_order import at_points, fading, forcing, products

_NUDGE = 0.01


class ModalHead:
    """The waves' part of the head, for a step `dt`, about a `surface` of eta and its last rise.

    That rise took `drift` seconds. The second order is a linear map to points, products there, and
    a linear map back. Its fading follows one number, the energy.
    """

    def __init__(
        self, modal: ModalDispersion, surface: Floats, dt: float, drift: float, current: Floats
    ) -> None:
        self._modal, self._second = modal, second = modal, modal.terms.second_order
        self._response, self._drift = response(modal.terms, dt), float(drift)
        self._current, self._count = current, len(second.k)
        height, rate, self._by_current = self._motion(surface)
        motion = np.concatenate([height[:, : self._count], rate])
        self._fade = fade = fading(second, motion[:1], rate)
        self._to_head = fade * modal.terms.head_per_forcing[: self._count]
        fields = at_points(second, fade * motion[:1], fade * rate)
        self._slopes = _product_slopes(_stacked(*fields))
        taken = forcing(second, *products(*fields))
        self.value = self._head(height, taken)

        # How the forcing changes through the fading when all the waves grow, and what grows them.
        larger, smaller = (fading(second, *(motion[:, None] * (1 + n * _NUDGE))) for n in (1, -1))
        change = np.float32((larger - smaller) / (2 * _NUDGE))
        self._by_growth = self._forcing(*(change * motion)) + change * reciprocal(fade) * taken
        growth = motion * (second.stiffness > 0)
        growth[1] *= reciprocal(second.stiffness)
        self._growth = growth / (np.vdot(growth, motion) + np.float32(1e-30))

    def tangent(self, surface: Floats, current: Floats) -> Floats:
        height, rate, _ = self._motion(surface)
        rate += current @ self._by_current
        motion = np.concatenate([height[:, : self._count], rate])
        faded = self._by_growth * np.vdot(self._growth, motion)
        return self._head(height, self._forcing(*(self._fade * motion)) + faded)

    def adjoint(self, head: Floats) -> tuple[Floats, Floats]:
        """What eta and its rise owe, but for each cell's share of the water; and the current."""
        modal, second, points = self._modal, self._second, self._second.points
        head = modal.terms.shapes.potentials_transposed(head.reshape(1, *modal.shape))[0]
        taken = self._to_head[0] * head[: self._count]
        energies = taken * [second.lift, -second.shallow_lift] @ points.values
        fluxes = -(taken @ points.surface_slopes).reshape(2, -1)
        change = points.weights * np.concatenate([energies, fluxes])
        fields = np.einsum("pfc,pc->fc", self._slopes, change)
        motion = fields[:3] @ points.values.T
        motion[1:] += second.per_lift * (fields[3:7].reshape(2, -1) @ points.surface_slopes.T)
        motion[1:] += second.per_shallow_lift * (fields[7:].reshape(2, -1) @ points.mean_slopes.T)
        height, rate, acceleration = self._fade * motion
        grown = np.vdot(self._by_growth, taken) * self._growth
        rate += grown[1]
        height += grown[0] - second.stiffness * (acceleration + self._drift / 2 * rate)
        carried = self._current @ (modal.terms.drifts @ rate) if self._current.any() else 0
        owed = np.zeros((2, len(head)), np.float32)
        owed[:, : self._count] = height + carried, rate / self._drift - carried / 2
        owed[0] += self._response * head
        return modal.terms.shapes.surfaces(owed).reshape(2, -1), self._by_current @ rate

    def _motion(self, surface: Floats) -> tuple[Floats, Floats, Floats]:
        """Every wave's height, how fast the longer ones rise, and what a unit current adds."""
        modal, second = self._modal, self._second
        amplitudes = modal.terms.shapes.analyse(surface.reshape(2, *modal.shape))
        height, rise = amplitudes[:, : self._count]
        rate = rise / self._drift - self._drift / 2 * second.stiffness * height
        carried = np.zeros((2, self._count), np.float32)
        if any(modal.waves.tank.wraps):
            carried = (height - rise / 2) @ modal.terms.drifts
            rate += self._current @ carried
        return amplitudes[:1], rate[None], carried

    def _forcing(self, height: Floats, rate: Floats) -> Floats:
        """Its change, for a change in the faded waves."""
        fields = _stacked(*at_points(self._second, packed(height[None]), packed(rate[None])))
        change = np.einsum("pfc,fc->pc", self._slopes, fields)
        return forcing(self._second, packed(change[:2]), packed(change[2:]).reshape(1, -1))

    def _head(self, height: Floats, taken: Floats) -> Floats:
        head = self._response * height
        head[:, : self._count] += self._to_head * taken
        return self._modal.terms.shapes.potentials(head).ravel()


def _stacked(scalars: Floats, surface: Floats, mean: Floats) -> Floats:
    """[field, point]: eta, w and dw/dt, then x and y of each of V, dV/dt, u and du/dt."""
    return np.concatenate([each.reshape(-1, scalars.shape[1]) for each in (scalars, surface, mean)])


def _product_slopes(fields: Floats) -> Floats:
    """[product, field, point], for the two energies and the two fluxes of `products`."""
    (eta, w, w_rate), (top, top_rate, u, u_rate) = fields[:3], fields[3:].reshape(4, 2, -1)
    slopes = np.zeros((4, *fields.shape), np.float32)
    slopes[0, :5], slopes[1, 7:9] = (w_rate, w, eta, *top), u
    slopes[2:, 0], slopes[2:, 1] = top_rate - u_rate, top - u
    slopes[2, 3::2] = slopes[3, 4::2] = w, eta, -w, -eta
    return slopes
