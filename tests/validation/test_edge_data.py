"""The linear plate, edges with a given shape, and forces on the edges that vary or shear."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}


def test_the_linear_disc_has_the_closed_form_at_any_load():
    solution = vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), load=6400, theory="linear", degree=3), 2)
    assert solution.displacement_max == pytest.approx(100, rel=5e-4)
    assert solution.stresses.peaks["membrane_force"].value == 0
    assert solution.edge_reaction == pytest.approx(-6400 * np.pi, rel=1e-4)


@pytest.mark.parametrize("degree, shape", [(2, "1 + x - x^2 + 3*x*y"), (3, "1 + x - x^2 + 3*x*y + 2*x^2*y")])
def test_given_edges_reproduce_a_biharmonic_polynomial(degree, shape):
    problem = vk.ObstacleProblem("square", edge_shape=shape, theory="linear", degree=degree)
    solution, points = vk.solve(problem, 2), np.array([(0.1, 0.2), (-0.5, 0.3)])
    assert solution.at(points)["displacement"] == pytest.approx(problem.edge_shape(points), abs=1e-9)
    assert solution.estimator < 1e-7
    # The moment is -(D²w + 0.3 cof D²w), and the energy is half of the integral of |D²w|².
    assert solution.at(points)["bending_moment"][:, 0, 0] == pytest.approx(
        2 - 4 * (degree - 2) * points[:, 1], abs=1e-7
    )
    assert solution.energy == pytest.approx(11 + (degree - 2) * 2, rel=1e-9)


@pytest.mark.parametrize("membrane", ["stress-function", "displacement"])
def test_tilted_edges_tilt_a_plate_in_contact_and_change_nothing_else(membrane):
    level, tilted = (
        vk.solve(vk.ObstacleProblem("square", f"-1 + {tilt}", -3000, edge_shape=shape, membrane=membrane), 4)
        for tilt, shape in (("0", None), ("0.4*x + 0.2", "0.4*x + 0.2"))
    )
    points = [(0.3, 0.1), (-0.2, 0.25)]
    moved = tilted.at(points)["displacement"] - level.at(points)["displacement"]
    assert moved == pytest.approx([0.32, 0.12], abs=1e-6)
    assert tilted.contact_force == pytest.approx(level.contact_force, rel=1e-5)
    assert tilted.edge_reaction == pytest.approx(level.edge_reaction, rel=1e-5)


def test_edge_forces_that_bend_and_shear_a_plate_in_its_plane_give_the_beam_s_stresses():
    # N_xx = 6 x y and N_xy = 3 (1/4 - y²) are in equilibrium and compatible, and leave the top and the bottom free.
    problem = vk.ObstacleProblem(
        "square", edge_force={"left,right": "6*x*y"}, edge_shear="3*(0.25 - y^2)", degree=3, load=1e-6
    )
    force = vk.solve(problem, 2).at([(0.3, 0.2)])["membrane_force"][0]
    assert force == pytest.approx(np.array([[0.36, 0.63], [0.63, 0]]), abs=1e-7)


def test_an_edge_force_may_hold_a_comparison_and_must_balance():
    with pytest.raises(vk.InputError, match="do not balance"):
        vk.solve(vk.ObstacleProblem("square", edge_force="left=5*(y>=0)"), 2)


def test_a_wafer_that_only_bends_by_itself_needs_no_support():
    wafer = vk.ObstacleProblem(vk.domain("disc", 200), edges="free", natural_curvature=1e-6, **STEEL)
    solution = vk.solve(wafer, 3)
    assert solution.displacement_max - solution.displacement_min == pytest.approx(1e-6 * 100**2 / 2, rel=1e-3)
    assert abs(fd.assemble(solution.displacement * fd.dx)) < 1e-9 * 100**2
    assert solution.stability_margin == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"theory": "linear", "edge_force": -1}, "linear theory lacks"),
        ({"edge_shape": "x", "edges": "free", "obstacle": -1}, "hold the plate by themselves"),
        ({"edge_shape": "x", "obstacle": -0.4}, "fixed at height -0.5"),
        ({"edge_shape": "x", "edge_stiffness": "left=1"}, "cannot take the slope"),
        ({"degree": 5}, "must be 2, 3 or 4"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(settings, cause):
    with pytest.raises(vk.InputError, match=cause):
        vk.solve(vk.ObstacleProblem("square", load=-1, **settings), 2)
