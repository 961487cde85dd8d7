"""`4denvar`: an ensemble fitted to a window of observations at once (Yang and Mémin 2017)."""

from assimilation.methods.four_d_envar.estimator import create

__all__ = ["create"]
