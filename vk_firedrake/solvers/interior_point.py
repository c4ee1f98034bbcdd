"""A predictor for dense contact, where the full steps of ``vinewtonrsls`` cycle.

Mehrotra's interior-point method keeps a positive gap and a positive force at each bound, and drives their products to
zero together. Its number of steps hardly depends on the mesh. Each costs one factorisation of the metric plus a
diagonal. A few exchanges of nodes then make the contact set exact, and ``vinewtonrsls`` finishes without changing it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ..runtime.parallel import Array, Mask, count, dot, largest, same, total
from .bounded_newton import Objective
from .box import Box
from .energy import State
from .krylov import Uphill, plus_diagonal, rough_solution
from .linear import Operator
from .workspace import Workspace

# The method usually takes about ten steps on any mesh. It only predicts, so a slow run is cut short at these limits.
_MAX_STEPS, _MAX_EXCHANGES = 40, 12
# A guess that is within the bounds has often the right contact already, and gets so many exchanges to show it.
_FIRST_EXCHANGES = 3
# A trial goes the first part of the way to where a gap or a force would vanish. A step leaves each the second part.
_TO_BOUNDARY, _KEPT = 0.995, 0.1
# The exchanges take over when a step changes this part of the contact set, and the products have fallen to this part.
_SETTLED, _SMALL_PRODUCTS = 0.05, 0.002
# A dof whose two bounds are equal has no interior. It is held by a spring that is this stiff beside the metric.
_PINNED = 1e8


class _Bounds(NamedTuple):
    """The finite bounds as one list: each one's dof, its height, and 1 for a lower or -1 for an upper one."""

    dofs: NDArray
    heights: Array
    signs: Array
    size: int

    @classmethod
    def of(cls, box: Box) -> "_Bounds":
        lower, upper = (np.flatnonzero(np.isfinite(side) & (box.lower < box.upper)) for side in (box.lower, box.upper))
        heights = np.append(box.lower[lower], box.upper[upper])
        return cls(np.append(lower, upper), heights, np.repeat([1.0, -1.0], [len(lower), len(upper)]), len(box.lower))

    def gaps(self, u: Array) -> Array:
        """Return how far u is inside each bound."""
        return self.signs * (u[self.dofs] - self.heights)

    def summed(self, values: Array) -> Array:
        """Return, at each dof, the sum of the values of its bounds."""
        return np.bincount(self.dofs, values, self.size).astype(float)


class _Iterate(NamedTuple):
    """A plate, with a positive gap and force at each bound, or a change of these.

    The gaps are unknowns of their own. So the plate may pass through the obstacles at first, and can stay smooth.
    """

    u: Array
    gaps: Array
    forces: Array

    def moved(self, comm: MPI.Comm, change: "_Iterate") -> tuple["_Iterate", float]:
        """Return the iterate after as much of a change as keeps it positive, and what part of the change that is."""
        fastest = largest(comm, np.append(-change.gaps / self.gaps, -change.forces / self.forces), _TO_BOUNDARY)
        length = _TO_BOUNDARY / fastest
        return _Iterate(*(now + length * step for now, step in zip(self, change, strict=True))), length

    def moved_fully(self, change: "_Iterate") -> "_Iterate":
        """Return the iterate after a whole change. The few gaps and forces that would vanish hold up no others."""
        gaps, forces = (np.maximum(now + step, _KEPT * now) for now, step in zip(self[1:], change[1:], strict=True))
        return _Iterate(self.u + change.u, gaps, forces)


def predict_contact(work: Workspace, box: Box, objective: Objective, hessian: Operator, guess: State) -> Array | None:
    """Return a point in the box that has the minimiser's contact set, or None if the objective is not convex enough.

    The guess may pass through the obstacles. ``hessian`` is the objective's, near the guess.
    """
    comm = work.comm
    try:
        if not count(comm, box.gap(guess.u) < 0):
            pressed = box.active(guess.u, guess.gradient)
            u, is_settled = _exchanged(work, box, objective, hessian, guess.u, pressed, _FIRST_EXCHANGES, give_up=True)
            if is_settled:
                return u
            guess = objective(u)
        u, pressed = _along_central_path(work, box, hessian, guess)
        return box.clip(_exchanged(work, box, objective, hessian, u, pressed, _MAX_EXCHANGES)[0])
    except Uphill:
        return None


