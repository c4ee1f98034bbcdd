"""``adapt``: the state of a plate, on meshes that are refined where the error is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import positive, positive_integer
from ..model.problem import ObstacleProblem
from ..refinement.accuracy import Accuracy, chosen_degree
from ..refinement.loop import History, Plan, loop_along_estimator
from ..tasks.state.task import StateTask
from ..tasks.study import Study
from .error_rows import Row, effectivity, from_exact, from_finer, own_errors, warn_if_stalled, with_orders
from .exact import Exact, with_exact
from .result import Result
from .running import Method, concluded, run_study

# The last mesh is a reference for those that have at most this part of its dofs, as a level has of the next one's.
_COARSE_ENOUGH = 0.25


@dataclass(frozen=True)
class Adaptation(Result):
    """The result of :func:`adapt`.

    Attributes
    ----------
    solution : Solution
        The solution on the last mesh. Its error bars take a solve on the halved mesh, when they are first read.
    rows : list of dict
        One per mesh, with the columns of ``history.csv``, such as ``dofs``, ``estimator`` and ``energy``.
    stopped_by : str
        ``"tolerance"``, ``"accuracy"``, ``"max_dofs"``, or ``"limit"`` if the memory or 80 meshes ran out first.
    solutions : list of Solution
        One per mesh, if they were kept. Only the last has error bars.
    """

    table_file = "history.csv"

    solution: Solution
    rows: list[dict[str, Any]]
    stopped_by: str
    solutions: list[Solution] = field(default_factory=list, repr=False)

    @property
    def against(self) -> str:
        """What the errors are measured against, in words."""
        return "the exact solution" if self.has_exact else f"the last mesh, with {self.solution.dofs} dofs"

    @property
    def error_rows(self) -> list[Row]:
        return [row | {"against": self.against} for row in self.rows if row.get("own_energy_u") is not None]

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"stopped_by": self.stopped_by}, {}


def adapt(
    problem: ObstacleProblem,
    *,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    accuracy: float | None = None,
    levels: int = 1,
    marked_fraction: float | None = None,
    keep_solutions: bool = False,
    exact: Any = None,
    exact_stress_function: Any = None,
    manufacture: bool = False,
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
    marked_fraction : float, optional
        The cells that are refined hold this part of the squared estimator; by default a half.
    keep_solutions : bool
        Keep the solution on each mesh.
    exact, exact_stress_function, manufacture : optional
        A known solution to measure each mesh against, as in :func:`converge`.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    if tolerance is None and max_dofs is None and accuracy is None:
        raise InputError("adaptive refinement needs to know when to stop. Give an accuracy, a tolerance or max-dofs.")
    goal = 0 if tolerance is None else positive("the tolerance", tolerance)
    most = np.inf if max_dofs is None else positive_integer("max-dofs", max_dofs)
    levels = positive_integer("the number of levels", levels)
    _check_fraction(marked_fraction, accuracy)
    frozen, known = with_exact(problem, exact, exact_stress_function, manufacture)
    # The paper's solver has no rough solve, but only that of the linear plate.
    solves_fully = bool(keep_solutions or known or solver == "active-set")
    plan = Plan(goal, most, None if accuracy is None else Accuracy.of(accuracy), marked_fraction, solves_fully)

    def run(study: Study) -> Adaptation:
        history = loop_along_estimator(study, StateTask(), levels, plan)
        rows = _with_errors(history, known) if known or accuracy is None else history.rows
        if known:
            warn_if_stalled(rows, study.log)
        solution = concluded(study, history.result)
        return Adaptation(solution, rows, history.stopped_by, [*history.states[:-1], solution] * bool(keep_solutions))

    inputs = {"tolerance": tolerance, "max_dofs": max_dofs, "accuracy": accuracy, "levels": levels}
    inputs |= {"marked_fraction": marked_fraction} | (known.inputs if known else {})
    if plan.accuracy and solver != "active-set":
        inputs["degree"] = chosen_degree(frozen, levels, plan.accuracy)
    return run_study(run, frozen, Method(solver, stability, solver_parameters, options_prefix), **inputs)


def _check_fraction(fraction: float | None, accuracy: float | None) -> None:
    if fraction is not None and positive("the marked fraction", fraction) > 1:
        raise InputError(f"the marked fraction is a part of the squared estimator, and at most 1, not {fraction:g}.")
    if fraction is not None and accuracy is not None:
        raise InputError(
            "an accuracy marks the cells that its results depend on, and has no marked fraction. Stop at a tolerance "
            "or at max-dofs."
        )


def _with_errors(history: History, exact: Exact | None) -> list[Row]:
    """Add each mesh's errors. Their orders are powers of 1/√dofs, which on uniform meshes is the spacing."""
    rows, last = [], history.states[-1]
    for row, state in zip(history.rows, history.states, strict=True):
        if exact or state.dofs <= _COARSE_ENOUGH * last.dofs:
            errors = own_errors(state, from_exact(state, exact) if exact else from_finer(state, last))
            row = row | errors | {"effectivity": effectivity(state, errors)}
        rows.append(row)
    rows = with_orders(rows, [max(row["dofs"], 1) ** -0.5 for row in rows])
    return [dict.fromkeys(rows[0]) | row for row in rows]
