"""A plate as forms, in the hands of Firedrake's own solver and of pyadjoint."""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest

import vk_firedrake as vk

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
GOLD = {"thickness": 0.2, "youngs_modulus": 79e3, "poisson_ratio": 0.42}


def rarely(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def solver_of(plain, **options):
    return fd.NonlinearVariationalSolver(plain, solver_parameters=plain.solver_parameters | options)


def check_energy(problem, levels):
    plain, bounds = vk.variational_problem(problem, levels)
    solver_of(plain).solve(bounds=bounds)
    solution = vk.solve(problem, levels)
    assert fd.assemble(plain.energy) == pytest.approx(solution.energy, rel=1e-7, abs=0)
    return plain, solution


def test_the_papers_plate_has_the_papers_two_fields():
    plain, solution = check_energy(vk.example("example1"), 3)
    for ours, theirs in zip((solution.displacement, solution.stress_function), plain.u.subfunctions, strict=True):
        assert fd.norm(theirs) == pytest.approx(fd.norm(ours), rel=1e-7)


def test_a_sensor_in_si_units_and_a_second_solve_that_has_nothing_to_do():
    silicon = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held"}
    plain, solution = check_energy(vk.ObstacleProblem(vk.domain("disc", "400um"), "-2um", "-100kPa", **silicon), 2)
    assert solution.contact_vertices > 0
    solver = solver_of(plain)
    solver.solve(bounds=plain.bounds)
    assert solver.snes.getIterationNumber() == 1


@pytest.mark.exhaustive
def test_the_coupling_is_the_one_that_solve_ends_with():
    assert check_energy(vk.ObstacleProblem("square", load=8000), 3)[1].coupling == "conservative"
    load = fd.Constant(100)
    problem = vk.ObstacleProblem("square", terms=[lambda w: -load * w * fd.dx])
    plain, solution = check_energy(problem, 3)
    assert solution.coupling == "paper"
    load.assign(8000)
    solver_of(plain).solve()
    assert fd.assemble(plain.energy) == pytest.approx(vk.solve(problem, 3).energy, rel=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("snes, obstacle", [("newtonls", None), ("vinewtonssls", -0.5)])
def test_firedrakes_preconditioners_work_with_options_of_ones_own(snes, obstacle):
    problem = vk.ObstacleProblem("square", obstacle, -500)
    plain, bounds = vk.variational_problem(problem, 3)
    options = {"snes_type": snes, "snes_max_it": 200, "mat_type": "aij", "ksp_type": "gmres", "pc_type": "python"}
    options |= {"pc_python_type": "firedrake.AssembledPC", "assembled_pc_type": "lu", "ksp_gmres_restart": 200}
    fd.NonlinearVariationalSolver(plain, solver_parameters=options).solve(bounds=bounds if obstacle else None)
    assert fd.norm(plain.u.subfunctions[0]) == pytest.approx(fd.norm(vk.solve(problem, 3).displacement), rel=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "domain, settings",
    [
        ("square", {"edges": {"*": "simply-supported", "left": "clamped"}, "point_loads": [(10, 5, -10)]}),
        ("disc", {"edge_shift": 0.01, "load": "-0.02*(1 + x/50)", "degree": 3}),
        ("polygon:0,0;1,0;0.7,0.7", {"edges": {"side1,side3": "symmetry"}, "prestress": 5, "in_plane": "held"}),
        ("square", {"edges": "free", "obstacle": None, "load": 0, "natural_curvature": 1e-5}),
    ],
)
def test_conditions_that_no_marker_describes(domain, settings):
    settings = {"obstacle": -0.1, "load": -0.02} | settings
    check_energy(vk.ObstacleProblem(vk.domain(domain, 100), **STEEL, **settings), 2)


def test_a_sealed_gas_is_refused_by_name():
    with pytest.raises(vk.InputError, match="the sealed gas ties every point"):
        vk.variational_problem(vk.ObstacleProblem("square", load=1, sealed_gas=(1, 1)))


def real(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


def field(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(value)


KINDS = {"Constant": lambda _, value: fd.Constant(value), "real": real, "field": field}
# For each plate: what takes a live object and the coordinate x / 100 to the settings. The object goes from 0 to 1.
LIVE = {
    "load and obstacle": lambda c, x: {"load": -0.2 - 0.2 * c * (1 + x), "obstacle": -0.5 - 0.1 * c * (1 + x)},
    "term": lambda c, x: {"terms": [lambda w: (1 + x) * (w + c / 4) ** 2 * fd.dx]},
    "material": lambda c, x: {"thickness": 1 + c / 5, "youngs_modulus": 1e5 * (2 - c), "poisson_ratio": 0.3 - c / 9},
    "built in": lambda c, x: {"bow": 8 * c * x**2, "natural_curvature": 1e-3 * c * x, "edge_shape": 6 * c * x**2},
    "taper": lambda c, x: {"thickness": 1 + c * x / 2, "degree": 3, "density": 1, "gravity": 0.1},
    "in plane": lambda c, x: {
        "prestress": 20 * c,
        "edge_shift": {"left,right": 0.01 * c},
        "edge_force": {"top,bottom": 9 * c},
    },
    "supports": lambda c, x: {
        "edges": "simply-supported",
        "edge_stiffness": {"left": 1e3 * c},
        "edge_moments": {"right": 20 * c},
        "foundation": 0.1 + c,
        "point_loads": [(10, 5, -100 * c)],
        "line_loads": [("line:-50,0,50,0", -c)],
    },
    "electrode": lambda c, x: {"voltage": 3e4 * c, "insulator": (1 + c, 4), "obstacle": -0.5 - 0.1 * c},
    "layer": lambda c, x: {
        "layers": [GOLD | {"thickness": 0.2 + c / 9, "prestress": 50 * c, "e31": -1, "voltage": 5 * c}],
        "in_plane": "held",
    },
}


@pytest.mark.parametrize(
    "name, kind",
    [
        ("load and obstacle", "Constant"),
        ("load and obstacle", "field"),
        *(rarely(name, "real") for name in LIVE),
        *(rarely(name, "Constant") for name in ("term", "in plane", "layer")),
        *(rarely(name, "field") for name in ("term", "built in", "taper")),
    ],
)
def test_constants_and_functions_stay_live(name, kind):
    mesh = vk.domain("square", 100)
    live = KINDS[kind](mesh, 0.0)
    settings = STEEL | {"obstacle": -0.5, "load": -0.3} | LIVE[name](live, fd.SpatialCoordinate(mesh)[0] / 100)
    stress_function = name in ("load and obstacle", "term", "material", "supports", "electrode")
    problem = vk.ObstacleProblem(mesh, **settings, coupling="conservative" if stress_function else "auto")
    plain, bounds = vk.variational_problem(problem, 2)
    solver = solver_of(plain)
    solver.solve(bounds=bounds)
    before = fd.assemble(plain.energy)
    live.assign(1.0)
    solver.solve(bounds=bounds)
    assert fd.assemble(plain.energy) == pytest.approx(vk.solve(problem, 2).energy, rel=1e-7)
    assert abs(fd.assemble(plain.energy) / before - 1) > 1e-3


def test_a_new_value_is_checked_and_a_new_place_is_refused():
    floor, place = fd.Constant(-1.0), fd.Constant(0.1)
    plain, _ = vk.variational_problem(vk.ObstacleProblem("square", floor, point_loads=[(place, 0, -1)]), 2)
    floor.assign(1)
    with pytest.raises(vk.InputError, match="the obstacle is 1 at the boundary point"):
        plain.update()
    place.assign(0.2)
    with pytest.raises(vk.InputError, match="the place of the point load has changed"):
        plain.update()


def test_forces_that_no_longer_balance_and_a_constant_that_ufl_cannot_see_are_refused():
    pull, hidden = fd.Constant(0), fd.Constant(1)
    problem = vk.ObstacleProblem("square", load=lambda x, y: float(hidden) * np.sin(x), edge_force={"right": pull})
    plain, _ = vk.variational_problem(problem)
    pull.assign(5)
    with pytest.raises(vk.InputError, match="the edge forces do not balance"):
        plain.update()
    hidden.assign(2)
    with pytest.raises(vk.InputError, match="a callable turns into a plain number"):
        plain.update()


@pytest.mark.exhaustive
def test_a_live_thickness_may_become_steep():
    mesh, bump = vk.domain("square", 100), fd.Constant(0)
    thickness = 1 + bump * fd.exp(-(fd.SpatialCoordinate(mesh) ** 2) / 200)
    problem = vk.ObstacleProblem(
        mesh, load=-0.01, theory="linear", degree=3, penalty=60, **STEEL | {"thickness": thickness}
    )
    plain, _ = vk.variational_problem(problem, 2)
    bump.assign(2)
    solver_of(plain).solve()
    assert fd.assemble(plain.energy) == pytest.approx(vk.solve(problem, 2).energy, rel=1e-7)


@pytest.fixture
def tape():
    adjoint.get_working_tape().clear_tape()
    yield
    adjoint.pause_annotation()
    adjoint.get_working_tape().clear_tape()


@pytest.mark.parametrize(
    "name, kind, levels",
    [
        pytest.param("load and obstacle", "field", 2, marks=pytest.mark.slow),
        rarely("material", "real", 1),
        rarely("term", "field", 2),
        rarely("taper", "field", 1),
        rarely("in plane", "real", 2),
        rarely("built in", "field", 2),
        rarely("layer", "real", 1),
    ],
)
def test_pyadjoints_hessian_passes_its_taylor_test(name, kind, levels, tape):
    mesh = fd.RectangleMesh(2, 2, 50, 50, originX=-50, originY=-50, diagonal="crossed")
    control, direction = KINDS[kind](mesh, 0.3), KINDS[kind](mesh, 2.0)

    def problem_at(live):
        settings = STEEL | {"load": -0.3} | LIVE[name](live, fd.SpatialCoordinate(mesh)[0] / 100)
        return vk.ObstacleProblem(mesh, **settings | {"obstacle": None})

    plain, _ = vk.variational_problem(problem_at(control), levels)
    solver, w = solver_of(plain), fd.split(plain.u)[0]
    control.assign(0.5)
    adjoint.continue_annotation()
    solver.solve()
    reduced = adjoint.ReducedFunctional(fd.assemble(w**2 * fd.dx), adjoint.Control(control))
    adjoint.pause_annotation()
    other = KINDS[kind](mesh, 0.6)
    assert reduced(other) == pytest.approx(fd.norm(vk.solve(problem_at(other), levels).displacement) ** 2, rel=1e-6)
    reduced(control)
    rates = adjoint.taylor_to_dict(reduced, control, direction)
    assert min(rates["R1"]["Rate"]) > 1.9 and min(rates["R2"]["Rate"]) > 2.9


@pytest.mark.exhaustive
def test_a_constant_is_refused_as_a_control_and_does_no_harm_beside_one(tape):
    mesh = vk.domain("square")
    constant, number = fd.Constant(3), real(mesh, 2)
    plain, _ = vk.variational_problem(vk.ObstacleProblem(mesh, load=constant * number, theory="linear"), 2)
    adjoint.continue_annotation()
    solver_of(plain).solve()
    volume = fd.assemble(plain.u * fd.dx)
    adjoint.pause_annotation()
    reduced = adjoint.ReducedFunctional(volume, adjoint.Control(number))
    assert reduced.derivative().dat.data_ro == pytest.approx(volume / 2)
    assert reduced(real(mesh, 4)) == pytest.approx(2 * volume)
    with pytest.raises(vk.InputError, match="does not record a Constant"):
        adjoint.ReducedFunctional(volume, adjoint.Control(constant)).derivative()
    constant.assign(4)
    with pytest.raises(vk.InputError, match="a Constant has changed"):
        reduced.derivative()

    adjoint.get_working_tape().clear_tape()
    adjoint.continue_annotation()
    factor = adjoint.AdjFloat(2)
    constant.assign(100 * factor)
    solver_of(plain).solve()
    with pytest.raises(vk.InputError, match="cannot be a control or follow one"):
        adjoint.ReducedFunctional(fd.assemble(plain.u * fd.dx), adjoint.Control(factor)).derivative()
