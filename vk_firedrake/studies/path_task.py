"""The task of following the solution as one input goes up and down."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.error_bars import error_bars
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..discrete.terms.plate_term import Breakdown
from ..errors import InputError, NotConvergedError
from ..inputs.fields import Field
from ..model.frozen import FrozenProblem
from ..model.settings import SCALES
from ..runtime.memory import free_garbage
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .levels import Levels
from .load_path import LoadPath, Point
from .loading import barely_loaded, before_scaling, solve_coarser_levels
from .plate_solver import PlateSolver
from .stored import StoredSteps
from .study import Study, Tabulated, keeping
from .task import Finding, Task

# Jumps on two levels are taken for the same if their scales are this close.
_SAME_JUMP = 0.2
# The bar of a scale that goes up and down with the level, as a multiple of its largest change.
_CANCELLING = 1.8

_REPORTED = (
    *("displacement_min", "displacement_max", "contact_force", "contact_area", "contact_vertices"),
    *("upper_contact_force", "upper_contact_area", "stability_margin", "energy", "total_load"),
)


@dataclass(frozen=True)
class Sweep(Tabulated):
    """The result of :func:`sweep`.

    Attributes
    ----------
    scaled : str
        The input that was multiplied.
    rows : list of dict
        One per step, with the columns of ``path.csv``.
    first_touch : float or None
        The scale at which the plate first touches an obstacle: 0 if it always does, None if it never does.
    stability_loss : float or None
        The first scale at which the path ceases to be stable, to 0.1%, if it does.
    solution : Solution
        The solution at the last step.
    jumps : list of float
        The scale of each jump to another branch, in the path's order.
    solutions : sequence of Solution
        One per step. Each is read when it is asked for, from a file that stays open for that. Collective.
    trace : list of dict
        The rows, with further ones at the start and on both sides of each event.
    errors : dict
        The estimated absolute errors of the events' scales.
    end : float or None
        The scale at which the plate leaves the range of the model, if it does. The last row is just before it.
    ended_by : str or None
        What happens there: ``"short circuit"`` on a bare electrode, ``"release"`` from an electrode that was all
        that held the plate, or ``"collapse"`` under an edge force.
    """

    scaled: str
    rows: list[dict[str, Any]]
    first_touch: float | None
    stability_loss: float | None
    solution: Solution
    jumps: list[float] = field(default_factory=list)
    solutions: Sequence[Solution] = ()
    trace: list[dict[str, Any]] = field(default_factory=list)
    errors: dict[str, Any] = field(default_factory=dict)
    end: float | None = None
    ended_by: str | None = None

    @property
    def events(self) -> dict[str, Any]:
        """The first touch, the loss of stability, the jumps and any early end, by name."""
        events = {"first_touch": self.first_touch, "stability_loss": self.stability_loss, "jumps": self.jumps}
        if self.end is not None:
            events["end"] = self.end
        return events


@dataclass(frozen=True)
class Course:
    """Where a sweep goes, and what it keeps.

    The input that is ``scaled`` gets a factor, which goes from 0 through the ``ends`` of the legs. A row is recorded at
    each of the ``factors``.
    """

    scaled: str
    ends: list[float]
    factors: list[float]
    probes: list
    directory: Path | None
    resume: bool

    @property
    def span(self) -> float:
        """The largest magnitude of the factor."""
        return max(map(abs, self.ends))

    @property
    def first(self) -> float:
        """A tiny factor, which puts the path on the branch that starts at zero."""
        return math.copysign(1e-7 * self.span, self.ends[0])

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        """Return a mesh's data at a factor."""
        return discrete.scaled(SCALES[self.scaled], factor)


