"""Plates whose edges slide, against independent solvers and published values; docs/validation.md has the sources."""

from contextlib import nullcontext

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

GLASS = {"thickness": 5.56, "youngs_modulus": 71700, "poisson_ratio": 0.22}
STEEL = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
# (5 + ν) q a⁴ / (64 (1 + ν) D), for q = a = 1.
HINGED_DISC = 5.3 / (64 * 1.3) * 12 * 0.91 / (2e11 * 0.01**3)


def pane(**changes):
    return vk.ObstacleProblem(vk.domain("square", 2000), load=-0.003, edges="simply-supported", **GLASS, **changes)


def circle(corners, turn=2 * np.pi):
    return [(np.cos(t), np.sin(t)) for t in np.linspace(0, turn, corners, endpoint=False)]


def hinged(mesh, level):
    return vk.solve(vk.ObstacleProblem(mesh, load=1, edges="simply-supported", **STEEL), level, stability=False)


def test_a_clamped_square_under_a_large_load(check):
    solution = vk.solve(vk.ObstacleProblem("square", load=30000), 6)
    check("square, deflection", solution.displacement_max, 13.569, 0.01)
    check("square, energy", solution.energy, -97261, 0.01)


def test_a_clamped_disc_over_a_high_dome(check):
    solution = vk.solve(vk.ObstacleProblem("disc", "15 * (1 - 5*r^2)"), 5)
    check("dome, energy", solution.energy, 98889, 0.01)
    check("dome, force", solution.contact_force, 29153, 0.02)


@pytest.mark.parametrize(
    ("penalty", "level"),
    [
        (None, 5),
        (160, 6),
        pytest.param(10, 6, marks=pytest.mark.slow),
        *(pytest.param(penalty, 6, marks=pytest.mark.exhaustive) for penalty in (20, 40, 80)),
    ],
)
@pytest.mark.filterwarnings("error::vk_firedrake.PlateWarning")
def test_a_window_pane(check, penalty, level):
    solution = vk.solve(pane(penalty=penalty), level)
    assert (solution.coupling, solution.stable, solution.notes) == ("conservative", True, ())
    check(f"pane, penalty {penalty}, level {level}", solution.displacement_min, -34.41, 0.01)
    if penalty == 10:
        check("pane, tension", np.linalg.eigvalsh(solution.stresses.bottom_stress.dat.data_ro).max(), 53.5, 0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the mesh has stretched cells")
def test_the_skew_plate_of_nafems_le6(check):
    x, y = np.sqrt(3) / 2, 0.5
    plate = STEEL | {"youngs_modulus": 210e9, "edges": "simply-supported"}
    with pytest.warns(vk.PlateWarning, match="blunt corner .* use adapt"):
        problem = vk.ObstacleProblem([(0, 0), (1, 0), (1 + x, y), (x, y)], load=700, **plate)
    stress = vk.adapt(problem, max_dofs=40_000, stability=False).solution.at([((1 + x) / 2, y / 2)])["top_stress"]
    check("LE6", np.linalg.eigvalsh(stress[0]).max(), 0.802e6, 0.02)


@pytest.mark.parametrize("shape", ["disc", "mesh", "corners"])
@pytest.mark.filterwarnings("error::vk_firedrake.PlateWarning")
def test_a_simply_supported_disc_converges_at_second_order(check, shape):
    mesh = {"disc": lambda: vk.domain("disc", 2), "mesh": lambda: fd.UnitDiskMesh(1), "corners": lambda: circle(24)}
    with nullcontext() if shape == "disc" else pytest.warns(vk.PlateWarning, match="taken as a smooth curve"):
        solutions = [hinged(mesh[shape](), level) for level in (3, 4)]
    coarse, fine = (solution.displacement_max / HINGED_DISC - 1 for solution in solutions)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    check(f"hinged {shape}, {solutions[1].dofs} dofs", solutions[1].displacement_max, HINGED_DISC, 0.002)


def test_a_curve_whose_edges_were_halved_is_held_at_its_own_vertices():
    assert hinged(fd.MeshHierarchy(fd.UnitDiskMesh(3), 1)[-1], 1).displacement_max == pytest.approx(HINGED_DISC, 0.002)


def test_polygons_stay_polygons():
    with pytest.warns(vk.PlateWarning, match="blunt corner"):
        decagon = hinged(circle(10), 2)
    assert decagon.total_load == pytest.approx(5 * np.sin(np.pi / 5))
    # A half disc keeps its diameter straight.
    assert hinged([*circle(16, np.pi), (-1, 0)], 3).total_load == pytest.approx(np.pi / 2, rel=1e-3)


def test_auto_keeps_the_papers_coupling_only_where_it_is_safe():
    mild, large = (vk.converge(vk.example("example1", scale=scale), 4).solutions for scale in (1, 10))
    assert {solution.coupling for solution in mild} == {"paper"}
    assert {solution.coupling for solution in large} == {"conservative"}
    path = vk.sweep(vk.example("example1"), "obstacle", 10, 2, levels=4)
    assert (path.stability_loss, vk.summary(path.solution)["coupling"]) == (None, "conservative")
    assert path.solution.energy == pytest.approx(large[-1].energy, rel=1e-9)
    with pytest.warns(vk.PlateWarning, match="too large for the paper's coupling"):
        assert vk.solve(pane(coupling="paper"), 2).coupling == "paper"
    with pytest.raises(vk.InputError, match="diverges with held"):
        vk.ObstacleProblem("square", in_plane="held", coupling="paper")


def test_converge_takes_a_mesh_that_is_in_a_hierarchy():
    rows = [
        vk.converge(vk.ObstacleProblem(mesh, load=1), 2).rows
        for mesh in (
            vk.solve(vk.ObstacleProblem("square", load=1), 2).mesh,
            fd.MeshHierarchy(vk.domain("square"), 1)[-1],
        )
    ]
    assert rows[0][0]["energy_u"] == pytest.approx(rows[1][0]["energy_u"], rel=1e-9)
    assert rows[0][0]["energy_u"] > 0
