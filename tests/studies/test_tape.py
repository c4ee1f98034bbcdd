"""What pyadjoint's tape makes of a solve: time loops, replays, the kinds of control, and what it must refuse."""

import warnings
from contextlib import nullcontext
from functools import partial

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pint
import pytest

import vk_firedrake as vk

exhaustive = pytest.mark.exhaustive


@pytest.fixture(autouse=True)
def tape():
    with adjoint.set_working_tape() as tape:
        adjoint.continue_annotation()
        yield tape
        adjoint.pause_annotation()


def square(cells=3):
    return fd.UnitSquareMesh(cells, cells, diagonal="crossed")


def number(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


def field(mesh, value, space=None):
    """Return a Function near a value, that varies."""
    function = fd.Function(space or fd.FunctionSpace(mesh, "CG", 1))
    for values in function.dat:
        values.data[...] = value * np.random.default_rng(0).uniform(0.8, 1.2, values.data_ro.shape)
    return function


def solved(mesh, levels=1, guess=None, **settings):
    problem = vk.ObstacleProblem(mesh, **{"obstacle": -0.25, "load": -500} | settings)
    return vk.solve(problem, levels, stability=False, initial_guess=guess)


def size(solution):
    return fd.assemble(solution.displacement**2 * fd.dx)


def reduce(functional, control):
    return adjoint.ReducedFunctional(functional, adjoint.Control(control))


def check(program, control):
    """Compare a program's gradient and its replay with what it gives off the tape at other values of its control."""
    reduced = reduce(program(control), control)
    with adjoint.stop_annotating():
        way = control._ad_mul(1e-4)
        for values in way.dat if isinstance(way, fd.Function) else ():
            values.data[...] *= np.random.default_rng(1).uniform(0.5, 1.5, values.data_ro.shape)
        ends = [control._ad_add(way._ad_mul(sign)) for sign in (1, -1)]
        ahead, behind = (program(type(control)(end) if isinstance(end, float) else end) for end in ends)
        assert abs(ahead - behind) > 1e-7 * abs(ahead)
        assert way._ad_dot(reduced.derivative()) == pytest.approx((ahead - behind) / 2, rel=2e-4, abs=0)
        assert reduced(ends[0]) == pytest.approx(ahead, rel=1e-8, abs=0)


def three_steps(mesh, load, assigns):
    before = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
    for _ in range(3):
        # The term names a variable that the loop binds anew, as a user's would.
        solution = solved(mesh, load=load, terms=[lambda w: (w - before) ** 2 / (2 * 0.001) * fd.dx])  # noqa: B023
        before = before.assign(solution.displacement) if assigns else solution.displacement
    return size(solution)


@pytest.mark.parametrize("assigns", [False, pytest.param(True, marks=exhaustive)])
def test_a_time_loop_has_the_reference_value_and_slope(assigns):
    mesh = square(8)
    load = number(mesh, -500)
    reduced = reduce(three_steps(mesh, load, assigns), load)
    assert reduced.functional == pytest.approx(0.0168875476, abs=1e-10)
    assert reduced.derivative().dat.data_ro[0] == pytest.approx(-1.50072e-5, rel=1e-5)
    assert reduced(number(mesh, -501)) == pytest.approx(0.0168875476 + 1.50072e-5, abs=5e-8)


@exhaustive
@pytest.mark.parallel([1, 2])
def test_a_time_loop_on_a_finer_level_with_a_field_of_the_first():
    mesh = square(2)

    def two_steps(drag):
        before = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
        terms = [lambda w: drag / 2 * ((w - before) ** 2 + fd.grad(w - before) ** 2 / 99) * fd.dx(domain=mesh)]
        for _ in range(2):
            before = solved(mesh, 2, terms=terms).displacement
        return fd.assemble(before**2 * fd.dx)

    check(two_steps, field(mesh, 1000))


@exhaustive
@pytest.mark.parallel([1, 2])
def test_fields_of_every_shape_in_terms():
    mesh = square()
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0) * fd.FunctionSpace(mesh, "R", 0)

    def program(control):
        pull, bed, rim = fd.split(control)
        terms = [
            lambda w: (fd.dot(pull, fd.grad(w)) + bed**2 * w**2 / 10) * fd.dx + fd.div(pull) * w * fd.dx,
            lambda w: rim * bed / 1e3 * w.dx(0) ** 2 * fd.ds("left"),
        ]
        solution = solved(mesh, 2, terms=terms, edges="simply-supported")
        return 1e3 * size(solution) + solution.energy + solution.contact_force

    check(program, field(mesh, 100, space))


