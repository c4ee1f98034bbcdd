"""Plates beyond the paper's, against independent solvers and closed forms; docs/validation.md has the sources."""

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, domain, solve, sweep

pytestmark = pytest.mark.slow

# In millimetres and megapascals.
STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
WAFER = {"thickness": 0.775, "youngs_modulus": 130e3, "poisson_ratio": 0.28}
FILM = {"thickness": 200e-9, "youngs_modulus": 222e9, "poisson_ratio": 0.28, "prestress": 135e6, "in_plane": "held"}
CORNERS = [(x, y) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]


def at(solution, x=0, y=0, name="displacement"):
    return solution.at([(x, y)])[name][0]


@pytest.mark.parametrize(("pressure", "deflection"), [(1e3, 2.2326e-6), (50e3, 25.137e-6)])
def test_a_prestressed_film(check, pressure, deflection):
    check(
        f"film, {pressure:g} Pa",
        at(solve(ObstacleProblem(domain("disc", 1e-3), load=pressure, **FILM), 4)),
        deflection,
        0.01,
    )


@pytest.mark.parametrize("deflection", [2e-6, 25e-6])
def test_a_square_film_against_vlassak_and_nix(check, deflection):
    half, (h, modulus, ratio, stress, _) = 500e-6, FILM.values()
    pressure = 3.393 * stress * h * deflection / half**2
    pressure += modulus * h * deflection**3 / ((0.8 + 0.062 * ratio) ** 3 * (1 - ratio) * half**4)
    # Their film has no bending stiffness, which a hinged edge comes nearest to.
    problem = ObstacleProblem(domain("square", 2 * half), load=pressure, edges="simply-supported", **FILM)
    check(f"square film, {pressure:.0f} Pa", at(solve(problem, 5)), deflection, 0.01)


@pytest.mark.parametrize(("outer", "deflection"), [("held", 2.2289), ("free", 3.1136)])
def test_an_annulus(check, outer, deflection):
    problem = ObstacleProblem("annulus:200,50", load=0.1, edges={"inner": "free"}, in_plane={"outer": outer}, **STEEL)
    check(f"annulus, {outer}", at(solve(problem, 4), 25), deflection, 0.01)


def test_a_bridge(check):
    plate = STEEL | {"youngs_modulus": 70e3, "edges": {"top,bottom": "free"}, "in_plane": {"left,right": "held"}}
    solution = solve(ObstacleProblem("rectangle:200,50", load=0.2, **plate), 5)
    check("bridge, centre", at(solution), 5.732, 0.01)
    check("bridge, edge", at(solution, 0, 25), 5.829, 0.01)


def test_a_disc_in_compression(check):
    problem = ObstacleProblem(domain("disc", 200), prestress=-60, in_plane="held", **STEEL)
    check("buckled disc", abs(at(solve(problem, 4, stability=False))), 1.5176, 0.01)
    path = sweep(problem, "prestress", 1, 3, levels=4)
    check("critical load", path.stability_loss * 60 * 100**2 / (200e3 / 12 / 0.91), 14.68, 0.01)
    check("swept disc", abs(at(path.solution)), 1.5176, 0.01)
    assert path.jumps == []


def test_a_disc_whose_thickness_varies(check):
    problem = ObstacleProblem(
        domain("disc", 200), load=0.1, in_plane="held", **STEEL | {"thickness": "1 + 2*(1 - (r/100)^2)"}
    )
    check("lens", at(solve(problem, 5)), 1.0283, 0.01)


def test_a_wafer_under_a_film(check):
    problem = ObstacleProblem(domain("disc", 300), edges="simply-supported", natural_curvature=6e-5, **WAFER)
    check("curved wafer", at(solve(problem, 4)), -0.5839, 0.01)


@pytest.mark.parametrize(
    ("bow", "pressure", "x", "gap"),
    [("0.2*(r/150)^2", 20, 150, 0.0732), ("0.2*(r/150)^2", 100, 150, 0.0156), ("0.2*(1 - (r/150)^2)", 20, 0, 0.0819)],
)
def test_a_wafer_on_a_chuck(check, bow, pressure, x, gap):
    solution = solve(ObstacleProblem(domain("disc", 300), 0, -pressure * 1e-6, edges="free", bow=bow, **WAFER), 4)
    check(f"chuck, {bow}, {pressure} Pa", at(solution, x, name="height"), gap, 0.03)
    assert solution.contact_force == pytest.approx(-solution.total_load, rel=1e-5)


def test_a_square_on_its_corners(check):
    solution = solve(ObstacleProblem("square", load=1e-3, edges="free", support=CORNERS), 6)
    check("corners, centre", at(solution), 0.025506e-3, 0.01)
    check("corners, edge", at(solution, 0.5), 0.017747e-3, 0.01)


