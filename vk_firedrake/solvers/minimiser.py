"""Which methods are tried on one mesh, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..runtime.parallel import Array, count
from .active_set import primal_dual_active_set
from .bounded_newton import BoundedNewton, Outcome
from .box import Box
from .descent import Descent
from .energy import State
from .interior_point import predict_contact
from .optimality import multiplier
from .springs import settle_on_springs
from .stability import Margins, Stability
from .steps import line_search, minimise_model, project, quadratic_model, run_on_model
from .workspace import ACCURACY, Workspace

# Each stage hands over to a safer and dearer one after so many steps. Full steps are the cheapest, and get the most.
_MAX_FULL_STEPS = 80
_MAX_NEWTON_STEPS = 30
# A guess that has nearly the right contact needs few full steps, unless the coupling is too strong for them.
_MAX_STEPS_FROM_NEAR = 20
# A descent from one saddle may end on another, so this bounds how many are left in turn.
_MAX_SADDLES = 20
# A node with a gap this small can stop an unstable mode at once, and then counts as touching.
_NEARLY_TOUCHING = 1e-3
# On coarser meshes full steps are as quick as the springs.
_SPRINGS_FROM_DOFS = 5000


@dataclass(frozen=True)
class Start:
    """A guess, if there is one; whether the solve that it comes from was mild, and had nearly the same contact.

    The descent gives up if any dof moves further than the ``leash`` from the guess.
    """

    u: Array | None = None
    mild: bool = False
    close: bool = False
    leash: float = np.inf

    def moved(self, move: Callable[[Array], Array]) -> "Start":
        """Return this start on another mesh."""
        return self if self.u is None else Start(move(self.u), self.mild)


@dataclass
class Result:
    """Where a solve ended. ``mild`` means that the metric served as the Jacobian throughout."""

    state: State
    outcome: Outcome
    mild: bool = False
    descended: bool = False
    stability: Stability | None = None
    steps: int = 0
    left_saddle: bool = False


class Minimiser:
    """Solves on one mesh, for any number of bounds and starting points.

    ``solver`` is "auto", "vi" or "active-set".
    """

    def __init__(self, work: Workspace, solver: str) -> None:
        self.work, self.energy, self.solver = work, work.energy, solver
        self.chord = BoundedNewton(work)
        self.margins = Margins(self.chord)

    @cached_property
    def _newton(self) -> BoundedNewton:
        # CG stops at negative curvature, which hands over to the descent; GMRES also reaches saddles.
        return BoundedNewton(self.work, "cg" if self.solver == "auto" else "gmres")

    # A diverging iteration overflows before it is given up.
    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, box: Box, start: Start, stability: bool, accuracy: float = ACCURACY) -> Result:
        """Return a solution, with its stability if that is asked for or ``auto`` needs it."""
        self.work.restart(accuracy)
        if start.u is not None and not start.mild and self.solver in ("auto", "vi"):
            self.work.stiffen(self.energy(start.u * self.energy.free))
        if self.work.metric.solve.defect:
            result = Result(self.energy(box.clip(np.zeros(len(box.lower)))), Outcome.FAILED)
        elif self.solver == "auto":
            result = self._make_stable(box, start, self._first_order(box, start), stability)
        else:
            result = self._papers_method(box, start.u) if self.solver == "active-set" else self._first_order(box, start)
            if (stability or not self.energy.mild_means_stable) and result.outcome is Outcome.CONVERGED:
                result.stability = self._stability(box, result)
        return replace(result, steps=self.work.steps)

    def solve_linear(self, box: Box, start: Start, accuracy: float) -> Result:
        """Return the solution of the quadratic model, from which "active-set" starts."""
        self.work.restart(accuracy)
        if self.work.metric.solve.defect:
            return self.solve(box, start, stability=False)
        return Result(self._linear_solution(box, start.u), Outcome.CONVERGED, steps=self.work.steps)

    @np.errstate(over="ignore", invalid="ignore")
    def follow(self, box: Box, start: Start, accuracy: float) -> Result:
        """Return the solution near a guess with its stability, by ``vinewtonrsls`` alone."""
        self.work.restart(accuracy)
        result = self._first_order(box, start)
        stability = self._stability(box, result) if result.outcome is Outcome.CONVERGED else None
        return replace(result, stability=stability, steps=self.work.steps)

    @np.errstate(over="ignore", invalid="ignore")
    def near(self, box: Box, guess: State, accuracy: float) -> Result:
        """Return the solution near a feasible guess that has nearly its contact, as that of a step in time has."""
        self.work.restart(accuracy)
        run = self.chord.run(self.energy, box, guess, _MAX_STEPS_FROM_NEAR)
        result = Result(run.last, run.outcome, mild=True) if run.outcome.is_final else self._newton_steps(box, run.best)
        if not result.outcome.is_final:
            result = Result(*Descent(self.chord, box, guess.u, np.inf).run(result.state), descended=True)
        return replace(result, steps=self.work.steps)

    def _first_order(self, box: Box, start: Start) -> Result:
        result = self._newton_or_chord(box, start)
        if 0 < self.work.metric.norm(result.state.u) < 1e-7 * self.work.least_size:
            result.state = self.energy(np.zeros(len(box.lower)))
        return result

    def _newton_or_chord(self, box: Box, start: Start) -> Result:
        energy, guess = self.energy, start.u
        centre = np.zeros(len(box.lower)) if guess is None else box.snap(guess * energy.free)
        if energy.has_dense_bounds and guess is not None and count(energy.comm, box.reached(centre)):
            at_guess = energy(centre)
            settled = predict_contact(self.work, box, energy, energy.hessian(at_guess), at_guess)
            if settled is not None:
                return self._newton_steps(box, energy(settled))
        predicts = start.mild and not (start.close or self.work.is_stiffened) and self.work.dofs >= _SPRINGS_FROM_DOFS
        if predicts:
            centre = settle_on_springs(self.work, box, centre)
        if self.work.is_stiffened:
            return self._newton_steps(box, energy(project(self.chord, box, centre)))
        run = self.chord.run(energy, box, energy(box.clip(centre)), _MAX_FULL_STEPS)
        if run.outcome.is_final:
            return Result(run.last, run.outcome, mild=True)
        smooth = energy(project(self.chord, box, centre))
        # A step that overshot may have found a low energy where a term means nothing, and has a wild gradient.
        best, tame = (self.work.residual(state, box.reached(state.u), cheaply=True) for state in (run.best, smooth))
        return self._newton_steps(box, run.best if run.best.energy <= smooth.energy and best <= 1e3 * tame else smooth)

    def _newton_steps(self, box: Box, state: State) -> Result:
        """Solve the Newton model within the bounds, repeatedly.

        The clipped steps inside see only the model: their spikes would upset the true energy.
        """
        work, energy = self.work, self.energy
        for _ in range(_MAX_NEWTON_STEPS):
            residual = work.residual(state, box.active(state.u, state.gradient))
            if residual <= work.target(state):
                return Result(state, Outcome.CONVERGED)
            work.stiffen(state)
            self._newton.hessian.operator = hessian = energy.hessian(state)
            model = quadratic_model(work, state.u, state.gradient, hessian)
            run = run_on_model(self._newton, box, model, hessian, state.u, _MAX_NEWTON_STEPS, enough=2e-3 * residual)
            if run.outcome is Outcome.STALLED and run.best.energy < 0:
                run.last = run.best
            elif not run.outcome.is_final:
                return Result(state, run.outcome)
            reached, change, *_ = line_search(energy, box, state, run.last.u)
            if not np.isfinite(change) or (change >= 0 and self.solver == "auto"):
                break
            state = reached
            if run.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS) and not (work.steps_left and change < 0):
                return Result(state, run.outcome)
        return Result(state, Outcome.STALLED)

    def _is_plainly_stable(self, result: Result) -> bool:
        return result.mild and self.energy.mild_means_stable

    def _stability(self, box: Box, result: Result) -> Stability:
        """Return the margin of a converged result."""
        return self.margins.at(result.state, box, self._is_plainly_stable(result))

    def _make_stable(self, box: Box, start: Start, result: Result, always_check: bool) -> Result:
        descent = Descent(self.chord, box, start.u, start.leash)
        if not result.outcome.is_final:
            self.work.use_exact_inverse()
            result = Result(*descent.run(result.state), descended=True)
        for _ in range(_MAX_SADDLES):
            if result.outcome is not Outcome.CONVERGED or (self._is_plainly_stable(result) and not always_check):
                break
            result.stability = self._stability(box, result)
            if result.stability.stable:
                break
            self.work.use_exact_inverse()
            lower = descent.leave_saddle(result.state, result.stability)
            if lower is None:
                # A bound may stop the mode at once. The nodes that all but touch it then count as touching.
                result.stability = self.margins.at(result.state, box, mild=False, gap=_NEARLY_TOUCHING)
                lower = None if result.stability.stable else descent.leave_saddle(result.state, result.stability)
            if lower is None:
                break
            result = Result(*descent.run(lower), descended=True, left_saddle=True)
        return result

    def _linear_solution(self, box: Box, guess: Array | None) -> State:
        """Solve with the coupling dropped. There is one solution, so the guess only saves time."""
        at_rest = self.energy(np.zeros(len(box.lower)))
        centre = at_rest.u if guess is None else guess * self.energy.free
        self.work.use_exact_inverse()
        return minimise_model(self.chord, box, centre, self.work.metric(centre) + at_rest.gradient)

    def _papers_method(self, box: Box, guess: Array | None) -> Result:
        linear = self._linear_solution(box, guess)
        self.work.restart(self.work.accuracy)
        u, outcome = primal_dual_active_set(self.work, box, linear.u, multiplier(box, linear))
        return Result(self.energy(u), outcome)

    def destroy(self) -> None:
        """Free everything that PETSc holds for this mesh."""
        for method in (self.chord, vars(self).get("_newton")):
            if method is not None:
                method.destroy()
        self.work.destroy()
