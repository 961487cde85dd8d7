"""Both schemes against the exact solutions of SWASHES."""

import pytest

from tests.support.exact_flows import CASES, dam_break, thacker_channel

SCHEMES = ("godunov", "staggered")
# The errors of depth and discharge, in per cent, for each scheme in turn.
ERRORS = {
    "stoker": ((0.52, 0.40), (0.69, 0.47)),
    "ritter": ((0.48, 0.53), (1.2, 0.90)),
    "thacker channel": ((0.53, 0.21), (7.1, 2.6)),
    "thacker radial": ((11, 1.4), (10, 0.91)),
    "thacker planar": ((8.0, 4.4), (25, 7.2)),
    "bump subcritical": ((0.0029, 0.0014), (0.069, 0.0098)),
    "bump transcritical": ((0.021, 0.0039), (1.9, 0.098)),
    "bump with jump": ((0.16, 0.069), (0.84, 0.13)),
    "macdonald subcritical": ((0.021, 0.005), (0.16, 0.07)),
    "macdonald supercritical": ((0.0045, 0.0027), (0.075, 0.11)),
    "macdonald transcritical": ((0.0057, 0.0009), (0.14, 0.095)),
    "macdonald with jump": ((0.043, 0.0099), (0.24, 0.031)),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", CASES)
def test_the_errors_are_the_pinned_ones(name, scheme):
    errors = [100 * error for error in CASES[name]().errors(scheme)]
    # The margins are for float32 rounding, which differs between processors.
    assert errors == pytest.approx(ERRORS[name][SCHEMES.index(scheme)], rel=0.15, abs=0.003)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("case", [thacker_channel, lambda cells: dam_break(1, 0.001, cells)])
def test_shores_and_bores_converge(case, scheme):
    coarse, fine = (case(cells).errors(scheme)[0] for cells in (200, 800))
    assert fine < coarse / 2
