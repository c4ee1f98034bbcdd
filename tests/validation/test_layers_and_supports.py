"""Layers, line loads and elastic supports, against closed forms, handbooks and an independent 1D implementation."""

import warnings

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, PlateWarning, domain, solve, sweep

pytestmark = pytest.mark.slow

SILICON = {"youngs_modulus": 160e9, "poisson_ratio": 0.22, "density": 2330, "in_plane": "held", "modes": 1}
GOLD = "thickness=1e-6; youngs-modulus=79e9; poisson-ratio=0.42; density=19300; prestress=200e6; region=r < 150e-6"
PZT = "thickness=1e-6; youngs-modulus=76e9; poisson-ratio=0.3; density=7600; e31=-10; electrode=r < 130e-6"
POLYMER = "thickness=5e-6; youngs-modulus=15e9; poisson-ratio=0.4; density=2000; prestress=10e6"
SOFT = {"thickness": 5e-6, "youngs_modulus": 10e9, "poisson_ratio": 0.4, "density": 1500}
CANTILEVER = {"youngs_modulus": 200e3, "poisson_ratio": 0, "load": 1e-3, "edges": ["free", "left=clamped"]}
EPSILON = 8.8541878188e-12


@pytest.fixture
def compare(check):
    """Check a value against its tolerance and against its bar. ``rounding`` is that of the source's last digit."""

    def compare(name, ours, bar, source, tolerance, rounding=0):
        check(f"{name} (bar {100 * bar / abs(source):.2f}%)", ours, source, tolerance)
        assert abs(ours - source) <= bar + rounding

    return compare


@pytest.mark.parametrize(
    ("name", "diameter", "plate", "deflection", "frequency"),
    [
        ("two polymers", 800e-6, SOFT | {"layers": POLYMER, "load": -100e3}, -13.165e-6, 172.99e3),
        ("gold patch", 500e-6, {"thickness": 3e-6, "layers": GOLD}, -2.0302e-6, 172.52e3),
        ("gold patch, 50 kPa", 500e-6, {"thickness": 3e-6, "layers": GOLD, "load": -50e3}, -4.0799e-6, 225.14e3),
        ("piezoelectric, 1 V", 400e-6, {"thickness": 4e-6, "layers": f"{PZT}; voltage=1"}, -58.41e-9, 367.64e3),
        ("piezoelectric, 20 V", 400e-6, {"thickness": 4e-6, "layers": f"{PZT}; voltage=20"}, -918.05e-9, 416.18e3),
    ],
)
def test_a_layered_diaphragm(compare, name, diameter, plate, deflection, frequency):
    solution = solve(ObstacleProblem(domain("disc", diameter), degree=3, **SILICON | plate), 3)
    bars = solution.errors
    compare(name, solution.displacement_min, bars["displacement_min"], deflection, 0.005, 1e-4 * -deflection)
    compare(f"{name}, frequency", solution.frequencies[0], bars["frequencies"][0], frequency, 0.005, 5)
    assert not solution.notes
    if name == "gold patch":
        values, bars = solution.at([(0, 0)]), solution.errors_at([(0, 0)])
        # Both principal stresses are equal at the centre, and the gold's are largest on its top.
        for layer, stress in enumerate((-38.98e6, 162.32e6)):
            ours = np.trace(values[f"layer_{layer}_top_stress"][0]) / 2
            compare(f"top of layer {layer}", ours, bars[f"layer_{layer}_von_mises_stress"][0], stress, 0.01, 5e3)


def test_a_thin_coating_on_a_thick_wafer(compare):
    wafer = {"thickness": 0.5, "youngs_modulus": 130e3, "poisson_ratio": 0.28, "edges": "simply-supported"}
    oxide = {"thickness": 2e-3, "youngs_modulus": 70e3, "poisson_ratio": 0.17, "prestress": -300}
    solution = solve(ObstacleProblem(domain("disc", 200), layers=[oxide], degree=3, **wafer), 3)
    compare("coated wafer", solution.displacement_max, solution.errors["displacement_max"], 0.35029, 0.005, 5e-6)
    # Stoney's formula holds for the linear plate, but for the film's own stiffness of under 1%.
    with pytest.warns(PlateWarning, match="linear theory leaves it out"):
        linear = solve(ObstacleProblem(domain("disc", 200), layers=[oxide], theory="linear", degree=3, **wafer), 2)
    assert linear.displacement_max == pytest.approx(3 * 300 * 2e-3 * 0.72 * 100**2 / (130e3 * 0.5**2), rel=0.01)


