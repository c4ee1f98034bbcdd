"""``fit``: the settings that meet a target, or that match a measured curve."""

import itertools
import logging
import math
import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ..analysis import least_squares
from ..analysis.error_bars import error_bar
from ..analysis.solution import Solution
from ..errors import InputError, NotConvergedError, PlateWarning, warn
from ..inputs.points import as_points
from ..inputs.values import choice, positive_integer
from ..model.arguments import with_arguments
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import EFFECT_LOADS, SCALES
from ..runtime.parallel import Array, largest
from .accuracy import LEAST_DOFS, adaptivity_pays, can_grow, checked_accuracy
from .adaptivity import adapt
from .choices import MODEST_ACCURACY, chosen_degree
from .goals import Goal, Measurements, Solving, Targets
from .quantities import is_event
from .search import REACH, Best, Unknowns, search
from .single import solve
from .study import Tabulated, logger
from .task import Finding

_DEFAULT_ACCURACY = 0.01
# A fit solves dozens of times on each mesh, so it starts on a smaller one than a solve does, and stops sooner.
_FIRST_DOFS, _MOST_DOFS = 120, 120_000
# A target is met within this part of it, and a curve whose misfit is larger than the second has another shape.
_MET, _POOR = 3e-3, 0.05
# An event is located only so well, however fine the mesh.
_EVENT_RESOLUTION = 5e-4


@dataclass(frozen=True)
class Fit(Tabulated):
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

    found: dict[str, float]
    errors: dict[str, float | None]
    scatter_errors: dict[str, float | None]
    mesh_errors: dict[str, float | None]
    rows: list[dict[str, Any]]
    problem: ObstacleProblem
    solution: Solution
    trials: list[dict[str, Any]]


