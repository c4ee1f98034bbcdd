"""PETSc's usual options work, reach every solve, and are blamed only if they were given."""

from importlib import metadata

import numpy as np
import pytest

from vk_firedrake import NotConvergedError, ObstacleProblem, example, solve
from vk_firedrake.cli.main import main
from vk_firedrake.discrete.terms.stress_function import StressFunction
from vk_firedrake.runtime.installation import require_firedrake
from vk_firedrake.solvers import workspace
from vk_firedrake.solvers.bounded_newton import BoundedNewton

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg"}


@pytest.mark.parametrize(
    "parameters", [{"snes_rtol": 1e-8, "snes_stol": 1e-8, "snes_atol": 1e-50}, {"snes_rtol": 1e-5}, {"snes_atol": 1e-6}]
)
def test_usual_tolerances_give_the_papers_energy(parameters):
    assert solve(example("example1"), 4, solver_parameters=parameters).energy == pytest.approx(181.315104, abs=1e-6)


def test_multigrid_leaves_the_clamped_edge_where_it_is():
    problem = ObstacleProblem("square", obstacle=-0.5, load=-3000)
    solution = solve(problem, 3, solver_parameters=MULTIGRID)
    assert solution.energy == pytest.approx(solve(problem, 3).energy, rel=1e-9)
    assert not solution.displacement.dat.data_ro[
        solution.displacement.function_space().boundary_nodes("on_boundary")
    ].any()


def test_a_solver_that_moves_a_fixed_dof_fails_the_check(monkeypatch):
    run = BoundedNewton.run

    def careless(self, *args, **kwargs):
        result = run(self, *args, **kwargs)
        result.last.u[~self.work.energy.free] = 1e-3
        return result

    monkeypatch.setattr(BoundedNewton, "run", careless)
    with pytest.raises(NotConvergedError, match="feasibility"):
        solve(ObstacleProblem("square", load=-1), 2)


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [(StressFunction, "incompatibility", lambda *_: (1.0, 0.0, 1.0)), (workspace, "_DEFAULT_MAX_STEPS", 1)],
)
def test_a_failure_blames_no_option_that_was_not_given(owner, name, fault, monkeypatch):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(NotConvergedError) as caught:
        solve(example("example1"), 3)
    assert not any(words in str(caught.value) for words in ("it converged", "option", "snes_", "plate_", "'auto' has"))


def test_the_modes_use_the_options_of_their_solve(tmp_path):
    log = tmp_path / "log"
    parameters = {"plate_pc_factor_mat_solver_type": "mumps", "plate_ksp_view": f":{log}::append"}
    solution = solve(ObstacleProblem("square", modes=1), 4, solver_parameters=parameters, options_prefix="mine")
    log.write_text("")
    # Leissa gives 35.985 for the clamped square.
    assert 2 * np.pi * solution.frequencies[0] == pytest.approx(35.985, rel=0.1)
    assert "(mine_plate_)" in log.read_text() and "mumps" in log.read_text()


def test_an_old_firedrake_is_refused_at_once(monkeypatch, capsys):
    monkeypatch.setattr(metadata, "version", lambda name: "2026.4.1")
    assert main(["solve", "example1"]) == 2
    assert "needs Firedrake 2026.10 or later, but this Python has 2026.4.1" in capsys.readouterr().err
    monkeypatch.setattr(metadata, "version", lambda name: "2027.4.0.dev0")
    assert require_firedrake() is None
