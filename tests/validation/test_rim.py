"""What depends on the exact rim of a contact, against an axisymmetric solver that has the rim as a free boundary."""

import pytest

import vk_firedrake as vk

# By the voltage: hertz, farads per pascal, and k².
COLLAPSED = {
    60: (10.438e6, 43.39e-21, 0.3187),
    80: (14.929e6, 21.52e-21, 0.2798),
    100: (19.396e6, 12.45e-21, 0.2509),
    130: (26.064e6, 6.553e-21, 0.2203),
}
# By the pressure in kPa.
SENSOR = {50: 0.11346e-15, 70: 0.08343e-15, 90: 0.06518e-15}


def collapsed(volts, degree):
    plate = {"thickness": 1.4e-6, "youngs_modulus": 110e9, "poisson_ratio": 0.27, "density": 3100, "theory": "linear"}
    problem = vk.ObstacleProblem(
        vk.domain("disc", 60e-6), -0.2e-6, voltage=volts, insulator=(0.4e-6, 5.4), modes=1, degree=degree, **plate
    )
    return problem, dict(zip(("frequency_1", "sensitivity", "coupling_coefficient"), COLLAPSED[volts], strict=True))


def sensor(kilopascals, degree):
    plate = {"thickness": 2e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "in_plane": "held"}
    problem = vk.ObstacleProblem(
        vk.domain("disc", 400e-6), -2e-6, load=-1e3 * kilopascals, insulator=(0.1e-6, 3.9), degree=degree, **plate
    )
    return problem, {"sensitivity": SENSOR[kilopascals]}


CASES = [*((collapsed, volts) for volts in COLLAPSED), *((sensor, pressure) for pressure in SENSOR)]


def compare(solution, true, is_close):
    for column, value in true.items():
        ours = solution.readings[column]
        print(f"{solution.dofs} dofs, {column}: {ours.value / value - 1:+.2%} ± {ours.error / value:.2%}")
        assert abs(ours.value - value) <= ours.error
        if is_close:
            assert ours.value == pytest.approx(value, rel=0.01 if column == "frequency_1" else 0.02, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("plate", "size"), CASES)
@pytest.mark.parametrize(
    ("degree", "level"),
    [(3, 3), (3, 4), *(pytest.param(*mesh, marks=pytest.mark.exhaustive) for mesh in [(2, 3), (2, 4), (4, 3), (4, 4)])],
)
def test_uniform_levels_are_within_their_bars(plate, size, degree, level):
    problem, true = plate(size, degree)
    compare(vk.solve(problem, level), true, is_close=False)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("plate", "size"), CASES)
def test_an_accuracy_resolves_the_rim(plate, size):
    problem, true = plate(size, None)
    solution = vk.solve(problem, accuracy=0.01)
    assert solution.dofs <= 100_000 and solution.inputs["stopped_by"] == "accuracy"
    compare(solution, true, is_close=True)
