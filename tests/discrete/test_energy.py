import firedrake as fd
import numpy as np
import pytest
import scipy.linalg

from vk_firedrake import ObstacleProblem, example, solve
from vk_firedrake.discrete.coefficients import Coefficients
from vk_firedrake.discrete.discretisation import Discretisation
from vk_firedrake.discrete.energy import PlateEnergy
from vk_firedrake.discrete.plate_fields import PlateFields
from vk_firedrake.discrete.terms.base import Membrane
from vk_firedrake.discrete.terms.form import FormTerm
from vk_firedrake.discrete.terms.no_stretching import NoStretching
from vk_firedrake.discrete.terms.plate_term import PlateTerm
from vk_firedrake.discrete.terms.users import UsersTerm
from vk_firedrake.mesh.nodes import Nodes
from vk_firedrake.mesh.refinement import uniform_meshes
from vk_firedrake.model.problem import frozen_copy
from vk_firedrake.physics.sealed_gas import GasTerm
from vk_firedrake.tasks.study import first_coupling

PLATES = [
    {"coupling": "paper"},
    {"coupling": "conservative"},
    {"in_plane": "held"},
    {"edges": {"left": "free", "top": "simply-supported"}},
]
GENERAL = {
    "thickness": "0.01 * (1 + x^2)",
    "orthotropic": (1e8, 4e7, 0.2, 2e7, 30),
    "edges": {"left": "symmetry", "top": "free"},
    "in_plane": {"bottom": "held"},
    "edge_force": {"top": 30},
    "prestress": (1e3, -2e3, 500),
    "bow": "0.01 * x * y",
    "natural_curvature": 0.01,
    "obstacle": -0.02,
    "voltage": 1e5,
    "insulator": (0.01, 2),
    "coupling": "auto",
}
PATCH = "thickness=0.004; youngs-modulus=3e8; poisson-ratio=0.4; prestress=2e3; e31=-1; voltage=5; region=x < y"
LAYERED = GENERAL | {"layers": [PATCH], "voltage": None, "insulator": None, "foundation": 50}
SHAPED = {name: GENERAL[name] for name in ("thickness", "orthotropic", "coupling")} | {
    "edge_shape": "0.01 * x * y",
    "natural_curvature": "0.01 * (1 + x*y)",
    "thermal_expansion": (1e-4, -2e-4),
    "temperature_change": "1 + y",
    "edge_shift": {"left": 1e-4, "bottom": 0},
    "edge_force": {"top": "30 * x", "right": 5},
    "point_loads": [(-0.2, -0.1, 3)],
    "line_loads": ["top=2"],
    "density": 3,
    "gravity": 100,
}
# The electrode on the obstacle has a step, one beside it has another, and a third lies above both.
BETWEEN_ELECTRODES = {name: GENERAL[name] for name in ("bow", "voltage", "insulator", "coupling")} | {
    "thickness": 0.01,
    "youngs_modulus": 1e8,
    "poisson_ratio": 0.3,
    "obstacle": "if(y < 0, -0.02, -0.03)",
    "electrode": "x < 0",
    "fringing": True,
    "counter_electrodes": [
        "height=-0.025; voltage=5e4; insulator=0.02,3; region=x > 0",
        "height=if(x < 0, 0.02, 0.03 + 0.01*y); voltage=-8e4; insulator=0.01,2",
    ],
}
WITH_EVERY_TERM = [
    *PLATES,
    GENERAL,
    BETWEEN_ELECTRODES,
    LAYERED,
    SHAPED,
    pytest.param(
        SHAPED | {"layers": [PATCH + "; thermal-expansion=1e-3,0; density=1"], "degree": 3},
        marks=pytest.mark.exhaustive,
    ),
    {"theory": "linear", "coupling": "auto", "edges": "simply-supported", "edge_stiffness": 2, "edge_moments": 3},
    {"sealed_gas": (1e3, 2)},
    {"terms": [lambda w: fd.cos(w) * fd.dx(degree=4)]},
]


def energy_of(plate):
    problem = ObstacleProblem("lshape", load="100 * (1 + x)", **{"coupling": "conservative"} | plate)
    nodes = Nodes(uniform_meshes(problem.mesh, 2, problem.outline.arcs)[-1], problem.element_degree)
    return PlateEnergy(Discretisation(frozen_copy(problem), nodes, 10, first_coupling(problem)))


