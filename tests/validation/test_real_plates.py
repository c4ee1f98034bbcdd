"""Physical plates against published coefficients and closed forms; docs/validation.md has the sources."""

import numpy as np
import pytest
from scipy.optimize import brentq

from vk_firedrake import ObstacleProblem, PlateWarning, domain, solve, sweep

TWO_FREE = {"left,right": "simply-supported", "top,bottom": "free"}
STEEL = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
RIGIDITY = 2e11 * 0.01**3 / (12 * (1 - 0.3**2))

LEVY_LOADS = [17.79, 38.3, 63.4, 95.0, 134.9, 184.0, 245.0, 318.0, 402.0]
LEVY = [0.237, 0.471, 0.695, 0.912, 1.121, 1.323, 1.521, 1.714, 1.902]
INDEPENDENT = [0.2356, 0.4679, 0.6895, 0.9012, 1.1053, 1.3005, 1.4929, 1.6791, 1.8565]


def centre(solution, name="displacement"):
    return solution.at([(0, 0)])[name][0]


@pytest.mark.parametrize(
    ("edges", "deflection", "moment"),
    [("clamped", 0.001265, 0.0229), ("simply-supported", 0.004062, 0.0479), (TWO_FREE, 0.01309, 0.1225)],
)
def test_small_load_coefficients(check, edges, deflection, moment):
    solution = solve(ObstacleProblem(domain("square", 2), load=1, edges=edges, **STEEL), 6, stability=False)
    check("deflection", centre(solution) * RIGIDITY / 2**4, deflection, 0.005)
    check("moment", centre(solution, "bending_moment")[0, 0] / 2**2, moment, 0.005)
    assert solution.edge_reaction == pytest.approx(-4, rel=1e-6)
    if edges == "clamped":
        peak = solution.stresses.peaks["bending_moment"]
        check("edge moment", peak.value / 2**2, -0.0513, 0.005)
        assert sorted(np.abs([peak.x, peak.y])) == pytest.approx([0, 1], abs=0.07)
        # At a clamped edge the stress along it is ν times that across it.
        across = 6 * 0.0513 * 2**2 / 0.01**2
        check(
            "von Mises",
            solution.stresses.peaks["von_mises_stress"].value,
            across * np.sqrt(1 - 0.3 + 0.09),
            0.005,
        )


def test_a_cantilever_without_poisson_effect_is_a_beam(check):
    problem = ObstacleProblem("square", load=1e-3, edges={"*": "free", "left": "clamped"}, poisson_ratio=0)
    check("tip", solve(problem, 5).displacement_max, 1e-3 / 8, 0.005)


def test_a_free_edge_can_rest_on_the_obstacle(check):
    """A propped cantilever: a rigid prop at the tip takes 3/8 of the load."""
    edges = {"*": "free", "left": "clamped"}
    solution = solve(ObstacleProblem("square", "if(x > 0.499, -1e-12, -1)", -1e-3, edges=edges, poisson_ratio=0), 5)
    check("prop", solution.contact_force, 3e-3 / 8, 0.005)


def test_levys_large_deflections(check):
    plate = {"thickness": 0.01, "youngs_modulus": 1e8, "poisson_ratio": 0.316, "in_plane": "held"}
    for load, levy, independent in zip(LEVY_LOADS, LEVY, INDEPENDENT, strict=True):
        solution = solve(ObstacleProblem("square", load=load, **plate), 6, stability=False)
        check(f"load {load}, Levy", centre(solution) / 0.01, levy, 0.03)
        check(f"load {load}, independent", centre(solution) / 0.01, independent, 0.005)
    assert np.linalg.eigvalsh(centre(solution, "membrane_force")).min() > 0


def disc_on_floor(b):
    """Return the gap and the contact force of a unit disc with D = q = 1 that lies flat for r < b."""

    def terms(r):  # w, w' and w'' of r⁴/64, 1, r², log r and r² log r
        log = np.log(r)
        return np.array(
            [
                [r**4 / 64, 1, r**2, log, r**2 * log],
                [r**3 / 16, 0, 2 * r, 1 / r, r * (2 * log + 1)],
                [3 * r**2 / 16, 0, 2, -1 / r**2, 2 * log + 3],
            ]
        )

    conditions = np.vstack([terms(1)[:2], terms(b)[1:]])
    coefficients = np.array([1, *np.linalg.solve(conditions[:, 1:], -conditions[:, 0])])
    return terms(b)[0] @ coefficients, -8 * np.pi * coefficients[4]