@pytest.mark.parametrize(
    ("outside", "deflection", "inside"), [(200e3, -1.7784e-6, 125.06e3), (60e3, 0.8135e-6, 91.69e3)]
)
def test_a_sealed_cavity(compare, outside, deflection, inside):
    plate = {"thickness": 4e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "in_plane": "held", "degree": 3}
    gas = (100e3, np.pi * 200e-6**2 * 3e-6)
    solution = solve(ObstacleProblem(domain("disc", 400e-6), load=100e3 - outside, sealed_gas=gas, **plate), 3)
    name = "displacement_min" if deflection < 0 else "displacement_max"
    compare(f"cavity, {outside:g} Pa", getattr(solution, name), solution.errors[name], deflection, 0.005, 5e-11)
    compare("its gas", solution.gas_pressure, solution.errors["gas_pressure"], inside, 0.005, 5)


def test_three_equal_layers_are_the_single_plate():
    material = {
        "youngs_modulus": 70e3,
        "poisson_ratio": 0.3,
        "density": 2e-9,
        "prestress": 1,
        "thermal_expansion": 2e-5,
    }
    rest = {"load": -0.02, "obstacle": -1.5, "temperature_change": "0.3 + x / 200", "gravity": 1e6, "modes": 2}
    rest |= {"edges": {"left,right": "simply-supported"}, "in_plane": "held", "natural_curvature": 1e-4}
    single = solve(ObstacleProblem(domain("square", 200), thickness=1.2, **material, **rest), 3)
    layers = [material | {"thickness": 0.4}] * 2
    stack = solve(ObstacleProblem(domain("square", 200), thickness=0.4, layers=layers, **material, **rest), 3)
    assert single.contact_vertices > 0
    for name, value in single.main_results.items():
        assert stack.main_results[name] == pytest.approx(value, rel=1e-6, abs=1e-12), name
    assert stack.energy == pytest.approx(single.energy, rel=1e-8)
    assert stack.reactions["top"]["moment"] == pytest.approx(single.reactions["top"]["moment"], rel=1e-6)


@pytest.mark.parametrize(("ratio", "theory", "warming"), [(0, "von-karman", 0.01), (0.3, "linear", 100)])
def test_a_free_bimetal_strip_has_timoshenkos_curvature(check, ratio, theory, warming):
    invar = {"thickness": 0.3, "youngs_modulus": 140e3, "poisson_ratio": ratio, "thermal_expansion": 1.2e-6}
    brass = {"thickness": 0.5, "youngs_modulus": 100e3, "poisson_ratio": ratio, "thermal_expansion": 19e-6}
    strip = {"edges": "free", "temperature_change": warming, "layers": [brass], "theory": theory}
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        solution = solve(ObstacleProblem(domain("rectangle:50,10"), **invar, **strip), 2)
    left, middle, right = solution.at([(-20, 0), (0, 0), (20, 0)])["displacement"]
    m, n = 0.3 / 0.5, 1.4
    expected = 6 * 17.8e-6 * warming * (1 + m) ** 2 / (0.8 * (3 * (1 + m) ** 2 + (1 + m * n) * (m * m + 1 / (m * n))))
    check("bimetal", (left - 2 * middle + right) / 20**2, -expected, 1e-6)


def stepped_cantilever(length):
    """Return the tip's deflection and the peak stress by beam theory, if this length is twice as thick."""
    thin = 100 - length
    return 1.5e-3 / 200e3 * ((100**4 - thin**4) / 8 + thin**4), max(3e-3 * thin**2, 7.5)


def test_the_stepped_cantilever(compare):
    problem = ObstacleProblem(domain("rectangle:100,20"), thickness="if(x < -21.7, 2, 1)", **CANTILEVER)
    solution, (tip, stress) = solve(problem, accuracy=0.01), stepped_cantilever(28.3)
    compare("stepped cantilever", solution.displacement_max, solution.errors["displacement_max"], tip, 0.005)
    peak = solution.stresses.peaks["von_mises_stress"]
    compare("its stress", peak.value, solution.errors["von_mises_stress"], stress, 0.01)
    assert peak.x == pytest.approx(-21.7) and not solution.notes
    assert [solution.reactions["left"][name] for name in ("force", "moment")] == pytest.approx([-2, -100], rel=1e-4)


