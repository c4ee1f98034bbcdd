"""pyadjoint's Taylor test through contact: with the right gradient, the remainder falls as the step's square."""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest

import vk_firedrake as vk

STEEL = {"youngs_modulus": 200e3, "poisson_ratio": 0.3}


@pytest.fixture(autouse=True)
def tape():
    adjoint.get_working_tape().clear_tape()
    adjoint.continue_annotation()
    yield adjoint.get_working_tape()
    adjoint.pause_annotation()
    adjoint.get_working_tape().clear_tape()


class Plate:
    """A square 100 wide, pressed onto a bump, with every datum a field or a number that can be a control."""

    def __init__(self):
        with adjoint.stop_annotating():
            self.mesh = fd.RectangleMesh(3, 3, 50, 50, originX=-50, originY=-50, diagonal="crossed")
        self.x, self.y = (each / 100 for each in fd.SpatialCoordinate(self.mesh))
        self.bump = -0.8 - 3 * ((self.x - 0.03) ** 2 + (self.y - 0.01) ** 2)

    def field(self, expression, family="CG", degree=2):
        with adjoint.stop_annotating():
            return fd.Function(fd.FunctionSpace(self.mesh, family, degree)).interpolate(fd.as_ufl(expression))

    def number(self, value):
        return fd.Function(fd.FunctionSpace(self.mesh, "R", 0), val=value)

    def direction(self, control, size):
        if not isinstance(control, fd.Function):
            return type(control)(size)
        if control.ufl_element().family() == "Real":
            return self.number(size)
        element = control.ufl_element()
        return self.field(size * (1 + fd.sin(5 * self.x + 3 * self.y)), element.family(), element.degree())

    def solve(self, **settings):
        settings = STEEL | {"thickness": 1, "load": -0.4, "obstacle": self.bump} | settings
        solution = vk.solve(vk.ObstacleProblem(self.mesh, **settings), 2, stability=False)
        assert solution.contact_vertices + solution.upper_contact_vertices > 0
        return solution


def mixture(solution):
    """Return a functional to which the deflection and the contact force add about as much."""
    x, _ = fd.SpatialCoordinate(solution.mesh)
    integral = fd.assemble((1 + x / 100) * solution.height**2 * fd.dx) / 1e3
    return integral + (solution.contact_force + solution.upper_contact_force) / 1e3


def order(functional, control, direction):
    """Return the Taylor test's order. A large curvature can hide a small error from it, but not from a difference."""
    controls, directions = ([each] if not isinstance(each, list) else each for each in (control, direction))
    reduced = adjoint.ReducedFunctional(functional, list(map(adjoint.Control, controls)))
    with adjoint.stop_annotating():
        slope = sum(way._ad_dot(part) for way, part in zip(directions, reduced.derivative(), strict=True))
        ahead, behind = (
            float(reduced([each._ad_add(way._ad_mul(step)) for each, way in zip(controls, directions, strict=True)]))
            for step in (1e-3, -1e-3)
        )
        assert slope == pytest.approx((ahead - behind) / 2e-3, rel=2e-4, abs=0)
        return adjoint.taylor_test(reduced, controls, directions)


def check_field(name, membrane):
    plate = Plate()
    value, size, others = {
        "load": (-0.4, 0.4, {}),
        "obstacle": (plate.bump, 0.3, {}),
        "upper_obstacle": (-plate.bump, 0.3, {"obstacle": None, "load": 0.4}),
        "thickness": (1 + 0.2 * plate.x, 0.5, {"density": 1, "gravity": 0.1, "natural_curvature": 1e-4}),
        "bow": (0.3 * fd.cos(3 * plate.x), 0.3, {}),
        "temperature_change": (5, 10, {"thermal_expansion": 1e-5}),
    }[name]
    control = plate.field(value)
    edges = {"in_plane": "held", "edges": "simply-supported"}
    solution = plate.solve(membrane=membrane, **edges, **others | {name: control})
    assert (solution.coupling is None) == (membrane == "displacement")
    assert order(mixture(solution), control, plate.direction(control, size)) > 1.9


