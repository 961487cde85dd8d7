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
from assimilation.numerics.linear_algebra import less_squares, times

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
    return np.stack([times(waves[..., n, :], mixing[n]) for n in range(2)], -2)


def _turned(waves: Floats, cosine: Floats, sine: Floats) -> Floats:
    pairs = np.array(waves, np.float32, order="C")
    _turn(pairs.reshape(-1, 2, len(cosine)), cosine, sine)
    return pairs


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
        return times(heights, self.matrix).reshape(len(heights), 2, -1)

    @property
    def heights(self) -> Floats:
        """The covariance among the heights alone."""
        return self.matrix[: self.count, : self.count]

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
        self.matrix.ravel()[:: len(self.matrix) + 1] += variance[:, : self.count].ravel()

    def reduced(self, explained: Floats) -> "WaveCovariance":
        """`explained` is (H P H' + R)^-1/2 H P, as [observation, 2, wave]."""
        reduced = less_squares(self.matrix, explained.reshape(len(explained), -1))
        reduced.ravel()[:: len(reduced) + 1] += _ROUNDING * self.matrix.diagonal()
        return WaveCovariance(reduced)


@kernel
def _turn(waves: Floats, cosine: Floats, sine: Floats) -> None:
    for m in range(len(waves)):
        height, quadrature = waves[m, 0], waves[m, 1]
        for n in range(cosine.size):
            a, b = height[n], quadrature[n]
            height[n], quadrature[n] = cosine[n] * a + sine[n] * b, cosine[n] * b - sine[n] * a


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