@exhaustive
def test_a_field_in_a_term_and_in_the_functional_on_a_disc_with_units():
    mesh = vk.domain("disc", "2mm")
    steel = {"thickness": "0.1mm", "youngs_modulus": "200GPa", "poisson_ratio": 0.3, "degree": 3}

    def program(bed):
        problem = vk.ObstacleProblem(mesh, load="1MPa", terms=[lambda w: bed / 2 * w**2 * fd.dx], **steel)
        solution = vk.solve(problem, 2, stability=False)
        return fd.assemble(solution.on_mesh(bed**2) * solution.displacement * fd.dx) / 1e12

    check(program, field(mesh, 1e12))


@pytest.mark.parametrize("kind", [field, pytest.param(number, marks=exhaustive)])
def test_a_control_times_the_solution_on_a_finer_level(kind):
    mesh = square(2)
    x, _ = fd.SpatialCoordinate(mesh)

    def work(load):
        solution = solved(mesh, 2, load=load)
        return fd.assemble(solution.on_mesh(x * load) * solution.displacement * fd.dx)

    check(work, kind(mesh, -500))


def copied(control):
    old = fd.Function(control.function_space()).assign(control)
    return {"load": (control + old) / 2}


def mixed(mesh):
    return field(mesh, -500, fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0))


def with_a_number(mesh):
    return field(mesh, 1, fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0))


def vector(mesh):
    return field(mesh, -500, fd.VectorFunctionSpace(mesh, "CG", 1))


SOFT = {"youngs_modulus": 1e7, "poisson_ratio": 0.3, "obstacle": None, "in_plane": "held"}
USES = {
    "a copy beside it": (partial(field, value=-500), copied),
    "split": (mixed, lambda m: {"load": fd.split(m)[0], "obstacle": fd.split(m)[1] / 2000}),
    "parts": (mixed, lambda m: {"load": m.sub(0) / 2 + m.subfunctions[1] / 2}),
    "a number in a mixed one": (with_a_number, lambda m: SOFT | {"load": -500 * m[0], "thickness": m[1] / 100}),
    "a component": (vector, lambda m: {"load": m[1]}),
    "a field in a callable": (partial(field, value=-500), lambda m: {"load": lambda x, y: m * (1 + x)}),
    "a number in a callable": (partial(number, value=-500), lambda m: {"load": lambda x, y: m * (1 + x)}),
    "a Constant in a callable": (lambda _: fd.Constant(-500), lambda m: {"load": lambda x, y: m * fd.cos(x)}),
    "a callable on an edge": (lambda _: fd.Constant(9), lambda m: {"edge_force": {"left,right": lambda x, y: m}}),
    "a vector Constant": (lambda _: fd.Constant([-500, -0.25]), lambda m: {"load": m[0], "obstacle": m[1]}),
    "a term that interpolates": (
        partial(field, value=100),
        lambda m: {"terms": [lambda w: fd.Function(m.function_space()).interpolate(m**2 / 100) * w * fd.dx]},
    ),
}


@pytest.mark.parametrize(
    "use", [use if use in ("split", "a field in a callable") else pytest.param(use, marks=exhaustive) for use in USES]
)
def test_the_ways_to_write_a_control(use):
    mesh, (make, settings) = square(2), USES[use]
    check(lambda control: size(solved(mesh, 2, **settings(control))), make(mesh))


@exhaustive
@pytest.mark.parallel(2)
def test_the_ways_to_write_a_control_on_two_ranks(tape):
    for use in USES:
        tape.clear_tape()
        test_the_ways_to_write_a_control(use)
    test_a_component_is_a_load_and_the_tape_says_that_it_is_fixed()


