"""Steady boundary values fitted to a few gauges, after Defforge et al. (2018)."""
