import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, PlateWarning, example, solve
from vk_firedrake.review import doubts


def test_rounding_above_the_discretisation_error_is_a_warning():
    solution = solve(example("example2"), 5)
    u = solution.displacement.dat.data_ro
    assert solution.rounding_error is None
    solution.rounding_error = 1e-5
    assert not list(doubts(solution, u + 4e-5 * np.abs(u).max()))
    assert "rounding leaves an error of about 1e-05" in next(doubts(solution, u + 2e-5 * np.abs(u).max()))


def test_a_penalty_too_small_for_the_deflection_is_a_warning():
    with pytest.warns(PlateWarning, match="four times the penalty"):
        soft = solve(ObstacleProblem("square", load=3e4), 4, stability=False)
    sound = [solve(ObstacleProblem("square", load=3e4, penalty=penalty), 4) for penalty in (40, 100)]
    assert [solution.notes for solution in sound] == [(), ()]
    assert sound[0].displacement_max == pytest.approx(sound[1].displacement_max, rel=0.1)
    assert soft.displacement_max > 1.3 * sound[0].displacement_max


@pytest.mark.slow
def test_rounding_is_measured_on_fine_meshes():
    solution = solve(example("example2"), 9, stability=False)
    assert 0 < solution.rounding_error < 1e-4
    # Energies fall at second order towards their limit; those of levels 6 and 7 are independent ones.
    limit = 157.018488 - (157.421169 - 157.018488) / 3
    assert solution.energy == pytest.approx(limit, abs=0.02)
