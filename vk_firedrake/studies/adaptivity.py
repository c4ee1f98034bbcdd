"""``adapt``: the state of a plate, on meshes that are refined where the error is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import positive, positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from ..refinement.accuracy import Accuracy, chosen_degree
from ..refinement.loop import Limits, loop_along_estimator
from ..tasks.state.task import StateTask
from ..tasks.study import Study
from .result import Result
from .running import Method, concluded, run_study


@dataclass(frozen=True)
class Adaptation(Result):
    """The result of :func:`adapt`.

    Attributes
    ----------
    solution : Solution
        The solution on the last mesh. Its error bars take a solve on the halved mesh, when they are first read.
    rows : list of dict
        One per mesh: ``dofs``, ``estimator``, ``energy``, ``penetration`` and ``seconds`` since the start.
    stopped_by : str
        ``"tolerance"``, ``"accuracy"``, ``"max_dofs"``, or ``"limit"`` if the memory or 80 meshes ran out first.
    """

    table_file = "history.csv"

    solution: Solution
    rows: list[dict[str, Any]]
    stopped_by: str

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"stopped_by": self.stopped_by}, {}


def adapt(
    problem: ObstacleProblem,
    *,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    accuracy: float | None = None,
    levels: int = 1,
    solver: str = "auto",
    stability: bool = True,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Adaptation:
    """Refine where the error indicator is large, or an obstacle passes between the vertices.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data.
    tolerance : float, optional
        Stop once the estimator is at most this, and no obstacle penetrates noticeably.
    max_dofs : int, optional
        Stop at the first mesh with at least this many dofs.
    accuracy : float, optional
        Stop once the main results have this relative error. One of the three must be given.
    levels : int
        The uniform level to start from.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    if tolerance is None and max_dofs is None and accuracy is None:
        raise InputError("adaptive refinement needs to know when to stop. Give an accuracy, a tolerance or max-dofs.")
    goal = 0 if tolerance is None else positive("the tolerance", tolerance)
    most = np.inf if max_dofs is None else positive_integer("max-dofs", max_dofs)
    levels = positive_integer("the number of levels", levels)
    limits = Limits(goal, most, None if accuracy is None else Accuracy.of(accuracy))

    def run(study: Study) -> Adaptation:
        result, rows, stopped_by = loop_along_estimator(study, StateTask(), levels, limits)
        return Adaptation(concluded(study, result), rows, stopped_by)

    inputs = {"tolerance": tolerance, "max_dofs": max_dofs, "accuracy": accuracy, "levels": levels}
    frozen = frozen_copy(problem)
    if limits.accuracy and solver != "active-set":
        inputs["degree"] = chosen_degree(frozen, levels, limits.accuracy)
    return run_study(run, frozen, Method(solver, stability, solver_parameters, options_prefix), **inputs)
