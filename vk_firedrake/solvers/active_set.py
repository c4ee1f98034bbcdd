"""The paper's solver: a primal-dual active set method with Newton's method inside."""

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, count, dot, same
from .bounded_newton import Outcome
from .box import Box
from .energy import MixedTerm
from .linear import DirectSolver, eliminate
from .workspace import Workspace

# The method has no safeguard, and its active sets may cycle, so it is given up after so many.
_MAX_OUTER_STEPS = 100
# Each Newton step factors the coupled system, so an active set gets at most so many.
_MAX_NEWTON_STEPS = 10
# Newton's method leaves about the square of its last step, so it stops at one of this size.
_NEWTON_INCREMENT = 1e-7


class _Monitor:
    """Prints the iteration if the PETSc option ``active_set_monitor`` is set. Collective."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._is_on = work, PETSc.Options(work.prefix).getBool("active_set_monitor", False)

    def active_set(self, sides: Array, previous: Array | None) -> None:
        """Print the size of the set, and how it differs from the last."""
        if self._is_on:
            old = 0 * sides if previous is None else previous
            masks = sides != 0, (sides != 0) & (sides != old), (old != 0) & (sides != old)
            size, joined, left = (count(self._work.comm, each) for each in masks)
            self._print(f"{self._work.steps:3d} Active set of {size} nodes: {joined} joined, {left} left")

    def newton_step(self, step: int, increment: float) -> None:
        """Print the size of an inner step."""
        if self._is_on:
            self._print(f"    {step:3d} Newton increment {increment:.6e}")

    def _print(self, line: str) -> None:
        PETSc.Sys.Print(line, comm=self._work.comm)


def primal_dual_active_set(work: Workspace, box: Box, u: Array, multiplier: Array) -> tuple[Array, Outcome]:
    """Iterate from the solution of the linear obstacle problem, with v = 0, until the active set repeats."""
    # The paper adds a force to a height; its plates are 1 across, and others are scaled to be.
    weight = work.energy.extent**2
    (term,) = (term for term in work.energy.terms if isinstance(term, MixedTerm))
    v, previous, monitor = np.zeros(len(u)), None, _Monitor(work)
    for _ in range(min(_MAX_OUTER_STEPS, work.steps_left) + 1):
        on_lower, on_upper = (weight * multiplier + (box.lower - u) > 0, weight * multiplier + (box.upper - u) < 0)
        sides = on_lower.astype(int) - on_upper
        monitor.active_set(sides, previous)
        if previous is not None and same(work.comm, sides, previous):
            return u, Outcome.CONVERGED
        if work.steps == _MAX_OUTER_STEPS or not work.steps_left:
            break
        work.steps += 1
        previous = sides
        start = np.where(on_lower, box.lower, np.where(on_upper, box.upper, u))
        solved = _newton(work, term, start, v, sides != 0, monitor)
        if solved is None:
            return u, Outcome.FAILED
        u, v = solved
        multiplier = np.where(sides != 0, _residuals(work, term, u, v)[0], 0)
    return u, Outcome.STALLED if work.steps_left else Outcome.OUT_OF_STEPS


def _residuals(work: Workspace, term: MixedTerm, u: Array, v: Array) -> tuple[Array, Array]:
    """Return the two equations' residuals, the second with the sign that makes the Jacobian symmetric."""
    first, second = term.residuals(u, v)
    return (
        first + sum(other.at(u).gradient for other in work.energy.terms if other is not term)
    ) * work.energy.free, second


def _newton(
    work: Workspace, term: MixedTerm, u: Array, v: Array, active: Mask, monitor: _Monitor
) -> tuple[Array, Array] | None:
    """Solve the coupled equations with u fixed on the active set; return None on overflow."""
    fixed = np.concatenate([active | ~work.energy.free, ~term.inner_free])
    for step in range(1, _MAX_NEWTON_STEPS + 1):
        solver = DirectSolver(eliminate(_jacobian(work, term, u, v), fixed), work.prefix + "coupled_", definite=False)
        increment = solver(np.where(fixed, 0, np.concatenate(_residuals(work, term, u, v))))
        solver.destroy()
        size = np.sqrt(dot(work.comm, increment, increment))
        monitor.newton_step(step, size)
        if not size < 1e50:
            return None
        u, v = u - increment[: len(u)], v - increment[len(u) :]
        if size <= _NEWTON_INCREMENT:
            break
    return u, v


def _jacobian(work: Workspace, term: MixedTerm, u: Array, v: Array) -> PETSc.Mat:
    """Return the coupled Jacobian, in which each rank has its rows of u and then its rows of v."""
    upper, lower, corner = term.blocks(u, v)
    upper.axpy(1, work.metric.matrix)
    blocks = [[upper, lower.transpose(PETSc.Mat())], [lower, corner]]
    nest = PETSc.Mat().createNest(blocks, comm=work.comm)
    jacobian = nest.convert("aij", PETSc.Mat())
    for matrix in (nest, *blocks[0], *blocks[1]):
        matrix.destroy()
    return jacobian