def _first_iterate(work: Workspace, bounds: _Bounds, guess: State) -> _Iterate:
    """Return equal products of gap and force, which are about as large as the guess is wrong."""
    comm, gaps = work.comm, bounds.gaps(guess.u)
    height = largest(comm, np.abs(guess.u), 0) or largest(comm, np.abs(gaps), 0) or 1.0
    depth = max(0.3 * largest(comm, -gaps, 0), 1e-5 * height)
    near = gaps < depth
    # The forces of a guess are rough, but their sum is about right.
    force = abs(total(comm, (bounds.signs * guess.gradient[bounds.dofs])[near]))
    force = max(force, 0.1 * work.size(guess) ** 2 / height) or 1.0
    gaps = np.maximum(gaps, depth)
    return _Iterate(guess.u, gaps, force / max(count(comm, near), 1) * depth / gaps)


def _along_central_path(work: Workspace, box: Box, hessian: Operator, guess: State) -> tuple[Array, Mask]:
    """Return a point near the minimiser of the quadratic model at a guess, and the dofs that press on a bound there."""
    comm, bounds, pinned = work.comm, _Bounds.of(box), box.lower == box.upper
    pins, number = _PINNED * work.metric.diagonal * pinned, comm.allreduce(len(bounds.dofs))
    now, gradient = _first_iterate(work, bounds, guess), guess.gradient
    pressed, first_products = np.zeros(len(bounds.dofs), dtype=bool), dot(comm, now.gaps, now.forces)
    for _ in range(min(_MAX_STEPS, work.steps_left) if number else 0):
        work.steps += 1
        products, diagonal = dot(comm, now.gaps, now.forces), bounds.summed(now.forces / now.gaps) + pins
        load = pins * np.where(pinned, box.lower - now.u, 0) - gradient
        solve = work.exact_inverse.shifted(diagonal)

        # A trial that aims at products of zero shows how far they can fall, and what Newton's method leaves out.
        trial = _change(bounds, now, 0, solve(load + _pushes(bounds, now, 0)))
        reached, length = now.moved(comm, trial)
        aim = products / number * (dot(comm, reached.gaps, reached.forces) / products) ** 3
        aims = aim - length * trial.gaps * trial.forces
        load = load + _pushes(bounds, now, aims)
        step = rough_solution(work, plus_diagonal(hessian, diagonal), solve, load)
        change = _change(bounds, now, aims, step)

        # Where the plate will press, the gap shrinks faster than the force.
        before, pressed = pressed, change.gaps / now.gaps < change.forces / now.forces
        now, gradient = now.moved_fully(change), gradient + hessian(step)
        is_settled = count(comm, before != pressed) <= _SETTLED * count(comm, pressed)
        if is_settled and products < _SMALL_PRODUCTS * first_products:
            break
    return now.u, (bounds.summed(pressed) > 0) | pinned


def _pushes(bounds: _Bounds, now: _Iterate, aim: Array | float) -> Array:
    """Return the load of the bounds in Newton's step towards true gaps, and products that equal the aim."""
    return bounds.summed(bounds.signs * (aim - now.forces * (bounds.gaps(now.u) - now.gaps)) / now.gaps)


def _change(bounds: _Bounds, now: _Iterate, aim: Array | float, step: Array) -> _Iterate:
    """Return the plate's part of that step, with the changes of the gaps and the forces that go with it."""
    widening = bounds.gaps(now.u + step) - now.gaps
    return _Iterate(step, widening, (aim - now.forces * widening) / now.gaps - now.forces)


def _exchanged(
    work: Workspace,
    box: Box,
    objective: Objective,
    hessian: Operator,
    u: Array,
    pressed: Mask,
    most: int,
    give_up: bool = False,
) -> tuple[Array, bool]:
    """Hold the pressed dofs, free those that pull and hold those that pass; return u, and whether that has ended.

    With ``give_up`` it stops as soon as a step changes much of the contact set.
    """
    comm = work.comm
    for _ in range(min(most, work.steps_left)):
        work.steps += 1
        nearer = np.where(np.abs(u - box.lower) <= np.abs(u - box.upper), box.lower, box.upper)
        u = np.where(pressed, nearer, u)
        gradient = objective(u).gradient
        back = rough_solution(work, hessian, partial(work.exact_inverse, pressed), gradient)
        u, gradient = u - back, gradient - hessian(back)
        wanted = np.where(pressed, box.active(u, gradient) | (box.lower == box.upper), box.gap(u) < 0)
        if same(comm, wanted, pressed):
            return u, True
        if give_up and count(comm, wanted != pressed) > max(5, _SETTLED * count(comm, pressed)):
            break
        pressed = wanted
    return u, False