@exhaustive
def test_an_adjfloat_with_a_unit():
    mesh, units = vk.domain("square", "1mm"), pint.UnitRegistry()
    steel = {"youngs_modulus": "200GPa", "poisson_ratio": 0.3, "load": "1MPa", "obstacle": None}
    check(lambda t: solved(mesh, 2, thickness=units.Quantity(t, "um"), **steel).displacement_max, adjoint.AdjFloat(20))


def test_a_component_is_a_load_and_the_tape_says_that_it_is_fixed():
    mesh = square(2)
    both, depth = vector(mesh), number(mesh, -0.25)
    with adjoint.stop_annotating():
        expected = solved(mesh, 2, load=both[1]).energy
        assert solved(mesh, 2, load=both.sub(1)).energy == pytest.approx(expected, rel=1e-12)
    with pytest.warns(vk.PlateWarning, match=r"counts as fixed.*Write c\[i\]"):
        energy = solved(mesh, 2, load=both.sub(1), obstacle=depth).energy
    both.dat.data[:] = 0
    assert reduce(energy, depth)(depth) == pytest.approx(expected, rel=1e-12)


def test_a_callable_that_hides_a_control_is_refused():
    mesh, amount = square(2), adjoint.AdjFloat(-500)
    real = number(mesh, -500)

    def helper(x):
        return float(real) * x

    for control, name, given in (
        (amount, "load", lambda x, y: amount * x),
        (real, "load", lambda x, y: helper(x)),
        (amount, "load", partial(lambda size, x, y: size * x, amount)),
        (amount, "terms", [lambda w: w * amount * fd.dx]),
    ):
        adjoint.get_working_tape().clear_tape()
        reduced = reduce(size(solved(mesh, **{name: given})), control)
        for use in (reduced.derivative, partial(reduced, control._ad_mul(2))):
            with pytest.raises(vk.InputError, match=f"a callable in the {name} turns a control into plain numbers"):
                use()
        control.block_variable.checkpoint = None


def test_a_replay_has_the_data_of_its_own_step():
    mesh, cost, forces = square(2), 0, [(0.5, 0.5, 0)]
    depth = number(mesh, -0.25)
    for time in (1, 2):
        forces[0] = (0.5, 0.5, -10 * time)
        cost += size(solved(mesh, obstacle=depth, point_loads=forces, load=lambda x, y: -99 * time * fd.cos(x)))  # noqa: B023
    assert reduce(cost, depth)(depth) == pytest.approx(cost, rel=1e-12)
    for time in (1, 2):
        cost += size(solved(mesh, obstacle=depth, load=lambda x, y: -99 * time * np.cos(x)))  # noqa: B023
    with pytest.raises(vk.InputError, match="the load is a callable that gives other values"):
        reduce(cost, depth)(depth)


def test_a_constant_outside_the_solve_is_refused_if_the_functional_uses_it():
    mesh, load = square(2), fd.Constant(-500)
    guess = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(load / 1e4)
    solution = solved(mesh, guess=guess, load=load)
    work, plain = fd.assemble(load * solution.displacement * fd.dx), size(solution)
    with pytest.raises(vk.InputError, match=r'Firedrake does not record it.*space "R"'):
        reduce(work, load).derivative()
    assert float(reduce(plain, load).derivative()) < 0
    with pytest.warns(vk.PlateWarning, match="the replay keeps its first value"):
        reduce(work, load)(fd.Constant(-400))
    other = fd.Constant(-500)
    cost = size(solved(mesh, load=fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(other)))
    with pytest.raises(vk.InputError, match="Firedrake does not record it"):
        reduce(cost, other).derivative()


@exhaustive
def test_minimize_finds_a_constant():
    mesh, load = square(2), fd.Constant(3)
    with adjoint.stop_annotating():
        wanted = solved(mesh, load=500, obstacle=None).displacement_max
    reduced = reduce((solved(mesh, load=100 * load, obstacle=None).displacement_max / wanted - 1) ** 2, load)
    assert float(adjoint.minimize(reduced, tol=1e-12)) == pytest.approx(5, rel=1e-5)


