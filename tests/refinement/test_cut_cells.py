"""A step in the thickness that is given in UFL, which the mesh does not follow, against beam theory."""

import firedrake as fd
import pytest

import vk_firedrake as vk

BEAM = {"youngs_modulus": 200e3, "poisson_ratio": 0}
# So near a line of the mesh, every level moves the step onto that line.
THICK = 25.4
TIP = 1.5e-3 / 200e3 * ((100**4 - (100 - THICK) ** 4) / 8 + (100 - THICK) ** 4)
STRESS = 3e-3 * (100 - THICK) ** 2


def cantilever(degree=None):
    mesh = vk.domain("rectangle:100,20")
    thickness = fd.conditional(fd.SpatialCoordinate(mesh)[0] < THICK - 50, 2, 1)
    return vk.ObstacleProblem(
        mesh, thickness=thickness, load=1e-3, edges=["free", "left=clamped"], degree=degree, **BEAM
    )


def test_the_bars_of_a_state_of_a_probe_and_of_a_row_cover_where_the_step_really_is():
    solution = vk.solve(cantilever(degree=3), 3)
    assert 0.01 * TIP < abs(solution.displacement_max - TIP) <= solution.errors["displacement_max"] < 0.2 * TIP
    assert abs(solution.at([(50, 0)])["displacement"][0] - TIP) <= solution.errors_at([(50, 0)])["displacement"][0]
    (row,) = vk.sweep(cantilever(degree=3), "load", 1, 1, levels=3).rows
    assert abs(row["deflection"] - TIP) <= row["deflection_error"]
    assert abs(row["peak_von_mises_stress"] - STRESS) <= row["peak_von_mises_stress_error"]


def test_an_accuracy_refines_along_the_step_and_gives_up_on_the_peak_there():
    with pytest.warns(vk.PlateWarning, match="not reached for the peak .* a step that passes through the cells"):
        solution = vk.solve(cantilever(), accuracy=0.03)
    assert abs(solution.displacement_max - TIP) <= solution.errors["displacement_max"] <= 0.03 * TIP
    peak = solution.main_results["von_mises_stress"]
    assert abs(peak - STRESS) <= solution.errors["von_mises_stress"]
