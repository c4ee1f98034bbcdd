"""``sweep`` and ``buckle`` in a user's own Constant."""

import json

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, dx
from scipy.optimize import brentq

import vk_firedrake as vk
from vk_firedrake.discrete.assembly import Assembler
from vk_firedrake.tasks.path.stored import StoredSteps

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

STEEL = {"thickness": 0.01, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
FILM = {"thickness": 0.002, "youngs_modulus": 70e3, "poisson_ratio": 0.3}
RIGIDITY = 200e3 * 0.01**3 / 12 / (1 - 0.3**2)
HINGED = {"edges": "simply-supported", "theory": "linear"}
exhaustive = pytest.mark.exhaustive


def strip(*terms, **settings):
    """A beam of length 1 and rigidity 1, whose Euler loads are (k π)²."""
    ends = {"left,right": "simply-supported", "*": "free"}
    mesh = vk.domain("rectangle:1,0.125")
    return vk.ObstacleProblem(mesh, edges=ends, poisson_ratio=0, theory="linear", degree=3, terms=terms, **settings)


def squeezed(force):
    return lambda w: -force / 2 * w.dx(0) ** 2 * dx


def test_a_constant_in_a_term_gives_eulers_loads():
    c = Constant(2)
    found = vk.buckle(strip(squeezed(c)), c, modes=3, levels=3)
    for k, row in enumerate(found.rows, 1):
        assert row["constant"] == pytest.approx((k * np.pi) ** 2, rel=2e-3)
        assert abs(row["scale"] - (k * np.pi) ** 2 / 2) <= row["scale_error"]
    assert (found.scaled, float(c)) == ("constant", 2)


@pytest.mark.parametrize(
    "force, inverse",
    [
        (lambda c: c**2, np.sqrt),
        (lambda c: c - 30, lambda load: load + 30),
        pytest.param(lambda c: fd.exp(c / 100), lambda load: 100 * np.log(load), marks=exhaustive),
        # It rises above the second load only for a while.
        pytest.param(
            lambda c: 45 * fd.sin(c / 3) ** 2, lambda load: 3 * np.arcsin((load / 45) ** 0.5), marks=exhaustive
        ),
    ],
)
def test_the_force_may_be_any_function_of_the_constant(force, inverse):
    c = Constant(1)
    loads = vk.buckle(strip(squeezed(c)), c, modes=2, levels=2).critical_scales
    found = vk.buckle(strip(squeezed(force(c))), c, modes=2, levels=2)
    assert found.critical_scales == pytest.approx(inverse(np.array(loads)), rel=1e-5)


@exhaustive
def test_a_stiffness_that_changes_its_pattern_is_followed():
    c = Constant(1)
    found = vk.buckle(strip(squeezed(c**2), lambda w: 20 * c / 2 * w**2 * dx), c, modes=2, levels=3)
    expected = brentq(lambda c: np.pi**4 + 20 * c - c**2 * np.pi**2, 0, 10)
    assert found.critical_scales == pytest.approx([expected], rel=1.5e-3)


@exhaustive
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("load", [0, -1000])
def test_a_hinged_square_buckles_at_its_closed_form(load):
    mesh = vk.domain("square")
    c = fd.Function(fd.FunctionSpace(mesh, "R", 0), val=3)
    problem = vk.ObstacleProblem(mesh, load=load, degree=3, terms=[squeezed(c)], **HINGED)
    found = vk.buckle(problem, c, modes=2, levels=4)
    expected = np.pi**2 * np.array([4, 6.25])
    assert [row["constant"] for row in found.rows] == pytest.approx(expected, rel=2e-3)


@exhaustive
def test_a_pull_across_a_narrow_gap_is_not_taken_for_the_buckling_of_a_flat_plate():
    """A plate on springs k pulls in where c² = 8 k g³ / 27. Held flat, it would lose its stability at k g³."""
    c, gap = Constant(1e-3), 0.01
    terms = [lambda w: -(c**2) / 2 / (gap + w) * dx]
    problem = vk.ObstacleProblem("square", -0.6 * gap, edges="guided", foundation=100, theory="linear", terms=terms)
    expected = (8 * 100 * gap**3 / 27) ** 0.5
    assert vk.buckle(problem, c, levels=2).rows[0]["constant"] == pytest.approx(expected, rel=1e-3)
    assert vk.sweep(problem, c, 8, steps=2, levels=2).jumps == pytest.approx([expected / 1e-3], rel=1e-3)


@exhaustive
def test_a_constant_in_the_plane_buckles_a_real_plate_to_an_accuracy():
    c = Constant(0.1)
    force = {"left,right": -(c**2)}
    problem = vk.ObstacleProblem("square", edges="simply-supported", edge_force=force, **STEEL)
    found = vk.buckle(problem, c, modes=2, accuracy=2e-3)
    expected = np.pi * np.sqrt(RIGIDITY * np.array([4, 6.25]))
    assert [row["constant"] for row in found.rows] == pytest.approx(expected, rel=2e-3)


# For each case, the settings with the Constant c in them, given the coordinate x and a Function f.
CASES = {
    "load": lambda c, x, f: {"load": -c * (1 + x) / 50},
    "obstacle": lambda c, x, f: {"obstacle": (c**2 - 3) / 300 - 0.2 * x**2 - 0.2 * f**2, "load": -0.01},
    "term": lambda c, x, f: {"load": -0.1, "terms": [lambda w: fd.exp(c) * (fd.grad(c * x * w) ** 2 + w**2) * dx]},
    "field": lambda c, x, f: {"load": 0.01 - c**2 * f / 5},
    "callable": lambda c, x, f: {"load": lambda x, y: fd.sin(c * x) / 5},
    "forces": lambda c, x, f: {"load": -c / 50, "point_loads": [(0.1, 0.2, c**2 / 100), (0, 0, -0.01)]},
    "line": lambda c, x, f: {"line_loads": [("line:0,-0.5,0,0.5", c**2 / 50)]},
    "moment": lambda c, x, f: {"edges": "simply-supported", "edge_moments": {"left": c**2 / 1e3, "right": 1e-3}},
    "warmth": lambda c, x, f: {"temperature_change": c**2 * x**2 + c, "thermal_expansion": 1e-4, "load": -0.1},
    "edge force": lambda c, x, f: {"edge_force": {"left,right": c**2, "top,bottom": -0.1}, "load": -0.1},
    "edge shift": lambda c, x, f: {"edge_shift": {"left": c**2 / 1e4, "right": 0}, "load": -0.1},
    "prestress": lambda c, x, f: {"prestress": (c**2 * 50, 20, c), "in_plane": "held", "load": -0.1},
    "curvature": lambda c, x, f: {"natural_curvature": (c + x) / 50, "edges": "simply-supported"},
    "voltage": lambda c, x, f: {"voltage": 500 * fd.sqrt(c), "obstacle": -0.01, "insulator": (0.001, 4)},
    "layer": lambda c, x, f: {
        "layers": [FILM | {"prestress": c**2}, FILM | {"e31": -0.01, "voltage": 1 - c / 2}],
        "edges": "simply-supported",
    },
}


@pytest.mark.parametrize(
    "case", [case if case in list(CASES)[:3] else pytest.param(case, marks=exhaustive) for case in CASES]
)
def test_each_step_is_the_solution_at_that_value(case):
    mesh, c = vk.domain("square"), Constant(1.5)
    x, y = fd.SpatialCoordinate(mesh)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(y)
    problem = vk.ObstacleProblem(mesh, **STEEL, **CASES[case](c, x, f))
    path = vk.sweep(problem, c, 1.5, steps=2, levels=3)
    assert float(c) == 1.5
    assert [row["constant"] for row in path.rows] == [1.125, 2.25]
    for index, row in enumerate(path.rows):
        c.assign(row["constant"])
        solution = vk.solve(problem, 3)
        # The steps are read after the Constant has changed.
        c.assign(-7)
        for name in ("energy", "deflection", "contact_force"):
            assert row[name] == pytest.approx(getattr(solution, name), rel=1e-6), name
        assert path.solutions[index].estimator == pytest.approx(solution.estimator, rel=1e-5)
    assert path.rows[0]["energy"] != pytest.approx(path.rows[1]["energy"], rel=1e-2)


@exhaustive
def test_a_path_passes_through_zero_and_keeps_the_factor_of_a_scaled_problem():
    mesh, c = vk.domain("square"), Constant(2)
    x, _ = fd.SpatialCoordinate(mesh)
    problem = vk.ObstacleProblem(mesh, load=c**3 * (1 + x), **HINGED)
    rows = vk.sweep(problem.scaled("load", 5), c, through=[1, -1], steps=2, levels=3).rows
    expected = 5 * vk.solve(problem, 3).deflection * np.array([1 / 8, 1, 0, -1])
    assert [row["deflection"] for row in rows] == pytest.approx(expected, rel=1e-7)


@exhaustive
@pytest.mark.parallel([1, 2])
def test_a_beam_in_a_channel_touches_where_its_closed_form_does():
    """Under the load 1 and the force k², the middle sinks by (sec(k/2) - 1) / k⁴ - 1 / (8 k²)."""
    c = Constant(10.4)
    path = vk.sweep(strip(squeezed(c), load=-1, obstacle=-0.4, upper_obstacle=0.4), c, steps=4, levels=3)
    k = brentq(lambda k: (1 / np.cos(k / 2) - 1) / k**4 - 1 / (8 * k**2) - 0.4, 1, 3.14)
    assert abs(path.first_touch - k**2 / 10.4) <= path.errors["first_touch"] < 1e-3
    assert path.solution.energy / 0.125 == pytest.approx(-0.464620, rel=1e-3)


def test_no_assembler_is_made_for_a_factor(monkeypatch):
    made, make = [], Assembler.__init__
    monkeypatch.setattr(Assembler, "__init__", lambda *args, **kwargs: made.append(make(*args, **kwargs)))
    c = Constant(1)
    found = vk.buckle(strip(squeezed(c)), c)
    for_one_factor = len(made)
    assert vk.buckle(strip(squeezed(c**2)), c).critical_scales[0] ** 2 == pytest.approx(found.critical_scales[0])
    assert len(made) == 2 * for_one_factor


def test_a_sweep_is_resumed_only_with_the_same_expression(tmp_path, monkeypatch):
    c, append = Constant(1), StoredSteps.append

    def run(load, **options):
        return vk.sweep(vk.ObstacleProblem("square", -0.05, load), c, steps=3, levels=2, **options)

    def stop_after_two(self, *args):
        append(self, *args)
        if len(self) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StoredSteps, "append", stop_after_two)
        run(-100 * c**2, keep_in=tmp_path)
    with pytest.raises(vk.InputError, match="other terms or expressions"):
        run(-100 * c**3, keep_in=tmp_path, resume=True)
    resumed, whole = run(-100 * c**2, keep_in=tmp_path, resume=True), run(-100 * c**2)
    assert [row["energy"] for row in resumed.rows] == pytest.approx([row["energy"] for row in whole.rows], rel=1e-9)

    vk.save_results(resumed, tmp_path / "results", figures=False)
    inputs = json.loads((tmp_path / "results/summary.json").read_text())["inputs"]
    assert (inputs["scale"], inputs["constant"], inputs["constant_in"]) == ("constant", 1, ["load"])
    assert vk.load_solution(tmp_path / "results").energy == pytest.approx(whole.solution.energy)


