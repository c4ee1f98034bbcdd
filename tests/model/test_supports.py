"""Supports, built-in strain and electrodes: small closed forms, and what must be refused."""

import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, adapt, converge, domain, solve, sweep

STEEL = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
RIGIDITY = 2e11 * 0.01**3 / 12 / 0.91
TRIPOD = [(0.31, 0.2), (-0.5, 0.13), (0.05, -0.37)]


def test_three_points_anywhere_carry_the_weight_as_statics_says():
    problem = ObstacleProblem("square", edges="free", rest=TRIPOD, density=7850, gravity=9.81, **STEEL)
    solution, weight = solve(problem, 2), 7850 * 9.81 * 0.01
    nodes, forces = solution._discrete.nodes, solution._reactions * problem.material.force_unit
    carried = [forces[np.argmin(np.linalg.norm(nodes.points - point, axis=1))] for point in TRIPOD]
    assert carried == pytest.approx(
        np.linalg.solve(np.insert(np.transpose(TRIPOD), 0, 1, axis=0), [weight, 0, 0]), rel=1e-6
    )
    assert solution.at(TRIPOD)["displacement"] == pytest.approx(0, abs=1e-15)
    assert (solution.total_load, solution.edge_reaction, solution.contact_force) == pytest.approx((-weight, weight, 0))


def test_a_point_holds_a_bowed_plate_at_height_zero():
    solution = solve(ObstacleProblem("square", edges="free", support=TRIPOD, bow="0.002 * (r^2 + x)", **STEEL), 2)
    assert solution.at(TRIPOD)["height"] == pytest.approx(0, abs=1e-12)
    assert solution.stresses.peaks["von_mises_stress"].value < 10


@pytest.mark.parametrize("load", [-1e-3, -1e3])
def test_a_plate_falls_onto_a_tilted_floor(load):
    solution = solve(ObstacleProblem("square", "-1 + x/100", load, edges="free"), 3)
    assert solution.contact_force == pytest.approx(-load, rel=1e-4)
    assert solution.at([(0.25, 0)])["displacement"][0] == pytest.approx(-0.9975, rel=1e-3)


def test_heating_is_a_prestress_and_an_edge_force_stretches():
    held = STEEL | {"in_plane": "held", "load": 1e3}
    warm = solve(ObstacleProblem("square", thermal_expansion=1e-5, temperature_change=10, **held), 2)
    assert warm.energy == pytest.approx(solve(ObstacleProblem("square", prestress=-2e7 / 0.7, **held), 2).energy)
    pulled = solve(ObstacleProblem("square", edge_force={"left,right": 1e6}, **STEEL), 2)
    assert pulled.at([(0.5, 0.5)])["in_plane_displacement"][0] == pytest.approx([2.5e-4, -0.75e-4])
    assert pulled.estimator == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("wall", [None, 0, -1e-3])
def test_a_squeezed_plate_is_never_left_flat(wall):
    plate = STEEL | {"edges": "simply-supported", "edge_force": {"left,right": -1.5 * 4 * np.pi**2 * RIGIDITY}}
    solution = solve(ObstacleProblem("square", wall, **plate), 3, stability=False)
    assert max(solution.displacement_max, -solution.displacement_min) > 0.9e-3


@pytest.mark.slow
def test_the_critical_force_of_a_square_and_the_other_studies(check):
    plate = STEEL | {"edges": "simply-supported", "edge_force": {"left,right": -RIGIDITY * np.pi**2}}
    check(
        "critical force",
        sweep(ObstacleProblem("square", **plate), "edge-force", 5, 1, levels=5).stability_loss,
        4,
        0.005,
    )
    ring = ObstacleProblem("annulus:1,0.25", load=3e5, edges={"inner": "free"}, **STEEL)
    study = converge(ring, 4, stability=False)
    assert study.order("energy_u") > 0.9 and study.order("energy_v") > 0.9
    rows = adapt(ring, max_dofs=8000, stability=False).rows
    assert np.log(rows[-1]["estimator"] / rows[-4]["estimator"]) / np.log(rows[-1]["dofs"] / rows[-4]["dofs"]) < -0.4


def test_an_obstacle_may_touch_a_supported_edge():
    assert solve(ObstacleProblem("square", 0, -1), 2).displacement_min > -1e-4
    dome = solve(ObstacleProblem("disc", "0.1 * (1 - 4*r^2)", edges="simply-supported"), 3)
    assert dome.displacement_max == pytest.approx(0.1, rel=0.15)


def test_an_electrode_covers_its_part():
    plate = STEEL | {"obstacle": -1e-3, "insulator": (4e-3, 4)}
    for electrode, area in ((None, 1), ("r < 0.3", np.pi * 0.09)):
        solution = solve(ObstacleProblem("square", electrode=electrode, **plate), 4)
        assert solution.capacitance == pytest.approx(8.8541878e-12 * area / 2e-3, rel=0.003, abs=0)
    with pytest.warns(PlateWarning, match="fringing"):
        solve(ObstacleProblem("square", electrode="r < 0.03", **plate), 3)


