"""Which methods are tried on one mesh, and in what order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..parallel import Array
from .active_set import primal_dual_active_set
from .bounded_newton import BoundedNewton, Outcome, Run
from .box import Box
from .descent import Descent
from .energy import State
from .interior_point import predict_contact
from .optimality import multiplier
from .quadratic import minimise_model
from .stability import Stability, lowest_mode
from .workspace import Workspace

SOLVERS = ("auto", "vi", "active-set")

_MAX_SADDLES = 20


@dataclass
class Result:
    """Where a strategy ended. ``mild`` means that the bending matrix served as the Jacobian throughout."""

    state: State
    outcome: Outcome
    mild: bool = False
    descended: bool = False
    stability: Stability | None = None


class Strategy:
    """Solves on one mesh, for any number of bounds and starting points.

    ``solver`` is one of SOLVERS, or "linear" for the coarse levels of the paper's starting point.
    """

    def __init__(self, work: Workspace, solver: str) -> None:
        self.work, self.energy, self.solver = work, work.energy, solver
        self._chord = BoundedNewton(work)

    @cached_property
    def _newton(self) -> BoundedNewton:
        # CG stops at negative curvature, which hands over to the descent; GMRES also reaches saddles.
        return BoundedNewton(self.work, "cg" if self.solver == "auto" else "gmres")

    def solve(self, box: Box, guess: Array | None, stability: bool) -> Result:
        """Return a solution, with its stability if that is asked for or ``auto`` needs it."""
        self.work.steps = 0
        if self.solver == "linear":
            return Result(self._linear_solution(box, guess), Outcome.CONVERGED)
        if self.solver == "active-set":
            result = self._papers_method(box, guess)
        else:
            result = self.follow(box, guess)
        if self.solver == "auto":
            return self._make_stable(box, result, stability)
        if stability and result.outcome is Outcome.CONVERGED:
            result.stability = self.stability(box, result)
        return result

    def follow(self, box: Box, guess: Array | None) -> Result:
        """Find the solution near a guess with ``vinewtonrsls`` alone."""
        energy = self.energy
        start = energy(box.clip(np.zeros(len(box.lower)) if guess is None else guess * energy.free))
        # Without a guess, full steps move the edge of a large contact set by a cell or so at a time.
        run = self._attempt(self._chord, box, start, 12 if guess is None else 80)
        if not run.outcome.is_final and self.work.use_exact_inverse():
            run = self._attempt(self._chord, box, run.best, 80)
        if run.outcome.is_final:
            return Result(run.last, run.outcome, mild=True)

        best = run.best
        run = self._attempt(self._newton, box, best, 40)
        went_up = run.last.energy > min(best.energy, run.best.energy) + 1e-7 * abs(best.energy)
        if self.solver == "auto" and run.outcome is Outcome.CONVERGED and went_up:
            run.outcome = Outcome.STALLED
        return Result(run.last if run.outcome.is_final else run.best, run.outcome)

    def _attempt(self, method: BoundedNewton, box: Box, start: State, max_steps: int) -> Run:
        run = method.run(self.energy, box, start, max_steps)
        if run.outcome is Outcome.STALLED:
            best = run.best
            run = method.run(self.energy, box, self.energy(predict_contact(self.work, box, best)))
            run.best = min(best, run.best, key=lambda state: state.energy)
        return run

    def stability(self, box: Box, result: Result) -> Stability:
        """Return the margin of a converged result."""
        state, energy = result.state, self.energy
        hessian = energy.hessian(state) if result.mild else energy.assembled_hessian(state)
        return lowest_mode(self.work, hessian, box.active(state.u, state.gradient), 3 if result.mild else 15)

    def _make_stable(self, box: Box, result: Result, always_check: bool) -> Result:
        descent = Descent(self.work, self._chord, box)
        if not result.outcome.is_final:
            result = Result(*descent.run(result.state), descended=True)
        for _ in range(_MAX_SADDLES):
            if result.outcome is not Outcome.CONVERGED or (result.mild and not always_check):
                break
            result.stability = self.stability(box, result)
            if result.stability.stable:
                break
            self.work.use_exact_inverse()
            lower = descent.leave_saddle(result.state, result.stability.mode)
            if lower is None:
                break
            result = Result(*descent.run(lower), descended=True)
        return result

    def _linear_solution(self, box: Box, guess: Array | None) -> State:
        """Solve with the coupling dropped. There is one solution, so the guess only saves time."""
        energy = self.energy
        centre = np.zeros(len(box.lower)) if guess is None else guess * energy.free
        self.work.use_exact_inverse()
        return minimise_model(self.work, self._chord, box, centre, energy.bend(centre) - energy.load)

    def _papers_method(self, box: Box, guess: Array | None) -> Result:
        linear = self._linear_solution(box, guess)
        self.work.steps = 0
        u, outcome = primal_dual_active_set(self.work, box, linear.u, multiplier(box, linear))
        return Result(self.energy(u), outcome)

    def destroy(self) -> None:
        """Free everything that PETSc holds for this mesh."""
        for method in (self._chord, vars(self).get("_newton")):
            if method is not None:
                method.destroy()
        self.work.destroy()
