"""`4dvar`: incremental 4D-Var, with the tangent linear and adjoint of the staggered scheme."""

from assimilation.methods.four_d_var.estimator import create

__all__ = ["create"]
