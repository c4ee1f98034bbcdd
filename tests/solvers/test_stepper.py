"""The steps along a path, by themselves, for a spring whose folds are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from vk_firedrake.solvers.minimiser import Minimiser, Start
from vk_firedrake.solvers.workspace import Workspace
from vk_firedrake.tasks.following.branch import Point
from vk_firedrake.tasks.following.forecast import FallingMargin
from vk_firedrake.tasks.following.load_path import RESOLUTION, LoadPath

from .small_energies import Pointwise, SmallEnergy, above

LAYER = 0.1


class Capacitor(SmallEnergy):
    """A rigid plate on a spring, over an electrode with an insulator. The factor is the square of the voltage."""

    def __init__(self, stiffness):
        super().__init__(stiffness * np.eye(1), Pointwise(self._attraction))
        self.use_data(self.data(0))

    def _attraction(self, u):
        gap = 1 + LAYER + u
        return self.discrete.factor * np.array([-1 / gap, 1 / gap**2, -2 / gap**3])

    def data(self, factor):
        floor, problem = above(-1, 1), SimpleNamespace(rigid_motions=[])
        return SimpleNamespace(factor=factor, box=floor, obstacles=floor, problem=problem, dofs=1000)

    def use_data(self, discrete):
        self.discrete = discrete


def loop(stiffness, routes=(None, None)):
    """Return the path up to 1 and back to nearly 0, the route of each leg, and the number of solves."""
    energy = Capacitor(stiffness)
    minimiser, solves = Minimiser(Workspace(energy, ""), "auto"), []
    restart = minimiser.work.restart
    minimiser.work.restart = lambda accuracy: solves.append(restart(accuracy))
    plate = SimpleNamespace(energy=energy, minimiser=minimiser, breakdown=lambda result: None)
    energy.use_data(energy.data(1e-6))
    path, found = LoadPath(plate, energy.data, Point(1e-6, minimiser.solve(energy.discrete.box, Start(), True)), 1), []
    for goal, route in zip((1, 1e-3), routes, strict=True):
        path.move_to(goal, route)
        found.append(path.trail.route(goal, route).moved(np.copy))
    return path, found, len(solves)


def pull_in_and_release(stiffness):
    return pytest.approx([4 / 27 * stiffness * (1 + LAYER) ** 3, stiffness * LAYER**2], rel=RESOLUTION)


def test_a_spring_is_pulled_in_at_a_third_of_its_gap_and_let_go_much_later():
    path, _, solves = loop(1)
    assert path.events.jumps == pull_in_and_release(1)
    assert path.events.first_touch == path.events.stability_loss == path.events.jumps[0]
    assert path.last.factor == 1e-3 and solves < 70


@pytest.mark.parametrize("stiffness", [1, 0.998, 1.002, 0.97, 1.03, 0.8, 1.3, 0.3])
def test_a_route_changes_no_event_however_wrong_it_is(stiffness):
    _, first, all_solves = loop(1.001)
    _, confirmed, _ = loop(1, first)
    assert [route.is_confirmed for route in (*first, *confirmed)] == [False, False, True, True]
    path, _, solves = loop(stiffness, confirmed)
    assert path.events.jumps == pull_in_and_release(stiffness)
    assert abs(stiffness - 1) > 0.01 or solves < 0.75 * all_solves


def test_a_mesh_does_not_confirm_itself():
    _, routes, _ = loop(1)
    _, again, _ = loop(1, [replace(route, is_from_coarser=False) for route in routes])
    assert not any(route.is_confirmed for route in again)


def test_a_route_with_other_events_confirms_nothing():
    _, without_a_jump, _ = loop(10)
    path, routes, _ = loop(1, without_a_jump)
    assert path.events.jumps == pull_in_and_release(1)
    assert not any(route.is_confirmed for route in routes)


@pytest.mark.parametrize("power", [0.5, 1], ids=["fold", "bifurcation"])
def test_the_margin_foretells_the_end_of_a_branch(power):
    places = np.array([-0.3, -0.1, 0])
    assert FallingMargin(places, list((0.2 - places) ** power)).distance == pytest.approx(0.2)
