"""Motion in time against closed forms, and against an independent solver for discs and strips."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, domain, transient

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the gap of")]

SENSOR = {"thickness": 2e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "density": 2330, "in_plane": "held"}
STRIP = {"thickness": 2e-6, "youngs_modulus": 160e9, "poisson_ratio": 0, "density": 2330, "theory": "linear"}


@pytest.fixture
def compare(check):
    """Check a result to 1% and against its bar. The source is good to its last digit, and to 0.1%."""

    def compare(name, motion, result, source, unit):
        ours, bar = getattr(motion, result) / unit, motion.errors[result] / unit
        check(f"{name} (bar {100 * bar / abs(ours):.2f}%)", ours, float(source), 0.01)
        assert abs(ours - float(source)) <= bar + max(0.5 * 10.0 ** -len(source.partition(".")[2]), 1e-3 * abs(ours))

    return compare


def on_springs(volts, **settings):
    plate = {"thickness": 2e-6, "youngs_modulus": 160e9, "poisson_ratio": 0.22, "density": 2330, "edges": "free"}
    electrode = {"voltage": volts, "insulator": (0.2e-6, 4)}
    return ObstacleProblem(domain("square", 100e-6), -2e-6, foundation=1e9, **plate, **electrode, **settings)


def transducer(volts):
    plate = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": 2330, "in_plane": "held"}
    return ObstacleProblem(domain("disc", 40e-6), -0.2e-6, voltage=volts, insulator=(0.2e-6, 4), **plate)


def test_a_plate_on_springs_lands_and_stays(compare):
    motion = transient(on_springs(25), 6e-6, accuracy=0.01)
    compare("its landing, µs", motion, "first_touch", "4.761", 1e-6)
    assert (
        motion.greatest_rebound == 0 and motion.peak_contact_force > 0 and motion.errors["peak_contact_force"] is None
    )


@pytest.mark.parametrize("part", [0.998, 1.002])
def test_a_step_pulls_it_in_below_the_slow_voltage(part):
    motion = transient(on_springs(part * 15.596), 40e-6, levels=2, time_step=4e-8)
    assert (motion.first_touch is not None) == (part > 1)


def test_the_sensor_after_a_step(compare):
    motion = transient(ObstacleProblem(domain("disc", 400e-6), load=-50e3, **SENSOR), 2e-6, accuracy=0.01)
    compare("its deflection, µm", motion, "displacement_min", "-6.078", 1e-6)
    compare("the time of that, µs", motion, "time_of_displacement_min", "1.055", 1e-6)


def test_the_sensor_first_touches_on_a_ring(compare):
    motion = transient(ObstacleProblem(domain("disc", 400e-6), -2e-6, load=-1e5, **SENSOR), 0.42e-6, accuracy=0.01)
    compare("its first touch, µs", motion, "first_touch", "0.404", 1e-6)
    first = next(each for each in motion.solutions if each.contact_vertices)
    assert first.at([(0, 0)])["displacement"][0] > -1.99e-6


def test_the_transducer_after_a_step(compare):
    compare("at 50 V, nm", transient(transducer(50), 1e-7, accuracy=0.01), "displacement_min", "-92.4", 1e-9)
    compare("at 70 V, ns", transient(transducer(70), 5e-8, accuracy=0.01), "first_touch", "45.14", 1e-9)


def test_a_cantilever_strikes_its_floor_and_rebounds(compare, check):
    edges = {"left": "clamped", "*": "free"}
    strip = ObstacleProblem(domain("rectangle:100e-6,20e-6"), -0.5e-6, load=8533, edges=edges, **STRIP)
    motion = transient(strip, 5e-6, signal=0, start_at=1, accuracy=0.01)
    compare("its first touch, µs", motion, "first_touch", "1.232", 1e-6)
    top = max((row for row in motion.rows if row["time"] > motion.first_touch), key=lambda row: row["displacement_max"])
    check("its rebound, µm", 1e6 * top["displacement_max"], 0.81, 0.05)
    assert abs(top["displacement_max"] - 0.81e-6) <= top["displacement_max_error"] + 0.01e-6
    assert abs(motion.greatest_rebound - 1.31e-6) <= motion.errors["greatest_rebound"] + 0.01e-6
    assert (
        np.max([row["kinetic_energy"] + row["strain_energy"] for row in motion.rows[1:]])
        <= 1.0001 * (motion.rows[0]["strain_energy"])
    )


def test_a_switch_closes(compare):
    settings = {"edges": {"left,right": "clamped", "*": "free"}, "voltage": 45, "insulator": (0.1e-6, 4)}
    strip = ObstacleProblem(domain("rectangle:200e-6,20e-6"), -1e-6, **STRIP, **settings)
    compare("its first touch, µs", transient(strip, 0.9e-6, accuracy=0.01), "first_touch", "0.873", 1e-6)
