"""The rule for the bars, on made-up readings and against solves that do not use it."""

import firedrake as fd
import pytest

import vk_firedrake as vk
from vk_firedrake.analysis.quantities import Reading, Role, by_column
from vk_firedrake.refinement.estimate import OF_FINER, changes, with_bars

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def family(key, values):
    return [Reading(key, (member,), value, abs(value), Role.MAIN) for member, value in enumerate(values, 1)]


def bars(fine, coarse):
    fine = by_column(fine)
    return [each.error for each in with_bars(fine, changes(fine, by_column(coarse)), OF_FINER).values()]


@pytest.mark.parametrize("order", [0.6, 1, 2, 4])
def test_a_bar_holds_if_halving_removes_a_third_of_the_error(order):
    coarse, fine = (family("frequency_{}", [5 + 0.5 ** (order * level)]) for level in (0, 1))
    assert 0.5**order <= bars(fine, coarse)[0] == pytest.approx(2 * (1 - 0.5**order))


def test_no_bar_is_below_the_accuracy_of_the_solve():
    assert bars(family("frequency_{}", [7.0]), family("frequency_{}", [7.0])) == [pytest.approx(7e-4)]


def test_reactions_share_their_doubt():
    fine = family("force_of_{}", [10.0, 4.0]) + family("moment_of_{}", [50.0])
    coarse = family("force_of_{}", [10.0, 4.1]) + family("moment_of_{}", [50.0])
    assert bars(fine, coarse) == pytest.approx([0.2, 0.2, 1.0])


def test_stresses_that_peak_at_one_point_share_their_doubt():
    def peaks(top, tensile):
        values = {"von_mises": (90.0, (0, 1)), "top": (top, (0, 1)), "tensile": (tensile, (1, 1))}
        return [Reading(f"peak_{name}_stress", (), v, v, Role.MAIN, place) for name, (v, place) in values.items()]

    assert bars(peaks(100.0, 50.0), peaks(101.0, 55.0)) == pytest.approx([1.8, 2, 10])


def test_no_result_is_known_better_than_the_energy():
    def state(energy):
        return [Reading("energy", (), energy, -energy, Role.SOLVER), Reading("deflection", (), 3.0, 3.0, Role.MAIN)]

    assert bars(state(-100.0), state(-99.0)) == pytest.approx([2, 0.06])


def test_a_jump_that_the_other_mesh_lacks_has_no_bar_and_spoils_no_other():
    assert bars(family("jump_{}", [2.0, 6.0]), family("jump_{}", [6.1])) == [None, pytest.approx(0.2)]


def test_a_bar_is_twice_the_change_from_the_level_before():
    problem = vk.ObstacleProblem("square", -0.5, -2000)
    coarse, fine = (vk.solve(problem, level) for level in (3, 4))
    assert fine.errors["contact_force"] == pytest.approx(2 * abs(fine.contact_force - coarse.contact_force), rel=0.02)
    works = [abs(each.edge_reaction * each.deflection) / 10 for each in (coarse, fine)]
    changed = max(abs(fine.energy - coarse.energy), abs(works[1] - works[0]))
    assert fine.errors["energy"] == pytest.approx(2 * changed, rel=0.02)


def test_adapt_keeps_its_mesh_and_has_three_times_the_change():
    problem = vk.example("lshape")
    solution = vk.adapt(problem, max_dofs=300).solution
    bar = solution.errors["contact_force"]
    halved = vk.solve(vk.example("lshape", mesh=solution.mesh), 2)
    assert bar == pytest.approx(3 * abs(halved.contact_force - solution.contact_force), rel=0.02)


def test_a_later_change_to_a_term_does_not_reach_the_bars_of_adapt():
    springs = fd.Constant(1000)
    problem = vk.ObstacleProblem("square", load=-100, terms=[lambda w: springs / 2 * w**2 * fd.dx])
    expected = vk.adapt(problem, max_dofs=100).solution.errors["deflection"]
    solution = vk.adapt(problem, max_dofs=100).solution
    springs.assign(1e5)
    assert solution.errors["deflection"] == pytest.approx(expected)


def test_a_row_within_the_bar_of_a_jump_has_a_bar_that_covers_both_sides():
    steel = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3, "in_plane": "held"}
    dome = vk.ObstacleProblem(vk.domain("disc", 200), load=-1e-3, bow="2.5 * (1 - (r/100)^2)", **steel)
    (jump,) = vk.sweep(dome, "load", 50, 1, levels=3).jumps
    before, after = vk.sweep(dome, "load", through=[0.997 * jump, 50], steps=1, levels=3).rows
    assert before["deflection_error"] > 0.7 * abs(after["deflection"] - before["deflection"])
    assert after["deflection_error"] < 0.3 * abs(after["deflection"] - before["deflection"])


def test_the_reactions_at_a_singular_corner_are_flagged_and_the_others_are_not():
    outline = "polygon:0,0;2,0;2,0.8;1.2,0.8;1.2,2;0,2"
    reactions = vk.solve(vk.ObstacleProblem(outline, load=-1e-3, edges="simply-supported"), 3).reactions
    assert [name for name, each in reactions.items() if each["singular"]] == ["side3", "side4"]
    assert all((each["errors"]["force"] is None) == each["singular"] for each in reactions.values())


def test_a_probe_under_a_point_force_has_a_deflection_but_no_stress():
    steel = {"thickness": 0.01, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
    solution = vk.solve(vk.ObstacleProblem("square", point_loads=[(0, 0, 1e-4)], **steel), 3)
    errors = solution.errors_at([(0, 0), (0.2, 0.1)])
    assert errors["von_mises_stress"][0] is None and min(errors["von_mises_stress"][1], *errors["displacement"]) > 0