@pytest.mark.parametrize("plate", WITH_EVERY_TERM)
def test_every_term_passes_a_taylor_test(plate):
    energy = energy_of(plate)
    u, step = np.random.default_rng(0).normal(size=(2, len(energy.free))) * energy.free
    for term in energy.terms:
        share, (ahead, behind) = term.at(u), (term.at(u + t * step) for t in (1e-5, -1e-5))
        assert (ahead.value - behind.value) / 2e-5 == pytest.approx(share.gradient @ step, rel=1e-7)
        expected = (ahead.gradient - behind.gradient) / 2e-5
        hessian = term.hessian(u, share) or np.zeros_like
        assert hessian(step) == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("plate", WITH_EVERY_TERM)
def test_every_term_has_the_value_of_its_form(plate):
    energy = energy_of(plate)
    discrete, material = energy.discrete, energy.discrete.problem.material
    u = np.random.default_rng(0).normal(size=len(energy.free)) * energy.free + energy.lift
    unknowns = [fd.Function(space) for space in (discrete.nodes.space, *energy.membrane.spaces)]
    for function, values in zip(unknowns, (material.height_unit * u, *energy.membrane.unknowns(u)), strict=True):
        function.dat.data[:] = values.reshape(function.dat.data.shape)
    fields = PlateFields(unknowns, Coefficients(discrete))
    # A user's term is evaluated as a form, the linear plate's membrane is nothing, and a sealed gas is not local.
    for term in (each for each in energy.terms if type(each) not in (UsersTerm, NoStretching, GasTerm)):
        assert fd.assemble(term.form(fields)) == pytest.approx(material.energy_unit * term.at(u).value, rel=1e-9), term


def test_no_term_escapes_the_taylor_test():
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in (child, *kinds(child))}

    plates = [plate for plate in WITH_EVERY_TERM if isinstance(plate, dict)]
    assert {type(term) for plate in plates for term in energy_of(plate).terms} >= kinds(PlateTerm) - {
        Membrane,
        FormTerm,
    }


def test_a_term_that_is_zero_changes_no_minimum():
    for scale, coupling in ((20, "conservative"), (10, "paper")):
        plain, general = (
            solve(example("example1", scale=scale, coupling=coupling, terms=terms), 4)
            for terms in ([], [lambda w: fd.Constant(0) * w**2 * fd.dx])
        )
        assert general.stable and general.descended == (coupling == "paper")
        assert general.energy == pytest.approx(plain.energy, rel=0.01 if general.descended else 1e-9)


def lowest_dense_eigenvalue(solution):
    energy = PlateEnergy(solution._discrete)
    hessian = energy.hessian(energy(solution.displacement.dat.data_ro))
    movable = energy.free & (solution.multiplier.dat.data_ro == 0)
    columns = np.eye(len(movable))[movable]
    pencil = [np.array([operator(column)[movable] for column in columns]) for operator in (hessian, energy.metric)]
    return scipy.linalg.eigh(*pencil, eigvals_only=True, subset_by_index=(0, 0))[0]


@pytest.mark.parametrize(("scale", "level"), [(1, 4), (4, 3), (9, 4), (20, 4), (8, 5)])
def test_the_margin_is_the_lowest_dense_eigenvalue(scale, level):
    solution = solve(example("example1", scale=scale, coupling="paper"), level)
    assert solution.stability_margin == pytest.approx(lowest_dense_eigenvalue(solution), rel=0.005)


@pytest.mark.parametrize("plate", [*PLATES, {"edges": "simply-supported"}, {"edges": {"left": "free", "top": "free"}}])
@pytest.mark.parametrize("load", [-100, -300])
def test_the_margin_under_mild_coupling_whether_the_mode_is_a_ripple_or_smooth(plate, load):
    solution = solve(ObstacleProblem("square", -0.9, load, **plate), 4)
    assert solution.stability_margin == pytest.approx(lowest_dense_eigenvalue(solution), rel=0.005)


@pytest.mark.parametrize("plate", [{"in_plane": "held", "load": 1e8}, {"edges": "simply-supported", "load": 3e5}])
def test_the_margin_of_a_taut_plate(plate):
    solution = solve(ObstacleProblem("square", **plate), 4)
    assert solution.stability_margin == pytest.approx(lowest_dense_eigenvalue(solution), rel=0.01)


def test_adhesion_that_is_wild_below_the_floor_does_not_capture_the_solver():
    plain, sticky = (
        solve(ObstacleProblem("disc", -3, -8000, in_plane="held", terms=terms), 3)
        for terms in ([], [lambda w: -0.1 * fd.exp(-(w + 3) / 0.3) * fd.dx(degree=4)])
    )
    assert plain.energy - 0.1 < sticky.energy < plain.energy