@pytest.mark.parametrize(
    "settings, message",
    [
        (lambda c: {"thickness": c / 100}, "stands in the thickness.*vary"),
        (lambda c: {"poisson_ratio": c / 4}, "stands in the poisson ratio.*vary"),
        (lambda c: {"foundation": c}, "stands in the foundation.*vary"),
        (lambda c: {"support": [(c / 4, 0.25)]}, "stands in the support.*vary"),
        (lambda c: {"point_loads": [(c / 4, 0, c)]}, "position of the point loads.*vary"),
        (lambda c: {"layers": [FILM | {"youngs_modulus": 1e5 * c}]}, "youngs modulus of layer 1.*vary"),
        (lambda c: {"load": -float(c)}, "does not hold this Constant.*vary"),
        (lambda c: {"terms": [lambda w: float(c) * w**2 * dx]}, "a term turns the Constant into a plain number"),
        (lambda c: {"obstacle": lambda x, y: -float(c) - np.cos(x)}, "the obstacle turns the Constant into"),
        (lambda c: {"prestress": c - 1, "in_plane": "held"}, "prestress is zero"),
        (lambda c: {"obstacle": c - 1.5}, "at 2 times the Constant, the obstacle is 0.5 at the boundary"),
        (lambda c: {"edge_force": {"left": c, "right": 1}}, "at 2 times the Constant, .* do not balance"),
    ],
)
def test_what_a_path_cannot_change_is_refused_by_name(settings, message):
    c = Constant(1)
    with pytest.raises(vk.InputError, match=message):
        vk.sweep(vk.ObstacleProblem("square", **STEEL | {"load": -c} | settings(c)), c, 2)


def test_only_a_constant_with_a_value_can_be_scaled():
    c = Constant(0)
    problem = vk.ObstacleProblem("square", load=c - 1)
    with pytest.raises(vk.InputError, match="Constant is zero.*vary"):
        vk.buckle(problem, c)
    with pytest.raises(vk.InputError, match="not a field or an expression"):
        vk.sweep(problem, c - 1)
