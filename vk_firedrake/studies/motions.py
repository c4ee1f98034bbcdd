"""``transient``: the motion of a plate in time, as one input follows a signal."""

import copy
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from scipy.ndimage import maximum_filter1d

from ..analysis.quantities import blanks_by_name, errors_by_name, values_by_name
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.points import as_points
from ..inputs.signals import Driven, Signal, Timetable
from ..inputs.units import Units, with_unit
from ..inputs.values import finite, positive, positive_integer
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import EFFECT_LOADS, SCALES
from ..refinement.accuracy import Accuracy
from ..refinement.estimate import LEAST_BAR, Estimated
from ..runtime.parallel import Array, shared_failure
from ..tasks.following.scaled_input import Scaling
from ..tasks.storage import Storage
from ..tasks.study import Study
from ..tasks.transient.quantities import Overview, with_doubts_of_times
from ..tasks.transient.run import MAX_STEPS, History
from ..tasks.transient.start import Rest, check_can_move
from ..tasks.transient.task import OF_SHORTER, MotionDetails, TransientTask
from .result import Result
from .running import Method, concluded, run_task
from .scaled_constant import frozen_with_scaling

# Without an accuracy, the steps are chosen for this one.
_ACCURACY_OF_STEPS = 0.01
# A run solves hundreds of times on each mesh, so it starts and stops sooner than a solve does.
_LEAST_DOFS, _MOST_DOFS = 400, 40_000
# Two curves cross by chance. So the run is cut into so many parts, and a row gets the largest bar in five of them.
_PARTS = 100
# Between two fixed steps, a signal may be this part of its range off the straight line.
_MISSED = 0.25
_OF_WHOLE_RUN = ("first_touch", "displacement_min", "displacement_max")
_WITHOUT_BARS = ("time", "scale", "contact_vertices", "upper_contact_vertices", "lost_by_scheme")


@dataclass(frozen=True)
class Motion(Result):
    """The result of :func:`transient`.

    Attributes
    ----------
    rows : list of dict
        The columns of ``motion.csv``, from the start on.
    results : dict
        The extremes, the touches and the bounces, by their names in the summary. Each is an attribute too, such as
        ``first_touch`` or ``displacement_min``.
    errors : dict
        Their error bars, which count the steps as well as the mesh.
    solution : Solution
        The state at the end.
    times, solutions : sequence
        About a hundred states, evenly in time.
    ended_by : str or None
        What ended the run early, as in a sweep.
    """

    table_file = "motion.csv"
    heading = "The motion"
    heading_of_state = "When the stress is greatest"

    rows: list[dict[str, Any]]
    results: dict[str, Any]
    errors: dict[str, Any]
    solution: Solution
    times: list[float]
    solutions: Sequence[Solution]
    ended_by: str | None = None

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("results", ()):
            return self.results[name]
        raise AttributeError(f"'Motion' object has no attribute '{name}'")

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self.results | {"ended_by": self.ended_by}, self.errors

    def variant_columns(self) -> dict[str, Any]:
        ending = {"ended_by": self.ended_by} if self.ended_by else {}
        own = {name: self.results[name] for name in _OF_WHOLE_RUN}
        own |= {f"{name}_error": self.errors[name] for name in _OF_WHOLE_RUN}
        return own | super().variant_columns() | ending


