"""The plate on one mesh: from a start to a checked solution in physical units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.solution import Solution
from ..analysis.validity import largest_slope
from ..discrete.balance import levelled, resting_position
from ..discrete.coarse_space import CoarseSpace
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.stress_function import CouplingOutgrown, StressFunction
from ..errors import InputError, NotConvergedError
from ..inputs.outline import attach_outline
from ..runtime.parallel import largest
from ..runtime.petsc_options import log_stage
from ..solvers.bounded_newton import Outcome
from ..solvers.box import Box
from ..solvers.energy import State
from ..solvers.minimiser import Minimiser, Result, Start
from ..solvers.optimality import Residuals, check_optimality, multiplier
from ..solvers.workspace import ACCURACY, Workspace
from .study import Study

# A level that only starts the next one needs no more, since refinement changes the answer far more.
GUESS_ACCURACY = 1e-4


class PlateSolver:
    """Holds one mesh's factorisations until its ``with`` block ends."""

    def __init__(self, study: Study, discrete: Discretisation, coarse: CoarseSpace | None = None) -> None:
        self.study = study
        with log_stage("vk: assembly"):
            self.energy = PlateEnergy(discrete, study.prefix)
            self.minimiser = Minimiser(Workspace(self.energy, study.prefix, coarse), study.solver)

    def __enter__(self) -> PlateSolver:
        return self

    def __exit__(self, *_: object) -> None:
        self.minimiser.destroy()

    def solve(self, start: Start, stability: bool, accuracy: float = ACCURACY, resumed: bool = False) -> Result:
        """Minimise the energy, and log that."""
        with log_stage("vk: solve"):
            result = self.minimiser.solve(self.energy.discrete.box, self.placed(start), stability, accuracy)
        return self.accepted(result, resumed)

    def placed(self, start: Start) -> Start:
        """Return the start or, if there is none, a plate that is free to move laid on what carries it."""
        discrete = self.energy.discrete
        if start.u is not None or not len(discrete.problem.rigid_motions):
            return start
        return Start(resting_position(discrete.comm, discrete.rigid_motions, discrete.box, discrete.load))

    def _levelled(self, result: Result) -> Result:
        discrete, problem = self.energy.discrete, self.study.problem
        is_neutral = len(problem.rigid_motions) and not (problem.terms or problem.has("edge_force", "voltage"))
        if is_neutral and result.outcome is Outcome.CONVERGED:
            u = levelled(discrete.comm, discrete.rigid_motions, discrete.box, result.state)
            if u is not None:
                again = self.minimiser.solve(discrete.box, Start(u), False, self.minimiser.work.accuracy)
                return replace(result, state=again.state) if again.outcome is Outcome.CONVERGED else result
        return result

    def accepted(self, result: Result, resumed: bool = False) -> Result:
        """Log a result, unless its stress is too large for the coupling that ``auto`` chose."""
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

    def rough(self, result: Result) -> list[Solution]:
        """Return a converged result as a solution without any check, to compare a finer one with."""
        result = self._levelled(result)
        unchecked = Residuals(*[math.nan] * 5)
        return (
            [self._solution(result, unchecked, None)]
            if result.outcome is Outcome.CONVERGED and result.state.shares
            else []
        )

    def solution(self, result: Result, coarser: Sequence[Solution] = ()) -> Solution:
        """Turn a result into a solution, or raise if it fails the optimality check."""
        result = self._levelled(result)
        study, discrete, state = self.study, self.energy.discrete, result.state
        box = discrete.box
        with log_stage("vk: check"):
            residuals = check_optimality(self.minimiser.work, box, state)
            rounding = self._rounding_error(box, state)
        # A new problem on this mesh should know the names of its edges.
        if "vk_outline" not in vars(discrete.mesh) and (
            discrete.mesh is not study.problem.mesh or study.problem.outline.markers
        ):
            attach_outline(discrete.mesh, study.problem.outline)
        solution = replace(self._solution(result, residuals, rounding), _coarser=coarser[-2:])
        self._refuse_unphysical(solution)
        if not solution.converged:
            raise NotConvergedError(self._failure(result, residuals), solution, result.outcome is Outcome.CONVERGED)
        return solution

    def _solution(self, result: Result, residuals: Residuals, rounding: float | None) -> Solution:
        study, discrete, state = self.study, self.energy.discrete, result.state
        stability = result.stability if study.stability else None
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
        )

    def _refuse_unphysical(self, solution: Solution) -> None:
        discrete, electrode = self.energy.discrete, self.energy.electrostatics
        if electrode and electrode.shorts(solution.multiplier.dat.data_ro > 0):
            at = f" at {discrete.problem.voltage:.4g} V" if discrete.problem.voltage else ""
            raise InputError(f"the plate touches the bare electrode{at}, which is a short circuit. Give an insulator.")
        # Under a force that follows it inwards, only locking stops a strip from folding up.
        if (
            discrete.problem.has("edge_force")
            and discrete.problem.thickness
            and largest_slope(discrete.nodes, solution.height) > 1
        ):
            raise InputError(
                "the plate collapses under the edge force: it buckles, and nothing stops it within von Kármán's "
                "theory. Lower the force, or sweep it to find the critical one."
            )

    def _failure(self, result: Result, residuals: Residuals) -> str:
        solver = self.study.solver
        failures = " and ".join(f"{name} is {value:.1e}" for name, value in residuals.failures.items())
        advice = "" if solver == "auto" else " The solver 'auto' has safeguards for large data."
        if self.study.problem.terms:
            advice += " A term of your own must stay bounded where the plate passes an obstacle between the vertices."
        elif "compatibility" in residuals.failures:
            advice = (
                f" The linear solver is not exact enough: check the options that start with -{self.study.prefix}plate_."
            )
        return (
            f"the solver '{solver}' did not converge on the mesh with {self.energy.discrete.dofs} dofs: "
            f"{result.outcome.value}. The residual of {failures}, above {residuals.tolerance:.1e}.{advice}"
        )

    def _rounding_error(self, box: Box, state: State) -> float | None:
        """Return the error that the rounded matrix causes, relative to the largest deflection, unless negligible.

        The matrix's entries grow as 1/h² and cancel, so their rounding acts as a spurious load. Evaluating the form
        at u directly does not suffer from that, and the plate's response to the difference is the error.
        """
        work, bending = self.minimiser.work, self.energy.bending
        size = largest(work.comm, np.abs(state.u), 0)
        if not size > 0 or work.metric.solve.noise(state.u) < 1e-9 * work.size(state):
            return None
        spurious = (state.shares[bending].gradient - bending.forces(state.u, None)) * self.energy.free
        return largest(work.comm, np.abs(work.precondition(box.active(state.u, state.gradient), spurious)), 0) / size
