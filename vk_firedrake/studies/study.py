"""One call of ``solve`` or of a study: its settings, and the log of what it has to report."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI
from pyadjoint import annotate_tape, stop_annotating

from ..analysis.solution import Solution, html_table
from ..analysis.validity import doubts, remarks
from ..discrete.discretisation import Discretisation
from ..discrete.terms.stress_function import CouplingOutgrown
from ..errors import InputError, NotConvergedError, warn
from ..inputs.values import choice
from ..mesh.refinement import hierarchy_kept
from ..model.frozen import FrozenProblem
from ..model.settings import SOLVERS
from ..runtime.parallel import Array, T
from ..runtime.petsc_options import SolverOptions, unwrapped
from ..solvers.minimiser import Result

logger = logging.getLogger("vk_firedrake")


class Log:
    """The steps, warnings and time that each solution reports."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.steps: list[int] = []
        self.notes: list[str] = []
        self.remarks: list[str] = []
        self.descended = False
        self._comm, self.began = comm, time.perf_counter()

    def warn(self, message: str) -> None:
        """Warn once, and keep the message for the solutions that follow."""
        if message not in self.notes:
            self.notes.append(message)
            warn(message)

    def remark(self, message: str) -> None:
        """Keep what is worth knowing but is no cause for a warning, in place of the last such message."""
        self.remarks = [message]

    def count(self, discrete: Discretisation, result: Result, resumed: bool = False) -> None:
        """Record a finished solve. One that ``resumed`` the last counts with it."""
        self.steps.append(result.steps + (self.steps.pop() if resumed else 0))
        self.descended |= result.descended
        if not resumed:
            energy = f"energy {result.state.energy * discrete.problem.material.energy_unit:.9g}"
            what, how = energy if result.state.shares else "the linear problem", ", by descent" * result.descended
            logger.info("%9d dofs: %4d steps, %s%s", discrete.dofs, result.steps, what, how)

    def restart(self) -> None:
        """Forget the solves so far."""
        logger.info("The stress is too large for the paper's coupling: starting again with the conservative one.")
        self.steps, self.descended = [], False

    def seconds(self) -> float:
        """Return the time so far, the same on every rank."""
        return max(self._comm.allgather(time.perf_counter() - self.began))


@dataclass(frozen=True)
class Study:
    """What all solves of one call share. ``inputs`` is what the summary records."""

    problem: FrozenProblem
    solver: str
    stability: bool
    coupling: str | None
    options: SolverOptions
    inputs: dict[str, Any]
    log: Log

    @property
    def prefix(self) -> str:
        """The prefix of this study's PETSc options."""
        return self.options.prefix

    def concluded(self, solution: Solution, coarser: Array | None = None) -> Solution:
        """Warn of every reason to doubt the last solution. ``coarser`` is the level before's u, prolonged."""
        for doubt in doubts(solution, None if coarser is None else coarser * self.problem.material.height_unit):
            self.log.warn(doubt)
        solution.notes = (*self.problem.notes, *self.log.notes, *self.log.remarks, *remarks(solution))
        solution.seconds = self.log.seconds()
        return solution


def first_coupling(problem: FrozenProblem) -> str | None:
    """Return the form b that a study starts with, if the problem has a stress function."""
    if not problem.has_stress_function:
        return None
    if problem.coupling != "auto":
        return problem.coupling
    return "conservative" if problem.all_held or problem.element_degree > 2 else "paper"


def run_study(
    compute: Callable[[Study], T],
    problem: FrozenProblem,
    solver: str,
    stability: bool,
    solver_parameters: Mapping[str, Any] | None,
    options_prefix: str | None,
    **inputs: Any,
) -> T:
    """Make a study and call ``compute`` with it, with the PETSc options in force. The summary records the ``inputs``.

    A ``degree`` among them is one that was chosen for the problem.
    If the stress outgrows the paper's coupling, ``compute`` is called again with the conservative one.
    """
    solver = choice("the solver", solver, SOLVERS)
    if "degree" in inputs:
        problem = problem.with_degree(inputs["degree"])
    is_papers = problem.has_stress_function and not (
        problem.has_further_forces or len(problem.rigid_motions) or problem.edge_shape
    )
    if solver == "active-set" and not is_papers:
        raise InputError("the solver 'active-set' is for the paper's equations, on a supported plate. Use 'auto'.")
    options = SolverOptions.of(solver_parameters, options_prefix)
    if annotate_tape():
        warn("only solve is recorded on pyadjoint's tape, so the results of this study have no gradients.")
    with stop_annotating(), options.in_force(warn_of_unused=True), hierarchy_kept(problem.mesh):
        parameters = {name: str(value) for name, value in (solver_parameters or {}).items()}
        inputs = (
            problem.inputs | {"solver_parameters": parameters, "solver": solver, "stability": bool(stability)} | inputs
        )
        study = Study(problem, solver, stability, first_coupling(problem), options, inputs, Log(problem.mesh.comm))
        try:
            return compute(study)
        except CouplingOutgrown:
            study.log.restart()
        return compute(replace(study, coupling="conservative"))


@contextmanager
def keeping(rows: list[dict[str, Any]]) -> Iterator[None]:
    """Hand the finished rows of a study on with its failure or interruption."""
    try:
        yield
    except BaseException as error:
        if isinstance(cause := unwrapped(error), NotConvergedError | KeyboardInterrupt):
            cause.partial = rows  # type: ignore[union-attr]
        raise


class Tabulated:
    """A study that a notebook shows as the table of its rows."""

    rows: list[dict[str, Any]]

    def _repr_html_(self) -> str:
        return html_table([list(self.rows[0]), *(row.values() for row in self.rows)])
