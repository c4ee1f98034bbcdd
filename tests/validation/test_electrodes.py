"""Bumps and counter-electrodes, against an axisymmetric solver and a closed form."""

import numpy as np
import pytest

import vk_firedrake as vk

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")]

EPSILON = 8.8541878188e-12
RADIUS, RIGIDITY = 230e-6, 160e9 * 2.25e-6**3 / (12 * (1 - 0.22**2))
BUMP = "if(r<20um,-0.5um,-2um)"


def disc(*electrodes, **settings):
    silicon = {"thickness": "2.25um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22, "degree": 3}
    return vk.ObstacleProblem(vk.domain("disc", "460um"), counter_electrodes=electrodes, **silicon, **settings)


def test_a_plate_over_a_conducting_bump(check):
    problem = disc(obstacle=BUMP, voltage="14V", in_plane="held")
    check("at 14 V, nm", 1e9 * vk.solve(problem, 3).deflection, -106, 0.01)
    path = vk.sweep(problem, "voltage", 1.5, steps=1, levels=3)
    check("pull-in", 14 * path.stability_loss, 16.82, 0.005)
    assert path.ended_by == "short circuit"


def test_a_bump_stops_the_plate_above_a_bare_electrode(check):
    path = vk.sweep(disc("height=-2um; voltage=40V", obstacle=BUMP, theory="linear"), "voltage", steps=1, levels=3)
    check("at rest, fF", 1e15 * path.trace[0]["capacitance"], 735.7, 0.001)
    check("first touch", 40 * path.first_touch, 33.92, 0.005)
    assert path.ended_by is None and path.solution.contact_force > 0


def test_a_plate_between_two_electrodes_stays_flat_until_it_loses_its_stability(check):
    problem = disc("height=-2um; voltage=40V", "height=2um; voltage=40V", theory="linear")
    exact = np.sqrt(104.36 * RIGIDITY / RADIUS**4 * 2e-6**3 / (2 * EPSILON))
    check("by buckle", 40 * vk.buckle(problem, levels=3).critical_scales[0], exact, 0.005)
    path = vk.sweep(problem, "voltage", 1.5, steps=3, levels=3)
    check("by a sweep", 40 * path.stability_loss, exact, 0.005)
    assert path.ended_by == "short circuit" and abs(path.rows[1]["deflection"]) < 1e-15
