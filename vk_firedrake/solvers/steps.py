"""The moves that the methods for large data are made of: convex subproblems and a line search."""

from typing import NamedTuple

import numpy as np

from ..runtime.parallel import Array, dot, same, smallest
from .bounded_newton import BoundedNewton, Objective, Outcome, Run
from .box import Box
from .energy import Energy, State
from .interior_point import predict_contact
from .linear import Operator
from .workspace import Workspace

# Full steps can cycle, so a run of them is stopped after so many.
_FULL_STEPS = 100
# The predictor costs about a dozen factorisations. With bounds at all nodes, full steps rarely settle by themselves.
_BEFORE_PREDICTOR, _BEFORE_PREDICTOR_IF_DENSE = 30, 3
# Feasible steps cannot cycle but are slow, so they come in ever longer runs, with full steps tried after each.
_FEASIBLE_STEPS = (10, 20, 40)
# Each shortening costs an evaluation of the energy, and after so many next to nothing is left of the step.
_MAX_SHORTENINGS = 20


def quadratic_model(work: Workspace, centre: Array, slope: Array, hessian: Operator) -> Objective:
    """Return slope · d + d · H d / 2, where d = u - centre."""
    # Unlike the energy's Hessian, the metric multiplies rigid motions by the matrix, and that product is rounded.
    is_rounded = hessian is work.metric and work.energy.deformation(centre) is not centre

    def model(u: Array) -> State:
        step = u - centre
        curved = hessian(step)
        floor = work.metric.solve.noise(step) if is_rounded else 0.0
        return State(u.copy(), slope + curved, dot(work.comm, step, slope + curved / 2), floor=floor)

    return model


def run_on_model(
    method: BoundedNewton, box: Box, model: Objective, hessian: Operator, guess: Array, steps: int, enough: float = 0
) -> Run:
    """Run ``vinewtonrsls`` on a quadratic model. If its steps do not settle soon, a predictor finds the contact."""
    work = method.work
    patience = _BEFORE_PREDICTOR_IF_DENSE if work.energy.has_dense_bounds else _BEFORE_PREDICTOR
    run = method.run(model, box, model(box.clip(guess)), min(steps, patience), enough)
    if run.outcome is not Outcome.STALLED:
        return run
    settled = predict_contact(work, box, model, hessian, model(guess))
    again = method.run(model, box, run.best if settled is None else model(settled), steps, enough)
    if run.best.energy < again.best.energy:
        again.best = run.best
    return again


def minimise_model(chord: BoundedNewton, box: Box, centre: Array, slope: Array) -> State:
    """Return the minimiser in the box of the convex model whose Hessian is the metric."""
    model = quadratic_model(chord.work, centre, slope, chord.work.metric)
    run = run_on_model(chord, box, model, chord.work.metric, centre, _FULL_STEPS)
    # Full steps can cycle, above all under a plate that is free to tip. Feasible steps cannot, but they are slow.
    for steps in _FEASIBLE_STEPS:
        if run.outcome is not Outcome.STALLED:
            break
        run = chord.run(model, box, _feasible_steps(chord.work, box, model, run.best, steps), _FULL_STEPS)
    return run.last if run.outcome is Outcome.CONVERGED else run.best


def _feasible_steps(work: Workspace, box: Box, model: Objective, state: State, steps: int) -> State:
    """Lower a convex model by the primal active set method, whose steps stop at the first bound that they meet."""
    held = box.active(state.u, state.gradient)
    for _ in range(min(steps, work.steps_left)):
        work.steps += 1
        step = -work.precondition(held, state.gradient)
        bound = np.where(step < 0, box.lower, box.upper)
        room = np.divide(bound - state.u, step, out=np.full(len(step), np.inf), where=step != 0)
        length = min(1.0, smallest(work.comm, room))
        blocked = room <= length
        state = model(np.where(blocked, bound, box.clip(state.u + length * step)))
        if length < 1:
            held = held | blocked
            continue
        pressing = held & box.active(state.u, state.gradient)
        if same(work.comm, pressing, held):
            break
        held = pressing
    return state


def project(chord: BoundedNewton, box: Box, point: Array) -> Array:
    """Return the nearest feasible point in the energy norm. Clipping would leave spikes of high energy."""
    return minimise_model(chord, box, point, np.zeros(len(point))).u


class Move(NamedTuple):
    """A step to a ``state``: the change of energy, its slopes at both ends, and the part of a whole step that it is."""

    state: State
    change: float
    slope: float
    end_slope: float
    fraction: float = 1.0


def move_to(energy: Energy, state: State, u: Array) -> Move:
    """Return the step from a state to a point."""
    end, size = energy(u), sum(abs(share.value) for share in state.shares.values())
    slope, end_slope = (dot(energy.comm, each.gradient, u - state.u) for each in (state, end))
    change = end.energy - state.energy
    # Near the solution the difference is lost to rounding, but the trapezoidal rule has it.
    if max(abs(slope), abs(end_slope)) < 1e-6 * size and np.isfinite(change):
        change = (slope + end_slope) / 2
    return Move(end, change, slope, end_slope)


def line_search(energy: Energy, box: Box, state: State, end: Array) -> Move:
    """Step towards a feasible end, and shorten the step until the energy falls."""
    move = move_to(energy, state, end)
    for _ in range(_MAX_SHORTENINGS):
        if move.slope >= 0 or move.change <= 1e-4 * move.slope:
            break
        fraction = move.fraction * _shortening(move)
        move = move_to(energy, state, box.clip(state.u + fraction * (end - state.u)))._replace(fraction=fraction)
    return move


def _shortening(move: Move) -> float:
    """Return the least point of slope t + c tᵖ, fitted to the step. Bending has p = 2, and stretching has 4."""
    if not (np.isfinite(move.change + move.end_slope) and move.end_slope > 0):
        return 0.5
    rise = move.change - move.slope
    power = max((move.end_slope - move.slope) / rise, 2)
    return min(0.5, (-move.slope / (power * rise)) ** (1 / (power - 1)))