def check_number(name, membrane, kind="Function"):
    plate = Plate()
    value, size = {
        "thickness": (1.0, 0.5),
        "youngs_modulus": (200e3, 1e5),
        "poisson_ratio": (0.3, 0.3),
        "prestress": (0.0, 20.0),
        "load": (-0.4, 0.4),
    }[name]
    control = {"Function": plate.number, "AdjFloat": adjoint.AdjFloat, "Constant": fd.Constant}[kind](value)
    solution = plate.solve(membrane=membrane, in_plane="held", **{name: control})
    assert order(mixture(solution), control, plate.direction(control, size)) > 1.9


def rarely(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    "name, membrane",
    [
        ("load", "stress-function"),
        ("obstacle", "stress-function"),
        ("thickness", "displacement"),
        rarely("bow", "displacement"),
        rarely("upper_obstacle", "stress-function"),
        *(rarely(name, "displacement") for name in ("load", "obstacle", "upper_obstacle", "temperature_change")),
    ],
)
def test_a_field(name, membrane):
    check_field(name, membrane)


@pytest.mark.parametrize(
    "name, membrane, kind",
    [
        ("thickness", "stress-function", "Function"),
        ("prestress", "displacement", "AdjFloat"),
        rarely("thickness", "displacement", "AdjFloat"),
        rarely("youngs_modulus", "stress-function", "Constant"),
        rarely("poisson_ratio", "stress-function", "AdjFloat"),
        rarely("poisson_ratio", "displacement", "Function"),
        rarely("load", "stress-function", "Constant"),
    ],
)
def test_a_number(name, membrane, kind):
    check_number(name, membrane, kind)


@pytest.mark.exhaustive
def test_the_linear_plates_gradient_is_the_closed_form():
    """A clamped disc under a small pressure q displaces the volume π q a⁶ / 192 D."""
    mesh = vk.domain("disc", 2)
    thickness = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(0.01)
    solution = vk.solve(vk.ObstacleProblem(mesh, load=1e-7, thickness=thickness, degree=3, **STEEL), 2)
    volume = fd.assemble(solution.displacement * fd.dx)
    gradient = adjoint.ReducedFunctional(volume, adjoint.Control(thickness)).derivative()
    exact = np.pi * 1e-7 / 192 / (200e3 * 1e-6 / 12 / 0.91)
    assert gradient.dat.data_ro.sum() == pytest.approx(-3 * exact / 0.01, rel=5e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("control", ["obstacle", "bow", "voltage"])
def test_the_capacitance_in_a_problem_with_units(control):
    mesh = vk.domain("disc", "400um")
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(-2e-6 * (control == "obstacle"))
    settings = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "obstacle": "-2um"}
    settings |= {"load": "-30kPa", "insulator": "0.5um,3.9", "voltage": "5V", "in_plane": "held"}
    if control == "voltage":
        settings = {"thickness": 2e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "obstacle": -2e-6}
        settings |= {"load": -3e4, "insulator": (5e-7, 3.9), "voltage": adjoint.AdjFloat(5)}
        mesh, field, direction = vk.domain("disc", 400e-6), settings["voltage"], adjoint.AdjFloat(5)
    else:
        direction = fd.Function(field.function_space()).interpolate(3e-8 * (1 + fd.SpatialCoordinate(mesh)[0]))
    solution = vk.solve(vk.ObstacleProblem(mesh, **settings | {control: field}), 2)
    assert solution.contact_vertices > 0
    assert order(solution.capacitance * 1e12, field, direction) > 1.9


RESULTS = {
    "energy": lambda solution: solution.energy,
    "lowest point": lambda solution: solution.displacement_min,
    "multiplier": lambda solution: fd.assemble(solution.multiplier**2 * fd.dx),
    "gap": lambda solution: fd.assemble((solution.height - solution.obstacle) ** 2 * fd.dx),
    "membrane": lambda solution: fd.assemble(membrane_of(solution) ** 2 * fd.dx),
    "gas": lambda solution: solution.gas_pressure,
}


def membrane_of(solution):
    return solution.stress_function if solution.coupling else solution.in_plane_displacement


@pytest.mark.exhaustive
@pytest.mark.parametrize("membrane", ["stress-function", "displacement"])
@pytest.mark.parametrize("result", RESULTS)
def test_each_result_by_fields_and_numbers_at_once(result, membrane):
    plate = Plate()
    shape, depth, stiffness = plate.field(plate.bump), plate.number(1.0), plate.number(1e-2)
    thickness = plate.field(1 + 0.2 * plate.x, "DG", 0) if membrane == "displacement" else plate.number(1.0)
    solution = plate.solve(
        obstacle=depth * shape,
        load=0.5 * shape,
        thickness=thickness,
        membrane=membrane,
        sealed_gas=(0.1, 2e4),
        terms=[lambda w: stiffness / 2 * w**2 * fd.dx],
    )
    controls = [shape, depth, stiffness, thickness]
    directions = [plate.direction(*pair) for pair in zip(controls, (0.05, 0.05, 1e-2, 0.1), strict=True)]
    assert order(RESULTS[result](solution), controls, directions) > 1.9


