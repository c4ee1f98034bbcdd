"""Each method of minimising, by itself."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from vk_firedrake.solvers.bounded_newton import BoundedNewton, Outcome
from vk_firedrake.solvers.box import Box
from vk_firedrake.solvers.descent import Descent
from vk_firedrake.solvers.interior_point import predict_contact
from vk_firedrake.solvers.krylov import Uphill, exact_solution, rough_solution
from vk_firedrake.solvers.minimiser import Minimiser, Start
from vk_firedrake.solvers.springs import settle_on_springs
from vk_firedrake.solvers.steps import line_search, project

from .small_energies import Pointwise, Quadratic, above, beam, minimum_above, places, workspace

SIZE = 40
BEAM, NOTHING, FREE = beam(SIZE), np.zeros((SIZE, SIZE)), above(-np.inf, SIZE)


def pressed_beam(seed):
    """Return a beam that a rough load presses on a wavy floor, with the floor and the true minimiser."""
    rng = np.random.default_rng(seed)
    load, floor = -3000 * rng.uniform(0.5, 1.5, SIZE), -1 + 0.2 * np.sin(rng.uniform(3, 9) * places(SIZE))
    return workspace(BEAM, Quadratic(NOTHING, load)), above(floor, SIZE), minimum_above(BEAM, load, floor)


def double_wells(size):
    """Return the energy u²/2 - u² + u⁴/4 in each unknown, which is least at ±1 and greatest at 0."""
    return workspace(np.eye(size), Pointwise(lambda u: (u**4 / 4 - u**2, u**3 - 2 * u, 3 * u**2 - 2)))


@pytest.mark.parametrize("seed", range(4))
def test_the_interior_point_method_finds_the_contact_set(seed):
    work, box, true = pressed_beam(seed)
    u = predict_contact(work, box, work.energy, work.metric, work.energy(true - 0.1 * np.sin(np.pi * places(SIZE))))
    assert np.array_equal(box.reached(u), box.reached(true)) and box.reached(true).any()
    assert u == pytest.approx(true, abs=1e-7)


def test_the_interior_point_method_between_two_obstacles_and_on_a_pin():
    load, box = 2e4 * np.sin(2 * np.pi * places(SIZE)), Box(np.full(SIZE, -1.0), np.full(SIZE, 1.5))
    box.lower[17] = box.upper[17] = 0.5
    factor = np.linalg.cholesky(BEAM)
    true = lsq_linear(factor.T, np.linalg.solve(factor, load), (box.lower, box.upper + 1e-12), "bvls", tol=1e-14).x
    work = workspace(BEAM, Quadratic(NOTHING, load))
    u = predict_contact(work, box, work.energy, work.metric, work.energy(np.linalg.solve(BEAM, load)))
    assert u == pytest.approx(true, abs=1e-7) and (u.min(), u.max()) == (-1, 1.5)


def test_the_interior_point_method_declines_a_concave_energy():
    work = workspace(BEAM, Quadratic(-3 * BEAM))
    guess = work.energy(-2 * np.sin(np.pi * places(SIZE)))
    assert predict_contact(work, above(-1, SIZE), work.energy, work.energy.hessian(guess), guess) is None


@pytest.mark.parametrize("seed", range(2))
def test_the_springs_remove_most_of_the_error_of_a_guess(seed):
    work, box, true = pressed_beam(seed)
    guess = true - 0.1 * np.sin(np.pi * places(SIZE))
    assert np.abs(settle_on_springs(work, box, guess) - true).max() < np.abs(guess - true).max() / 5


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_is_the_nearest_point_in_the_energy_norm(seed):
    work, box, _ = pressed_beam(seed)
    point = -3 * np.sin(np.pi * places(SIZE)) ** 2
    expected = minimum_above(BEAM, BEAM @ point, box.lower)
    assert project(BoundedNewton(work), box, point) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("power", [2, 4])
def test_the_line_search_recovers_from_a_step_that_is_far_too_long(power):
    """The energy is uᵖ/p - u, but for a trace of u², so it is least at 1."""
    work = workspace(1e-20 * np.eye(1), Pointwise(lambda u: (u**power / power - u, u ** (power - 1) - 1, None)))
    move = line_search(work.energy, above(-np.inf, 1), work.energy(np.zeros(1)), np.array([1e9]))
    assert (move.state.u[0], move.change) == pytest.approx((1, 1 / power - 1))


def test_the_descent_ends_in_the_well_that_it_starts_above():
    work, start = double_wells(6), np.array([0.01, -0.02, 0.3, -0.5, 1.2, 0.2])
    box = Box(np.full(6, -0.7), np.full(6, np.inf))
    state, outcome = Descent(BoundedNewton(work), box).run(work.energy(start))
    assert outcome is Outcome.CONVERGED
    assert state.u == pytest.approx([1, -0.7, 1, -0.7, 1, 1])


def test_a_leash_stops_the_descent():
    work, start = double_wells(2), np.full(2, 0.01)
    state, outcome = Descent(BoundedNewton(work), above(-np.inf, 2), start, leash=0.1).run(work.energy(start))
    assert outcome is Outcome.STRAYED and 0.11 < state.u.max() < 0.9


@pytest.mark.parametrize(("solver", "height", "margin"), [("auto", 1, 2), ("vi", 0, -1)])
def test_only_the_default_solver_leaves_a_saddle(solver, height, margin):
    result = Minimiser(double_wells(3), solver).solve(above(-np.inf, 3), Start(), stability=True)
    assert np.abs(result.state.u) == pytest.approx([height] * 3)
    assert result.stability.margin == pytest.approx(margin)


def test_the_krylov_methods():
    work, load, everywhere = workspace(BEAM), np.ones(SIZE), np.ones(SIZE, dtype=bool)
    on_a_bed, buckled = (BEAM + shift * np.eye(SIZE) for shift in (500, -500))
    rough = rough_solution(work, on_a_bed.dot, work.metric.solve, load)
    assert rough == pytest.approx(np.linalg.solve(on_a_bed, load), rel=0.03)
    for indefinite in (buckled, -BEAM):
        with pytest.raises(Uphill):
            rough_solution(work, indefinite.dot, work.metric.solve, load)
    exact = exact_solution(work, buckled.dot, work.metric.solve, everywhere, load, "")
    assert exact == pytest.approx(np.linalg.solve(buckled, load), rel=1e-5)
