"""Model noise under an observed surface, adapted mode by mode from the innovations."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.noise import momentum_kicks
from assimilation.methods.filter.taper import gaspari_cohn

import os
P = dict(share=0.001, mem=6.0, thr=9.0, gain=0.5, pool=3.0, floor=5e-5, ex=0.7, tune=1, qt=3.0, wait=15, early=0.0, decay=0.1, up=10.0, rate=0.05, spill=0.1, neigh=3.0, beta=0.05, taper=6.0, sp=1.0, rs=1, low=0.25, first=0.1)
P.update(eval(os.environ.get("TS", "{}")))


class AdaptiveSpectrum:
    def __init__(self, basis: Basis, response: Floats) -> None:
        self._basis, self._response = basis, np.maximum(response, 0.3)
        ny, nx = basis.lattice.shape
        self._near = (_neighbourhood(ny, P["neigh"]), _neighbourhood(nx, P["neigh"]).T)
        self._energy = np.zeros((ny, nx))
        self._echo, self._echo_power = np.zeros((ny, nx), complex), np.zeros((ny, nx))
        self._age = 0.0
        self.share = P["share"]
        self.error_scale = 1.0
        self.speed = 0.0

    def _pooled(self, values: Floats) -> Floats:
        return self._near[0] @ values @ self._near[1]

    def adapt(self, innovation, spread, error, signal, duration, learn=True):
        expected = spread + error
        turn = self._basis.frequency * duration
        ratio = innovation**2 / expected
        surprise = np.maximum(self._pooled(ratio * expected) - P["pool"] * self._pooled(expected), 0) * (self._pooled(ratio) > P["pool"])
        if duration == 0:
            k = self._basis.lattice.k
            surprise = surprise + P["first"] * error / (1 + (k * 0.025) ** 2) ** 2 * 10
        elif learn:
            self._age += duration
            fade = 1 - 1 / P["mem"]
            heard = self._echo * fade * np.exp(1j * turn)
            self._echo_power *= fade**2
            self._energy += min(1.0, duration / min(self._age, 0.5)) * (signal**2 - self._energy)
            weight = self._energy / (self._energy + 10 * expected)
            weight = weight**2
            agreement = innovation * heard.real / np.sqrt(expected * (self._echo_power / 2 + 1e-30))
            pull = np.sum(weight * np.clip(agreement, -3, 3)) / np.sqrt(np.sum(weight**2) + 1)
            self.share = float(np.clip(self.share * np.exp(P["rate"] * pull * (self._age > P['wait'] / 30)), 1e-5, P['up']))
            self._echo = heard + innovation
            self._echo_power += expected + surprise
            excess = np.maximum(np.abs(self._echo) ** 2 - P["thr"] * self._echo_power, 0)
            surprise += P["gain"] * excess / P["mem"] ** 2
            quiet = spread < error
            if quiet.sum() > 10 and P["rs"]:
                measured = np.median(ratio[quiet]) / 0.455
                self.error_scale = float(np.clip(self.error_scale * np.clip(measured, 0.5, 2) ** 0.1, P["low"], 9))
        energy = self._energy + P["spill"] * self._pooled(self._energy)
        kicks = self.share * (1 + (P['early'] / (self._age + .03)) ** 2) * energy * (error / (energy + error)) ** (1 - P['ex']) * turn + P["floor"] * error * duration * 30 / (1 + (self._basis.lattice.k * 0.025) ** 2)
        self.speed = float(np.sqrt(np.mean(kicks * self._basis.speed_per_height**2) / max(duration, 1e-9)))
        return momentum_kicks(self._basis, kicks, duration) + surprise / self._response**2


def _neighbourhood(modes: int, reach: float) -> Floats:
    weights = gaspari_cohn(np.abs(np.subtract.outer(np.arange(modes), np.arange(modes))), reach + 1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), float)
