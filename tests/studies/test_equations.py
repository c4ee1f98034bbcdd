"""The plate's equations in the hands of Firedrake's and PETSc's own solvers."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}


def pane(**settings):
    return vk.ObstacleProblem(vk.domain("square", 100), "-0.8 - 3*(r/100)^2", -0.4, **STEEL | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"prestress": 20, "in_plane": "held", "edge_shape": "x/500"}, marks=pytest.mark.exhaustive),
    ],
)
def test_the_snes_of_a_solution_finds_it_again(settings):
    solution = vk.solve(pane(**settings), 3)
    system, w = vk.equations(solution), solution.displacement.copy(deepcopy=True)
    touching = solution.multiplier.dat.data_ro > 0
    assert system.residual.dat.data_ro == pytest.approx(solution.multiplier.dat.data_ro, abs=1e-3)
    assert system.bounds[0].dat.data_ro[touching] == pytest.approx(w.dat.data_ro[touching], rel=1e-12)

    with w.dat.vec as x:
        step, product, ahead, behind = 1e-4 * x, x.copy(), x.copy(), x.copy()
        system.jacobian.mult(step, product)
        system.snes.computeFunction(x + step, ahead)
        system.snes.computeFunction(x - step, behind)
        assert (ahead - behind - 2 * product).norm() < 1e-6 * product.norm()
        x.scale(1.05)
        system.snes.solve(None, x)
    assert system.snes.getConvergedReason() > 0
    assert w.dat.data_ro == pytest.approx(solution.displacement.dat.data_ro, abs=1e-7)
    system.destroy()


def test_a_stored_solution_has_no_equations(data):
    with pytest.raises(vk.InputError, match="read from a file"):
        vk.equations(vk.load_solution(data / "format_3"))


class Mine(fd.AuxiliaryOperatorPC):
    def form(self, *_):
        raise AssertionError("it must not be reached")


class Diagonal:
    """A Python preconditioner that needs nothing but the matrix."""

    def setUp(self, pc):
        self.diagonal = pc.getOperators()[1].getDiagonal()

    def apply(self, pc, x, y):
        y.pointwiseDivide(x, self.diagonal)


@pytest.mark.parametrize("prefix", ["", "plate_", "coupled_", "descent_", "adjoint_", "tangent_", "sub_", "mg_levels_"])
def test_firedrakes_preconditioners_are_refused_by_name(prefix, monkeypatch):
    monkeypatch.setattr(np, "Mine", Mine, raising=False)
    names = [f"firedrake.{name}" for name in dir(fd) if name.endswith("PC")]
    assert "firedrake.AssembledPC" in names
    problem = vk.example("example1")
    for name in (*(names if not prefix else names[:1]), "numpy.Mine", "firedrake.Misspelt"):
        with pytest.raises(vk.InputError, match=f"-{prefix}pc_python_type {name} needs a Firedrake form"):
            vk.solve(problem, solver_parameters={f"{prefix}pc_type": "python", f"{prefix}pc_python_type": name})


def test_a_python_preconditioner_of_the_matrix_works(monkeypatch):
    monkeypatch.setattr(np, "Diagonal", Diagonal, raising=False)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_type": "python", "pc_python_type": "numpy.Diagonal"}
    solution = vk.solve(vk.example("example1"), 3, solver_parameters=options)
    assert solution.energy == pytest.approx(vk.solve(vk.example("example1"), 3).energy, rel=1e-9)


def sensor():
    silicon = {"thickness": "5um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22}
    return vk.ObstacleProblem(vk.domain("square", "1mm"), "-3um", "-100kPa", **silicon)


def steps_back_to(solution, factor, **options):
    """Return how many steps the SNES takes from a multiple of a solution, which it must find again."""
    system, w = vk.equations(solution, solver_parameters=options), solution.displacement.copy(deepcopy=True)
    with w.dat.vec as x, solution.displacement.dat.vec_ro as expected:
        x.scale(factor)
        system.snes.solve(None, x)
        assert system.snes.getConvergedReason() > 0
        assert (x - expected).norm() <= 1e-7 * expected.norm()
    steps = system.snes.getIterationNumber()
    system.destroy()
    return steps


@pytest.mark.parametrize("levels", [3, pytest.param(5, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("problem", [lambda: vk.example("example1"), sensor], ids=["paper", "SI"])
def test_the_snes_stays_at_its_solution_and_returns_to_it(problem, levels):
    solution = vk.solve(problem(), levels)
    assert steps_back_to(solution, 1) == 0
    assert steps_back_to(solution, 1.05) > 0


@pytest.mark.filterwarnings("error:nothing used")
def test_the_snes_takes_nested_options_and_transposes(tmp_path):
    solution, before = vk.solve(vk.example("example1"), 3), fd.PETSc.Options().getAll()
    steps_back_to(solution, 0.99, pc_type="bjacobi", sub={"pc_type": "cholesky"}, snes_view=f":{tmp_path / 'view'}")
    assert "type: cholesky" in (tmp_path / "view").read_text()
    steps_back_to(solution, 0.99, ksp_type="bicg")
    with pytest.warns(vk.PlateWarning, match="nothing used the PETSc option 'sub_pc_typo'"):
        steps_back_to(solution, 0.99, sub_pc_typo="lu")
    assert fd.PETSc.Options().getAll() == before
