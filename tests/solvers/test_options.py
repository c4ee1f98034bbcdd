import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from firedrake.petsc import PETSc

from vk_firedrake import InputError, NotConvergedError, ObstacleProblem, PlateWarning, example, solve
from vk_firedrake.runtime.petsc_options import SolverOptions, temporary_options
from vk_firedrake.solvers.linear import DirectSolver


def test_vinewtonrsls_does_the_work(tmp_path):
    log = tmp_path / "log"
    solution = solve(example("example1"), 4, initial_guess=0, solver_parameters={"snes_view": f":{log}"})
    assert "type: vinewtonrsls" in log.read_text()
    assert solution.steps[-1] >= 8


def test_too_few_steps_raise_with_the_last_iterate():
    with pytest.raises(NotConvergedError, match="snes_max_it.*equilibrium") as caught:
        solve(example("example1"), 3, solver_parameters={"snes_max_it": 1})
    last = caught.value.solution
    assert (last.converged, last.dofs, last.steps, last.stable) == (False, 113, (1, 1, 1), None)


def test_petscs_word_is_not_enough():
    with pytest.raises(NotConvergedError, match="tolerance stopped it early"):
        solve(example("example1"), 3, solver_parameters={"snes_rtol": 0.1})
    with pytest.raises(NotConvergedError, match="compatibility"):
        loose = {
            "plate_ksp_type": "cg",
            "plate_pc_type": "jacobi",
            "plate_ksp_max_it": 2,
            "plate_ksp_norm_type": "none",
        }
        solve(example("example1"), 3, solver="vi", solver_parameters=loose | {"snes_max_it": 20})


def test_the_database_wins_and_prefixes_separate():
    problem = example("example1")
    with temporary_options({"snes_max_it": 1}, "mine_"):
        assert solve(problem, 2).converged
        with pytest.raises(NotConvergedError):
            solve(problem, 2, options_prefix="mine", solver_parameters={"snes_max_it": 100})


def test_options_do_not_outlive_a_solve_and_unused_ones_warn():
    before = PETSc.Options().getAll()
    with pytest.warns(PlateWarning, match="snes_monitr"):
        solve(example("example1"), 2, solver_parameters={"snes_monitr": None, "ksp": {"type": "cg"}})
    assert PETSc.Options().getAll() == before


def documented_option_sets():
    page = (Path(__file__).parents[2] / "docs" / "how-to" / "petsc.md").read_text()
    return re.findall(r"^\| `(-[^`]+)` \|", page, flags=re.MULTILINE)


@pytest.mark.filterwarnings("error:nothing used")
@pytest.mark.parametrize("options", documented_option_sets())
def test_every_documented_option_set_works(options):
    parameters = {}
    for word in shlex.split(options):
        if word.startswith("-"):
            parameters[name := word[1:]] = None
        else:
            parameters[name] = word
    assert solve(example("example1"), 4, solver_parameters=parameters).energy == pytest.approx(181.315104, abs=1e-6)


HOSTILE = [
    ({"snes_type": "vinewtonssls"}, None),
    ({"ksp_type": "gmres"}, None),
    ({"ksp_type": "bicg"}, None),
    ({"snes_max_it": "unlimited"}, None),
    ({"pc_type": "lu", "pc_factor_in_place": None, "ksp_diagonal_scale": None}, None),
    ({"plate_pc_factor_mat_solver_type": "mumps", "plate_mat_mumps_icntl_14": -90}, "factorisation .* working memory"),
    ({"plate_ksp_diagonal_scale": None}, "would spoil"),
    ({"plate_pc_type": "none"}, "not exact enough"),
    ({"plate_ksp_type": "richardson", "plate_ksp_max_it": 0}, "not exact enough"),
    ({"snes_type": "newtonls"}, "does not support bounds"),
]


@pytest.mark.parametrize("plate", [{"obstacle": -1e-6, "load": -0.01}, {"load": -5000}])
def test_any_option_gives_the_right_answer_or_a_clear_error(plate):
    problem = ObstacleProblem("square", **plate)
    expected = solve(problem, 3)
    for parameters, message in HOSTILE:
        if message:
            with pytest.raises((InputError, NotConvergedError), match=message):
                solve(problem, 3, solver_parameters=parameters)
        else:
            solution = solve(problem, 3, solver_parameters=parameters)
            assert solution.energy == pytest.approx(expected.energy, rel=1e-9)
            assert solution.contact_vertices == expected.contact_vertices


@pytest.mark.parametrize(
    "options",
    [
        {"snes_type": "vinewtonssls"},
        {f"{solver}_error_if_not_converged": None for solver in ("snes", "ksp", "plate_ksp")},
    ],
)
def test_options_do_not_keep_one_method_from_handing_over_to_the_next(options):
    problem = example("example1", scale=6)
    assert solve(problem, 4, solver_parameters=options).energy == pytest.approx(solve(problem, 4).energy, rel=1e-9)


def test_options_that_need_firedrakes_solver_point_to_it():
    problem = example("example1")
    for options in ({"pc_type": "fieldsplit"}, {"plate_pc_type": "fieldsplit"}, {"pc_type": "mg", "pc_mg_levels": 2}):
        with pytest.raises(InputError, match="variational_problem"):
            solve(problem, 2, solver_parameters=options)
    for options in ({"mat_type": "matfree"}, {"pmat_type": "aij"}, {"pc_mg_levels": 2}):
        with pytest.warns(PlateWarning, match="nothing used .*variational_problem"):
            solve(problem, 2, solver_parameters=options)


# CHOLMOD factors the larger matrix by supernodes.
@pytest.mark.parametrize("size", [2, 200])
@pytest.mark.parametrize("options", [{}, {"plate_pc_factor_mat_solver_type": "mumps"}])
def test_a_singular_matrix_gives_no_finite_solution_and_the_next_one_is_factored(options, size, capfd):
    matrix, ones = PETSc.Mat().createAIJ(size, nnz=size), np.ones(size)
    matrix.setValues(range(size), range(size), np.outer(ones, ones))
    matrix.assemble()
    with SolverOptions(options).in_force():
        solver = DirectSolver(matrix, "plate_")
        assert not np.isfinite(solver(ones)).any()
        matrix.shift(1)
        assert solver(ones) == pytest.approx(ones / (size + 1))
    assert capfd.readouterr() == ("", "")