BUCKLED = {"obstacle": None, "edge_force": -80, "load": 0}


@pytest.mark.parametrize("is_recorded", [True, pytest.param(False, marks=exhaustive)])
def test_a_replay_starts_from_the_guess_that_was_given(is_recorded):
    mesh = square()
    x, y = fd.SpatialCoordinate(mesh)
    load, guess, middles = number(mesh, 1), fd.Function(fd.FunctionSpace(mesh, "CG", 2)), []
    for sign in (1, -1, 1):
        with nullcontext() if is_recorded else adjoint.stop_annotating():
            guess.interpolate(fd.Constant(600 * sign) * (x * (1 - x) * y * (1 - y)) ** 2)
        if len(middles) < 2:
            middles.append(fd.assemble(solved(mesh, guess=guess, **BUCKLED | {"load": load}).displacement * fd.dx))
    assert middles[0] > 0.1 > -0.1 > middles[1]
    for middle in middles:
        assert reduce(middle, load)(load) == pytest.approx(middle, rel=1e-9)


@exhaustive
def test_a_guess_that_is_an_earlier_solution_follows_the_replay():
    mesh = square()
    load = number(mesh, 500)
    pushed = solved(mesh, **BUCKLED | {"load": load})
    volume = fd.assemble(solved(mesh, guess=pushed, **BUCKLED).displacement * fd.dx)
    assert volume > 0.1
    assert reduce(volume, load)(number(mesh, -500)) == pytest.approx(-volume, rel=1e-9)


def test_a_taylor_test_with_a_warm_start():
    mesh = square(4)
    load = field(mesh, -500)
    with adjoint.stop_annotating():
        guess = solved(mesh, load=load)
    reduced = reduce(size(solved(mesh, guess=guess, load=load)), load)
    assert adjoint.taylor_test(reduced, load, field(mesh, 5)) > 1.9


def test_snes_rtol_tightens_a_solve():
    with adjoint.stop_annotating():
        problem = vk.ObstacleProblem(square(4), load=-500)
        usual, tight = (vk.solve(problem, solver_parameters={"snes_rtol": rtol}).residuals for rtol in (1e-8, 1e-12))
    assert tight.equilibrium <= 1e-12 < usual.equilibrium
    assert tight.tolerance == pytest.approx(usual.tolerance)


def test_the_tapes_own_sweep_gives_every_derivative_that_there_is(tape):
    mesh = square(2)
    load, count = field(mesh, -500), adjoint.AdjFloat(2)
    cost = size(solved(mesh, load=load))
    expected = reduce(cost, load).derivative().dat.data_ro.copy()
    tape.reset_variables()
    cost.block_variable.adj_value = 1.0
    with warnings.catch_warnings(action="error", category=vk.PlateWarning):
        tape.evaluate_adj()
    assert load.block_variable.adj_value.dat.data_ro == pytest.approx(expected, rel=1e-9)
    size(solved(mesh, load=load, degree=count)).block_variable.adj_value = 1.0
    with pytest.warns(vk.PlateWarning, match="no gradient by the degree"):
        tape.evaluate_adj()
    with pytest.raises(vk.InputError, match="no gradient by the mesh"):
        reduce(cost, mesh).derivative()


def test_a_cofunction_is_no_load_but_what_the_message_names_is():
    mesh = square(2)
    with adjoint.stop_annotating():
        forces = fd.assemble(-500 * fd.TestFunction(fd.FunctionSpace(mesh, "CG", 2)) * fd.dx)
        with pytest.raises(vk.InputError, match=r"the load is a Cofunction.*riesz_representation\(\)"):
            solved(mesh, load=forces)
        assert solved(mesh, load=forces.riesz_representation()).energy == pytest.approx(solved(mesh).energy, rel=1e-6)


@exhaustive
def test_a_control_that_would_switch_the_membrane_is_refused():
    force = adjoint.AdjFloat(0)
    with pytest.raises(vk.InputError, match="edge_force has no gradient here.*Give the membrane 'displacement'"):
        reduce(size(solved(square(2), edge_force=force)), force).derivative()
