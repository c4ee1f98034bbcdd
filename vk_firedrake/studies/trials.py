"""The solves of a fit: problems with other numbers, all on one mesh."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.quantities import Readings, quantity_in, readings_of
from ..analysis.results import Probes
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError, Refusal
from ..inputs.signals import Timetable
from ..model.problem import ObstacleProblem, frozen_copy
from ..runtime.parallel import Array, total
from ..tasks.following.scaled_input import NamedScaling
from ..tasks.path.course import Course
from ..tasks.path.task import PathTask
from ..tasks.plate_solver import PlateSolver
from ..tasks.response.curves import amplitudes
from ..tasks.response.curves import columns as response_columns
from ..tasks.response.quantities import Resonances
from ..tasks.response.request import Request
from ..tasks.response.task import ResponseTask
from ..tasks.state.task import StateTask
from ..tasks.study import Log, Study, first_coupling, with_safe_coupling
from ..tasks.task import Answer, Effort, Task
from ..tasks.transient.run import History
from .motions import moving_problem, signal_for, transient_task

# What each solve of one prediction has handed over, by the type of its task and its place among those solves.
Handovers = dict[str | tuple[type, int], Any]


@dataclass
class Trials:
    """Solves on the mesh of a ``plate``. The solves of each prediction start from what is ``given`` for them."""

    plate: PlateSolver
    probes: Sequence
    given: Handovers
    # A mesh that is only compared takes longer steps in time, so that the error bars count those too.
    is_compared: bool = False

    def __post_init__(self) -> None:
        self.handovers: Handovers = {}
        self._places: Iterator[int] = itertools.count()

    def begin_prediction(self) -> None:
        """Count the solves from the first again."""
        self._places = itertools.count()

    def solution(self, problem: ObstacleProblem, name: str | None = None) -> Solution:
        """Return the state of a problem. One that is no part of a prediction has a ``name`` of its own."""
        solution = self._run(problem, StateTask(), stability=False, name=name).solution
        assert solution is not None
        return solution

    def results(self, problem: ObstacleProblem, columns: Sequence[str], name: str | None = None) -> Readings:
        """Return some results of a problem's state or of its response, as far as it has them."""
        response: Readings = {}
        named = [found for found in map(quantity_in, columns) if found]
        if numbers := [int(member[0]) for quantity, member in named if quantity.subject is Resonances]:
            answer = self._run(problem, ResponseTask(Request(lowest=max(numbers), counts_peaks=True)), stability=True)
            state, response = answer.states[0], answer.readings
        else:
            state = self.solution(problem, name)
        subjects = (state, Probes(state, np.reshape(self.probes, (-1, 2))))
        quantities = [quantity for quantity, _ in named]
        return response | {
            reading.column: reading
            for quantity, subject in itertools.product(quantities, subjects)
            if isinstance(subject, quantity.subject)
            for reading in readings_of(quantity, subject)
        }

    def path(self, problem: ObstacleProblem, scaled: str, through: Sequence[float]) -> Answer:
        """Return the path of a problem, with a row at each of some factors."""
        frozen = frozen_copy(problem)
        course = Course.of(frozen, NamedScaling.given_in(frozen, scaled), through, steps=1)
        return self._run(problem, PathTask(course, self.probes), stability=True)

    def applied_force(self, problem: ObstacleProblem) -> float:
        """Return the upward force of a problem's pressure and its point and line loads."""
        mesh = self.plate.discrete
        frozen = frozen_copy(problem).with_degree(mesh.nodes.degree)
        if not (force := total(mesh.comm, Discretisation(frozen, mesh.nodes, mesh.penalty, None).loads.applied)):
            raise InputError(
                "a force is the total of the loads. Give a point or a line load, which says where it acts."
            )
        return force

    def response(
        self, problem: ObstacleProblem, frequencies: Array, drive: Any = None, listen: Any = None
    ) -> dict[str, Array]:
        """Return the columns of a problem's response at some frequencies."""
        if not frequencies.min() > 0:
            raise InputError("each frequency of the data must be above zero.")
        request = Request.of(frozen_copy(problem), drive, None, listen, self.probes)
        task = ResponseTask(replace(request, frequencies=np.unique(frequencies)))
        return response_columns(amplitudes(self._run(problem, task, stability=True).details.model, frequencies))

    def motion(
        self, problem: ObstacleProblem, scale: str, until: float, signal: Any, start_at: float | None, time_step: float
    ) -> History:
        """Return a problem's motion. Without a factor to ``start_at``, the signal's first row gives that."""
        frozen, scaling = moving_problem(problem, scale)
        given = signal_for(frozen, scaling, signal)
        start = given(-math.inf) if start_at is None and given.rows else start_at or 0
        task = transient_task(
            frozen, scaling, Timetable(given, start, until), time_step * (1 + self.is_compared), self.probes
        )
        history = self._run(problem, task, stability=False).details.history
        if history.tally.ended_by:
            raise Refusal(f"the plate does not get through the measured motion, since {history.tally.ended_by.event}.")
        return history

    def _run(self, problem: ObstacleProblem, task: Task, stability: bool, name: str | None = None) -> Answer:
        mesh, key = self.plate.discrete, name or (type(task), next(self._places))
        frozen = frozen_copy(problem).with_degree(mesh.nodes.degree)

        def compute(study: Study) -> Answer:
            discrete = Discretisation(frozen, mesh.nodes, mesh.penalty, study.coupling)
            task.check(discrete)
            task.check_carried(discrete)
            with PlateSolver(study, discrete, self.plate.coarse_space) as plate:
                return task.run(plate, self.given.get(key), Effort.REPORT)

        study = replace(self.plate.study, problem=frozen, stability=stability, coupling=first_coupling(frozen))
        answer = with_safe_coupling(compute, replace(study, log=Log(mesh.comm)))
        self.handovers[key] = answer.handover
        return answer
