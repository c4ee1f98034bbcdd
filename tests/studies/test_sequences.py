"""Any task runs on any sequence of meshes."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, domain, solve, sweep

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def assert_a_sweep_is_refined_adaptively():
    problem = ObstacleProblem(domain("disc", 2), obstacle=-1.8e-3, point_loads=[(0, 0, -0.1)])
    path = sweep(problem, "load", steps=2, accuracy=0.05)
    assert path.solution.inputs["stopped_by"] == "accuracy"
    assert [row["scale"] for row in path.rows] == [0.5, 1]
    # Under the force P, a clamped disc of radius 1 sinks by P / 16 π.
    assert abs(path.first_touch - 16 * np.pi * 1.8e-3 / 0.1) < path.errors["first_touch"] < 0.05 * path.first_touch
    assert path.solutions[0].mesh is path.solution.mesh


def test_a_sweep_is_refined_adaptively():
    assert_a_sweep_is_refined_adaptively()


@pytest.mark.exhaustive
@pytest.mark.parallel(2)
def test_a_sweep_is_refined_adaptively_on_two_ranks():
    assert_a_sweep_is_refined_adaptively()


def test_a_plate_with_a_bow_is_refined_adaptively():
    # So slight a bow leaves the deflection as it is, but the plate is loaded slowly.
    problem = ObstacleProblem(domain("disc", 2), point_loads=[(0, 0, -0.01)], bow="1e-3 * r^2")
    solution = solve(problem, accuracy=0.05)
    assert solution.inputs["stopped_by"] == "accuracy"
    assert abs(solution.displacement_min + 0.01 / (16 * np.pi)) < solution.errors["displacement_min"]
