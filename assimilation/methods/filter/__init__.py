"""The localized weighted ensemble Kalman filter (Combès et al. 2015).

Members are advanced on the tank's grid. Noise and increments are smooth, so they are worked out on
a coarse lattice, as `modes[member, field, y mode, x mode]`. docs/filter.md gives the method.
"""
