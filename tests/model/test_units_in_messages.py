"""A message about a problem with units gives its values with units."""

import pytest

import vk_firedrake as vk

SILICON = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.3}


def plate(**settings):
    return vk.ObstacleProblem(vk.domain("square", "400um"), **SILICON | settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"obstacle": "3um"}, r"is 3 µm at the boundary point \(.*200.*\) µm, but the plate is fixed at height 0 m"),
        ({"obstacle": "-r^2/1mm", "upper_obstacle": "r^2/1mm - 2um"}, r"\(0, 0\) m .* is 2 µm above"),
        ({"point_loads": [("1mm", 0, "1uN")]}, r"point load at \(1, 0\) mm is outside"),
        ({"support": [("1mm", 0)]}, r"support at \(1, 0\) mm is outside"),
        ({"thickness": "2um*x/100um"}, r"must be positive, but is -[\d.]+ µm at \(.*\) µm"),
        ({"load": "1kPa*sqrt(x/1mm)"}, r"not finite: it is nan at \(.*\) µm"),
        ({"edge_stiffness": "-2mN"}, "must not be negative, but is -2 mN m/m"),
        ({"edge_moments": "2N*m"}, "must be a moment per length"),
    ],
)
def test_an_error_has_units(settings, message):
    with pytest.raises(vk.InputError, match=message):
        vk.solve(plate(**settings), 1)


def test_the_warning_of_a_wide_gap_has_units():
    with pytest.warns(vk.PlateWarning, match="the gap of 50 µm is wide"):
        vk.solve(plate(obstacle="-49um", insulator="1um,4"), 2)


@pytest.mark.parametrize("moment", ["2mN", "2 mN m/m", "2N*mm/m", "0.002 N m/m"])
def test_a_moment_per_length_may_be_written_as_a_force(moment):
    problem = plate(edges="simply-supported", edge_moments=moment, edge_stiffness=moment)
    assert problem.edge_moments["*"] == problem.edge_stiffness["*"] == 0.002
