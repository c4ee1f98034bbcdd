"""Capacitance, jumps and frequencies, against independent solvers; docs/validation.md has the sources."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, domain, solve, sweep

pytestmark = pytest.mark.slow

EPSILON_0 = 8.8541878e-12


def transducer(**changes):
    plate = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "in_plane": "held"}
    return ObstacleProblem(domain("disc", 40e-6), -0.2e-6, insulator=(0.2e-6, 4), **plate, **changes)


def dome(**changes):
    steel = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
    return ObstacleProblem(domain("disc", 200), bow="2.5 * (1 - (r/100)^2)", in_plane="held", **steel, **changes)


def test_the_sensors_capacitance(check):
    plate = {"thickness": 2e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "in_plane": "held"}
    sensor = ObstacleProblem(domain("disc", 400e-6), -2e-6, -1e3, insulator=(0.1e-6, 3.9), **plate)
    path = sweep(sensor, "load", through=[10, 30, 50, 70, 100], steps=1, levels=5)
    expected = [(0.8786, 0), (4.186, 0.4565), (6.930, 1.2626), (8.871, 2.2207), (10.961, 3.8378)]
    for row, (capacitance, force) in zip(path.rows, expected, strict=True):
        check(f"sensor, {row['scale']:g} kPa, pF", 1e12 * row["capacitance"], capacitance, 0.02 if force else 0.01)
        if force:
            check(f"sensor, {row['scale']:g} kPa, mN", 1e3 * row["contact_force"], force, 0.02)
            print("radius", 1e6 * np.sqrt(row["contact_area"] / np.pi))
    check("sensor, von Mises", row["peak_von_mises_stress"], 262.2e6, 0.01)


def test_the_pull_in_of_a_thick_disc(check):
    plate = {"thickness": 1e-5, "youngs_modulus": 150e9, "poisson_ratio": 0.3, "insulator": (1e-9, 1)}
    path = sweep(ObstacleProblem(domain("disc", 2e-3), -9.9e-8, voltage=1, **plate), "voltage", 0.25, 2, levels=4)
    rigidity = 150e9 * 1e-15 / 12 / 0.91
    check("pull-in", EPSILON_0 * path.jumps[0] ** 2 * 1e-12 / (2 * rigidity * 1e-21), 13.887, 0.01)


@pytest.mark.parametrize(("voltage", "capacitance", "frequency"), [(0, 44.506, 9.554), (50, 47.37, 8.255)])
def test_the_open_transducer(check, voltage, capacitance, frequency):
    solution = solve(transducer(voltage=voltage, density=2330, modes=1), 4)
    check(f"{voltage} V, fF", 1e15 * solution.capacitance, capacitance, 0.01)
    check(f"{voltage} V, MHz", solution.frequencies[0] / 1e6, frequency, 0.01)
    if voltage:
        check(f"{voltage} V, nm", 1e9 * solution.displacement_min, -43.79, 0.01)


def test_the_transducers_loop(check):
    path = sweep(transducer(voltage=1), "voltage", through=[76, 0], steps=10, levels=4)
    print("seconds", path.solution.seconds, path.jumps)
    pull_in, release = path.jumps
    check("pull-in", pull_in, 63.01, 0.01)
    check("release", release, 48.92, 0.01)
    check("76 V, fF", 1e15 * path.rows[9]["capacitance"], 86.99, 0.02)
    assert path.solution.displacement_min == 0


def test_a_dome_snaps_through_and_back(check):
    path = sweep(dome(load=-1e-3), "load", through=[50, 0], steps=2, levels=4)
    through, back = path.jumps
    check("snap through", through, 34.07, 0.01)
    check("snap back", back, 24.83, 0.01)


@pytest.mark.parametrize("problem", [lambda: transducer(voltage=76), lambda: dome(load=-0.05)])
@pytest.mark.parametrize(("most_steps", "level"), [(20, 2), pytest.param(200, 3, marks=pytest.mark.exhaustive)])
def test_the_jumps_do_not_depend_on_the_steps(problem, most_steps, level):
    scale = "voltage" if problem().voltage else "load"
    few, many = (sweep(problem(), scale, through=[1, 0], steps=steps, levels=level).jumps for steps in (5, most_steps))
    assert len(few) == 2
    assert few == pytest.approx(many, rel=0.002)


def test_the_frequencies_of_a_square(check):
    clamped = solve(ObstacleProblem("square", modes=4), 6).frequencies
    corners = [(x, y) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    on_corners = solve(ObstacleProblem("square", edges="free", support=corners, modes=1), 5).frequencies
    for ours, leissa in zip([*clamped, *on_corners], [35.99, 73.41, 73.41, 108.27, 7.12], strict=True):
        check("square", 2 * np.pi * ours, leissa, 0.01)