GOLD = {"thickness": 0.2, "youngs_modulus": 79e3, "poisson_ratio": 0.42, "prestress": 20}
FEATURES = {
    "given edges": ("thickness", {"edge_shape": "x*y/2e4 + x/1e3"}),
    "linear": ("thickness", {"theory": "linear", "edge_stiffness": 1e3, "edge_moments": 5}),
    "a loose plate": ("thickness", {"edges": "free", "obstacle": "(r/100)^2", "load": -0.005}),
    "a bed": ("bow", {"foundation": "0.2,compression-only", "edges": "resting"}),
    "points": ("bow", {"support": [(25, 25)], "rest": [(-25, 25)]}),
    "layers": ("obstacle", {"layers": [GOLD]}),
    "a line": ("obstacle", {"line_loads": ["circle:40=-5"]}),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("feature", FEATURES)
def test_a_field_and_a_number_with_other_features(feature):
    plate, (name, settings) = Plate(), FEATURES[feature]
    value = {"thickness": 1 + 0.2 * plate.x, "bow": 0.1 * fd.cos(3 * plate.x), "obstacle": plate.bump}
    field, ratio = plate.field(value[name]), adjoint.AdjFloat(0.3)
    solution = plate.solve(poisson_ratio=ratio, **settings | {name: field})
    assert order(mixture(solution), [field, ratio], [plate.direction(field, 0.05), adjoint.AdjFloat(0.05)]) > 1.9


@pytest.mark.exhaustive
def test_a_layer_takes_numbers_and_refuses_fields():
    plate, thickness = Plate(), adjoint.AdjFloat(0.2)
    field = plate.field(1)
    cost = mixture(plate.solve(thickness=field, layers=[GOLD | {"thickness": thickness}]))
    assert order(cost, thickness, adjoint.AdjFloat(0.1)) > 1.9
    with pytest.raises(vk.InputError, match="with layers, a control in the thickness must be a number"):
        adjoint.ReducedFunctional(cost, adjoint.Control(field)).derivative()


@pytest.mark.exhaustive
def test_two_solves_on_one_tape_and_a_scaled_problem():
    plate = Plate()
    load = plate.field(-0.4)
    problem = vk.ObstacleProblem(plate.mesh, plate.bump, load, thickness=1, degree=3, **STEEL)
    first, second = (vk.solve(each, 1) for each in (problem, problem.scaled("load", 1.5)))
    assert order(first.contact_force * second.contact_force, load, plate.direction(load, 0.1)) > 1.9


@pytest.mark.exhaustive
@pytest.mark.parallel(2)
def test_on_two_ranks(tape):
    for check, name, membrane in (
        (check_field, "load", "stress-function"),
        (check_field, "obstacle", "stress-function"),
        (check_field, "thickness", "displacement"),
        (check_field, "bow", "displacement"),
        (check_number, "thickness", "stress-function"),
        (check_number, "poisson_ratio", "displacement"),
    ):
        tape.clear_tape()
        check(name, membrane)


def test_a_solve_is_one_block_and_what_has_no_gradient_is_refused(tape, tmp_path):
    plate = Plate()
    load = plate.field(-0.4)
    solution = plate.solve(load=load, in_plane="held", edges="simply-supported")
    vk.summary(solution)
    assert [str(block) for block in tape.get_blocks()] == ["vk_firedrake.solve"]
    with pytest.raises(vk.InputError, match="contact_area has no gradient"):
        adjoint.ReducedFunctional(solution.contact_area, adjoint.Control(load)).derivative()
    problem = vk.ObstacleProblem(plate.mesh, load=load)
    with pytest.raises(vk.InputError, match="mesh that stays the same"):
        vk.solve(problem, accuracy=0.1)
    with pytest.warns(vk.PlateWarning, match="only solve is recorded"):
        vk.converge(vk.example("example1"), 2)
    assert len(tape.get_blocks()) == 1
