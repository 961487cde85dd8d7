"""The table of observation operators."""

from collections.abc import Callable

from assimilation.observations import gauges, surface
from assimilation.observations.data import Observation
from assimilation.observations.operator import Operator
from assimilation.tank import Tank
from assimilation.waves.basis import Basis

# Each makes its operator from the first observation, or None if it has no part in this record.
OPERATORS: dict[str, Callable[[Tank, Basis, Observation], Operator | None]] = {
    "surface": surface.create,
    "gauges": gauges.create,
}


def create_operators(tank: Tank, basis: Basis, first: Observation) -> list[Operator]:
    return [each for create in OPERATORS.values() if (each := create(tank, basis, first))]
