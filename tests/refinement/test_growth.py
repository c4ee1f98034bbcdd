"""A peak that keeps growing is flagged, whatever its cause, and one that settles is not."""

import pytest

from vk_firedrake import ObstacleProblem, solve

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

HINGED = {"edges": "simply-supported"}


@pytest.mark.parametrize(
    "settings",
    [
        {"natural_curvature": 0.01},
        {"load": 1e-6, "thickness": 0.01, "orthotropic": (25e3, 1e3, 0.25, 500, 45)},
    ],
)
def test_the_corners_of_a_simply_supported_square_can_be_singular(settings):
    solution = solve(ObstacleProblem("square", **HINGED, **settings), 5)
    peak = solution.stresses.peaks["bending_moment"]
    assert peak.singular and solution.errors["bending_moment"] is None
    assert [abs(x) + abs(y) for x, y in solution.singular_points] == [1] * (2 if "orthotropic" in settings else 4)


def test_a_corner_is_named_before_its_stress_has_become_the_peak():
    solution = solve(
        ObstacleProblem("square", load=1e-6, thickness=0.01, orthotropic=(25e3, 1e3, 0.25, 500, 15), **HINGED), 5
    )
    assert solution.singular_points == [(-0.5, -0.5), (0.5, 0.5)]


def test_the_middle_of_a_narrow_beams_end_is_not_taken_for_its_corner():
    beam = {"edges": {"top,bottom": "free"}, "in_plane": {"left,right": "held"}, "poisson_ratio": 0.06}
    solution = solve(ObstacleProblem("rectangle:7,1", load=1e-3, **beam), 3)
    assert solution.errors["bending_moment"] is not None
    assert abs(solution.stresses.peaks["bending_moment"].value) == pytest.approx(1e-3 * 7**2 / 12, rel=0.03)


def test_the_tip_of_a_sharp_obstacle_is_a_point_force():
    solution = solve(ObstacleProblem("square", obstacle="0.01 - r"), 7)
    peak = solution.stresses.peaks["bending_moment"]
    assert peak.singular and (peak.x, peak.y) == (0, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"load": 1} | HINGED,
        {"load": 1e-6, "thickness": 0.01, "orthotropic": (25e3, 1e3, 0.25, 500)} | HINGED,
        # The moment in the thin layer along a taut plate's edge grows on these meshes, but has a limit.
        {"load": 1e-3, "thickness": 1e-3, "youngs_modulus": 1e5, "poisson_ratio": 0.3, "prestress": 300}
        | {"in_plane": "held"},
    ],
)
def test_a_peak_with_a_limit_is_not_flagged(settings):
    solution = solve(ObstacleProblem("square", **settings), 6)
    assert not any(peak.singular for peak in solution.stresses.peaks.values())
