"""Shifted edges, a natural curvature that varies, an expansion that differs along two axes, and tapers."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

ALUMINIUM = {"thickness": 2, "youngs_modulus": 69e3, "poisson_ratio": 0.33}
CANTILEVER = {"edges": {"*": "free", "left": "clamped"}, "theory": "linear", "poisson_ratio": 0}


def test_a_hinged_square_buckles_when_two_edges_are_pushed_in():
    problem = vk.ObstacleProblem(
        vk.domain("square", 200), edges="simply-supported", edge_shift="left,right=-0.05", degree=3, **ALUMINIUM
    )
    found = vk.buckle(problem, levels=4)
    force = 4 * np.pi**2 * 69e3 * 8 / 12 / (1 - 0.33**2) / 200**2
    assert found.critical_scales[0] == pytest.approx(force / (69e3 * 2 * 0.1 / 200), rel=1e-4)
    assert found.solution.stresses.peaks["membrane_force"].value == pytest.approx(-force, rel=1e-4)


@pytest.mark.parametrize("degree", [2, pytest.param(3, marks=pytest.mark.exhaustive)])
def test_a_disc_that_is_pulled_out_is_evenly_taut_and_its_rim_slides(degree):
    def solved(**more):
        return vk.solve(vk.ObstacleProblem(vk.domain("disc", 200), degree=degree, **ALUMINIUM, **more), 3)

    assert solved(edge_shift=0.1).stresses.peaks["membrane_force"].value == pytest.approx(69e3 * 2e-3 / 0.67, rel=1e-4)
    # A rim that cannot slide would keep all of this shear's energy.
    # Michell's solution leaves 3 (1 + ν) / (6 + 2ν) of it.
    sliding, held = (solved(prestress=(1, -1, 0), **rim) for rim in ({"edge_shift": 0}, {"in_plane": "held"}))
    assert sliding.energy / held.energy == pytest.approx(3 * 1.33 / 6.66, rel=1e-4)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"edge_shift": "left=1", "in_plane": "top=held"}, "would tear the plate at"),
        ({"edge_shift": "left=1", "in_plane": "left=held"}, "cannot be shifted"),
        ({"edge_shift": 1, "in_plane": "held"}, "acts on no edge"),
        ({"edge_shift": "left,right=1", "edge_force": "left=1"}, "takes no force"),
        ({"edge_shift": "1um*y/2mm"}, "must be one number, and no formula"),
        ({"edge_shift": 1, "theory": "linear"}, "the edge shift acts by stretching"),
    ],
)
def test_a_shift_that_contradicts_the_edges_is_refused(settings, message):
    with pytest.raises(vk.InputError, match=message):
        vk.solve(vk.ObstacleProblem("square", **settings))


@pytest.mark.parametrize("curvature, height", [("1e-4*(x + 3)", 0.0036), ("if(x < 1, 0, 1e-3)", 0.002)])
def test_a_cantilever_takes_a_natural_curvature_that_varies(curvature, height):
    problem = vk.ObstacleProblem(vk.domain("rectangle:6,1"), natural_curvature=curvature, degree=3, **CANTILEVER)
    roots, weights = np.polynomial.legendre.leggauss(20)
    across_tip = vk.solve(problem, 2).at([(3, root / 2) for root in roots])["displacement"]
    assert weights @ across_tip / 2 == pytest.approx(height, rel=1e-5)


def test_a_plate_that_is_clamped_in_its_natural_shape_has_no_energy():
    shaped = {"natural_curvature": 1e-3, "theory": "linear"}
    flat, bowl = (vk.solve(vk.ObstacleProblem("square", edge_shape=shape, **shaped), 2) for shape in (None, "5e-4*r^2"))
    assert flat.energy == pytest.approx(1.3e-6, rel=1e-9)
    assert abs(bowl.energy) < 1e-9 * flat.energy


def test_a_held_ply_has_the_stress_of_its_two_expansions():
    first, second, ratio, shear = 140e3, 10e3, 0.3, 5e3
    ply = {"thickness": 1, "orthotropic": (first, second, ratio, shear, 30), "in_plane": "held"}
    problem = vk.ObstacleProblem(vk.domain("square", 50), thermal_expansion="-1e-6,3e-5", temperature_change=-10, **ply)
    along = 10 * np.linalg.solve([[1 / first, -ratio / first], [-ratio / first, 1 / second]], [-1e-6, 3e-5])
    axes = np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2
    force = vk.solve(problem, 2).stresses.fields["membrane_force"].dat.data_ro
    assert force == pytest.approx(np.broadcast_to(axes * along @ axes.T, force.shape), rel=1e-9)


@pytest.mark.exhaustive
def test_a_cross_ply_laminate_cools_to_a_saddle():
    """With ν = 0, each direction is Timoshenko's bimetallic strip."""
    ply, stiff, soft = {"thickness": 1, "thermal_expansion": (0, 3e-5)}, 140e3, 10e3
    layer = ply | {"orthotropic": (stiff, soft, 0, 5e3, 90)}
    free = {"edges": "free", "theory": "linear", "temperature_change": -100, "orthotropic": (stiff, soft, 0, 5e3)}
    solution = vk.solve(vk.ObstacleProblem(vk.domain("square", 100), layers=[layer], **free, **ply), 2)
    curvature = 24 * 3e-3 / 2 / (14 + stiff / soft + soft / stiff)
    centre, along_x, along_y = solution.at([(0, 0), (50, 0), (0, 50)])["displacement"]
    assert (along_x - centre, along_y - centre) == pytest.approx((curvature * 1250, -curvature * 1250), rel=1e-6)


@pytest.mark.parametrize(
    "degree, layers",
    [(3, 0), pytest.param(4, 0, marks=pytest.mark.exhaustive), pytest.param(3, 1, marks=pytest.mark.exhaustive)],
)
def test_a_tapered_plate_has_the_full_order(degree, layers):
    """Under a unit moment at its end, a strip with the rigidity t³ has the curvature 1 / t³."""
    material = {"youngs_modulus": 12, "poisson_ratio": 0}
    # A layer of the same material and of the same taper is half of the thickness.
    part = {"thickness": f"(1.5 - x) / {2 * (1 + layers)}"} | material
    problem = vk.ObstacleProblem(
        "square", edge_moments={"right": -1}, degree=degree, layers=[part] * layers, **CANTILEVER | part
    )
    errors = []
    for level in (3, 4, 5):
        w = vk.solve(problem, level).displacement
        x = fd.SpatialCoordinate(w.function_space().mesh())[0]
        misfit = fd.grad(fd.grad(w)) - fd.as_matrix([[8 / (1.5 - x) ** 3, 0], [0, 0]])
        errors.append(np.sqrt(fd.assemble(misfit**2 * fd.dx(degree=8))))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(degree - 1, abs=0.12)


@pytest.mark.exhaustive
def test_an_accuracy_gives_a_taper_a_higher_degree():
    problem = vk.ObstacleProblem("square", load=1e-6, thickness="0.01*(1.5 - x)", youngs_modulus=1e5, poisson_ratio=0.3)
    assert vk.solve(problem, accuracy=0.03).degree > 2
