"""The tank's own linear waves: their speed, and their modes on a coarse lattice."""