def test_a_clamped_disc_pressed_onto_a_floor(check):
    gap, pressure = 2e-5, 100
    radius = brentq(lambda b: disc_on_floor(b)[0] - gap * RIGIDITY / pressure, 0.01, 0.9)
    solution = solve(ObstacleProblem(domain("disc", 2), -gap, -pressure, **STEEL), 5, stability=False)
    nodes = solution._discrete.nodes
    cell = np.linalg.norm(nodes.cell_edges, axis=2).max()
    outermost = np.linalg.norm(nodes.points[solution.multiplier.dat.data_ro > 0], axis=1).max()
    check("force", solution.contact_force, pressure * disc_on_floor(radius)[1], 0.01)
    check(f"outermost contact, cell {cell:.3f}", outermost, radius, cell / radius)
    check("radius of the contact area", np.sqrt(solution.contact_area / np.pi), radius, cell / radius)
    assert solution.total_load + solution.contact_force + solution.edge_reaction == pytest.approx(0, abs=1e-5)


def test_first_touch_of_a_disc(check):
    problem = ObstacleProblem(domain("disc", 2), -2e-5, -1, **STEEL)
    check("first touch", sweep(problem, "load", 40, 2, levels=5).first_touch, 64 * RIGIDITY * 2e-5, 0.005)


@pytest.mark.parametrize(
    ("size", "thickness", "modulus", "unit", "settings"),
    [
        (400e-6, 2e-6, 1.7e11, 1e6, {"in_plane": "held"}),
        (1500, 6, 7e4, 1e-3, {"edges": "simply-supported"}),
        (1500, 6, 7e4, 1e-3, {"edges": TWO_FREE}),
    ],
)
def test_units_do_not_matter(size, thickness, modulus, unit, settings):
    """The plate is solved as given, with lengths in another unit, and as its dimensionless twin."""
    height = thickness / np.sqrt(12 * (1 - 0.22**2))
    force = modulus * thickness * height**3 / size**2

    def solved(length, height, force, **material):
        problem = ObstacleProblem(
            domain("square", length),
            lambda x, y: -height * (2 + x / length + 0.3 * y / length),
            -6000 * force / length**2,
            poisson_ratio=0.22,
            **settings,
            **material,
        )
        solution = solve(problem, 4)
        values = [
            solution.energy / force / height,
            solution.contact_force / force,
            solution.displacement_min / height,
        ]
        return solution, [*values, solution.contact_area / length**2, solution.estimator**2 / force / height]

    twin, expected = solved(1, 1, 1)
    assert twin.contact_vertices > 0
    stresses = []
    for k in (1, unit):
        solution, values = solved(k * size, k * height, force, thickness=k * thickness, youngs_modulus=modulus / k**2)
        print("largest difference", np.abs(np.divide(values, expected) - 1).max(), solution.steps)
        assert values == pytest.approx(expected, rel=1e-8)
        assert solution.steps == twin.steps
        assert solution.total_load + solution.contact_force + solution.edge_reaction == pytest.approx(
            0, abs=1e-4 * force
        )
        stresses.append(solution.stresses.peaks["von_mises_stress"].value * k**2)
    assert stresses[1] == pytest.approx(stresses[0], rel=1e-8)


def test_the_papers_plate_is_the_general_one():
    """Supporting nothing differently must give the paper's energy through the general forms."""
    problem = ObstacleProblem("square", "1 - 5*r^2 + r^4", poisson_ratio=0)
    problem.all_clamped = False
    assert solve(problem, 3).energy == pytest.approx(173.101136, abs=1e-6)


def test_physical_groups_name_edges(data):
    mesh = data / "meshes" / "v41.msh"
    named, everywhere = (
        solve(ObstacleProblem(mesh, load=1, edges=edges), 2)
        for edges in ({"edge": "simply-supported"}, "simply-supported")
    )
    assert named.energy == everywhere.energy
    assert named.inputs["poisson_ratio"] == 0.3


def test_warnings_about_the_theory():
    with pytest.warns(PlateWarning, match="too thick"):
        solve(ObstacleProblem("square", load=1, **STEEL | {"thickness": 0.2}), 2)
    with pytest.warns(PlateWarning, match="slopes are too large"):
        solve(ObstacleProblem("square", "0.15 - r^2", **STEEL | {"thickness": 0.05}), 3)
    assert solve(ObstacleProblem("lshape", load=1, edges="simply-supported", **STEEL), 2).notes == ()
