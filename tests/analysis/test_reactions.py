"""The reactions add up to the load, as forces and as moments."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, domain, solve

STEEL = {"thickness": 0.01, "youngs_modulus": 200e9, "poisson_ratio": 0.3, "theory": "linear"}
PATCH = "thickness=0.005; youngs-modulus=70e9; poisson-ratio=0.2; prestress=1e5; region=r < 0.15"
SUPPORTS = [
    {"edges": ["free", "left=clamped", "top=guided"]},
    {"edges": ["free", "left=clamped"], "edge_stiffness": 1e4, "foundation": 1e5},
    {"edges": ["free", "top=resting"], "support": "line:-1,-0.3,1,-0.2", "rest": [(0.1, 0.2)]},
    {"edges": ["free", "left=clamped", "bottom=symmetry"], "layers": PATCH},
]


def assert_balanced(supports, **scheme):
    loads = {"load": -100, "point_loads": [(0.2, 0.3, -30)], "line_loads": {"line:-0.1,0.33,0.3,0.33": -20}}
    problem = ObstacleProblem("square", edge_moments="right=5", **loads, **STEEL, **supports, **scheme)
    reactions = solve(problem, 2).reactions.values()
    assert sum(each["force"] for each in reactions) == pytest.approx(138, rel=1e-6)
    # The edge moment stretches the top, and so turns the right edge down, as a load at x > 0 does.
    expected = [30 * 0.3 + 8 * 0.33, -(30 * 0.2 + 8 * 0.1 + 5)]
    assert np.sum([each["resultant_moment"] for each in reactions], axis=0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("supports", SUPPORTS)
def test_the_reactions_balance_the_loads(supports):
    assert_balanced(supports)


@pytest.mark.exhaustive
@pytest.mark.parametrize("supports", SUPPORTS)
def test_they_do_at_degree_3(supports):
    assert_balanced(supports, degree=3)


@pytest.mark.exhaustive
@pytest.mark.parallel(2)
def test_they_do_on_two_ranks():
    for supports in SUPPORTS:
        assert_balanced(supports)


def test_a_beam_on_three_supports_shares_its_load_as_the_handbooks_say():
    beam = {"edges": ["free", "left,right=simply-supported"], "support": "line:0,-1,0,1", "poisson_ratio": 0}
    reactions = solve(ObstacleProblem(domain("rectangle:8,1"), load=-1, theory="linear", **beam), 3).reactions
    for name, force in (("left", 1.5), ("line:0,-1,0,1", 5), ("right", 1.5), ("top", 0)):
        assert abs(reactions[name]["force"] - force) <= reactions[name]["errors"]["force"] < 0.02


def test_a_plate_lifts_off_a_line_that_it_rests_on():
    beam = {"edges": ["free", "left,right=simply-supported"], "rest": "line:0,-1,0,1", "poisson_ratio": 0}
    lifted, pressed = (
        solve(ObstacleProblem(domain("rectangle:8,1"), load=load, theory="linear", **beam), 3) for load in (1, -1)
    )
    assert lifted.reactions["line:0,-1,0,1"]["force"] == 0
    assert lifted.displacement_max == pytest.approx(5 * 8**4 / 384, rel=0.005)
    assert pressed.reactions["line:0,-1,0,1"]["force"] == pytest.approx(5, rel=0.005)