@no_annotations
def fit(
    problem: ObstacleProblem,
    find: str | Sequence[str],
    *,
    target: Mapping[str, Any] | None = None,
    data: str | os.PathLike | Mapping[str, Sequence[float]] | None = None,
    scale: str | None = None,
    probes: Any = (),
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
        The settings to find. Each must be one number.
    target : mapping, optional
        A value for some columns of ``path.csv``, or for ``first_touch``, ``stability_loss``, ``end`` or ``jump_1``.
        That of an event is its scale or, if it has a unit, the value that the scaled input has there.
    data : path or mapping, optional
        In place of a target: a table whose columns are settings and results, named as in ``path.csv``.
    scale : str, optional
        What the path of an event multiplies, or a column ``scale``. By default it is the voltage if there is one,
        and otherwise the load.
    probes : list of (x, y)
        The points that names such as ``probe_1_displacement`` mean.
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
    unknowns = Unknowns(problem, find)
    scale = choice("what is scaled", scale or next(filter(frozen.has, EFFECT_LOADS), "load"), SCALES)
    options = {"solver": solver, "solver_parameters": solver_parameters, "options_prefix": options_prefix}
    solving = Solving(scale, as_points(probes, frozen.has_units).tolist(), options)
    goal = Measurements(problem, data, solving) if target is None else Targets(problem, target, solving)
    _check_counts(goal, unknowns)

    if levels is None:
        # A fit solves many times on meshes of a few thousand dofs, where degree 4 does not pay.
        problem = with_arguments(problem, {"degree": chosen_degree(frozen, 1, MODEST_ACCURACY)})
    fitting = _Fitting(problem, goal, unknowns, options)
    if levels is None:
        fitting.to_accuracy(checked_accuracy(_DEFAULT_ACCURACY if accuracy is None else accuracy))
    else:
        fitting.on_levels(positive_integer("the number of levels", levels))
    result = fitting.result()
    aims = dict(zip(goal.names, goal.wanted.tolist(), strict=True)) if target else None
    file = os.path.abspath(data) if isinstance(data, str | os.PathLike) else None
    result.solution.inputs |= {"find": unknowns.names, "target": aims, "data": file}
    result.solution.seconds = largest(frozen.mesh.comm, np.array(time.perf_counter() - began))
    return result


def _check_counts(goal: Goal, unknowns: Unknowns) -> None:
    if len(goal.wanted) < len(unknowns.names):
        raise InputError(
            f"{len(goal.wanted)} value(s) cannot tell {_listed(unknowns.names)} apart. Give one for each setting to "
            "find, at the least."
        )
    for name in unknowns.names:
        if isinstance(goal, Measurements) and name in goal.inputs:
            raise InputError(f"the {name} is a column of the data, so it cannot be found too.")


class _Fitting:
    """Fits on one mesh after another. Each starts from the last one's values, and their changes give the error bars."""

    def __init__(self, problem: ObstacleProblem, goal: Goal, unknowns: Unknowns, options: dict[str, Any]) -> None:
        self._problem, self._goal, self._unknowns, self._options = problem, goal, unknowns, options
        self._fits: list[tuple[int, Best]] = []
        self._notes: list[str] = []
        # The last mesh is either a uniform level, or was refined from that level to so many dofs.
        self._level, self._graded_dofs = 1, 0

    def on_levels(self, levels: int) -> None:
        """Fit on a level, and on the two before it."""
        for self._level in range(max(levels - 2, 1), levels + 1):
            try:
                self._fit_on(self._problem, self._level)
                self._check_met()
            except (InputError, NotConvergedError):
                # A coarse mesh may be too stiff for the target, or have too few dofs for the modes.
                if self._level == levels:
                    raise
                self._fits.clear()

    def to_accuracy(self, accuracy: float) -> None:
        """Fit on meshes that each have about four times the dofs of the last, graded where that pays."""
        for self._level in itertools.count(1):
            if (dofs := self._dofs(self._problem, self._level)) >= _FIRST_DOFS:
                try:
                    self._fit_on(self._problem, self._level)
                    break
                except (InputError, NotConvergedError):
                    # So coarse a mesh may have too few dofs for the modes, or miss a load.
                    if dofs >= 4 * _FIRST_DOFS:
                        raise
        while True:
            dofs = self._fits[-1][0]
            if dofs >= LEAST_DOFS:
                self._check_met()
                # Two meshes may agree by chance.
                if len(self._fits) > 2 and self._is_accurate(accuracy):
                    return
            with _quietly():
                state = self._state(self._graded_dofs)
                if 4 * dofs > _MOST_DOFS or not can_grow(state, 4):
                    self._notes.append(
                        f"the accuracy {accuracy:g} was not reached with {dofs} dofs, the most that a fit takes."
                    )
                    return
                if self._graded_dofs or adaptivity_pays(Finding(state), math.inf):
                    self._graded_dofs = round(3.4 * dofs)
                    mesh = self._state(self._graded_dofs).mesh
                    problem, levels = with_arguments(self._problem, {"mesh": mesh}), 1
                else:
                    self._level += 1
                    problem, levels = self._problem, self._level
            self._fit_on(problem, levels)

    @staticmethod
    def _dofs(problem: ObstacleProblem, levels: int) -> int:
        """Return about how many dofs a level has."""
        return round(
            problem.dofs_per_cell * problem.mesh.comm.allreduce(problem.mesh.cell_set.size) * 4 ** (levels - 1)
        )

    def _fit_on(self, problem: ObstacleProblem, levels: int) -> None:
        start = self._fits[-1][1].x if self._fits else np.ones(len(self._unknowns.names))
        with _quietly():
            best = search(self._goal, self._unknowns, problem, levels, start, self._known_jacobian())
        self._fits.append((self._dofs(problem, levels), best))
        logger.info("about %7d dofs: %3d trials, %s", self._fits[-1][0], len(best.trials), self._described(best))

    def _known_jacobian(self) -> Array | None:
        """Return the last mesh's Jacobian if it hardly differs from the one before. That spares some solves."""
        if len(self._fits) < 2:
            return None
        before, last = (best.jacobian for _, best in self._fits[-2:])
        has_settled = np.linalg.norm(last - before, axis=0) <= 0.03 * np.linalg.norm(last, axis=0)
        return last if has_settled.all() else None

    def _described(self, best: Best) -> str:
        values = zip(self._unknowns.names, self._unknowns.values(best.x), strict=True)
        return ", ".join(f"{name} {value:.6g}" for name, value in values)

    def _state(self, graded_dofs: int) -> Solution:
        """Return the goal's typical state at the latest values, on the uniform level or refined to so many dofs."""
        best = self._fits[-1][1]
        problem = self._goal.typical(self._unknowns.problem_at(self._problem, best.x), best.predicted)
        if graded_dofs:
            return adapt(problem, max_dofs=graded_dofs, levels=self._level, **self._options).solution
        return solve(problem, self._level, **self._options)

    def _check_met(self) -> None:
        best, goal = self._fits[-1][1], self._goal
        worst = int(np.argmax(np.abs(best.residuals)))
        if isinstance(goal, Measurements) or abs(best.residuals[worst]) <= _MET:
            return
        if np.abs(best.jacobian[worst]).max() < 1e-4:
            cause = (
                "There it does not change with what is to be found: start from other values, or find another setting"
            )
        elif self._at_limits(best):
            cause = f"The search ends there: at a factor of {REACH} from its start, or at the setting's own limit"
        elif len(goal.wanted) > len(best.x):
            cause = "There are more targets than settings to find"
        else:
            cause = "No value near that does better, though one far from it may"
        raise InputError(
            f"the target {goal.names[worst]} = {goal.wanted[worst]:.6g} cannot be reached. The nearest is "
            f"{best.predicted[worst]:.6g}, with {self._described(best)}. {cause}."
        )

    def _at_limits(self, best: Best) -> list[str]:
        is_near = np.abs(self._unknowns.bounds - best.x).min(axis=0) < 0.01
        return [name for name, near in zip(self._unknowns.names, is_near, strict=True) if near]

    def _errors(self) -> tuple[Array, Array]:
        """Return what the scatter and the mesh leave of each value. NaN stands for what cannot be told."""
        best, goal = self._fits[-1][1], self._goal
        values = np.transpose([self._unknowns.values(each.x) for _, each in self._fits])
        mesh, slopes = np.array([error_bar(each) for each in values], dtype=float), self._unknowns.slopes(best.x)
        follows = slopes[:, None] * np.abs(least_squares.response(best.jacobian))
        if len(self._fits) > 1:
            # One value can stand still from mesh to mesh by chance, if the changes of the results cancel in it.
            changes = goal.residuals(best.trials[0][1]) - self._fits[-2][1].residuals
            mesh = np.maximum(mesh, follows @ np.abs(changes))
        if isinstance(goal, Measurements):
            # The noise of a column may be the same in each row, or in proportion to the values.
            sizes = np.array([np.abs(goal.wanted[np.equal(goal.names, name)]).max() for name in goal.measured])
            even = sizes[[list(goal.measured).index(name) for name in goal.names]]
            shapes = [even, np.abs(goal.wanted)] if goal.stated is None else [goal.stated]
            stated = None if goal.stated is None else goal.stated / goal.noise
            shapes = [shape / goal.noise for shape in shapes]
            scatter = slopes * least_squares.scatter_errors(best.jacobian, best.residuals, shapes, stated)
        else:
            missed = np.abs(best.residuals) + _EVENT_RESOLUTION * np.array([is_event(name) for name in goal.names])
            scatter, mesh = 0 * slopes, mesh + follows @ missed
        undetermined = least_squares.without_effect(best.jacobian) + least_squares.inseparable(best.jacobian)
        scatter[undetermined] = mesh[undetermined] = np.nan
        return scatter, mesh

    def _sizes(self) -> Array:
        """Return what each value's error is measured against. One near zero is measured against its start."""
        return np.maximum(
            np.abs(self._unknowns.values(self._fits[-1][1].x)), self._unknowns.slopes(self._fits[-1][1].x) / 10
        )

    def _is_accurate(self, accuracy: float) -> bool:
        scatter, mesh = self._errors()
        # A mesh that is much better than the data gains nothing.
        return not (mesh > np.maximum(accuracy * self._sizes(), scatter / 2)).any()

    def _doubts(self, scatter: Array) -> Iterator[str]:
        best, goal, names = self._fits[-1][1], self._goal, np.array(self._unknowns.names)
        what = "data" if isinstance(goal, Measurements) else "targets"
        if idle := least_squares.without_effect(best.jacobian):
            yield f"the {what} do not depend on {_listed(names[idle])}, which is therefore not found."
        vague = np.flatnonzero(scatter > self._sizes() / 2).tolist()
        if tied := least_squares.inseparable(best.jacobian) or vague * (len(vague) > 1):
            yield (
                f"the {what} cannot tell {_listed(names[tied])} apart: a change in one is made up for by another. Fix "
                "one of them, or add another result or a wider range of loads."
            )
        elif vague:
            yield f"the data hardly determine {_listed(names[vague])}, beside their scatter."
        if not isinstance(goal, Measurements):
            return
        if (misfit := math.sqrt(np.mean(best.residuals**2))) > _POOR:
            yield (
                f"the best fit still misses the data by {misfit:.0%}. Unless that is their noise, the uncertainties "
                "mean little: check the signs, the units and the supports, or start from other values."
            )
        if len(goal.wanted) == len(names) and goal.stated is None:
            yield "there are only as many values as settings to find, so the uncertainties leave out their scatter."
        if limited := self._at_limits(best):
            yield f"the search ended at the limit of its range for {_listed(limited)}. Start from other values."
        elif not best.has_settled:
            yield "the search had not settled when it ran out of steps. Run it again from the values that it found."

    def result(self) -> Fit:
        """Return the last fit, with its warnings."""
        best, names = self._fits[-1][1], self._unknowns.names
        scatter, mesh = self._errors()
        solution = self._state(self._graded_dofs)
        notes = [*self._notes, *self._doubts(scatter)]
        if len(self._fits) == 1:
            notes.append("no coarser level could be fitted, so the error of the mesh is not known. Use more levels.")
        for note in notes:
            warn(note)
        solution.notes = (*solution.notes, *notes)

        def by_name(values: Array) -> dict[str, Any]:
            return {
                name: None if math.isnan(value) else value for name, value in zip(names, values.tolist(), strict=True)
            }

        trials = [
            {"dofs": dofs} | by_name(values) | dict(zip(self._goal.names, results.tolist(), strict=True))
            for dofs, each in self._fits
            for values, results in each.trials
            if isinstance(self._goal, Targets)
        ]
        return Fit(
            found=by_name(self._unknowns.values(best.x)),
            errors=by_name(scatter + mesh),
            scatter_errors=by_name(scatter),
            mesh_errors=by_name(mesh),
            rows=self._goal.rows(best.predicted),
            problem=self._unknowns.problem_at(self._problem, best.x),
            solution=solution,
            trials=trials,
        )


def _listed(names: Any) -> str:
    *first, last = (f"the {name}" for name in names)
    return f"{', '.join(first)} and {last}" if first else last


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the progress and the warnings of trial solves. Those that still hold come with the last solve."""
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            yield
    finally:
        logger.setLevel(level)
