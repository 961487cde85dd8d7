"""Localization: far-apart places are not allowed the correlation that a small sample gives them."""

import numpy as np

from assimilation.numerics.arrays import Floats


def gaspari_cohn(distance: Floats, cutoff: float) -> Floats:
    """Gaspari and Cohn 1999, eq. 4.10: positive definite, 1 at no distance and 0 from `cutoff`."""
    r = np.minimum(2 * distance / cutoff, 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (2 * r**2 + 4 * r - 1) / (24 * np.maximum(r, 1.0))
    return np.asarray(np.where(r < 1, near, far), np.float32)


def taper_between(these: Floats, those: Floats, cutoff: float) -> Floats:
    """[this, that], for positions given as [place, x | y]."""
    apart = [np.subtract.outer(these[:, axis], those[:, axis]) for axis in range(2)]
    return gaspari_cohn(np.hypot(apart[0], apart[1]).astype(np.float32), cutoff)
