"""Firedrake's own solver, on the forms of any plate, gives the energy of ``solve``."""

import firedrake as fd
import pytest

import vk_firedrake as vk

from .plates import Plate
from .test_combinations import SEEDS, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def energy_from(guess, problem, levels):
    plain, bounds = vk.variational_problem(problem, levels, initial_guess=guess)
    fd.NonlinearVariationalSolver(plain, solver_parameters=plain.solver_parameters).solve(bounds=bounds)
    return fd.assemble(plain.energy)


def check(seed):
    plate = Plate(seed)
    plate.settings.pop("sealed_gas", None)
    problem = problem_of(plate)
    solution = vk.solve(problem, plate.levels)
    # Newton's method may find any branch, so it starts beside that of the solution.
    guess = solution if problem.is_loose else 1.001 * solution.displacement
    assert energy_from(guess, problem, plate.levels) == pytest.approx(solution.energy, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.exhaustive if seed else pytest.mark.slow) for seed in SEEDS[:100]]
)
def test_a_random_plate(seed):
    check(seed)