@pytest.mark.parametrize(
    ("is_followed", "degree"),
    [(True, 2), *(pytest.param(*each, marks=pytest.mark.exhaustive) for each in ((False, 2), (True, 3), (False, 3)))],
)
def test_a_step_anywhere_is_within_its_bars(is_followed, degree):
    for length in np.random.default_rng(1).uniform(2, 98, 20):
        mesh, step = domain("rectangle:100,20"), length - 50
        # The mesh follows a formula, but is left as it is for UFL.
        on_mesh = fd.conditional(fd.SpatialCoordinate(mesh)[0] < fd.Constant(step), 2, 1)
        thickness = f"if(x < {step}, 2, 1)" if is_followed else on_mesh
        problem = ObstacleProblem(mesh, thickness=thickness, degree=degree, **CANTILEVER)
        solution, (tip, stress) = solve(problem, 6 - degree, stability=False), stepped_cantilever(length)
        assert abs(solution.displacement_max - tip) <= solution.errors["displacement_max"], length
        assert solution.errors["displacement_max"] < (0.01 if is_followed else 0.25 * (degree - 1)) * tip
        assert abs(solution.main_results["von_mises_stress"] - stress) <= solution.errors["von_mises_stress"], length


def test_each_side_of_a_boss_has_its_own_stress(compare):
    # In a linear disc under an edge moment of 1, the slope is A r inside the boss and B r + C / r outside it.
    nu, radius, ratio = 0.3, 0.4, 8
    conditions = [
        [radius, -radius, -1 / radius],
        [ratio * (1 + nu), -(1 + nu), (1 - nu) / radius**2],
        [0, 1 + nu, nu - 1],
    ]
    _, b, c = np.linalg.solve(conditions, [0, 0, 1])
    radial, hoop = (6 / 0.01**2 * ((1 + nu) * b + sign * (1 - nu) * c / radius**2) for sign in (-1, 1))
    plate = {"thickness": "if(r < 0.4, 0.02, 0.01)", "youngs_modulus": 2e11, "poisson_ratio": nu, "theory": "linear"}
    solution = solve(ObstacleProblem(domain("disc", 2), edges="simply-supported", edge_moments=1, degree=3, **plate), 3)
    expected = np.sqrt(radial**2 - radial * hoop + hoop**2)
    compare("boss", solution.main_results["von_mises_stress"], solution.errors["von_mises_stress"], expected, 0.01)


def test_ring_on_ring(compare):
    glass = {"thickness": 1, "youngs_modulus": 70e3, "poisson_ratio": 0.22, "edges": "free", "theory": "linear"}
    rings = {"support": "circle:40", "line_loads": {"circle:20": -10 / (20 * np.pi)}}
    solution = solve(ObstacleProblem(domain("disc", 50), degree=3, **glass, **rings), 2)
    stress, bar = (each([(0, 0)])["tensile_stress"][0] for each in (solution.at, solution.errors_at))
    compare("ring on ring", stress, bar, 4.9314, 0.01, 5e-5)
    assert solution.reactions["circle:40"]["force"] == pytest.approx(10, rel=1e-6)


@pytest.mark.filterwarnings("ignore:the plate is too thick")
def test_a_plate_on_springs_that_cannot_pull(compare):
    steel = {"thickness": 0.3, "youngs_modulus": 200e9, "poisson_ratio": 0.3, "edges": "free"}
    problem = ObstacleProblem(domain("rectangle:1,2"), load="-5*(y - 1)^2", foundation="5000,compression-only", **steel)
    solution = solve(problem, 4)
    for name, value in (("displacement_min", -4 / 1125), ("displacement_max", 4 / 3375)):
        compare(f"SSNL130, {name}", getattr(solution, name), solution.errors[name], value, 0.005)
    assert solution.reactions["foundation"]["force"] == pytest.approx(40 / 3, rel=1e-6)


def test_a_force_on_a_wide_plate_on_springs(compare):
    # The deflection dies away over the length (D / k)^(1/4), which is a tenth of this radius.
    wide = {"edges": "free", "point_loads": [(0, 0, 1)], "foundation": 1, "theory": "linear", "degree": 3}
    solution = solve(ObstacleProblem(domain("disc", 20), **wide), 4)
    compare("foundation", solution.displacement_max, solution.errors["displacement_max"], 1 / 8, 0.005)


def test_an_annulus_on_both_edges(compare):
    problem = ObstacleProblem("annulus:2,0.2", load=-1, edges="simply-supported", theory="linear", degree=3)
    inner, rim = solve(problem, 2).reactions["inner"], 2 * np.pi * 0.1
    compare("inner reaction", inner["force"] / rim, inner["errors"]["force"] / rim, 1.8870, 0.01, 5e-5)


