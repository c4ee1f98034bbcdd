"""A buckled plate falls to the same side on every mesh, and to the side that its load chooses."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, solve, sweep

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def squeezed(shape, **settings):
    steel = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
    return ObstacleProblem(shape, prestress=-2e8, in_plane="held", **steel, **settings)


@pytest.mark.parametrize("shape", ["square", "disc"])
def test_the_levels_of_a_sweep_buckle_to_one_side(shape):
    paths = [sweep(squeezed(shape), "prestress", steps=1, levels=levels) for levels in (2, 3, 4)[shape == "square" :]]
    assert len({np.sign(path.rows[-1]["deflection"]) for path in paths}) == 1
    solution, height = paths[-1].solution, abs(paths[-1].rows[-1]["deflection"])
    assert max(solution.errors["displacement_min"], solution.errors["displacement_max"]) < 0.6 * height


@pytest.mark.parametrize("load", [-1e-2, 1e-2])
def test_a_tiny_load_chooses_the_side(load):
    problem = squeezed("disc", load=load)
    assert load * solve(problem, 2).at([(0, 0)])["displacement"][0] > 1e-3 * abs(load)
    assert load * sweep(problem, "prestress", steps=1, levels=2).rows[-1]["deflection"] > 1e-3 * abs(load)
