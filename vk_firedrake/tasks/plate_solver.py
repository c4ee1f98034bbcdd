"""The plate on one mesh: from a start to a checked solution in physical units."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..analysis.balance import corrected_for_rounding, imbalance, rounding_error, spurious_load
from ..analysis.small_changes import Linearisation, SmallChanges
from ..analysis.solution import Solution
from ..discrete.balance import centred, levelled, resting_position
from ..discrete.coarse_space import CoarseSpace
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.plate_term import Breakdown
from ..discrete.terms.stress_function import CouplingOutgrown, StressFunction
from ..errors import NotConvergedError, Refusal
from ..inputs.outline import attach_outline
from ..runtime import second_core
from ..runtime.memory import free_garbage
from ..runtime.parallel import Array, largest
from ..runtime.petsc_options import given_options, log_stage
from ..solvers.bounded_newton import Outcome
from ..solvers.energy import State
from ..solvers.minimiser import Minimiser, Result, Start
from ..solvers.optimality import Residuals, check_optimality, multiplier
from ..solvers.term import Share
from ..solvers.workspace import ACCURACY, Workspace
from .study import Study

# A level that only starts the next one needs no more, since refinement changes the answer far more.
GUESS_ACCURACY = 1e-4


class PlateSolver:
    """Holds one mesh's factorisations until its ``with`` block ends.

    ``discrete`` stays what the solver was made for, while a path gives the energy scaled copies of it.
    """

    def __init__(self, study: Study, discrete: Discretisation, coarse: CoarseSpace | None = None) -> None:
        self.study, self.discrete, self.coarse_space = study, discrete, coarse
        self._linearisation: Linearisation | None = None
        with log_stage("vk: assembly"):
            self.energy = PlateEnergy(discrete, study.prefix)
            # The first form shows whether kernels are missing.
            self.energy.bending.matrix  # noqa: B018
            second_core.rehearse(self._results_at_rest)
            self.minimiser = Minimiser(Workspace(self.energy, study.prefix, coarse), study.solver)

    def _results_at_rest(self) -> object:
        """Return those results of the flat plate that have kernels of their own."""
        u, membrane = np.zeros(len(self.energy.free)), self.energy.membrane
        inner = u if isinstance(membrane, StressFunction) else np.zeros(2 * len(u))
        state = State(u, u, 0.0, {membrane: Share(0.0, u, inner)})
        solution = self._solution(Result(state, Outcome.FAILED), Residuals(*[math.nan] * 5), None)
        # The solve needs the estimator first. Of the rest, it is the first here that it needs last.
        return (
            solution.error_indicator,
            self.energy.bending.exact_product(u),
            membrane.membrane_force(u, inner),
            solution.reactions,
            solution.stresses.fields,
        )

    def __enter__(self) -> PlateSolver:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self.minimiser.destroy()
        # An error may have reached only some of the ranks, and this step needs them all.
        if kind is None:
            free_garbage(self.energy.comm)

    def linearise_at_once(self) -> None:
        """Give each solution its modes and the like while the factorisations are at hand, since all will be read."""
        self._linearisation = self._linearisation or Linearisation(self.minimiser.work)

    def solve(self, start: Start, stability: bool, accuracy: float = ACCURACY, resumed: bool = False) -> Result:
        """Minimise the energy, and log that."""
        with log_stage("vk: solve"):
            result = self.minimiser.solve(self.energy.discrete.box, self.placed(start), stability, accuracy)
        return self.logged(result, resumed)

    def placed(self, start: Start) -> Start:
        """Return the start or, if there is none, a plate that is free to move laid on what carries it."""
        discrete = self.energy.discrete
        if start.u is not None or not len(discrete.problem.rigid_motions):
            return start
        return Start(resting_position(discrete.comm, discrete.rigid_motions, discrete.box, discrete.load))

    def _levelled(self, result: Result) -> Result:
        discrete, problem = self.energy.discrete, self.study.problem
        if problem.floats and len(problem.rigid_motions) and result.state.shares:
            return replace(result, state=self.energy(centred(discrete.nodes, discrete.rigid_motions, result.state.u)))
        is_neutral = len(problem.rigid_motions) and not (problem.has_further_forces or problem.has_edge_forces)
        if is_neutral and result.outcome is Outcome.CONVERGED:
            u = levelled(discrete.comm, discrete.rigid_motions, discrete.box, result.state)
            if u is not None:
                again = self.minimiser.solve(discrete.box, Start(u), False, self.minimiser.work.accuracy)
                return replace(result, state=again.state) if again.outcome is Outcome.CONVERGED else result
        return result

    def logged(self, result: Result, resumed: bool = False) -> Result:
        """Log a result and return it.

        If its stress is too large for the coupling that ``auto`` chose, raise so that the study starts again.
        """
        share = result.state.shares.get(self.energy.membrane)
        if (
            share
            and isinstance(self.energy.membrane, StressFunction)
            and self.energy.membrane.outgrows_coupling(share.inner)
        ):
            if self.study.problem.coupling == "auto":
                raise CouplingOutgrown
            self.study.log.warn(
                "the deflection is too large for the paper's coupling, which softens the plate and can crumple it in "
                "dimples of a cell's size. The coupling 'auto' gives the right answer."
            )
        self.study.log.count(self.energy.discrete, result, resumed)
        return result

    def solution_for(self, result: Result, is_reported: bool) -> Solution | None:
        """Return a result as a solution, which is checked if it may be reported."""
        self._check_range(result)
        return self.solution(result) if is_reported else self.unchecked(result)

    def unchecked(self, result: Result) -> Solution | None:
        """Return a converged result as a solution without the optimality check, to compare another with."""
        result = self._levelled(result)
        if result.outcome is not Outcome.CONVERGED or not result.state.shares or self.breakdown(result):
            return None
        return self._solution(result, Residuals(*[math.nan] * 5), None)

    def as_deflection(self, shape: Array, about: Array | float = 0.0) -> Solution:
        """Return a shape as a small deflection. The estimator then shows where the mesh does not resolve it."""
        u = about + 0.3 * self.energy.deflection_scale * shape / largest(self.energy.comm, np.abs(shape))
        return self._solution(Result(self.energy(u), Outcome.STOPPED), Residuals(*[math.nan] * 5), None)

    def in_motion(self, state: State, residuals: Residuals) -> Solution:
        """Return a state whose gradient includes the inertia. It is no equilibrium, and so has no modes or the like."""
        solution = self._solution(Result(state, Outcome.STOPPED), residuals, None)
        self._name_edges()
        return replace(solution, _small_changes=SmallChanges())

    def _name_edges(self) -> None:
        """A new problem on this mesh should know the names of its edges."""
        mesh, problem = self.discrete.mesh, self.study.problem
        if "vk_outline" not in vars(mesh) and (mesh is not problem.mesh or problem.outline.markers):
            attach_outline(mesh, problem.outline)

    def solution(self, result: Result, is_start: bool = False) -> Solution:
        """Turn a result into a solution, or raise if it fails the optimality check.

        At the start of a path the load is only a token that may be lost in rounding, and need not be balanced.
        """
        result = self._levelled(result)
        discrete, state = self.energy.discrete, result.state
        self._check_range(result)
        with log_stage("vk: check"):
            if result.outcome is Outcome.CONVERGED and not is_start:
                state = corrected_for_rounding(self.minimiser.work, self.energy, discrete.box, state)
                result = replace(result, state=state)
            residuals, rounding = self.checked(state)
        if is_start:
            residuals = replace(residuals, balance=None)
        self._name_edges()
        solution = self._solution(result, residuals, rounding)
        if not solution.converged:
            raise NotConvergedError(self._failure(result, solution), solution, result.outcome is Outcome.CONVERGED)
        return solution

    def checked(self, state: State) -> tuple[Residuals, float | None]:
        """Return the optimality check of a state, and its error from rounding unless that is negligible."""
        work, box = self.minimiser.work, self.energy.discrete.box
        spurious = spurious_load(work, self.energy, state)
        rounding = None if spurious is None else rounding_error(work, box, state, spurious)
        # A solve to a loose tolerance only guides the refinement, and its forces need not balance yet.
        balance = imbalance(self.energy, box, state, spurious) if work.accuracy <= ACCURACY else None
        return check_optimality(work, box, state, balance), rounding

    def _solution(self, result: Result, residuals: Residuals, rounding: float | None) -> Solution:
        study, discrete, state = self.study, self.energy.discrete, result.state
        stability = result.stability if study.stability else None
        linearisation = self._linearisation if result.outcome is Outcome.CONVERGED else None
        small_changes = linearisation.about(state) if linearisation else None
        return Solution(
            discrete,
            state.u,
            state.shares[self.energy.membrane].inner,
            multiplier(discrete.box, state),
            energy=study.problem.material.energy_unit * state.energy,
            converged=not residuals.failures,
            residuals=residuals,
            stability_margin=None if stability is None else stability.margin,
            stable=None if stability is None else stability.stable,
            descended=study.log.descended,
            rounding_error=rounding,
            steps=tuple(study.log.steps),
            seconds=study.log.seconds(),
            notes=(*study.problem.notes, *study.log.notes),
            inputs=dict(study.inputs),
            _options=study.options,
            _small_changes=small_changes,
        )

    def breakdown(self, result: Result) -> Breakdown | None:
        """Return the way in which a result is outside the range of the model, if it is."""
        # A plate that folds up may never converge, but other failures show nothing about the model.
        if result.outcome in (Outcome.CONVERGED, Outcome.LOST) or self.study.problem.has_edge_forces:
            return self.energy.breakdown(result.state)
        return None

    def _check_range(self, result: Result) -> None:
        if breakdown := self.breakdown(result):
            raise Refusal(f"{breakdown.event}. {breakdown.remedy}")

    def _failure(self, result: Result, solution: Solution) -> str:
        residuals = solution.residuals
        failures = " and ".join(
            f"{name} is {value:.2e}, above {residuals.limit(name):.1e}" for name, value in residuals.failures.items()
        )
        cause, advice = self._diagnosis(result.outcome, solution)
        return (
            f"the solver '{self.study.solver}' did not converge on the mesh with {solution.dofs} dofs: {cause}. "
            f"The residual of {failures}. {advice}"
        ).rstrip()

    def _diagnosis(self, outcome: Outcome, solution: Solution) -> tuple[str, str]:
        """Return why a solve failed, and what to do. Only PETSc options that the user gave are named."""
        study, failures = self.study, solution.residuals.failures
        given = given_options(study.prefix)
        if outcome is Outcome.OUT_OF_STEPS and (limit := f"-{study.prefix}snes_max_it") in given:
            return f"{outcome.value} ({limit})", ""
        factorisation = [name for name in given if name.startswith(f"-{study.prefix}plate_")]
        if factorisation and "compatibility" in failures:
            return outcome.value, f"The linear solver is not exact enough: check {', '.join(factorisation)}."
        is_rounded = "balance" in failures and outcome is Outcome.CONVERGED and solution.rounding_error is not None
        if is_rounded or (self.minimiser.work.metric.solve.defect and not factorisation):
            return "rounding spoils the result", (
                "The cells are too small beside the span, or the plate is too stiff beside what carries it. "
                "Use a coarser mesh."
            )
        advice = []
        if given:
            advice.append(f"Check the PETSc options {', '.join(given)}.")
        if study.solver != "auto" and outcome is not Outcome.STOPPED:
            advice.append("The solver 'auto' has safeguards for large data.")
        if study.problem.terms:
            advice.append(
                "A term of your own must stay bounded where the plate passes an obstacle between the vertices."
            )
        return outcome.value, " ".join(advice)