def test_an_annulus_with_a_guided_hole(compare):
    edges = {"outer": "simply-supported", "inner": "guided"}
    solution = solve(ObstacleProblem("annulus:2,0.6", load=1, edges=edges, theory="linear", degree=3), 2)
    compare("guided", solution.displacement_max, solution.errors["displacement_max"], 0.0314, 0.005, 5e-5)
    inner, rim = solution.reactions["inner"], 2 * np.pi * 0.3
    compare("its moment", inner["moment"] / rim, inner["errors"]["moment"] / rim, 0.2185, 0.01, 5e-5)
    assert solution.main_results["bending_moment"] == pytest.approx(0.2185, rel=0.01)


@pytest.mark.parametrize("stiffness", [0, 5, 1e8])
def test_a_disc_whose_anchor_gives(compare, stiffness):
    solution = solve(ObstacleProblem(domain("disc", 2), load=1, edge_stiffness=stiffness, theory="linear", degree=3), 3)
    expected = (1 + 4 / (1.3 + stiffness)) / 64
    compare(f"spring {stiffness:g}", solution.displacement_max, solution.errors["displacement_max"], expected, 0.005)
    moment = sum(each["moment"] for each in solution.reactions.values()) / (2 * np.pi)
    assert moment == pytest.approx(-stiffness / (1.3 + stiffness) / 8, rel=1e-4)


def beams_pull_in(fringing):
    """Return the largest voltage that the beam below withstands, by its Green's function. Lengths are in µm."""
    x, weights = np.linspace(0, 100, 401), np.r_[0.125, np.full(399, 0.25), 0.125]
    near, far = np.minimum.outer(x, x), np.maximum.outer(x, x)
    green, reach = near**2 * (3 * far - near) / (6 * 169e9 * 20 * 2**3 / 12), np.e * np.pi * 2 * 2000 / 240
    squares = []
    for tip in np.linspace(1.6, 2.1, 26):
        sag = 0 * x
        for _ in range(30):
            fringe = fringing * reach / (np.pi * (4 - sag) * (4 - sag + reach))
            shape = green @ (weights * (20 / (4 - sag) ** 2 + 2 * fringe)) + green[:, -1] * 20 * fringe[-1]
            sag = shape * tip / shape[-1]
        squares.append(2 * tip / shape[-1] / (EPSILON * 1e12))
    return np.sqrt(max(squares))


@pytest.mark.parametrize(("fringing", "volts"), [(False, 165.5), (True, 158.6)])
def test_the_pull_in_of_a_cantilever(check, compare, fringing, volts):
    beam = {"thickness": 2e-6, "youngs_modulus": 169e9, "poisson_ratio": 0.066, "edges": ["free", "left=clamped"]}
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        problem = ObstacleProblem(domain("rectangle:100e-6,20e-6"), -4e-6, voltage=1, fringing=fringing, **beam)
        path = sweep(problem, "voltage", to=180, steps=2, levels=3)
    check(f"pull-in, fringing {fringing}", path.jumps[0], volts, 0.02)
    # The published beam has no field round its tip, which is a difference that no bar for the mesh covers.
    compare("and with the tip", path.jumps[0], path.errors["jumps"][0], beams_pull_in(fringing), 0.005)
    assert any("fringing" in note for note in path.solution.notes) != fringing


def strip_capacitance(gap):
    """Return the capacitance per length, over ε₀, of a thin strip of width 1 over a plane, from its charges."""
    ends = -np.cos(np.linspace(0, np.pi, 201)) / 2
    offsets = (ends[1:] + ends[:-1])[:, None] / 2 - ends
    own = offsets * np.log(np.abs(offsets)) - offsets
    image = offsets * np.log(np.hypot(offsets, 2 * gap)) - offsets + 2 * gap * np.arctan(offsets / (2 * gap))
    return np.linalg.solve(np.diff(own - image, axis=1) / (2 * np.pi), np.ones(200)) @ np.diff(ends)


@pytest.mark.parametrize(("gap", "tolerance"), [(0.05, 0.01), (0.25, 0.05)])
def test_the_fringing_field_of_a_strip(check, gap, tolerance):
    plate = {"thickness": 0.05, "youngs_modulus": 2e11, "poisson_ratio": 0.3, "insulator": (0, 1), "fringing": True}
    strip = {"edges": {"top,bottom": "symmetry"}, "electrode": "abs(x) < 0.5", "voltage": 100}
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        solution = solve(ObstacleProblem(domain("rectangle:3,1"), -gap, **plate, **strip), 2)
    check(f"capacitance at the gap {gap}", solution.capacitance / EPSILON, strip_capacitance(gap), tolerance)
    slope = (strip_capacitance(1.001 * gap) - strip_capacitance(0.999 * gap)) / (0.002 * gap)
    check("its pull", solution.total_load / EPSILON, 100**2 / 2 * slope, tolerance)
