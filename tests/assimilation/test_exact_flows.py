"""Both schemes against the exact solutions of SWASHES."""

import pytest

from tests.support.exact_flows import CASES, dam_break, thacker_channel

SCHEMES = ("godunov", "staggered")
# The errors of depth and discharge, in per cent, for each scheme in turn.
ERRORS = {
    "stoker": ((0.52, 0.40), (0.69, 0.47)),
    "ritter": ((0.48, 0.53), (1.2, 0.90)),
    "thacker channel": ((0.53, 0.21), (11, 15)),
    "thacker radial": ((11, 1.4), (19, 3.1)),
    "thacker planar": ((8.0, 4.4), (50, 26)),
    "bump subcritical": ((0.0029, 0.0014), (0.078, 0.028)),
    "bump transcritical": ((0.021, 0.0039), (2.0, 0.11)),
    "bump with jump": ((0.16, 0.069), (0.83, 0.18)),
    "macdonald subcritical": ((0.021, 0.005), (0.20, 0.13)),
    "macdonald supercritical": ((0.0045, 0.0027), (0.044, 0.15)),
    "macdonald transcritical": ((0.0057, 0.0009), (0.11, 0.095)),
    "macdonald with jump": ((0.043, 0.0099), (0.30, 0.14)),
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
