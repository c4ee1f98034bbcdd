"""One call of ``solve`` or of a study: its settings, and the log of what it has to report."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

from ..discrete.discretisation import Discretisation
from ..discrete.terms.stress_function import CouplingOutgrown
from ..errors import NotConvergedError, warn
from ..model.frozen import FrozenProblem
from ..runtime.parallel import T
from ..runtime.petsc_options import SolverOptions, unwrapped
from ..solvers.minimiser import Result

logger = logging.getLogger("vk_firedrake")


class Log:
    """The steps, warnings and time that each solution reports."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.steps: list[int] = []
        self.notes: list[str] = []
        self.descended = False
        self._comm, self._began = comm, time.perf_counter()

    def warn(self, message: str) -> None:
        """Warn once, and keep the message for the solutions that follow."""
        if message not in self.notes:
            self.notes.append(message)
            warn(message)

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
        return max(self._comm.allgather(time.perf_counter() - self._began))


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


def first_coupling(problem: FrozenProblem) -> str | None:
    """Return the form b that a study starts with, if the problem has a stress function."""
    if not problem.has_stress_function:
        return None
    if problem.coupling != "auto":
        return problem.coupling
    return "conservative" if problem.all_held or problem.element_degree > 2 else "paper"


def with_safe_coupling(compute: Callable[[Study], T], study: Study) -> T:
    """Call ``compute``. If the stress outgrows the paper's coupling, call it again with the conservative one."""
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
