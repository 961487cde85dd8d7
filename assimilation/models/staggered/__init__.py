"""Shallow water with dispersion, on a staggered grid (Stelling and Duinmeijer 2003).

    d(eta)/dt + div(h u) = 0
    du/dt + (u . grad) u + g grad(L eta) = -g n^2 |u| u / h^(4/3) + other forces

h is the depth and u its average velocity. L is 1 for hydrostatic flow; with dispersion it scales a
wave of number k by tanh(kH) / kH, exactly or nearly.

Kernels see each field as one flat array with a ring of ghost cells. Index c is a cell, its west
face and its south face, so that one kernel serves both directions, given the strides `along` and
`across` the velocity:

              v[c + row]
            +-----^-----+
      u[c]  >  eta[c]   >  u[c + 1]
            +-----^-----+
                 v[c]

Indices are unsigned and constants float32, or the loops would not vectorise.
"""
