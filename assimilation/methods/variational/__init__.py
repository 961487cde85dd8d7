"""Incremental 4D-Var, with the tangent linear and adjoint of the staggered scheme."""
