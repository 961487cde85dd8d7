"""The covariance of the longest waves' errors, carried along exactly by linear theory.

A few dozen members cannot tell how hundreds of waves depend on each other, and that is what says
how the water goes on where it is not seen. For linear waves it needs no sample (Kalman 1960):

    forecast:  P <- M P M' + Q        analysis:  P <- P - P H' (H P H' + R)^-1 H P

Vectors are [..., height | quadrature, wave].
"""

from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats, single
from assimilation.numerics.jit import kernel

_ROUNDING = 1e-5  # of each variance is kept, or float32 could leave P short of positive


@dataclass(frozen=True, eq=False)
class Transition:
    """M: each wave turns and fades, and then `mixing[field]` acts from the right, if given."""

    cosine: Floats
    sine: Floats
    mixing: Floats | None = None

    @classmethod
    def turning(cls, angle: Floats, left: Floats, mixing: Floats | None) -> "Transition":
        return cls(single(left * np.cos(angle)), single(left * np.sin(angle)), mixing)

    def __call__(self, waves: Floats) -> Floats:
        turned = _turned(waves, self.cosine, self.sine)
        return turned if self.mixing is None else mixed(turned, self.mixing)

    def transposed(self, waves: Floats) -> Floats:
        waves = waves if self.mixing is None else mixed(waves, self.mixing.mT)
        return _turned(waves, self.cosine, -self.sine)


def mixed(waves: Floats, mixing: Floats) -> Floats:
    return np.stack([waves[..., n, :] @ mixing[n] for n in range(2)], -2)


def _turned(waves: Floats, cosine: Floats, sine: Floats) -> Floats:
    height, quadrature = waves[..., 0, :], waves[..., 1, :]
    return np.stack([cosine * height + sine * quadrature, cosine * quadrature - sine * height], -2)


@dataclass(frozen=True, eq=False)
class WaveCovariance:
    """P, with all the heights before all the quadratures."""

    matrix: Floats

    @classmethod
    def certain(cls, count: int) -> "WaveCovariance":
        return cls(np.zeros((2 * count, 2 * count), np.float32))

    @property
    def count(self) -> int:
        return len(self.matrix) // 2

    def times(self, waves: Floats) -> Floats:
        return (waves.reshape(len(waves), -1) @ self.matrix).reshape(waves.shape)

    def times_heights(self, heights: Floats) -> Floats:
        return (heights @ self.matrix[: self.count]).reshape(len(heights), 2, -1)

    def observed(self, operator: Floats) -> Floats:
        """H P H', for an H on the heights."""
        count = self.count
        return operator[:, :count] @ self.matrix[:count, :count] @ operator[:, :count].T

    def advanced(self, transition: Transition) -> "WaveCovariance":
        matrix, count = np.empty_like(self.matrix), self.count
        _turn_both_sides(matrix, self.matrix, transition.cosine, transition.sine)
        if (mixing := transition.mixing) is not None:
            blocks = matrix.reshape(2, count, 2, count)
            for row, column in ((0, 0), (0, 1), (1, 1)):
                blocks[row, :, column] = mixing[row].T @ blocks[row, :, column] @ mixing[column]
            blocks[1, :, 0] = blocks[0, :, 1].T
        return WaveCovariance(matrix)

    def add_noise(self, variance: Floats) -> None:
        """Of independent waves, as [height | quadrature, wave]."""
        self.matrix.flat[:: len(self.matrix) + 1] += variance[:, : self.count].ravel()

    def reduced(self, explained: Floats) -> "WaveCovariance":
        """`explained` is (H P H' + R)^-1/2 H P, as [observation, 2, wave]."""
        rows = explained.reshape(len(explained), -1)
        taken = rows.T @ rows
        taken.flat[:: len(taken) + 1] -= _ROUNDING * self.matrix.diagonal()
        # Nothing reduces what rounding has left unsymmetric, so it would come to matter.
        return WaveCovariance((self.matrix + self.matrix.T) / 2 - taken)


@kernel
def _turn_both_sides(result: Floats, matrix: Floats, cosine: Floats, sine: Floats) -> None:
    n = cosine.size
    for i in range(n):
        aa, ab, ba, bb = matrix[i, :n], matrix[i, n:], matrix[n + i, :n], matrix[n + i, n:]
        to_aa, to_ab, to_ba, to_bb = (
            result[i, :n],
            result[i, n:],
            result[n + i, :n],
            result[n + i, n:],
        )
        c, s = cosine[i], sine[i]
        for j in range(n):
            top_a, top_b = c * aa[j] + s * ba[j], c * ab[j] + s * bb[j]
            low_a, low_b = c * ba[j] - s * aa[j], c * bb[j] - s * ab[j]
            to_aa[j], to_ab[j] = (
                cosine[j] * top_a + sine[j] * top_b,
                cosine[j] * top_b - sine[j] * top_a,
            )
            to_ba[j], to_bb[j] = (
                cosine[j] * low_a + sine[j] * low_b,
                cosine[j] * low_b - sine[j] * low_a,
            )
