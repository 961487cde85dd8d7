"""What an ensemble says of the flow as a whole."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.ensemble import Ensemble
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.tank import Tank


def flow_diagnostics(
    tank: Tank, members: Ensemble, unknowns: Unknowns, weights: Floats
) -> dict[str, float]:
    """Manning's n if it is estimated and the discharge of an open tank, with standard errors."""
    samples, diagnostics = {}, {}
    if unknowns.estimates_manning:
        samples["manning"] = unknowns.manning()
    if not tank.closed:
        samples["discharge"] = members.discharges()
    for name, values in samples.items():
        diagnostics[name] = mean = float(weights @ values)
        diagnostics[f"{name}_std"] = float(np.sqrt(weights @ (values - mean) ** 2))
    return diagnostics
