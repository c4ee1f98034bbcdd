"""The warnings for thickness and for fringing fire where the theory fails, and only there."""

import pytest

from vk_firedrake import ObstacleProblem, solve

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

CANTILEVER = {"left": "clamped", "*": "free"}
STRIP = {"left,right": "clamped", "*": "symmetry"}


def notes(shape, thickness, edges, **settings):
    problem = ObstacleProblem(shape, thickness=thickness, youngs_modulus=1e11, poisson_ratio=0, edges=edges, **settings)
    return " ".join(solve(problem, 2).notes)


@pytest.mark.parametrize("edges", [CANTILEVER, STRIP])
def test_the_thickness_is_compared_with_the_span(edges):
    assert "too thick" not in notes("rectangle:20,1", 0.5, edges, load=1)
    assert "too thick" in notes("rectangle:2,1", 0.5, edges, load=1)


def test_a_thick_beam_that_twists_is_too_thick():
    torque = [(10, 0.5, 1), (10, -0.5, -1)]
    assert "too thick for thin-plate theory where it twists" in notes(
        "rectangle:20,1", 0.5, CANTILEVER, point_loads=torque
    )
    assert "too thick" not in notes("rectangle:20,1", 0.05, CANTILEVER, point_loads=torque)


def test_no_field_fringes_at_a_mirror_line():
    electric = {"obstacle": -0.3, "insulator": (0.01, 1), "load": 1}
    assert "fringing" not in notes("rectangle:20,1", 0.1, STRIP, **electric)
    assert "fringing" in notes("rectangle:20,1", 0.1, STRIP | {"*": "free"}, **electric)
    assert "fringing" in notes("rectangle:20,1", 0.1, STRIP, **electric, electrode="abs(x) < 1")
