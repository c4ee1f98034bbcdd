import numpy as np
import pytest

from vk_firedrake import example, solve
from vk_firedrake.analysis.validity import doubts


def test_rounding_above_the_discretisation_error_is_a_warning():
    solution = solve(example("example2"), 5)
    u = solution.displacement.dat.data_ro
    assert solution.rounding_error is None
    solution.rounding_error = 1e-5
    assert not list(doubts(solution, u + 4e-5 * np.abs(u).max()))
    assert "rounding leaves an error of about 1e-05" in next(doubts(solution, u + 2e-5 * np.abs(u).max()))


@pytest.mark.parametrize(
    "level", [pytest.param(8, marks=pytest.mark.slow), pytest.param(9, marks=pytest.mark.exhaustive)]
)
def test_rounding_is_measured_on_fine_meshes(level):
    solution = solve(example("example2"), level, stability=False)
    assert 0 < solution.rounding_error < 1e-4
    # Energies fall at second order towards their limit; those of levels 6 and 7 are independent ones.
    limit = 157.018488 - (157.421169 - 157.018488) / 3
    assert solution.energy == pytest.approx(limit + (157.018488 - limit) / 4 ** (level - 7), abs=0.01)
