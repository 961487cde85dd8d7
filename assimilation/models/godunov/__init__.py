"""Shallow water by finite volumes: MUSCL, the HLL Riemann solver and two-stage Runge-Kutta.

    d(eta)/dt + div(h u) = 0
    d(h u)/dt + div(h u u) + g h grad(eta) = -g n^2 |u| u / h^(1/3) + other forces

The hydrostatic reconstruction (Audusse et al. 2004) keeps a lake at rest and depths positive.
Pressures enter only as differences of eta, so that small waves survive float32.

Fields are flat, padded arrays as in the staggered scheme. Index c is a cell and the face behind it,
where the two cells' slopes give the states `left` and `right`:

         c - along      face c        c
      |------o------left  |  right----o------|
"""
