"""The sequences of meshes that any task can run on: uniform levels, adaptive refinement, or what an accuracy needs."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..errors import InputError, PlateWarning, warn
from ..mesh.distances import coarseness
from ..model.frozen import FrozenProblem
from ..runtime.memory import check_size
from ..runtime.parallel import largest
from .accuracy import LEAST_DOFS, adaptivity_pays, can_grow, first_level, shortfall, worst_error
from .choices import ModestAccuracy, chosen_degree
from .marking import marked_cells
from .plate_solver import PlateSolver
from .study import Study, keeping
from .task import Answer, Finding, Task

# Only an obstacle with a jump, which no mesh resolves, gets this far.
_MAX_MESHES = 80


class Limits(NamedTuple):
    """Adaptive refinement stops at this estimator, at so many dofs, or at this accuracy of the main results."""

    estimator: float = 0
    dofs: float = math.inf
    accuracy: float | None = None


def on_levels(task: Task[Answer], number: int) -> tuple[Answer, Finding]:
    """Run a task on so many uniform levels, and return its answer with the finding on the last of them."""
    levels = task.levels(number)
    coarser = task.lead_up(levels)
    with PlateSolver(task.study, levels[-1], levels.coarse_space(number - 1)) as plate:
        finding = task.finish(plate, coarser)
    return task.answer(finding), finding


def on_every_level(task: Task[Any], number: int) -> list[Finding]:
    """Run a task to full accuracy on each of so many uniform levels."""
    levels = task.levels(number)
    findings: list[Finding] = []
    for index, discrete in enumerate(levels):
        if index > 0:
            task.move_on(levels[index - 1], discrete)
        with PlateSolver(task.study, discrete, levels.coarse_space(index)) as plate:
            findings.append(task.finish(plate, findings[-2:]))
    return findings


def adaptively(task: Task[Answer], start: int, limits: Limits) -> tuple[Answer, list[dict[str, Any]], str]:
    """Run a task from a uniform level on, refining where the error is.

    Returns the task's answer, a row for each mesh, and which limit was reached.
    """
    study, problem = task.study, task.study.problem
    if limits.dofs < math.inf:
        check_size(f"max-dofs {limits.dofs}", min(limits.dofs, 1e300), problem.mesh.comm, problem.factors)
    if limits.accuracy:
        # A very coarse mesh may miss a load altogether, and then has an estimator of zero.
        start, limits = first_level(problem, start), limits._replace(estimator=limits.estimator or -1)
    levels = task.levels(start)
    discrete, coarse_space = levels[-1], levels.coarse_space(start - 1)
    earlier = task.lead_up(levels)
    rows: list[dict[str, Any]] = []
    while True:
        coarser = _two_coarser(earlier, discrete, limits.accuracy is not None)
        with keeping(rows), PlateSolver(study, discrete, coarse_space) as plate:
            finding = task.attempt(plate, coarser)
            stopped_by = _reason_to_stop(finding, len(rows), limits)
            if stopped_by:
                finding = task.finish(plate, coarser)
                stopped_by = _reason_to_stop(finding, len(rows), limits)
        row = {name: getattr(finding.solution, name) for name in ("dofs", "estimator", "energy", "penetration")}
        rows.append(row | {"seconds": study.log.seconds()})
        if stopped_by:
            break
        finer = levels.refined(discrete, marked_cells(finding, limits.accuracy))
        task.move_on(discrete, finer)
        earlier.append(finding)
        discrete, coarse_space = finer, None

    if isinstance(limits.accuracy, ModestAccuracy):
        # Nothing was asked for, and the error bars say what was reached.
        pass
    elif stopped_by == "limit" and limits.accuracy:
        study.log.warn(shortfall(limits.accuracy, worst_error(finding), finding.solution))
    elif stopped_by == "limit":
        study.log.warn("refinement stopped short of its goal, at the limit of memory or of 80 meshes.")
    finding.solution.inputs["stopped_by"] = stopped_by
    return task.answer(finding), rows, stopped_by


def to_accuracy(
    task_of: Callable[[Study], Task[Answer]], run: Callable, problem: FrozenProblem, start: int, accuracy: float
) -> Answer:
    """Run a task until its main results have an accuracy: adaptively or, if degree 2 does as well so, on more levels.

    ``run`` calls a function of a study, as :func:`run_study` does, and takes the further inputs to record.
    """
    problem = problem.with_degree(degree := chosen_degree(problem, start, accuracy))
    run = partial(run, degree=degree, accuracy=accuracy)
    level, began = first_level(problem, start), time.perf_counter()

    def try_level(number: int) -> tuple[Answer, Finding, list[str]]:
        # Only the last run's warnings hold, so they are kept back.
        with warnings.catch_warnings(record=True, action="always", category=PlateWarning) as caught:
            answer, finding = run(lambda study: on_levels(task_of(study), number), levels=number)
        for item in caught:
            if item.category is not PlateWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        return answer, finding, [str(item.message) for item in caught if item.category is PlateWarning]

    def refine(study: Study) -> Answer:
        study.log.began = began
        return adaptively(task_of(study), start, Limits(accuracy=accuracy))[0]

    if degree > 2:
        return run(refine, levels=start)
    answer, finding, messages = try_level(level)
    if adaptivity_pays(finding, accuracy):
        return run(refine, levels=start)
    while worst_error(finding)[0] > accuracy and can_grow(finding.solution, 4):
        level += 1
        answer, finding, messages = try_level(level)

    solution = finding.solution
    if worst_error(finding)[0] > accuracy:
        messages.append(shortfall(accuracy, worst_error(finding), solution))
        solution.notes += (messages[-1],)
    for message in messages:
        warn(message)
    solution.seconds = largest(problem.mesh.comm, np.array(time.perf_counter() - began))
    return answer


def _two_coarser(earlier: list[Finding], discrete: Discretisation, follows_rim: bool) -> list[Finding]:
    """Return up to two findings, each on a mesh that is as much coarser than the next as a uniform level would be."""
    chosen: list[Finding] = []
    for finding in reversed(earlier):
        if len(chosen) < 2 and _is_coarser(finding, discrete, follows_rim):
            chosen.insert(0, finding)
            discrete = finding.solution.discretisation
    return chosen


def _is_coarser(finding: Finding, finer: Discretisation, follows_rim: bool) -> bool:
    """Return whether a finding's mesh has at most 0.3 of another's dofs or, above degree 2, half.

    Where refinement follows the rim of a contact, the error is there. What counts is then the size of the cells that
    carry the contact's force. They should have three times the area.
    """
    coarse = finding.solution
    states = [state for state in (*finding.on_the_way, coarse) if state.contact_vertices + state.upper_contact_vertices]
    if not (follows_rim and states):
        return coarse.dofs <= (0.5 if follows_rim and coarse.degree > 2 else 0.3) * finer.dofs
    nodes, forces = coarse.discretisation.nodes, np.abs(states[-1].multiplier.dat.data_ro)
    return coarseness(nodes, finer.nodes, forces) >= 3


def _reason_to_stop(finding: Finding, meshes_before: int, limits: Limits) -> str | None:
    solution = finding.solution
    if solution.penetration <= tolerated_penetration(solution.displacement):
        if solution.estimator <= limits.estimator:
            return "tolerance"
        is_believed = solution.degree == 2 or solution.dofs >= LEAST_DOFS
        if limits.accuracy and is_believed and worst_error(finding)[0] <= limits.accuracy:
            return "accuracy"
    if isinstance(limits.accuracy, ModestAccuracy) and solution.dofs >= limits.accuracy.most_dofs:
        return "max_dofs"
    if solution.dofs >= limits.dofs:
        return "max_dofs"
    try:
        check_size("the next mesh", 2 * solution.dofs, solution.mesh.comm, solution.discretisation.problem.factors)
    except InputError:
        return "limit"
    has_only_accuracy = limits.accuracy and limits.dofs == math.inf
    if meshes_before + 1 >= _MAX_MESHES or (has_only_accuracy and not can_grow(solution, 1.5)):
        return "limit"
    return None
