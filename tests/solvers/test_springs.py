"""The predictor must save steps and change no answer."""

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.refinement.meshes import Meshes
from vk_firedrake.solvers import minimiser
from vk_firedrake.studies.running import Method, run_study
from vk_firedrake.tasks.plate_solver import PlateSolver
from vk_firedrake.tasks.task import Task

PROBLEMS = {
    "a curve": lambda: vk.example("lshape"),
    "a region": lambda: vk.example("example1"),
    "two obstacles": lambda: vk.ObstacleProblem("square", -0.01, "8000*sin(9*x+1)", upper_obstacle=0.02),
    "a free edge": lambda: vk.ObstacleProblem("square", -0.1, -90, edges={"top": "free", "left": "simply-supported"}),
    "a spike between coarse vertices": lambda: vk.ObstacleProblem(
        "square", "0.6*exp(-3000*((x-0.11)**2+(y-0.07)**2))-0.1"
    ),
    "no contact": lambda: vk.ObstacleProblem("square", -1, -100),
}


def with_and_without_springs(monkeypatch, compute):
    solutions = []
    for from_dofs in (400, np.inf):
        monkeypatch.setattr(minimiser, "_SPRINGS_FROM_DOFS", from_dofs)
        solutions.append(compute())
    predicted, plain = solutions
    assert predicted.energy == pytest.approx(plain.energy, rel=1e-9)
    assert np.array_equal(np.sign(predicted.multiplier.dat.data_ro), np.sign(plain.multiplier.dat.data_ro))
    return predicted, plain


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_energy_and_the_contact_set_are_those_of_full_steps(monkeypatch, name):
    with_and_without_springs(monkeypatch, lambda: vk.solve(PROBLEMS[name](), 6, stability=False))


@pytest.mark.parametrize("load", [-3000, -30000])
def test_first_contact_in_a_sweep_takes_few_steps(monkeypatch, load):
    # A route from the coarser mesh would leave the predictor nothing to do.
    monkeypatch.setattr("vk_firedrake.tasks.following.route.LEAST_DOFS", np.inf)
    problem = vk.ObstacleProblem("square", -0.05, load)
    predicted, plain = with_and_without_springs(monkeypatch, lambda: vk.sweep(problem, "load", 1, 1, levels=6).solution)
    assert predicted.steps[-1] < plain.steps[-1] / 2


def test_short_steps_of_a_sweep_do_without_the_predictor(monkeypatch):
    predictions, settle = [], minimiser.settle_on_springs
    monkeypatch.setattr(minimiser, "settle_on_springs", lambda *args: predictions.append(1) or settle(*args))
    monkeypatch.setattr(minimiser, "_SPRINGS_FROM_DOFS", 400)
    problem = vk.ObstacleProblem("square", -0.05, -300)
    path = vk.sweep(problem, "load", steps=40, levels=4)
    assert 0 < len(predictions) < 25
    assert path.solution.energy == pytest.approx(vk.solve(problem, 4).energy, rel=1e-9)


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
@pytest.mark.parametrize("load", [-1e4, -1e7])
def test_the_patch_changes_no_answer_under_strong_coupling(monkeypatch, load):
    solutions = []
    for from_dofs in (1000, np.inf):
        monkeypatch.setattr("vk_firedrake.refinement.meshes._PATCH_FROM_DOFS", from_dofs)
        floor = f"{0.2 * np.cbrt(load)} - 30 * r^2"
        solutions.append(vk.solve(vk.ObstacleProblem("square", floor, load, in_plane="held"), 6))
    patched, exact = solutions
    assert patched.contact_vertices == exact.contact_vertices > 0
    assert patched.energy == pytest.approx(exact.energy, rel=1e-9)
    assert patched.stability_margin == pytest.approx(exact.stability_margin, rel=0.005)


@pytest.mark.parametrize("name", ["example1", "example2", "lshape"])
def test_the_steps_do_not_grow_with_the_level(name):
    assert max(vk.solve(vk.example(name), 7, stability=False).steps[-2:]) <= 9


def test_the_limit_on_steps_holds():
    with pytest.raises(vk.NotConvergedError, match="used up its steps") as failure:
        vk.solve(vk.example("example1"), 6, solver_parameters={"snes_max_it": 2})
    assert max(failure.value.solution.steps) == 2


def test_a_coupling_that_is_not_mild_after_all(monkeypatch):
    """Plain corrections diverge at this scale, and the solver must still end where it would without them."""
    solve = minimiser.Minimiser.solve

    def solve_hopefully(self, box, start, *rest):
        return solve(self, box, minimiser.Start(start.u, mild=True), *rest)

    monkeypatch.setattr(minimiser.Minimiser, "solve", solve_hopefully)
    with_and_without_springs(monkeypatch, lambda: vk.solve(vk.example("example1", scale=7, coupling="paper"), 5))


def test_a_patch_returns_when_contact_shrinks():
    def patches(study):
        levels = Meshes(study, 7, Task().check)
        with PlateSolver(study, levels[-1], levels.coarse_space(levels[-1])) as plate:
            everywhere = np.isfinite(levels[-1].box.lower)
            centre = everywhere & (np.linalg.norm(levels[-1].nodes.points, axis=1) < 0.1)
            return [plate.minimiser.work.inverse.subspace(contact).kept for contact in (centre, everywhere, centre)]

    kept = run_study(patches, vk.example("example1"), Method())
    assert kept[1].all() and kept[2].mean() < 0.2
    assert np.array_equal(kept[0], kept[2])
