"""The sea beyond the open sides, learnt from the waves that have come in.

What the margins absorb, they replace by random waves of that sea. Its covariance is the mean of
z z* over time, for z = height + i quadrature. Waves of one frequency keep their phases to each
other, which is what gives the sea its direction.
"""

import numpy as np
from scipy.linalg import cholesky

from assimilation.numerics.arrays import Floats, single
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.numerics.taper import gaspari_cohn
from assimilation.waves.basis import WaveBasis

# In crossings of the margins. A mode counts only as far as it rings at its own frequency, or the
# edges of the view would pass for long waves.
_MEMORY, _RINGING = 1.5, 0.5
_LIKE_FREQUENCIES = 1.0  # radians in a crossing
_UNSEEN = 1.5  # the sea's energy over the estimate's, which has little of it in the margins
_ANY_DIRECTION = 0.02  # of the energy at like frequencies
_CALM = 0.02  # of the depth: the height of waves that may come at any time, as when a paddle starts
_DEEP = 0.1  # of the margins' breadth: the depth beyond which that height and its length stay put


class IncomingWaves:
    """Among the first `count` modes."""

    def __init__(self, basis: WaveBasis, count: int) -> None:
        self._crossing, self._frequency = basis.domain.crossing, basis.frequency[:count]
        apart = np.abs(np.subtract.outer(self._frequency, self._frequency))
        alike = gaspari_cohn(apart * self._crossing, _LIKE_FREQUENCIES).round(5)
        self._alike = single(_UNSEEN * alike)
        self._near = gaspari_cohn(apart, self._frequency[-1] / 8)
        self._near /= self._near.sum(axis=1, keepdims=True)
        deep = _DEEP * basis.domain.breadth
        squared = (basis.k[:count] * deep) ** 2
        shape = squared / (1 + squared) ** 3 + 1e-4
        self._calm = 2 * (_CALM * min(basis.waves.depth, deep)) ** 2 * shape / shape.sum()
        self._ringing, self._age = np.zeros(count, np.complex64), 0.0
        self._sea, self._seconds = np.zeros((count, count), np.complex64), 0.0
        self._recent: list[np.ndarray] = []

    def learn(self, waves: Floats, duration: float) -> None:
        """`waves` is the estimate, as [height | quadrature, mode]."""
        height, quadrature = waves[:, : len(self._sea)] * (self._frequency > 0)
        self._age, self._seconds = self._age + duration, self._seconds + duration
        self._ringing *= np.exp(-1j * self._frequency * duration)
        self._ringing += self._share(duration, _RINGING) * (
            height + 1j * quadrature - self._ringing
        )
        self._recent.append(self._ringing.copy())

    def _share(self, duration: float, crossings: float) -> float:
        return min(duration / min(self._age, crossings * self._crossing), 1) if duration else 1.0

    def draw(
        self, random: np.random.Generator, members: int, renewed: Floats
    ) -> tuple[Floats, Floats]:
        """The members' new waves, and their covariance."""
        self._take_in()
        energy = self._sea.real.diagonal()
        calm = self._calm / (1 + 2 * energy.sum() / self._calm.sum()) ** 2  # a known sea takes over
        floor = _ANY_DIRECTION * self._near @ energy + calm + 1e-3 * energy
        root = cholesky(
            self._sea * self._alike + np.diag(single(floor)), lower=True, check_finite=False
        )
        heights = renewed[0] @ np.hstack([root.real, -root.imag])
        root = np.vstack([heights, renewed[1] @ np.hstack([root.imag, root.real])]) * 0.5**0.5
        draws = draw_modes(random, members, np.ones(len(root))) @ root.T
        return draws.reshape(members, 2, -1), root @ root.T

    def _take_in(self) -> None:
        if not self._recent:
            return
        z = np.array(self._recent)
        latest, share = z.T @ z.conj() / len(z), self._share(self._seconds, _MEMORY)
        # A sea that doubles its energy is a new one.
        share = max(share, 1 - 2 * self._sea.real.trace() / (latest.real.trace() + 1e-30))
        self._sea += np.float32(share) * (latest - self._sea)
        self._recent, self._seconds = [], 0.0
