"""The steady flow of any tank, by running its model."""

import numpy as np

from assimilation.models.base import Model, State

_SAMPLES = 23  # a prime, so that no low harmonic of the seiche is sampled in step
_MAX_CYCLES = 40
_PATIENCE = 4  # cycles without headway, as when a wake keeps shedding eddies
_TOLERANCE = 1e-5  # of the depth, and of the wave speed


def settle(model: Model, state: State, depth: float) -> bool:
    """Bring `state` to the steady flow, in place, and say whether it came to rest there.

    Between an inflow and a held level a seiche of period 4 L / c rings for minutes. Starting again
    from the mean over each period removes it and its harmonics, and leaves a steady flow as it is.
    """
    grid = model.tank.grid
    speed = np.sqrt(model.physics.gravity * depth)
    interval = 4 * max(grid.length, grid.width) / speed / _SAMPLES
    fields = (state.elevation, state.u, state.v)
    changes: list[float] = []
    for _ in range(_MAX_CYCLES):
        starts = [field.copy() for field in fields]
        drifts = [np.zeros_like(field) for field in fields]
        for _ in range(_SAMPLES):
            model.advance(state, 0.0, interval)
            for drift, field, start in zip(drifts, fields, starts, strict=True):
                drift += (field - start) / _SAMPLES
        for drift, field, start in zip(drifts, fields, starts, strict=True):
            field[:] = start + drift
        rise, u, v = (np.sqrt(np.mean(drift**2)) for drift in drifts)
        change = rise / depth + (u + v) / speed
        if not change > _TOLERANCE:
            return bool(np.isfinite(change))
        changes.append(change)
        if min(changes[-_PATIENCE:]) > min(changes[:-_PATIENCE], default=np.inf):
            break
    return False
