"""The figures show the kind of contact that there is."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import vk_firedrake as vk


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def linear(obstacle, levels, **settings):
    return vk.solve(vk.ObstacleProblem(vk.domain("square"), obstacle, theory="linear", **settings), levels)


def hatches(axes):
    return [hatch for each in axes.collections for hatch in getattr(each, "hatches", ()) if hatch]


def lines(axes):
    return [each for each in axes.collections if isinstance(each, LineCollection)]


def test_a_plate_on_two_edges_has_lines_and_no_hatching():
    solution = linear("if(abs(x) < 0.3, -1, 0)", 3, edges="free", load="if(abs(x) < 0.3, -1, 0)")
    axes = vk.plot_deflection(solution)
    assert not hatches(axes)
    assert np.abs(np.array(lines(axes)[-1].get_segments())[:, :, 0]) == pytest.approx(0.3)
    # The section's obstacle has a sheer wall.
    x, heights = vk.plot_section(solution).lines[1].get_data()
    assert heights[np.abs(x) < 0.2999] == pytest.approx(-1) and heights[np.abs(x) > 0.3001] == pytest.approx(0)


def test_only_a_pressure_is_hatched_and_an_undecided_contact_is_dotted():
    assert hatches(vk.plot_deflection(linear(-0.05, 5, load=-1000))) == ["///"]
    assert hatches(vk.plot_deflection(vk.solve(vk.example("example2"), 4))) == [".."]


def test_the_section_turns_to_meet_the_contact():
    solution = linear("if((x - 0.25)^2 + (y - 0.3)^2 < 0.05^2, -0.001, -10)", 2, load=-100)
    plate, obstacle = (line.get_ydata() for line in vk.plot_section(solution).lines)
    assert solution.contact_force > 0
    assert np.nanmin(plate) == pytest.approx(solution.displacement_min, rel=0.02)
    assert np.nanmin(plate - obstacle) < 0.01 * abs(solution.displacement_min)


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_corners_of_a_resting_square_are_drawn_as_lifted(is_stored, tmp_path):
    solution = linear(None, 5, edges="resting", load=-1)
    if is_stored:
        vk.save_results(solution, tmp_path, figures=False)
        solution = vk.load_solution(tmp_path)
    _, loaded, lifted = (np.array(each.get_segments()) for each in lines(vk.plot_contact_force(solution)))
    assert np.abs(loaded).min(axis=2).max() < 0.3 < np.abs(lifted).min(axis=2).min()
    assert len({tuple(np.sign(each[0])) for each in lifted}) == 4