class PathTask(Task[Sweep]):
    """Each mesh follows the whole path. Only the last stops at every step, and records it."""

    def __init__(self, study: Study, course: Course) -> None:
        super().__init__(study)
        self._course, self._start = course, Start()
        self._resumed: StoredSteps | None = None
        # What the last call of finish recorded, for the answer.
        self._rows: list[dict[str, Any]] = []
        self._trace: list[dict[str, Any]] = []
        self._solutions: Sequence[Solution] = ()
        self._has_bars = False

    def levels(self, number: int) -> Levels:
        course = self._course

        def extremes(discrete: Discretisation) -> list[Discretisation]:
            return [course.data(discrete, end) for end in sorted({min(course.ends), max(course.ends)}) if end]

        levels = Levels(self.study, number, extremes, may_let_go=course.scaled == "load")
        check_start(course.data(levels[-1], course.first), course.scaled)
        if course.resume:
            self._resumed = StoredSteps(self.study, partial(course.data, levels[-1]), course.directory, resume=True)
        return levels

    def lead_up(self, levels: Levels) -> list[Finding]:
        def at_start(discrete: Discretisation) -> Discretisation:
            return barely_loaded(self._course.data(discrete, self._course.first))

        def follow_path(plate: PlateSolver, discrete: Discretisation, start: Result) -> Finding | None:
            path, _ = self._begin(plate, discrete, Start(start.state.u), rough=True)
            for end in self._course.ends:
                path.move_to(end)
            solution = plate.unchecked(path.last.result)
            return None if solution is None else Finding(solution, path.events)

        self._start, findings = solve_coarser_levels(self.study, levels, follow_path, data=at_start)
        return findings

    def attempt(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        path = self._begin_or_refuse(plate)
        states: list[Solution | None] = []
        for end in self._course.ends:
            states += [plate.unchecked(event.result) for event in path.events_until(end)]
            states.append(plate.unchecked(path.last.result))
        plate.logged(path.last.result)
        on_the_way = [state for state in states[:-1] if state is not None]
        return replace(self._finding(plate, path, coarser), on_the_way=on_the_way)

    def finish(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        course, stored = self._course, self._resumed
        if stored is None:
            stored = StoredSteps(self.study, partial(course.data, plate.discrete), course.directory, resume=False)
        earlier = [stored.record(index) for index in range(len(stored))]
        self._solutions, self._has_bars = stored, bool(coarser)
        self._rows = [record["row"] for record in earlier]
        self._trace = [point for record in earlier for point in record["trace"]]

        with keeping(self._rows):
            if earlier:
                path = self._take_up(plate, stored, earlier[-1])
            else:
                path = self._begin_or_refuse(plate)
                self._trace.append(self._row(0.0, plate.solution(plate.logged(path.last.result), is_start=True)))
            for factor in course.factors[len(earlier) :]:
                if path.end is None:
                    self._record_step(plate, path, factor, stored)
            return self._finding(plate, path, coarser)

    def _record_step(self, plate: PlateSolver, path: LoadPath, factor: float, stored: StoredSteps) -> None:
        """Move to the next factor, and keep its row and its solution. The events on the way join the trace."""
        # The first step's part of the trace includes the start.
        already_stored = len(self._trace) if self._rows else 0
        with log_stage("vk: solve"):
            for event in path.events_until(factor):
                self._trace.append(self._row(event.factor, plate.solution(event.result)))
        solution = plate.solution(plate.logged(path.last.result))
        _check_arrival(path, factor, solution)
        row = self._row(path.last.factor, solution)
        self._trace.append(row)
        stored.append(solution, {"row": row, "trace": self._trace[already_stored:], "events": path.events})
        self._rows.append(row)
        free_garbage(solution.mesh.comm)

    def _row(self, factor: float, solution: Solution) -> dict[str, Any]:
        """Return a row of ``path.csv``, whose column ``scale`` is the factor."""
        row = {"scale": factor, "deflection": max(solution.displacement_min, solution.displacement_max, key=abs)}
        row |= {name: getattr(solution, name) for name in _REPORTED}
        row |= scaled_column(self.study.problem, self._course.scaled, factor)
        return row | solution.details(self._course.probes)

    def move_on(self, discrete: Discretisation, finer: Discretisation) -> None:
        self._start = Start()

    def answer(self, finding: Finding) -> Sweep:
        events, log = finding.events, self.study.log
        lone = [
            f"{jump:.4g}" for jump, bar in zip(events["jumps"], finding.errors["jumps"], strict=True) if bar is None
        ]
        if lone and self._has_bars:
            log.warn(
                f"the jumps at the scales {', '.join(lone)} are not on the coarser level. They may belong to the mesh, "
                "as when contact spreads from vertex to vertex: use more levels."
            )
        breakdown = events["ended_by"]
        if remarks := " ".join(_remarks(events)):
            log.remark(remarks)
        return Sweep(
            scaled=self._course.scaled,
            rows=self._rows,
            first_touch=events["first_touch"],
            stability_loss=events["stability_loss"],
            solution=self.study.concluded(finding.solution),
            jumps=events["jumps"],
            solutions=self._solutions,
            trace=self._trace,
            errors=finding.errors,
            end=events["end"],
            ended_by=breakdown.name if breakdown else None,
        )

    def _begin(
        self, plate: PlateSolver, discrete: Discretisation, start: Start, rough: bool = False
    ) -> tuple[LoadPath, Breakdown | None]:
        """Apply everything but the scaled input. Return the path from there, and any breakdown on the way there."""
        course = self._course
        result, breakdown = before_scaling(plate, course.data(discrete, course.first), course.scaled, start)
        first = Point(course.first, result)
        return LoadPath(plate, partial(course.data, discrete), first, course.span, rough=rough), breakdown

    def _begin_or_refuse(self, plate: PlateSolver) -> LoadPath:
        path, breakdown = self._begin(plate, plate.discrete, self._start)
        breakdown = breakdown or path.ended_by
        if breakdown:
            raise InputError(f"before the sweep begins, {breakdown.event}. Change the inputs that it does not scale.")
        return path

    def _take_up(self, plate: PlateSolver, steps: StoredSteps, last_record: dict[str, Any]) -> LoadPath:
        """Return the path at the last stored step."""
        _check_terms(plate, steps, self._course.directory)
        data, factor = partial(self._course.data, plate.discrete), last_record["row"]["scale"]
        plate.energy.use_data(data(factor))
        path = LoadPath(
            plate, data, Point(factor, plate.solve(Start(steps[-1].unknowns.u), stability=True)), self._course.span
        )
        path.restore(last_record["events"])
        return path

    def _finding(self, plate: PlateSolver, path: LoadPath, coarser: Sequence[Finding]) -> Finding:
        # A coarser mesh whose path ended in another way has no state to compare the last one with.
        alike = [finding.solution for finding in coarser if finding.events["ended_by"] == path.ended_by]
        errors = _event_errors([*(finding.events for finding in coarser), path.events])
        return Finding(plate.solution(path.last.result, alike), path.events, errors)


def _remarks(events: dict[str, Any]) -> Iterator[str]:
    """Yield what a table of the events does not tell."""
    loss = events["stability_loss"]
    if events["near_loss"] is not None:
        yield (
            f"Near the scale {events['near_loss']:.3g} the margin almost vanishes, and the plate turns to another "
            "shape without a jump. A plate with exact symmetry, on a mesh that has it too, would buckle there."
        )
    if loss is not None and loss not in events["jumps"] and loss != events["end"]:
        yield (
            f"At the scale {loss:.4g} the plate leaves its shape without a jump: it buckles, and breaks a symmetry. "
            "Where the new shape has mirror images, an imperfection would choose between them."
        )
    if events["ended_by"]:
        yield f"The sweep ends at the scale {events['end']:.4g}, where {events['ended_by'].event}."


def _check_arrival(path: LoadPath, factor: float, solution: Solution) -> None:
    """Raise a NotConvergedError if the solver gave up short of a step, although its last state is a solution."""
    if path.end is None and path.last.factor != factor:
        raise NotConvergedError(
            f"the sweep did not get beyond the scale {path.last.factor:.6g}: {path.last.result.outcome.value}.",
            solution,
        )


def check_start(discrete: Discretisation, scale: str) -> None:
    """Raise an InputError if the plate is held at the ends of the sweep, but not where it starts."""
    try:
        discrete.check_carried()
    except InputError as error:
        name = scale.replace("-", " ")
        raise InputError(
            f"a sweep starts without the {name}, and then {error} If only the {name} holds the plate, sweep the load."
        ) from None


def _check_terms(plate: PlateSolver, steps: StoredSteps, directory: Path | None) -> None:
    """Raise an InputError unless each stored step is still a solution, with the same energy.

    Users' own terms are functions, which no digest of the settings can compare.
    """
    if not plate.study.problem.terms:
        return
    for stored in steps:
        plate.energy.use_data(stored.discretisation)
        plate.minimiser.work.restart(ACCURACY)
        state = plate.energy(stored.unknowns.u)
        plate.minimiser.work.stiffen(state)
        residuals = plate.checked(state)[0]
        change = abs(state.energy - stored.energy / plate.study.problem.material.energy_unit)
        has_same_energy = change <= 1e-9 * sum(abs(share.value) for share in state.shares.values())
        # The metric may be fitted differently now, which changes the residual by a small factor.
        if not (has_same_energy and residuals.equilibrium <= 10 * residuals.tolerance):
            raise InputError(
                f"the unfinished sweep in '{directory}' had other terms. Give the same ones to resume it, or start "
                "afresh without resuming."
            )


def event_bar(scales: list[float | None]) -> float | None:
    """Return the error bar of an event, given its scale on up to three meshes, or None where it did not happen."""
    found = error_bars([{"scale": scale} for scale in scales])["scale"]
    if not found:
        return found
    known = np.array([scale for scale in scales[-3:] if scale is not None])
    changes = np.diff(known)
    if changes[0] * changes[-1] < 0:
        # Errors of both signs are at work, as of bending and of stretching, and may have cancelled on these meshes.
        found = max(found, _CANCELLING * np.abs(changes).max())
    # An event is located only so well, however fine the mesh.
    return float(found + 5e-4 * abs(known[-1]))


def _event_errors(levels: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the bars of the last level's events. A jump is compared with the nearest on each coarser level."""

    def nearest(jump: float, others: list[float]) -> float | None:
        return min(
            (other for other in others if abs(other - jump) < _SAME_JUMP * abs(jump)),
            key=lambda other: abs(other - jump),
            default=None,
        )

    jumps = [event_bar([nearest(jump, level["jumps"]) for level in levels]) for jump in levels[-1]["jumps"]]
    names = ["first_touch", "stability_loss"]
    if levels[-1]["end"] is not None:
        names.append("end")
    errors: dict[str, Any] = {name: event_bar([level[name] for level in levels]) for name in names}
    if "end" in errors and levels[-1]["end"] in levels[-1]["jumps"]:
        jumps[-1] = errors["end"]
    return errors | {"jumps": jumps}


def scaled_column(problem: FrozenProblem, scaled: str, factor: float) -> dict[str, float]:
    """Return the scaled input at a factor, under its name, if it is one number."""
    setting, *others = SCALES[scaled]
    # A layer's voltage or prestress stands in the column of the plate's own.
    names = [setting, *(name for name in others if name.startswith("layer_"))]
    values = {_single_value(getattr(problem, name)) or 0 for name in names} - {0}
    # Adding zero turns -0.0 into 0.0.
    return {setting: factor * values.pop() + 0.0} if len(values) == 1 and setting != "obstacle" else {}


def _single_value(setting: Any) -> float | None:
    """Return the one number, other than zero, that a setting consists of."""
    if isinstance(setting, Field):
        return setting.constant
    if isinstance(setting, dict) and any(isinstance(part, Field) for part in setting.values()):
        return None
    values = set(setting.values() if isinstance(setting, dict) else np.ravel(setting).tolist()) - {0}
    return values.pop() if len(values) == 1 else None
