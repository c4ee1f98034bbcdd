"""``fit``: the settings that meet a target, or that match a measured curve."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ..analysis.quantities import errors_by_name
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.points import as_points
from ..inputs.values import choice, positive_integer
from ..model.arguments import with_arguments
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import SCALES
from ..refinement.accuracy import MODEST_ACCURACY, Accuracy, chosen_degree
from ..refinement.estimate import Estimated
from ..runtime.parallel import largest
from ..tasks.following.scaled_input import NamedScaling
from ..tasks.state.task import StateTask
from ..tasks.study import Study, keeping
from .fit_task import FitTask, Found, listed
from .goals import Goal, Targets
from .measurements import Measurements, column_dimension
from .motions import as_time, default_scale
from .numbers import NUMBERS
from .result import Result
from .running import Method, concluded, run_task
from .search import Unknowns

# Every trial of a fit pays for a finer mesh, so this trades the mesh's part of the error against the wait.
_DEFAULT_ACCURACY = 0.01
# A fit solves dozens of times on each mesh, so it starts and stops sooner than a solve does.
_LEAST_DOFS, _MOST_DOFS = 400, 120_000


@dataclass(frozen=True)
class Fit(Result):
    """The result of :func:`fit`. Values are in SI if the problem has units.

    Attributes
    ----------
    found : dict
        The value of each setting.
    errors : dict
        The uncertainty of each, which is the sum of the next two. It is None for one that the data do not determine.
    scatter_errors, mesh_errors : dict
        The half-width of the 95% interval that the data's scatter gives, and the error bar of the mesh.
    rows : list of dict
        Those of ``fit.csv``: each target or measurement, with what the fitted plate gives for it.
    problem : ObstacleProblem
        The problem with the values that were found.
    solution : Solution
        Its state: under the largest measured load, or just before the first event if only events are aimed at.
    trials : list of dict
        For a target, the settings and the results of each solve on the way, with the ``dofs`` of its mesh.
    """

    table_file = "fit.csv"

    found: dict[str, float]
    errors: dict[str, float | None]
    scatter_errors: dict[str, float | None]
    mesh_errors: dict[str, float | None]
    rows: list[dict[str, Any]]
    problem: ObstacleProblem
    solution: Solution
    trials: list[dict[str, Any]]

    def dimension_of(self, name: str) -> str:
        """Return the dimension of a value that was found. This serves the rest of the package, and may change."""
        fitted = next((each for each in self.rows[0] if each.endswith("_fitted")), "")
        return NUMBERS.get(name) or column_dimension(fitted.removesuffix("_fitted")) or "none"

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"found": self.found}, {"found": self.errors}


@no_annotations
def fit(
    problem: ObstacleProblem,
    find: str | Sequence[str],
    *,
    target: Mapping[str, Any] | None = None,
    data: str | os.PathLike | Mapping[str, Sequence[float]] | None = None,
    scale: str | None = None,
    probes: Any = (),
    drive: str | None = None,
    listen: Any = None,
    signal: Any = None,
    start_at: float | None = None,
    time_step: Any = None,
    levels: int | None = None,
    accuracy: float | None = None,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Fit:
    """Find the settings at which some results have given values, or at which a curve is matched best.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate, with the values that the search starts from.
    find : list of str
        The settings to find. Each must be one number. ``"offset"`` is a constant that was added to the measured result.
    target : mapping, optional
        A value for some columns of ``path.csv``, or for ``first_touch``, ``stability_loss``, ``end`` or ``jump_1``.
        That of an event is its scale or, if it has a unit, the value that the scaled input has there.
    data : path or mapping, optional
        In place of a target: a table whose columns are settings and results, named as in ``path.csv``,
        ``response.csv`` or ``motion.csv``. A file's may be named for it, as in ``"cv.csv[voltage=Vbias]"``.
    scale : str, optional
        What the path of an event multiplies, or a column ``scale``. By default it is an effect's own load, such as a
        voltage, if there is one, and otherwise the load.
    probes : list of (x, y)
        The points that names such as ``probe_1_displacement`` mean.
    drive, listen : optional
        For data against the frequency, as in :func:`respond`.
    signal, start_at, time_step : optional
        For data against the time, as in :func:`transient`. By default the signal is the data's own, or else a step.
    levels : int, optional
        Fit on this uniform level.
    accuracy : float, optional
        In place of a level: refine until the mesh leaves each value this relative error, by default 0.01.
        The degree is then chosen too, unless the problem has one.

    Raises
    ------
    InputError
        If a target cannot be reached. The other errors and arguments are those of :func:`solve`.
    """
    began, frozen = time.perf_counter(), frozen_copy(problem)
    if (target is None) == (data is None):
        raise InputError("a fit needs either a target or data to match, and not both.")
    if levels is not None and accuracy is not None:
        raise InputError("a fit takes either a level or an accuracy. Leave one out.")
    scale = choice("what is scaled", scale or default_scale(frozen), SCALES)
    probes = as_points(probes, frozen.has_units).tolist()
    shaking = _given(drive=drive, listen=listen)
    ringing = _given(
        signal=signal, start_at=start_at, time_step=time_step and as_time(frozen, "the time step", time_step)
    )
    if target is not None and (shaking or ringing):
        raise InputError(f"the {next(iter(shaking | ringing)).replace('_', ' ')} is for data, and not for a target.")
    can_follow_paths = solver != "active-set"
    goal = (
        Targets(problem, target, scale)
        if data is None
        else Measurements(problem, data, scale, can_follow_paths, shaking, ringing)
    )
    unknowns = Unknowns(problem, find, goal)
    _check_counts(goal, unknowns)

    wanted = Accuracy.of(_DEFAULT_ACCURACY if accuracy is None else accuracy).within(_LEAST_DOFS, _MOST_DOFS)
    if levels is None:
        # A fit solves many times on meshes of a few thousand dofs, where degree 4 does not pay.
        problem = with_arguments(problem, {"degree": chosen_degree(frozen, 1, MODEST_ACCURACY)})
    method = Method(solver, False, solver_parameters, options_prefix)
    task = FitTask(problem, goal, unknowns, probes, wanted.relative)
    with keeping(task.best):
        estimated, notes = run_task(
            task,
            _with_warnings,
            frozen_copy(problem),
            method,
            1 if levels is None else positive_integer("the number of levels", levels),
            wanted if levels is None else None,
        )
        solution = _typical_state(estimated, levels, method, goal.is_moving)
    account = goal.account if isinstance(goal, Measurements) else []
    solution.remarks = (*account, *solution.remarks)
    solution.notes = tuple(dict.fromkeys([*account, *solution.notes, *notes]))
    result = _recorded(estimated, problem, goal, unknowns, solution)
    result = replace(result, scaled_input=NamedScaling(frozen_copy(result.problem), scale).shown)
    aims = dict(zip(goal.names, goal.wanted.tolist(), strict=True)) if target else None
    file = os.path.abspath(data) if isinstance(data, str | os.PathLike) else None
    result.solution.inputs |= {"find": unknowns.names, "target": aims, "data": file}
    result.solution.seconds = largest(frozen.mesh.comm, np.array(time.perf_counter() - began))
    return result


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _check_counts(goal: Goal, unknowns: Unknowns) -> None:
    if len(goal.wanted) < len(unknowns.names):
        raise InputError(
            f"{len(goal.wanted)} value(s) cannot tell {listed(unknowns.names)} apart. Give one for each setting to "
            "find, at the least."
        )
    for name in unknowns.names:
        if isinstance(goal, Measurements) and name in goal.inputs:
            raise InputError(f"the {name} is a column of the data, so it cannot be found too.")


def _with_warnings(study: Study, result: Estimated) -> tuple[Estimated, list[str]]:
    for warning in result.answer.warnings:
        study.log.warn(warning)
    if not (other := result.other()) or other.solution is None:
        study.log.warn("no coarser level could be fitted, so the error of the mesh is not known. Use more levels.")
    return result, study.log.notes


def _typical_state(result: Estimated, levels: int | None, method: Method, is_moving: bool) -> Solution:
    """Solve on the last two meshes for the values that were found, which gives the state's own error bars."""
    problem, other = result.answer.details.typical, result.other()
    if levels is None:
        coarse = other.solution if other else None
        problem, levels = with_arguments(problem, {"mesh": (coarse or result.solution).mesh}), 2 if coarse else 1
    record = partial(concluded, is_moving=is_moving)
    return run_task(StateTask(), record, frozen_copy(problem), replace(method, stability=True), levels)


def _recorded(result: Estimated, problem: ObstacleProblem, goal: Goal, unknowns: Unknowns, solution: Solution) -> Fit:
    found: Found = result.answer.details
    best, bars = found.fits[-1][1], errors_by_name(result.readings)
    mesh = np.array([bars.get(name) for name in unknowns.names], dtype=float)

    def by_name(values: np.ndarray) -> dict[str, Any]:
        pairs = zip(unknowns.names, values.tolist(), strict=True)
        return {name: None if math.isnan(value) else value for name, value in pairs}

    trials = [
        {"dofs": dofs} | by_name(values) | dict(zip(goal.names, results.tolist(), strict=True))
        for dofs, each in found.fits
        for values, results in each.trials
        if isinstance(goal, Targets)
    ]
    return Fit(
        found=by_name(unknowns.values(best.x)),
        errors=by_name(found.scatter + mesh),
        scatter_errors=by_name(found.scatter),
        mesh_errors=by_name(mesh),
        rows=goal.rows(best.predicted),
        problem=unknowns.problem_at(problem, best.x),
        solution=solution,
        trials=trials,
    )
