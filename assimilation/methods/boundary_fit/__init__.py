"""`3dvar`, `ienks` and `bfn`: steady boundary values from gauges (Defforge et al. 2018)."""

from assimilation.methods.boundary_fit.estimator import create

__all__ = ["create"]
