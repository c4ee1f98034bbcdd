"""PETSc's ``vinewtonrsls`` with full steps, under a watchdog."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, dot, same
from .box import Box
from .energy import State
from .linear import Shell
from .workspace import Workspace

Objective = Callable[[Array], State]
Reason = PETSc.SNES.ConvergedReason

# A clipped step raises the energy for a while even when all is well, so this many are tolerated.
_PATIENCE = 8
# A PETSc tolerance up to this asks for a proper solve, and our own test then decides when that is done.
_TIGHT_TOLERANCE = 1e-5


class Outcome(Enum):
    """Why a run ended, in the words that explain it if the result then fails the optimality check."""

    CONVERGED = "its own stopping rule was met too soon"
    STOPPED = "a PETSc tolerance stopped it early"
    OUT_OF_STEPS = "it used up its steps"
    STALLED = "it stopped making progress"
    NONLINEAR = "the coupling is too strong for it"
    FAILED = "a linear solve or a line search failed"
    LOST = "the plate left the range of the model"
    STRAYED = "the plate moved further than was allowed"

    @property
    def is_final(self) -> bool:
        """Whether no other method should be tried."""
        return self in (Outcome.CONVERGED, Outcome.STOPPED, Outcome.OUT_OF_STEPS, Outcome.LOST)


@dataclass
class Run:
    """The course of one SNES solve: its last point, and the one of least energy."""

    last: State
    best: State
    outcome: Outcome = Outcome.FAILED
    residuals: list[float] = field(default_factory=list)
    idle_steps: int = 0
    active: Mask | None = None


class BoundedNewton:
    """Finds a point where an objective's gradient vanishes or presses on a bound.

    The Jacobian is the metric, which is exact for quadratic models and close enough under
    mild coupling. If a Krylov method is named, the Jacobian is ``hessian.operator`` instead.
    """

    def __init__(self, work: Workspace, krylov: str | None = None) -> None:
        self.work = work
        matrix = self.work.metric.matrix
        self.hessian = Shell(lambda x: work.metric(x))
        self.snes = snes = PETSc.SNES().create(matrix.comm)
        snes.setOptionsPrefix(work.prefix)
        options = PETSc.Options(work.prefix)
        # A change of type would bring back that type's own line search.
        snes.setType(options.getString("snes_type", "vinewtonrsls"))
        snes.setFunction(self._function, matrix.createVecLeft())
        snes.setTolerances(rtol=0, atol=0, stol=0)
        snes.setMaxFunctionEvaluations(10**9)
        snes.getLineSearch().setType("none")
        snes.ksp.setType(krylov or "preonly")
        snes.ksp.setTolerances(rtol=1e-3, atol=0, max_it=500)
        if options.getString("ksp_type", krylov or "") == krylov == "cg":
            snes.ksp.setNormType(PETSc.KSP.NormType.NATURAL)

        self._is_reduced = is_reduced = snes.getType() == "vinewtonrsls"
        self._own_preconditioner = is_reduced and "pc_type" not in options
        # The SNES copies the inactive part of an assembled matrix at every step, which our preconditioner can spare.
        shell = self.hessian.matrix_like(matrix)
        assembled = shell if self._own_preconditioner else matrix.duplicate(copy=True)

        def renew(*_: PETSc.Object) -> None:
            # Some of PETSc's solvers scale their Jacobian in place, so they never get the energy's own matrix.
            if assembled is not shell:
                work.metric.matrix.copy(assembled, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

        snes.setJacobian(renew, shell if krylov and is_reduced else assembled, assembled)
        if self._own_preconditioner:
            snes.ksp.pc.setType("python")
            snes.ksp.pc.setPythonContext(Shell(self._precondition))
        else:
            snes.ksp.pc.setType("lu")
        snes.setFromOptions()
        # A run that gives up hands over to another method. If they all fail, the optimality check raises.
        snes.setErrorIfNotConverged(False)
        snes.ksp.setErrorIfNotConverged(False)
        snes.setConvergenceTest(self._watch)

    def run(self, objective: Objective, box: Box, start: State, max_steps: int, enough: float = 0) -> Run:
        """Iterate from a feasible point until it converges, its residual is ``enough``, or the watchdog gives up."""
        self._objective, self._box, self._max_steps = objective, box, max_steps
        self._state, self._enough = start, enough
        self._run = run = Run(start, start)
        x, lower, upper = (self.work.metric.matrix.createVecRight() for _ in range(3))
        x.array[:] = start.u
        lower.array[:] = np.maximum(box.lower, PETSc.NINFINITY)
        upper.array[:] = np.minimum(box.upper, PETSc.INFINITY)
        self.snes.setVariableBounds(lower, upper)
        self.snes.setTolerances(max_it=self.work.steps_left)
        self.snes.solve(None, x)
        self.work.steps += self.snes.getIterationNumber()
        if self.snes.getConvergedReason() == Reason.DIVERGED_MAX_IT and self.work.steps_left == 0:
            run.outcome = Outcome.OUT_OF_STEPS
        return run

    def _at(self, x: PETSc.Vec) -> State:
        # An inexact linear solver, such as multigrid, moves the fixed dofs too, and no residual would bring them back.
        u = x.array_r * self.work.energy.free
        if not same(self.work.comm, u, self._state.u):
            self._state = self._objective(u)
        return self._state

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array_w[:] = self._at(x).gradient

    def _precondition(self, reduced: Array) -> Array:
        inactive = self.snes.getVIInactiveSet().indices - self.work.metric.matrix.getOwnershipRange()[0]
        residual, active = np.zeros(len(self._state.u)), np.ones(len(self._state.u), dtype=bool)
        residual[inactive], active[inactive] = reduced, False
        return self.work.precondition(active, residual)[inactive]

    def _watch(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        outcome = self._judge(self._within_bounds(self._at(snes.getSolution())), step)
        x_norm, step_norm, residual_norm = norms
        if step == 0:
            self._first_norm = residual_norm
        rtol, atol, stol = (value if value > _TIGHT_TOLERANCE else 0 for value in snes.getTolerances()[:3])
        loose = residual_norm < max(atol, rtol * self._first_norm) or (step > 0 and step_norm < stol * x_norm)
        if loose and outcome is not Outcome.CONVERGED:
            outcome = Outcome.STOPPED
        if outcome is None:
            return Reason.ITERATING
        self._run.outcome = outcome
        return Reason.CONVERGED_FNORM_RELATIVE if outcome.is_final else Reason.DIVERGED_DTOL

    def _within_bounds(self, state: State) -> State:
        """Return the feasible point that an iterate stands for.

        Those of ``vinewtonssls`` approach a bound from either side and never land on it. A dof counts as on its bound
        if its own force would take it there.
        """
        if self._is_reduced:
            return state
        box, pushed = self._box, state.u - state.gradient / self.work.metric.diagonal
        u = box.clip(np.where(box.reached(pushed), pushed, state.u))
        return state if same(self.work.comm, u, state.u) else self._objective(u)

    def _judge(self, state: State, step: int) -> Outcome | None:
        run, work = self._run, self.work
        if not np.isfinite(state.energy):
            return Outcome.NONLINEAR
        previous, run.last = run.last, state
        improved = state.energy < run.best.energy
        if improved:
            run.best = state
        is_approximate = step > 0 and self._objective is work.energy
        if is_approximate and self._curvature_is_off(previous, state):
            return Outcome.NONLINEAR

        active = self._box.active(state.u, state.gradient)
        # Users' own preconditioner should not pay for the factorisations of ours.
        residual = work.residual(state, active, cheaply=not self._own_preconditioner)
        if residual <= max(work.target(state), self._enough):
            return Outcome.CONVERGED
        settled = run.active is not None and same(work.comm, active, run.active)
        if is_approximate and self._own_preconditioner and settled and residual > 0.6 * run.residuals[-1]:
            return Outcome.CONVERGED if residual <= work.tolerance(state) else Outcome.NONLINEAR

        run.idle_steps = 0 if improved or residual < min(run.residuals, default=np.inf) else run.idle_steps + 1
        run.active = active
        run.residuals.append(residual)
        if run.idle_steps >= _PATIENCE or step >= self._max_steps:
            return Outcome.CONVERGED if residual <= work.tolerance(state) else Outcome.STALLED
        return None

    def _curvature_is_off(self, previous: State, state: State) -> bool:
        """Return whether the energy's curvature along the last step is far from the metric's."""
        comm, change = self.work.comm, state.u - previous.u
        bending = dot(comm, change, self.work.metric(change))
        if bending <= self.work.tolerance(state) ** 2:
            return False
        return abs(dot(comm, change, state.gradient - previous.gradient) - bending) > 0.6 * bending

    def destroy(self) -> None:
        """Free the SNES, whose callbacks would otherwise keep the matrices alive."""
        self.snes.destroy()