def test_a_square_that_rests_on_its_rim(check):
    solution = solve(ObstacleProblem("square", load=-1e-3, edges="resting"), 6)
    check("resting, centre", at(solution), -0.004383e-3, 0.01)
    check("resting, corner", at(solution, 0.5, 0.5), 0.000756e-3, 0.03)
    assert (solution.contact_force, solution.edge_reaction) == (0, pytest.approx(1e-3))


def test_an_orthotropic_rectangle_against_naviers_series(check):
    first, second, ratio, shear = 169e3, 60e3, 0.064, 50.9e3
    plate = {"thickness": 1, "edges": "simply-supported", "load": 1e-6}
    q11, q22, q12 = np.array([first, second, ratio * second]) / (1 - ratio**2 * second / first)
    m, n = np.meshgrid(*[np.arange(1, 100, 2)] * 2)
    a, b = m * np.pi / 150, n * np.pi / 100
    rigidity = (q11 * a**4 + 2 * (q12 + 2 * shear) * a**2 * b**2 + q22 * b**4) / 12
    series = np.sum(16e-6 / (np.pi**2 * m * n) / rigidity * np.sin(a * 75) * np.sin(b * 50))
    straight = solve(ObstacleProblem("rectangle:150,100", orthotropic=(first, second, ratio, shear), **plate), 6)
    check("Navier", at(straight), series, 0.005)
    c, s = np.cos(np.pi / 6), np.sin(np.pi / 6)
    corners = np.array([(-75, -50), (75, -50), (75, 50), (-75, 50)]) @ [[c, s], [-s, c]]
    turned = solve(ObstacleProblem(corners.tolist(), orthotropic=(first, second, ratio, shear, 30), **plate), 6)
    check("Navier, turned by 30 degrees", at(turned), series, 0.005)


@pytest.mark.parametrize("in_plane", ["free", "held"])
def test_a_part_with_symmetry_edges_is_the_whole(check, in_plane):
    plate = {"obstacle": -3, "load": -4000, "in_plane": in_plane}
    whole = solve(ObstacleProblem("square", **plate), 6)
    for parts, corners, mirrors in (
        (4, [(0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5)], "side1,side4"),
        (8, [(0, 0), (0.5, 0), (0.5, 0.5)], "side1,side3"),
    ):
        part = solve(ObstacleProblem(corners, edges={mirrors: "symmetry"}, **plate), 6)
        check(f"1/{parts}, {in_plane}, energy", parts * part.energy, whole.energy, 0.005)
        check(f"1/{parts}, {in_plane}, force", parts * part.contact_force, whole.contact_force, 0.01)


@pytest.mark.parametrize(("in_plane", "load"), [("free", -4e5), ("held", -3e6)])
def test_both_membranes_converge_to_one_answer(in_plane, load):
    """The floor is ten thicknesses down."""
    plate = {"obstacle": -33.05, "load": load, "in_plane": in_plane, "edges": "simply-supported"}
    differences = []
    for level in (4, 5, 6):
        airy, direct = (
            solve(ObstacleProblem("square", membrane=model, **plate), level)
            for model in ("stress-function", "displacement")
        )
        differences.append(
            [abs(getattr(direct, name) / getattr(airy, name) - 1) for name in ("energy", "contact_force")]
        )
    print(in_plane, np.round(differences, 5))
    assert differences[2][0] < differences[1][0] / 2 < differences[0][0] / 4
    assert max(differences[2]) < 0.005
    moved = [at(solution, 0.3, 0.1, "membrane_force") for solution in (airy, direct)]
    assert moved[1] == pytest.approx(moved[0], abs=0.03 * np.abs(moved[0]).max())
    assert fd.norm(airy.in_plane_displacement) == pytest.approx(fd.norm(direct.in_plane_displacement), rel=0.01)


def test_a_hole_concentrates_a_pull_threefold(check):
    """A ring's rim cannot take a pull in one direction as a normal force, but a prestress gives just that."""
    plate = {"edges": {"inner": "free"}, "in_plane": {"outer": "held"}, "prestress": (10, 0, 0)}
    solution = solve(ObstacleProblem("annulus:1000,20", **plate, **STEEL), 3)
    check("hole", solution.stresses.peaks["tensile_stress"].value, 30, 0.03)
    check("hole, across", at(solution, 10, 0, "top_stress")[1, 1], -10, 0.03)


def test_a_term_of_ones_own_as_a_foundation(check):
    k, steel = 0.01, {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
    terms = [lambda w: k / 2 * w**2 * fd.dx]
    problem = ObstacleProblem(domain("disc", 500), point_loads=[(0, 0, 0.01)], edges="free", terms=terms, **steel)
    solution, rigidity = solve(problem, levels=6), 200e3 / 12 / 0.91
    check("foundation", solution.displacement_max, 0.01 / (8 * (k * rigidity) ** 0.5), 0.005)
    assert solution.total_load == pytest.approx(0, abs=1e-6)
