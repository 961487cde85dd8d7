"""The twin experiments by name. Each is `run(small, workers, progress)` in a module so named."""

from importlib import import_module

from app.twins.report import Progress, Report, no_progress
from assimilation.errors import InputError
from assimilation.numerics.arrays import Workers, serial

TWINS = {
    "collapse": "a collapsing column of water (Combès et al. 2015)",
    "flume": "a suddenly expanding flume with an unknown inflow (Combès et al. 2015)",
    "boundary": "an inflow fitted to two gauges (Defforge et al. 2018)",
    "observer": "the kernel observer against nudging (Auroux and Bonnabel 2011)",
    "stochastic": "a model under location uncertainty (Yang and Mémin 2017)",
    "variational": "4D-Var against its ensemble form (Robinson et al. 2012)",
}


def run_twin(
    name: str, small: bool = False, workers: Workers = serial, progress: Progress = no_progress
) -> Report:
    """Run one experiment at the paper's size, or its quick `small` version."""
    if name not in TWINS:
        raise InputError(f"There is no twin experiment '{name}'. Choose from {', '.join(TWINS)}.")
    report: Report = import_module(f"app.twins.{name}").run(small, workers, progress)
    return report
