"""Any task runs on any sequence of meshes."""

import numpy as np
import pytest

from vk_firedrake import InputError, NotConvergedError, ObstacleProblem, PlateWarning, buckle, domain, fit, solve, sweep
from vk_firedrake.analysis.quantities import Role
from vk_firedrake.refinement.accuracy import Accuracy
from vk_firedrake.runtime import memory
from vk_firedrake.tasks.path.stored import StoredSteps
from vk_firedrake.tasks.plate_solver import PlateSolver

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def assert_a_sweep_is_refined_adaptively():
    problem = ObstacleProblem(domain("disc", 2), obstacle=-1.8e-3, point_loads=[(0, 0, -0.1)])
    path = sweep(problem, "load", steps=2, accuracy=0.05)
    assert path.solution.inputs["stopped_by"] == "accuracy"
    assert [row["scale"] for row in path.rows] == [0.5, 1]
    # Under the force P, a clamped disc of radius 1 sinks by P / 16 π.
    assert abs(path.first_touch - 16 * np.pi * 1.8e-3 / 0.1) < path.errors["first_touch"] < 0.05 * path.first_touch
    assert path.solutions[0].mesh is path.solution.mesh


def test_a_finer_mesh_that_rounding_spoils_leaves_the_last_result_standing(monkeypatch):
    checked, solution = [], PlateSolver.solution

    def spoiled_after_the_first(plate, result):
        if checked:
            raise NotConvergedError("rounding spoils the result", None, terminated=True)
        checked.append(plate.discrete.dofs)
        return solution(plate, result)

    monkeypatch.setattr(PlateSolver, "solution", spoiled_after_the_first)
    monkeypatch.setattr("vk_firedrake.refinement.loop.likely_shortfalls", lambda *_: [])
    found = solve(ObstacleProblem("square", load=1, degree=2), accuracy=0.001)
    assert [found.dofs] == checked and found.inputs["stopped_by"] == "limit"
    assert "not reached, because rounding" in found.notes[-1] and found.errors["displacement_max"] > 0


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


def assert_the_last_mesh_is_the_one_before_with_all_cells_halved():
    solution = solve(ObstacleProblem("lshape", load=1e-3, degree=2), accuracy=0.02)
    fine, coarse = (each.discretisation.nodes.cell_areas for each in (solution, solution.coarser[-1]))
    comm = solution.mesh.comm
    fine, coarse = (np.sort(np.concatenate(comm.allgather(areas))) for areas in (fine, coarse))
    assert coarse[-1] > 10 * coarse[0] and fine == pytest.approx(np.repeat(coarse, 4) / 4)
    assert solution.errors["deflection"] <= 0.02 * solution.deflection


def test_the_last_mesh_is_the_one_before_with_all_cells_halved():
    assert_the_last_mesh_is_the_one_before_with_all_cells_halved()


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_a_graded_mesh_is_halved_on_two_ranks():
    assert_the_last_mesh_is_the_one_before_with_all_cells_halved()


def test_a_warning_names_each_result_that_falls_short():
    problem = ObstacleProblem("square", load=1e-3, modes=1, degree=2)
    with pytest.warns(PlateWarning, match="the accuracy 0.002 was not reached") as caught:
        solution = solve(problem, accuracy=Accuracy(0.002, most_dofs=8000))
    short = {
        reading.label
        for reading in solution.readings.values()
        if reading.role >= Role.MAIN and reading.error > 0.002 * reading.size
    }
    assert {"deflection", "frequency 1"} <= short and all(label in str(caught[0].message) for label in short)
    assert solution.inputs["stopped_by"] == "limit"


def test_a_sweep_that_is_interrupted_on_the_way_to_an_accuracy_has_results_as_its_rows(monkeypatch):
    def interrupt_at_the_third(steps, *arguments):
        if len(steps) == 2:
            raise KeyboardInterrupt
        append(steps, *arguments)

    append = StoredSteps.append
    monkeypatch.setattr(StoredSteps, "append", interrupt_at_the_third)
    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(ObstacleProblem("square", load=1e-3, degree=2), "load", steps=4, accuracy=0.05)
    # A clamped square sinks by 0.00126532 q / D.
    deflections = [row["deflection"] for row in caught.value.partial]
    assert deflections == pytest.approx([0.25 * 1.26532e-6, 0.5 * 1.26532e-6], rel=0.01)


MATERIAL = {"thickness": 0.01, "youngs_modulus": 1e9, "poisson_ratio": 0.3}


@pytest.mark.parametrize(
    ("study", "settings", "arguments", "message"),
    [
        (solve, {"obstacle": -0.005, "voltage": 1e6}, {}, "short circuit|bare"),
        (buckle, {"prestress": 1e3, "in_plane": "held"}, {"scale": "prestress"}, "sign"),
        (fit, {"obstacle": -0.01, "load": -100}, {"find": "load", "target": {"deflection": -1}}, "deflection"),
    ],
)
@pytest.mark.slow
def test_a_task_without_an_answer_on_the_first_mesh_says_why(study, settings, arguments, message):
    with pytest.raises(InputError, match=message):
        study(ObstacleProblem("square", **settings, **MATERIAL), **arguments, accuracy=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("dofs", [15_000, 19_000])
def test_the_last_mesh_that_fits_the_memory_is_reported(dofs, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda *_: memory.estimated_bytes(dofs))
    with pytest.warns(PlateWarning, match="accuracy 0.0002 was not reached"):
        solution = solve(ObstacleProblem("square", -0.5, -2500, degree=3), accuracy=2e-4)
    assert solution.dofs < dofs and solution.inputs["stopped_by"] == "limit"
