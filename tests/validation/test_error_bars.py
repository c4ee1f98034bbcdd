"""The error bars, and refinement to an accuracy, against the values of the other validation tests."""

import json
from dataclasses import replace

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, PlateWarning, domain, solve, sweep
from vk_firedrake.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")]

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
HELD = STEEL | {"in_plane": "held"}
WAFER = {"thickness": 0.775, "youngs_modulus": 130e3, "poisson_ratio": 0.28}
FILM = {"thickness": 200e-9, "youngs_modulus": 222e9, "poisson_ratio": 0.28, "prestress": 135e6, "in_plane": "held"}
PANE = {"load": -0.003, "edges": "simply-supported", "thickness": 5.56, "youngs_modulus": 71700, "poisson_ratio": 0.22}
SENSOR = {
    "obstacle": -2e-6,
    "thickness": 2e-6,
    "youngs_modulus": 170e9,
    "poisson_ratio": 0.22,
    "in_plane": "held",
    "insulator": (0.1e-6, 3.9),
}
TRANSDUCER = {
    "obstacle": -0.2e-6,
    "thickness": 1e-6,
    "youngs_modulus": 150e9,
    "poisson_ratio": 0.17,
    "in_plane": "held",
    "insulator": (0.2e-6, 4),
}
RING = STEEL | {"load": 0.1, "edges": {"inner": "free"}}
CHUCK = WAFER | {"obstacle": 0, "edges": "free"}
BOWL, CORNERS = "0.2*(r/150)^2", [(x, y) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
RHOMBUS = [(0, 0), (1, 0), (1 + np.sqrt(0.75), 0.5), (np.sqrt(0.75), 0.5)]
LE6 = {"load": 700, "edges": "simply-supported", "thickness": 0.01, "youngs_modulus": 210e9, "poisson_ratio": 0.3}
TOP, BOTTOM = "displacement_max", "displacement_min"

# A domain, its size, its plate, the coarsest of three levels, and values: by name, or of a field at a point.
CASES = [
    ("square", 1, {"load": 30000}, 4, {TOP: 13.569}),
    ("disc", 1, {"obstacle": "15 * (1 - 5*r^2)"}, 3, {"contact_force": 29153}),
    ("square", 2000, PANE, 4, {BOTTOM: -34.41, "tensile_stress": 53.5}),
    ("disc", 2, {"load": 1e-3, "edges": "simply-supported"}, 3, {TOP: 5.3e-3 / 64 / 1.3}),
    (RHOMBUS, 1, LE6, 3, {("tensile_stress", 0.9330127, 0.25): 0.802e6}),
    ("disc", 1e-3, FILM | {"load": 1e3}, 2, {TOP: 2.2326e-6}),
    ("disc", 1e-3, FILM | {"load": 50e3}, 2, {TOP: 25.137e-6}),
    ("annulus:200,50", 1, RING | {"in_plane": {"outer": "held"}}, 2, {TOP: 2.2289}),
    ("annulus:200,50", 1, RING, 2, {TOP: 3.1136}),
    (
        "rectangle:200,50",
        1,
        STEEL
        | {"youngs_modulus": 70e3, "load": 0.2, "edges": {"top,bottom": "free"}, "in_plane": {"left,right": "held"}},
        3,
        {("displacement", 0, 0): 5.732, ("displacement", 0, 25): 5.829},
    ),
    ("disc", 200, HELD | {"prestress": -60, "load": 1e-9}, 2, {TOP: 1.5176}),
    ("disc", 200, HELD | {"thickness": "1 + 2*(1 - (r/100)^2)", "load": 0.1}, 3, {TOP: 1.0283}),
    ("disc", 300, WAFER | {"edges": "simply-supported", "natural_curvature": 6e-5}, 2, {BOTTOM: -0.5839}),
    ("disc", 300, CHUCK | {"bow": BOWL, "load": -20e-6}, 2, {("height", 150, 0): 0.0732}),
    ("disc", 300, CHUCK | {"bow": BOWL, "load": -100e-6}, 2, {("height", 150, 0): 0.0156}),
    ("disc", 300, CHUCK | {"bow": f"0.2 - {BOWL}", "load": -20e-6}, 2, {("height", 0, 0): 0.0819}),
    (
        "square",
        1,
        {"load": 1e-3, "edges": "free", "support": CORNERS, "modes": 1},
        4,
        {TOP: 0.025506e-3, ("displacement", 0.5, 0): 0.017747e-3, "frequencies": [7.111 / 2 / np.pi]},
    ),
    ("square", 1, {"load": -1e-3, "edges": "resting"}, 4, {BOTTOM: -0.004383e-3, TOP: 0.000756e-3}),
    ("disc", 400e-6, SENSOR | {"load": -10e3}, 3, {"capacitance": 0.8786e-12}),
    *(
        (
            "disc",
            400e-6,
            SENSOR | {"load": -load},
            3,
            {"capacitance": 1e-12 * farads, "contact_force": 1e-3 * force, "contact_area": 1e-12 * np.pi * radius**2}
            | ({"von_mises_stress": 262.2e6} if load == 1e5 else {}),
        )
        for load, farads, force, radius in (
            (3e4, 4.186, 0.4565, 26.9),
            (5e4, 6.930, 1.2626, 50.3),
            (7e4, 8.871, 2.2207, 63.7),
            (1e5, 10.961, 3.8378, 76.4),
        )
    ),
    (
        "disc",
        40e-6,
        TRANSDUCER | {"density": 2330, "modes": 1},
        2,
        {"capacitance": 44.506e-15, "frequencies": [9.554e6]},
    ),
    (
        "disc",
        40e-6,
        TRANSDUCER | {"voltage": 50, "density": 2330, "modes": 1},
        2,
        {BOTTOM: -43.79e-9, "capacitance": 47.37e-15, "frequencies": [8.255e6]},
    ),
    ("disc", 40e-6, TRANSDUCER | {"voltage": 76}, 2, {"capacitance": 86.99e-15}),
    ("square", 1, {"modes": 4}, 4, {"frequencies": np.array([35.99, 73.41, 73.41, 108.27]) / 2 / np.pi}),
]
THICK = {
    "obstacle": -9.9e-8,
    "voltage": 1,
    "thickness": 1e-5,
    "youngs_modulus": 150e9,
    "poisson_ratio": 0.3,
    "insulator": (1e-9, 1),
}
PATHS = [
    (40e-6, TRANSDUCER | {"voltage": 1}, "voltage", [76, 0], {"jumps": [63.01, 48.92]}),
    (200, HELD | {"bow": "2.5 * (1 - (r/100)^2)", "load": -1e-3}, "load", [50, 0], {"jumps": [34.07, 24.83]}),
    (200, HELD | {"prestress": -1}, "prestress", [40], {"stability_loss": 14.682 * 200e3 / 12 / 0.91 / 100**2}),
    (
        2e-3,
        THICK,
        "voltage",
        [0.21],
        {"jumps": [np.sqrt(13.887 * 2 * 150e9 * 1e-15 / 12 / 0.91 * 1e-21 / 8.8541878e-24)]},
    ),
]


def compared(label, values, bars, true):
    """Yield each bar over its error. A result that is missing counts as outside, and one without a bar claims none."""
    if np.size(values) != np.size(true):
        print(f"outside: {label}, {values} ± {bars} against {true}")
        yield from [0] * np.size(true)
        return
    for value, bar, expected in zip(*map(np.atleast_1d, (values, bars, true)), strict=True):
        if bar is None:
            continue
        error = abs(value - expected)
        if error > bar:
            print(f"outside: {label}, {value:.6g} ± {bar:.2g} against {expected:.6g}")
        yield bar / error


@pytest.mark.parametrize(
    ("cases", "paths", "levels"),
    [
        pytest.param(CASES[::2], PATHS[2:], 2, id="sample"),
        pytest.param(CASES, PATHS, 3, id="all", marks=pytest.mark.exhaustive),
    ],
)
def test_the_bars_hold_the_true_error_and_are_not_idle(cases, paths, levels):
    ratios = []
    for shape, size, plate, coarsest, expected in cases:
        for level in range(coarsest, coarsest + levels):
            solution = solve(ObstacleProblem(domain(shape, size), **plate), level, stability=False)
            for key, true in expected.items():
                if isinstance(key, str):
                    pair = solution.main_results[key], solution.errors[key]
                else:
                    pair = solution.at([key[1:]])[key[0]], solution.errors_at([key[1:]])[key[0]]
                ratios += compared((shape, size, level, key), *pair, true)
    for size, plate, scale, through, expected in paths:
        for level in range(2, 2 + levels):
            path = sweep(ObstacleProblem(domain("disc", size), **plate), scale, through=through, steps=1, levels=level)
            for key, true in expected.items():
                ratios += compared((scale, level, key), path.events[key], path.errors[key], true)
    covered = np.mean(np.array(ratios) >= 1)
    print(f"{len(ratios)} values, {covered:.1%} within their bars, median bar {np.median(ratios):.2f} times the error")
    # At second order, twice the change is six times the error.
    assert covered >= 0.95 and np.median(ratios) <= 7


@pytest.mark.exhaustive
@pytest.mark.parametrize("degree", [3, 4])
def test_the_bars_of_higher_degrees_hold(degree):
    """The true values are rounded, and their last digit is allowed for."""
    held = []
    for shape, size, plate, coarsest, expected in CASES:
        for level in sorted({max(coarsest - 1, 2), coarsest}):
            solution = solve(ObstacleProblem(domain(shape, size), degree=degree, **plate), level, stability=False)
            for key, true in expected.items():
                if isinstance(key, str):
                    values, bars = solution.main_results[key], solution.errors[key]
                else:
                    values, bars = solution.at([key[1:]])[key[0]], solution.errors_at([key[1:]])[key[0]]
                for value, bar, exact in zip(*map(np.atleast_1d, (values, bars, true)), strict=True):
                    # The frequencies were published as circular ones.
                    unit = 2 * np.pi if key == "frequencies" else 1
                    digits = np.format_float_scientific(unit * abs(exact), precision=9, trim="-").partition("e")
                    rounding = 0.5 * 10.0 ** (int(digits[2]) - max(len(digits[0]) - 2, 2)) / unit
                    held.append(bar is not None and abs(value - exact) <= bar + rounding)
                    if not held[-1]:
                        print(f"outside: {shape, size, level, key}, {value:.6g} ± {bar} against {exact:.6g}")
    print(f"degree {degree}: {sum(held)} of {len(held)} values within their bars")
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize(
    ("shape", "size", "plate", "expected"),
    [
        (
            "disc",
            400e-6,
            SENSOR | {"load": -1e5},
            {"capacitance": 10.961e-12, "contact_force": 3.8378e-3, "von_mises_stress": 262.2e6},
        ),
        pytest.param("square", 2000, PANE, {BOTTOM: -34.41, "tensile_stress": 53.5}, marks=pytest.mark.exhaustive),
        ("annulus:200,50", 1, RING | {"in_plane": {"outer": "held"}}, {TOP: 2.2289}),
    ],
)
def test_an_accuracy_is_reached(check, shape, size, plate, expected):
    solution = solve(ObstacleProblem(domain(shape, size), **plate), accuracy=0.01)
    print(shape, solution.dofs, f"dofs, {solution.seconds:.1f} s, area {solution.contact_area:.4g}")
    assert not any("not reached" in note for note in solution.notes)
    for name, value in expected.items():
        check(name, solution.main_results[name], value, 0.01)


LINE_SUPPORT = {"edges": {"top,bottom": "free", "left,right": "simply-supported"}, "edge_stiffness": {"left": 300}}
LINE_SUPPORT |= STEEL | {"load": -0.003, "support": ["line:20,-50,50,50"]}
OFF_CENTRE = HELD | {"thickness": 0.5, "obstacle": "0.6-((x-12)^2+(y+7)^2)/1500"}
THIN_FILM = {"thickness": 0.0886, "youngs_modulus": 80e3, "poisson_ratio": 0.4, "prestress": 25.6, "region": "x < 4.02"}


def test_a_peak_stress_that_the_estimator_does_not_see():
    """The reference is from degree 4 on a much finer mesh, as is the next test's."""
    solution = solve(ObstacleProblem("rectangle:300,100", **LINE_SUPPORT), accuracy=0.01)
    assert abs(solution.main_results["von_mises_stress"] - 47.76) <= solution.errors["von_mises_stress"] <= 0.4776


def test_a_reaction_on_which_two_meshes_agree_by_chance():
    bottom = solve(ObstacleProblem("rectangle:100,100", **OFF_CENTRE), accuracy=0.01).reactions["bottom"]
    assert abs(bottom["force"] + 18.707) <= bottom["errors"]["force"]


def finer(problem, solution):
    return solve(replace(problem, mesh=solution.mesh, degree=solution.degree), 2)


def test_a_singular_point_that_is_about_to_become_the_peak():
    film = {
        "thickness": 0.1461,
        "youngs_modulus": 80e3,
        "poisson_ratio": 0.4,
        "prestress": 38.94,
        "region": "x < 18.05",
    }
    problem = ObstacleProblem("rectangle:113.29,100", load=-0.1664, layers=[film], **HELD)
    solution = solve(problem, accuracy=0.03)
    ours, later = (each.stresses.peaks["membrane_force"] for each in (solution, finer(problem, solution)))
    assert abs(ours.y) < 10 and abs(later.y) > 49
    assert abs(ours.value - later.value) <= solution.errors["membrane_force"]


def test_a_peak_beside_a_step_reaches_its_accuracy_on_a_modest_mesh():
    solution = solve(ObstacleProblem("rectangle:153.85,100", load=-0.0924, layers=[THIN_FILM], **HELD), accuracy=0.03)
    assert solution.inputs["stopped_by"] == "accuracy" and solution.dofs < 20_000
    # That is the limit of meshes with up to 186,000 dofs.
    assert solution.main_results["von_mises_stress"] == pytest.approx(323.9, rel=0.03)


@pytest.mark.exhaustive
def test_refinement_gives_up_on_a_peak_whose_bar_has_stalled():
    problem = ObstacleProblem("rectangle:153.85,100", load=-0.0924, layers=[THIN_FILM], **HELD)
    with pytest.warns(PlateWarning, match="have not lowered its bar"):
        assert solve(problem, accuracy=0.01).dofs < 100_000


def test_an_energy_whose_errors_at_a_corner_and_elsewhere_cancel():
    notched = "polygon:-50,-50;50,-50;50,30.7483;32.9425,30.7483;32.9425,50;-50,50"
    problem = ObstacleProblem(notched, load=-0.054, edges="simply-supported", **STEEL)
    solution = solve(problem, accuracy=0.03)
    assert abs(solution.energy - finer(problem, solution).energy) <= solution.errors["energy"] / 2


def without_a_level(flags, directory):
    assert main(["solve", *flags.split(), "--theory", "linear", "--no-figures", "--output", str(directory)]) == 0
    return json.loads((directory / "summary.json").read_text())


def test_a_sheet_that_is_lifted_off_a_floor(tmp_path):
    summary = without_a_level(
        "--domain disc --size 2 --edges free --obstacle 0 --load=-1 --point-load 0,0,1.2", tmp_path
    )
    assert abs(summary["displacement_max"] - (2.4 / np.pi) ** 2 / 64) <= summary["errors"]["displacement_max"]


def test_the_stress_on_the_tip_of_a_cone_between_the_nodes_is_flagged(tmp_path):
    summary = without_a_level("--domain disc --size 2 --obstacle 0.001-0.02*sqrt((x-0.3)^2+(y-0.1)^2)", tmp_path)
    assert summary["errors"]["bending_moment"] is None and summary["errors"]["contact_force"] > 0


def test_a_hinged_re_entrant_corner(tmp_path):
    """The references are from Poisson problems."""
    summary = without_a_level("--domain lshape --edges simply-supported --load 1 --modes 3", tmp_path)
    assert abs(summary["displacement_max"] - 0.00058355) <= summary["errors"]["displacement_max"]
    assert abs(summary["frequencies"][1] - 9.6749) <= summary["errors"]["frequencies"][1]


def test_the_corners_of_nafems_le6_are_flagged():
    solution = solve(ObstacleProblem(RHOMBUS, **LE6), accuracy=0.01)
    assert np.array(solution.singular_points) == pytest.approx(np.array([RHOMBUS[3], RHOMBUS[1]]))
    assert solution.stresses.peaks["tensile_stress"].singular and solution.errors["tensile_stress"] is None
    assert solution.inputs["stopped_by"] == "accuracy"


def test_the_sensors_contact_area_grows_smoothly(check):
    path = sweep(ObstacleProblem(domain("disc", 400e-6), load=-1e3, **SENSOR), "load", 100, 20, levels=4)
    areas = {round(row["scale"]): row["contact_area"] for row in path.rows}
    assert np.all(np.diff(list(areas.values())[3:]) > 0)
    for load, radius in ((50, 50.3e-6), (70, 63.7e-6), (100, 76.4e-6)):
        check(f"area at {load} kPa", areas[load], np.pi * radius**2, 0.05)
