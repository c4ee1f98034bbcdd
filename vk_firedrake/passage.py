"""The way from a problem to checked solutions, through a sequence of meshes."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from .choices import SOLVERS
from .discretisation import CouplingOutgrown, Discretisation
from .errors import InputError, NotConvergedError, warn
from .inputs.outline import attach_outline
from .inputs.values import choice, positive_integer
from .limits import check_levels
from .parallel import Array, T
from .problem import ObstacleProblem
from .refinement import hierarchy_kept, uniform_meshes
from .review import doubts, remarks
from .solution import Solution
from .solvers.bounded_newton import Outcome
from .solvers.box import Box
from .solvers.coarse_space import CoarseSpace
from .solvers.optimality import check_optimality, multiplier
from .solvers.options import solver_options
from .solvers.penalty import DEFAULT_PENALTY, check_coercive, comfortable_penalty, sufficient_penalty
from .solvers.rounding import rounding_error
from .solvers.strategy import Result, Strategy
from .solvers.workspace import Workspace

logger = logging.getLogger("vk_firedrake")

# Below this many dofs, refactoring the whole plate is as fast as drawing a patch.
_PATCH_FROM_DOFS = 10_000
# A level that only starts the next one needs no more, since refinement changes the answer far more.
GUESS_ACCURACY = 1e-4


@contextmanager
def _stage(name: str) -> Iterator[None]:
    """Attribute the body to a named stage of ``-log_view``."""
    with PETSc.Log.Stage(name):
        yield


class Passage:
    """One call of ``solve`` or of a study: its settings, its meshes, and what it has to report."""

    def __init__(self, problem: ObstacleProblem, solver: str, stability: bool, prefix: str, inputs: dict) -> None:
        if not isinstance(problem, ObstacleProblem):
            raise InputError(f"the problem must be an ObstacleProblem, not {problem!r}.")
        self.problem = problem
        self.solver = choice("the solver", solver, SOLVERS)
        self.stability = stability
        self.prefix = prefix
        self.inputs = problem.inputs | inputs | {"solver": self.solver, "stability": bool(stability)}
        self.penalty = problem.penalty or DEFAULT_PENALTY
        self.coupling = "conservative" if problem.coupling == "conservative" or problem.in_plane == "held" else "paper"
        self.steps: list[int] = []
        self.descended = False
        self.explores = True
        self._was_mild = False
        self._notes: list[str] = []
        self._start = time.perf_counter()

    @classmethod
    @contextmanager
    def open(
        cls,
        problem: ObstacleProblem,
        solver: str,
        stability: bool,
        solver_parameters: Mapping[str, Any] | None,
        options_prefix: str | None,
    ) -> Iterator[Passage]:
        """Yield a passage, with the PETSc options in force."""
        with solver_options(solver_parameters, options_prefix) as prefix:
            recorded = {name: str(value) for name, value in (solver_parameters or {}).items()}
            passage = cls(problem, solver, stability, prefix, {"solver_parameters": recorded})
            with hierarchy_kept(problem.mesh):
                yield passage

    def with_one_coupling(self, study: Callable[[], T]) -> T:
        """Run a study, and again with the conservative coupling if the stress outgrows the paper's."""
        try:
            return study()
        except CouplingOutgrown:
            logger.info("The stress is too large for the paper's coupling: starting again with the conservative one.")
        self.coupling, self.steps, self.descended, self._was_mild = "conservative", [], False, False
        return study()

    def check_coupling(self, discrete: Discretisation, v: Array) -> None:
        """End the attempt, or warn if the paper's coupling was asked for, where v is too large for it."""
        if discrete.outgrows_coupling(v):
            if self.problem.coupling == "auto":
                raise CouplingOutgrown
            self.warn(
                "the deflection is too large for the paper's coupling, which softens the plate and can crumple it in "
                "dimples of a cell's size. The coupling 'auto' gives the right answer."
            )

    def uniform_levels(self, levels: int) -> list[Discretisation]:
        """Refine, settle the penalty and check the data, all before any solving."""
        problem, mesh = self.problem, self.problem.mesh
        self.inputs["levels"] = levels = positive_integer("the number of levels", levels)
        check_levels(mesh.comm.allreduce(mesh.cell_set.size), levels, mesh.comm)
        with _stage("vk: meshes and data"):
            # Obvious faults of the data should not wait for the finest mesh.
            discretes = [Discretisation(problem, mesh, self.penalty, self.coupling)]
            discretes[0].check_data()
            self.hierarchy = uniform_meshes(mesh, levels, problem.outline.arcs)
            discretes += [Discretisation(problem, level, self.penalty, self.coupling) for level in self.hierarchy[1:]]
            if levels > 1:
                discretes[-1].check_data()
            self.settle_penalty(discretes, discretes if len(problem.outline.arcs) else discretes[:1])
        return discretes

    def settle_penalty(self, discretes: list[Discretisation], shapes: list[Discretisation]) -> None:
        """Raise the default penalty, or refuse a given one, where the cells of ``shapes`` need more."""
        sufficient = max(map(sufficient_penalty, shapes))
        if self.penalty > sufficient:
            return
        if self.problem.penalty is not None:
            for discrete in discretes:
                check_coercive(discrete, sufficient)
            self.warn(
                f"the penalty {self.penalty:g} is close to the least that these cells allow, which can spoil the "
                f"accuracy. {comfortable_penalty(sufficient):g} is safe."
            )
            return
        self.penalty = comfortable_penalty(sufficient)
        self.warn(f"the mesh has stretched cells, so the penalty is raised from 10 to {self.penalty:g}.")
        for discrete in discretes:
            discrete.penalty = self.penalty

    def warn(self, message: str) -> None:
        """Warn once, and record the message with the solutions that follow."""
        if message not in self._notes:
            self._notes.append(message)
            warn(message)

    @contextmanager
    def strategy(self, discrete: Discretisation, coarser: list[Discretisation]) -> Iterator[Strategy]:
        """Yield the solvers of one mesh, given the uniformly coarser ones, and free them afterwards."""
        coarse = None
        if len(coarser) >= 2 and discrete.dofs >= _PATCH_FROM_DOFS:
            coarse = CoarseSpace(self.hierarchy, len(coarser), coarser[-2].nodes, discrete.nodes)
        with _stage("vk: assembly"):
            strategy = Strategy(Workspace(discrete, self.prefix, coarse), self.solver, self._was_mild)
        try:
            yield strategy
        finally:
            strategy.destroy()

    def run(self, strategy: Strategy, box: Box, guess: Array | None, stability: bool, resumes: bool = False) -> Result:
        """Solve on one mesh. If that ``resumes`` the last solve, the two count as one."""
        if resumes:
            # The contact set is known, so there is nothing to predict.
            strategy.expects_mild = False
        with _stage("vk: solve"):
            result = strategy.solve(box, guess, stability, self.explores and not resumes)
        if resumes:
            self.check_coupling(strategy.energy.discrete, result.state.v)
            self.steps[-1] += strategy.work.steps
            self.descended |= result.descended
        else:
            self.count(strategy, result)
        return result

    def count(self, strategy: Strategy, result: Result) -> None:
        """Record and log a finished solve."""
        self.check_coupling(strategy.energy.discrete, result.state.v)
        self.steps.append(strategy.work.steps)
        self._was_mild = result.mild
        self.descended |= result.descended
        energy = f"energy {result.state.energy * self.problem.material.energy_unit:.9g}"
        what = "the linear problem" if strategy.solver == "linear" else energy
        how = ", by descent" if result.descended else ""
        logger.info("%9d dofs: %4d steps, %s%s", strategy.energy.discrete.dofs, self.steps[-1], what, how)

    def guess_for(self, discretes: list[Discretisation], first: int = 0, guess: Array | None = None) -> Array | None:
        """Solve roughly on each level from ``first`` to the last but one, and return a guess for the last."""
        for index in range(first, len(discretes) - 1):
            discrete = discretes[index]
            with self.strategy(discrete, discretes[:index]) as strategy:
                strategy.work.accuracy = GUESS_ACCURACY
                if self.solver == "active-set":
                    strategy.solver = "linear"
                result = self.run(strategy, Box(discrete.lower, discrete.upper), guess, stability=False)
            guess = prolonged(result.state.u, discrete, discretes[index + 1])
        return guess

    def solve_on(self, discrete: Discretisation, coarser: list[Discretisation], guess: Array | None) -> Solution:
        """Return the checked solution on one mesh."""
        box = Box(discrete.lower, discrete.upper)
        with self.strategy(discrete, coarser) as strategy:
            return self.checked(strategy, box, self.run(strategy, box, guess, self.stability))

    def checked(self, strategy: Strategy, box: Box, result: Result) -> Solution:
        """Turn a result into a solution in physical units, or raise if it fails the optimality check."""
        discrete, state = strategy.energy.discrete, result.state
        problem, nodes = discrete.problem, discrete.nodes
        material = problem.material
        with _stage("vk: check"):
            residuals = check_optimality(strategy.work, box, state)
            rounding = rounding_error(strategy.work, box, state)
        obstacle, upper_obstacle = (
            None if field is None else nodes.function(field(nodes.points), name)
            for name, field in (("obstacle", problem.obstacle), ("upper_obstacle", problem.upper_obstacle))
        )
        # A new problem on this mesh should know the names of its edges.
        attach_outline(discrete.mesh, problem.outline)
        stability = result.stability if self.stability else None
        solution = Solution(
            discrete,
            displacement=nodes.function(material.height_unit * state.u, "displacement"),
            stress_function=nodes.function(material.rigidity * state.v, "stress_function"),
            multiplier=nodes.function(material.force_unit * multiplier(box, state), "multiplier"),
            obstacle=obstacle,
            upper_obstacle=upper_obstacle,
            energy=material.energy_unit * state.energy,
            converged=not residuals.failures,
            residuals=residuals,
            stability_margin=None if stability is None else stability.margin,
            stable=None if stability is None else stability.stable,
            descended=self.descended,
            rounding_error=rounding,
            steps=tuple(self.steps),
            seconds=self.seconds(),
            notes=(*self.problem.notes, *self._notes),
            inputs=dict(self.inputs),
        )
        if not solution.converged:
            failures = " and ".join(f"{name} is {value:.1e}" for name, value in residuals.failures.items())
            advice = "" if self.solver == "auto" else " The solver 'auto' has safeguards for large data."
            if "compatibility" in residuals.failures:
                advice = (
                    f" The linear solver is not exact enough: check the options that start with -{self.prefix}plate_."
                )
            raise NotConvergedError(
                f"the solver '{self.solver}' did not converge on the mesh with {discrete.dofs} dofs: "
                f"{result.outcome.value}. The residual of {failures}, above {residuals.tolerance:.1e}.{advice}",
                solution,
                terminated=result.outcome is Outcome.CONVERGED,
            )
        return solution

    def reviewed(self, solution: Solution, guess: Array | None = None) -> Solution:
        """Warn of every reason to doubt a final solution. ``guess`` is the coarser level's, prolonged."""
        for doubt in doubts(solution, None if guess is None else guess * self.problem.material.height_unit):
            self.warn(doubt)
        solution.notes = (*self.problem.notes, *self._notes, *remarks(solution))
        solution.seconds = self.seconds()
        return solution

    def seconds(self) -> float:
        """Return the time so far, the same on every rank."""
        return max(self.problem.mesh.comm.allgather(time.perf_counter() - self._start))


def prolonged(u: Array, coarse: Discretisation, fine: Discretisation) -> Array:
    """Return a function's coefficients on a finer mesh of the same hierarchy."""
    return fd.prolong(coarse.nodes.function(u), fd.Function(fine.space)).dat.data_ro.copy()