def transient(
    problem: ObstacleProblem,
    until: Any,
    scale: str | fd.Constant | fd.Function | None = None,
    signal: Any = 1,
    *,
    start_at: float = 0,
    time_step: Any = None,
    probes: Any = (),
    levels: int = 1,
    accuracy: Any = None,
    keep_in: str | os.PathLike | None = None,
    resume: bool = False,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Motion:
    """Follow the plate in time, from rest, while a factor on one input follows a signal.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at the factor 1. A physical one needs a density.
    until : float or str
        The time at which the run ends.
    scale : str, Constant or Function, optional
        What is multiplied, as in :func:`sweep`. By default it is the voltage if there is one, and otherwise the load.
    signal : float, str, path, mapping or callable
        The factor after t = 0: a number, a formula in ``t``, a table with the columns ``time`` and ``scale``, or a
        function of the time. A formula or a table may give the scaled input itself instead. By default it is a step.
    start_at : float
        The factor at which the plate rests until t = 0. It gets there slowly.
    time_step : float or str, optional
        Fixes the step, which is otherwise chosen for the accuracy, or for 1% without one.
    accuracy : float, optional
        Refine beyond ``levels`` until the extremes of the deflection and the first touch have this relative error.

    Notes
    -----
    The other arguments and the errors are those of :func:`sweep`.
    """
    levels = positive_integer("the number of levels", levels)
    frozen, scaling = moving_problem(problem, scale)
    until = as_time(frozen, "the time to run until", until)
    if time_step is not None:
        time_step = as_time(frozen, "the time step", time_step)
        if not 2 <= until / time_step <= MAX_STEPS:
            raise InputError(
                f"a run has from 2 to {MAX_STEPS:,} steps, but this time step gives {until / time_step:.3g}."
            )
    with shared_failure(frozen.mesh.comm):
        timetable = Timetable(signal_for(frozen, scaling, signal), finite("the factor to start at", start_at), until)
    probes = as_points(probes, frozen.has_units)
    task = replace(
        transient_task(frozen, scaling, timetable, time_step, probes), storage=Storage.of(keep_in, resume, "run")
    )
    if time_step is not None and timetable.missed_by(time_step) > _MISSED:
        raise InputError(
            "the signal changes too fast for this time step, which would pass over a part of it. Give a shorter step, "
            "or none, or write a sudden change as a jump."
        )
    if accuracy is not None:
        accuracy = Accuracy.of(accuracy).within(_LEAST_DOFS, _MOST_DOFS)
        task = replace(task, accuracy=accuracy.relative)
    return run_task(
        task,
        partial(_recorded, scaling),
        frozen,
        Method("auto", False, solver_parameters, options_prefix),
        levels,
        accuracy,
        **scaling.inputs,
        until=until,
        signal=timetable.signal.description,
        start_at=timetable.start,
        time_step=time_step,
        probes=probes.tolist(),
    )


def default_scale(problem: FrozenProblem) -> str:
    """Return the name of an effect's own load, such as the voltage, if there is one, and otherwise the load's.

    A layer's voltage counts only if there is no load.
    """
    of_effects = {name: settings for name, settings in SCALES.items() if set(settings) & set(EFFECT_LOADS)}
    given = (name for name, settings in of_effects.items() if problem.has(*set(settings) & set(EFFECT_LOADS)))
    of_layers = (name for name, settings in of_effects.items() if problem.has(*settings))
    return next(given, "load" if problem.has(*SCALES["load"]) else next(of_layers, "load"))


def moving_problem(problem: ObstacleProblem, scale: Any) -> tuple[FrozenProblem, Scaling]:
    """Return a problem's data for a motion in time, and the input that the signal multiplies."""
    scale = default_scale(frozen_copy(problem)) if scale is None else scale
    frozen, scaling = frozen_with_scaling(problem, scale, "what the signal scales")
    check_can_move(frozen)
    if frozen.has_stress_function and frozen.coupling == "auto":
        # A run could outgrow the paper's coupling at any time, and would have to begin again.
        frozen = copy.copy(frozen)
        frozen.coupling = "conservative"
    return frozen, scaling


def as_time(problem: FrozenProblem, label: str, given: Any) -> float:
    """Return a time in the problem's units."""
    units = Units()
    units.record("the problem", "its other values", problem.has_units)
    time = positive(label, units.number(label, given, "time"))
    units.settle()
    return time


def signal_for(problem: FrozenProblem, scaling: Scaling, given: Any) -> Signal:
    """Return the signal that an argument gives for a scaled input."""
    return Signal.of(given, Driven(*scaling.shown[:3]), problem.has_units)


def transient_task(
    problem: FrozenProblem, scaling: Scaling, timetable: Timetable, time_step: float | None, probes: Any
) -> TransientTask:
    """Return the task of following a signal, or raise an InputError if the plate cannot."""
    if not timetable.range:
        raise InputError(
            f"the signal stays at the factor {timetable.start:g} that the plate starts at, so nothing moves."
        )
    check_no_jump(scaling, timetable)
    rest = Rest(problem, scaling, timetable.start, max(timetable.greatest, timetable.least, key=abs))
    return TransientTask(rest, timetable, time_step, _ACCURACY_OF_STEPS, np.reshape(probes, (-1, 2)), Storage())


def check_no_jump(scaling: Scaling, timetable: Timetable) -> None:
    """Raise an InputError if a signal would make an obstacle jump."""
    if scaling.shown.moves_obstacle and not timetable.is_continuous:
        raise InputError(
            "an obstacle cannot jump, since it would strike the plate at no finite speed. Give a signal without jumps, "
            "which begins at the factor that the plate starts at."
        )


class _Frames(Sequence[Solution]):
    """Each solution is a copy, so that the fields which are derived from it do not pile up."""

    def __init__(self, solutions: Sequence[Solution]) -> None:
        self._solutions = solutions

    def __len__(self) -> int:
        return len(self._solutions)

    def __getitem__(self, index: Any) -> Any:
        found = self._solutions[index]
        return [copy.copy(each) for each in found] if isinstance(index, slice) else copy.copy(found)


def _recorded(scaling: Scaling, study: Study, result: Estimated) -> Motion:
    details: MotionDetails = result.answer.details
    history = details.history
    if study.problem.modes:
        study.log.warn("a plate in motion has no modes, so none are given. They belong to solve.")
    solution = concluded(study, result, is_moving=True)
    remarks = list(_remarks(details, study.problem))
    solution.remarks, solution.notes = (*solution.remarks, *remarks), (*solution.notes, *remarks)
    readings = with_doubts_of_times(result.readings, Overview(history))
    bars = {f"{name}_error": bar for name, bar in _bars(result, scaling.shown.setting).items()}
    return Motion(
        rows=[row | {name: bar[index] for name, bar in bars.items()} for index, row in enumerate(history.rows)],
        results=blanks_by_name(Overview) | values_by_name(readings),
        errors=blanks_by_name(Overview) | errors_by_name(readings),
        solution=solution,
        times=[frame.time for frame in history.frames],
        solutions=_Frames(details.solutions),
        ended_by=history.tally.ended_by.name if history.tally.ended_by else None,
        readings=readings,
        scaled_input=scaling.shown,
        featured=result.featured,
    )


def _remarks(details: MotionDetails, problem: FrozenProblem) -> Iterator[str]:
    loss_factor, has_units = problem.loss_factor, problem.has_units
    is_loose = problem.is_loose and not (problem.is_stopped[0] or problem.floats)
    last, ended_by = details.history.rows[-1], details.history.tally.ended_by
    if is_loose:
        yield "No edge or support holds this plate, so it starts at rest on what carries it, and is not dropped."
    if ended_by:
        yield f"The run ends at {with_unit(last['time'], 'time', has_units)}, where {ended_by.event}."
    if last["lost_in_impacts"] > 0:
        yield "The force of an impact on a rigid obstacle has no limit as the steps get shorter. Go by its impulse."
    if loss_factor:
        frequency = with_unit(details.damping / loss_factor / (2 * math.pi), "frequency", has_units)
        yield f"The loss factor is matched at {frequency}. A higher mode decays in the same time, so its Q is higher."


def _bars(result: Estimated, scaled: str) -> dict[str, list[float | None]]:
    """Return the bars of the rows: the change from the coarser mesh, and that from longer steps."""
    history, doubts, other = result.answer.details.history, result.answer.details.doubts, result.other()
    names = [name for name in history.rows[0] if name not in (*_WITHOUT_BARS, scaled)]
    if doubts is None or other is None or other.details is None:
        return {name: [None] * len(history.rows) for name in names}
    times, bars = history.column("time"), {}
    parts = (_PARTS * times / times[-1]).astype(int)

    def curve(run: History, name: str) -> Array:
        return np.interp(times, run.column("time"), run.column(name))

    for name in names:
        values = history.column(name)
        bar = result.factor * np.abs(values - curve(other.details.history, name))
        bar += OF_SHORTER * np.abs(curve(doubts.shorter, name) - curve(doubts.longer, name))
        by_part = np.zeros(_PARTS + 1)
        np.maximum.at(by_part, parts, bar)
        bar = maximum_filter1d(by_part, 5)[parts]
        bars[name] = np.maximum(bar, max(LEAST_BAR, result.doubt) * np.abs(values).max()).tolist()
    return bars