@pytest.mark.parametrize(
    ("plate", "message"),
    [
        ({"edges": "free", "obstacle": 0, "load": 1}, "would fall or tip"),
        ({"edges": "free", "obstacle": 0}, "no load presses it"),
        ({"edges": "free", "rest": TRIPOD, "point_loads": [(0.45, 0.45, -1)]}, "would fall or tip"),
        ({"edges": "free", "support": TRIPOD[:2], "load": 1}, "not supported"),
        ({"edges": "free", "support": [(0.7, 0)]}, "not supported"),
        ({"support": [(0.7, 0)]}, "outside the plate"),
        ({"support": [(0, 0)], "obstacle": "0.1 - r"}, "at the support"),
        ({"edge_force": {"left": 1}}, "would slide off"),
        ({"edge_force": 1, "in_plane": "held"}, "acts on no edge"),
        ({"edges": {"left": "symmetry"}, "in_plane": {"left": "held"}}, "cannot be held"),
        ({"mesh": "disc", "edges": {"left": "symmetry"}}, "mirror line is straight"),
        ({"prestress": 1}, "needs the thickness"),
        (STEEL | {"temperature_change": 1}, "needs the thermal expansion"),
        (STEEL | {"gravity": 9.81}, "needs the density"),
        (STEEL | {"modes": 1}, "needs the density"),
        (STEEL | {"thickness": "x"}, "thickness must be positive"),
        (STEEL | {"orthotropic": (1, 1, 0.3, 1)}, "takes the place"),
        ({"thickness": 0.01, "orthotropic": (1, 4, 0.6, 1)}, "NU12"),
        (STEEL | {"voltage": 1}, "needs the obstacle"),
        (STEEL | {"voltage": 1, "obstacle": -1e-4, "load": -1e5}, "short circuit"),
        (STEEL | {"bow": "x*y", "membrane": "stress-function"}, "does not cover bow"),
        (STEEL | {"bow": "x*y", "coupling": "paper"}, "solved without"),
    ],
)
@pytest.mark.filterwarnings("ignore:there is no insulator")
def test_what_cannot_be_is_refused(plate, message):
    with pytest.raises(InputError, match=message):
        solve(ObstacleProblem(**{"mesh": "square"} | plate), 2)


def test_what_has_no_effect_is_a_warning():
    for plate, message in (({"prestress": 1e6}, "relaxes away"), ({"density": 7850}, "no effect")):
        with pytest.warns(PlateWarning, match=message):
            solve(ObstacleProblem("square", **STEEL, **plate), 2)


def test_singular_points_are_those_of_the_theory():
    def points(shape, **plate):
        return solve(ObstacleProblem(domain(shape), load=1, **plate), 1).singular_points

    assert points("square") == points("disc", edges="simply-supported") == points("square", edges={"top": "free"}) == []
    assert points("lshape") == [(0, 0)]
    assert points("disc", edges={"top": "free"}) == [pytest.approx((x * 0.125**0.5, 0.125**0.5)) for x in (-1, 1)]
    loaded = solve(ObstacleProblem("square", point_loads=[(0.1, 0, 1)]), 5)
    assert loaded.stresses.peaks["bending_moment"].singular and loaded.errors["bending_moment"] is None
    assert loaded.errors["displacement_max"] > 0


@pytest.mark.parametrize(("shape", "obstacle", "tip"), [("disc", "-r^2", 0), ("rectangle:1,0.2", "-x^2", -1e-3 / 128)])
def test_a_plate_that_balances_lies_level(shape, obstacle, tip):
    with pytest.warns(PlateWarning, match="balances on a contact"):
        solution = solve(ObstacleProblem(shape, obstacle, -1e-3, edges="free", poisson_ratio=0), 3)
    left, right = solution.at([(-0.5, 0), (0.5, 0)])["displacement"]
    assert left == pytest.approx(right, rel=1e-4) and left == pytest.approx(tip or left, rel=0.02)


def test_rounding_between_levels_does_not_lift_a_plate_off_its_one_vertex():
    # A uniform load puts no force on a vertex, so the compiler's rounding would decide whether level 1 starts on it.
    nudge = [(0, 0, -1e-12)]
    with pytest.warns(PlateWarning, match="balances on a contact"):
        solution = solve(ObstacleProblem("disc", "-r^2", -1e-3, point_loads=nudge, edges="free", poisson_ratio=0), 4)
    assert not solution.descended and max(solution.steps) <= 4


def test_a_dome_may_stand_on_its_floor():
    dome = ObstacleProblem(domain("disc", 100), 0, bow="2 * (1 - (r/50)^2)", edges="simply-supported")
    assert solve(dome, 2).height.dat.data_ro.max() == 2


def test_a_free_plate_has_three_rigid_modes(check):
    frequencies = solve(ObstacleProblem("square", edges="free", modes=4), 5).frequencies
    assert frequencies[:3] == [0, 0, 0]
    check("free square", 2 * np.pi * frequencies[3], 13.47, 0.01)


@pytest.mark.parametrize(
    "plate",
    [
        {"load": "exp(-(hypot(x - 0.07, y - 0.13) / 0.007)^2)"},
        STEEL | {"thickness": "0.01 + 0.04 * exp(-((x - 0.03) / 0.003)^2)"},
    ],
)
def test_a_feature_that_the_mesh_misses_is_a_warning(plate):
    with pytest.warns(PlateWarning, match="features finer than the cells"):
        solve(ObstacleProblem("square", **plate), 3)
