"""The plate on one mesh: from a start to a checked solution in physical units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.solution import Solution
from ..discrete.coarse_space import CoarseSpace
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.stress_function import CouplingOutgrown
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
from .levels import Levels, prolonged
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
        if study.solver == "active-set" and study.problem.terms:
            raise InputError("the solver 'active-set' is for the paper's equations alone. Use 'auto' or 'vi'.")

    def __enter__(self) -> PlateSolver:
        return self

    def __exit__(self, *_: object) -> None:
        self.minimiser.destroy()

    def solve(self, start: Start, stability: bool, accuracy: float = ACCURACY, resumed: bool = False) -> Result:
        """Minimise the energy, and log that."""
        with log_stage("vk: solve"):
            result = self.minimiser.solve(self.energy.discrete.box, start, stability, accuracy)
        return self.accepted(result, resumed)

    def accepted(self, result: Result, resumed: bool = False) -> Result:
        """Log a result, unless its stress is too large for the coupling that ``auto`` chose."""
        share = result.state.shares.get(self.energy.membrane)
        if share is not None and self.energy.membrane.outgrows_coupling(share.inner):
            if self.study.problem.coupling == "auto":
                raise CouplingOutgrown
            self.study.log.warn(
                "the deflection is too large for the paper's coupling, which softens the plate and can crumple it in "
                "dimples of a cell's size. The coupling 'auto' gives the right answer."
            )
        self.study.log.count(self.energy.discrete, result, resumed)
        return result

    def solution(self, result: Result) -> Solution:
        """Turn a result into a solution, or raise if it fails the optimality check."""
        study, discrete, state = self.study, self.energy.discrete, result.state
        nodes, material, box = discrete.nodes, study.problem.material, discrete.box
        with log_stage("vk: check"):
            residuals = check_optimality(self.minimiser.work, box, state)
            rounding = self._rounding_error(box, state)
        # A new problem on this mesh should know the names of its edges.
        attach_outline(discrete.mesh, study.problem.outline)
        stability = result.stability if study.stability else None
        solution = Solution(
            discrete,
            displacement=nodes.function(material.height_unit * state.u, "displacement"),
            stress_function=nodes.function(
                material.rigidity * state.shares[self.energy.membrane].inner, "stress_function"
            ),
            multiplier=nodes.function(material.force_unit * multiplier(box, state), "multiplier"),
            energy=material.energy_unit * state.energy,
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
            **{name: nodes.function(heights, name) for name, heights in discrete.obstacles.items()},
        )
        if not solution.converged:
            raise NotConvergedError(self._failure(result, residuals), solution, result.outcome is Outcome.CONVERGED)
        return solution

    def _failure(self, result: Result, residuals: Residuals) -> str:
        solver = self.study.solver
        failures = " and ".join(f"{name} is {value:.1e}" for name, value in residuals.failures.items())
        advice = "" if solver == "auto" else " The solver 'auto' has safeguards for large data."
        if "compatibility" in residuals.failures:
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
        if not size > 0 or work.metric.noise(state.u) < 1e-9 * work.size(state):
            return None
        spurious = (state.shares[bending].gradient - bending.forces(state.u, None)) * self.energy.free
        return largest(work.comm, np.abs(work.precondition(box.active(state.u, state.gradient), spurious)), 0) / size


def start_for(study: Study, levels: Levels, start: Start, first: int = 0, scale: tuple | None = None) -> Start:
    """Solve roughly on each level from ``first`` to the last but one, and return a start for the last."""
    rough = replace(study, solver="linear") if study.solver == "active-set" else study
    for index in range(first, len(levels) - 1):
        discrete = levels[index].scaled(*scale) if scale else levels[index]
        with PlateSolver(rough, discrete, levels.coarse_space(index)) as solver:
            result = solver.solve(start, stability=False, accuracy=GUESS_ACCURACY)
        start = Start(prolonged(result.state.u, discrete, levels[index + 1]), result.mild)
    return start
