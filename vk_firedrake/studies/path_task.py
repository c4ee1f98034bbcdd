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
from ..model.settings import LOADS, SCALES
from ..runtime.memory import free_garbage
from ..runtime.parallel import count
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .accuracy import LEAST_DOFS, worst_error
from .levels import Levels
from .load_path import LoadPath, Point
from .loading import barely_loaded, before_scaling, solve_coarser_levels
from .plate_solver import PlateSolver
from .row_bars import Bars, bars_of, compared_steps, with_bars
from .stored import StoredSteps, check_resumable, is_kept_for
from .study import Study, Tabulated, keeping
from .task import Finding, Task

# Jumps on two levels are taken for the same if their scales are this close.
_SAME_JUMP = 0.2
# One refinement rarely lowers the error by this factor.
_FAR = 20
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
        One per step, with the columns of ``path.csv``. A result's error bar is in the column ``NAME_error``.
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
    # The part of the span at which the path begins.
    token: float = 1e-7

    @property
    def span(self) -> float:
        """The largest magnitude of the factor."""
        return max(map(abs, self.ends))

    @property
    def first(self) -> float:
        """A tiny factor, which puts the path on the branch that starts at zero."""
        return math.copysign(self.token * self.span, self.ends[0])

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        """Return a mesh's data at a factor."""
        return discrete.scaled(SCALES[self.scaled], factor)


class PathTask(Task[Sweep]):
    """Each mesh follows the whole path. Coarser ones stop at the steps that are compared, and the last at all."""

    def __init__(self, study: Study, course: Course) -> None:
        super().__init__(study)
        self._course, self._start = course, Start()
        self._is_adaptive, self._awaits_resuming = "accuracy" in study.inputs, course.resume
        self._compared = compared_steps(len(course.ends), len(course.factors) // len(course.ends), self._is_adaptive)
        self._recorded: tuple[PlateSolver, Finding] | None = None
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
        if course.resume and course.directory:
            # With an accuracy, the mesh that was interrupted has yet to be found again.
            mesh = None if self._is_adaptive else course.data(levels[-1], 1)
            check_resumable(self.study, mesh, course.directory)
        return levels

    def lead_up(self, levels: Levels) -> list[Finding]:
        def at_start(discrete: Discretisation) -> Discretisation:
            return barely_loaded(self._course.data(discrete, self._course.first))

        def follow_path(plate: PlateSolver, discrete: Discretisation, start: Result) -> Finding | None:
            path, _ = self._begin(plate, discrete, Start(start.state.u), rough=True)
            steps = self._pass_through(plate, path, [])
            solution = plate.unchecked(path.last.result)
            return None if solution is None else Finding(solution, path.events, steps=steps)

        self._start, findings = solve_coarser_levels(
            self.study, levels, follow_path, data=at_start, from_rest=self._starts_at_rest(levels[-1])
        )
        return findings

    def _starts_at_rest(self, discrete: Discretisation) -> bool:
        """Return whether nothing but the scaled load acts on the plate."""
        problem, box = discrete.problem, discrete.box
        others = {*LOADS, "prestress", "bow", "layers"} - set(SCALES[self._course.scaled])
        is_clear = not count(discrete.comm, box.gap(np.zeros(len(box.lower))) <= 0)
        is_plain = not (problem.has(*others) or problem.terms or problem.edge_shape or len(problem.rigid_motions))
        return is_plain and is_clear and self._course.scaled != "obstacle"

    def _pass_through(self, plate: PlateSolver, path: LoadPath, coarser: Sequence[Finding]) -> dict[int, Solution]:
        """Follow a path to its end, and return the unchecked states at the compared steps."""
        steps = {}
        for index in sorted(self._compared):
            factor = self._course.factors[index]
            path.move_to(factor, roughly=index < len(self._course.factors) - 1)
            if path.last.factor == factor and (solution := plate.unchecked(path.last.result)):
                steps[index] = solution.compared_with(_at_step(coarser, index))
        return steps

    def attempt(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        is_near = (
            not coarser or not coarser[-1].rows or worst_error(coarser[-1])[0] < _FAR * self.study.inputs["accuracy"]
        )
        if is_near and plate.discrete.dofs >= LEAST_DOFS and len(self._course.factors) <= 2 * len(self._compared):
            # This mesh may be the last. Recording all steps costs little more, and spares it a second pass.
            return self.finish(plate, coarser)
        path = self._begin_or_refuse(plate, rough=True)
        steps = self._pass_through(plate, path, coarser)
        plate.logged(path.last.result)
        rows = [self._row(self._course.factors[index], solution) for index, solution in steps.items()]
        bars = {index: bars_of(solution, self._course.probes) for index, solution in enumerate(steps.values())}
        finding = self._finding(plate, path, coarser)
        return replace(finding, steps=steps, rows=with_bars(rows, bars), on_the_way=self._at_turns(steps, path))

    def _at_turns(self, steps: dict[int, Solution], path: LoadPath) -> list[Solution]:
        """Return the states at the ends of all legs but the last, and one that shows the plate before any event."""
        factors = self._course.factors
        per_leg = len(factors) // len(self._course.ends)
        turns = {index for index in steps if (index + 1) % per_leg == 0 and index != len(factors) - 1}
        for event in filter(None, (path.first_touch, path.stability_loss)):
            before = [index for index in steps if index < per_leg and abs(factors[index]) < abs(event)]
            turns |= set(before[-1:])
        return [steps[index] for index in sorted(turns)]

    def finish(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        if self._recorded and self._recorded[0] is plate:
            return self._recorded[1]
        course, stored = self._course, self._stored_steps(plate)
        earlier = [stored.record(index) for index in range(len(stored))]
        self._solutions, self._has_bars = stored, bool(coarser)
        self._rows = [record["row"] for record in earlier]
        self._trace = [point for record in earlier for point in record["trace"]]
        bars: dict[int, Bars] = {index: record["bars"] for index, record in enumerate(earlier) if record["bars"]}
        # Only a mesh that may be refined needs its states at hand.
        steps = {
            index: stored[index].compared_with(_at_step(coarser, index))
            for index in bars
            if self._is_adaptive and index in self._compared
        }

        with keeping(self._rows):
            if earlier:
                path = self._take_up(plate, stored, earlier[-1])
            else:
                path = self._begin_or_refuse(plate)
                self._trace.append(self._row(0.0, plate.solution(plate.logged(path.last.result), is_start=True)))
            for index in range(len(earlier), len(course.factors)):
                if path.end is None:
                    solution, step_bars = self._record_step(plate, path, index, coarser, stored)
                    bars |= {index: step_bars} if step_bars else {}
                    steps |= {index: solution} if self._is_adaptive and index in self._compared else {}
            finding = self._finding(plate, path, coarser)
        self._rows = with_bars(self._rows, bars)
        finding = replace(finding, steps=steps, rows=self._rows, on_the_way=self._at_turns(steps, path))
        self._recorded = plate, finding
        return finding

    def _stored_steps(self, plate: PlateSolver) -> StoredSteps:
        """Return where this mesh's steps go. Meshes before the one that is resumed must leave its steps alone."""
        data, directory = partial(self._course.data, plate.discrete), self._course.directory
        if not (self._awaits_resuming and directory):
            return StoredSteps(self.study, data, directory, resume=False)
        if not is_kept_for(data(1), directory):
            return StoredSteps(self.study, data, None, resume=False)
        self._awaits_resuming = False
        return StoredSteps(self.study, data, directory, resume=True)

    def _record_step(
        self, plate: PlateSolver, path: LoadPath, index: int, coarser: Sequence[Finding], stored: StoredSteps
    ) -> tuple[Solution, Bars]:
        """Move to the next factor, and keep its row and its solution. The events on the way join the trace."""
        factor = self._course.factors[index]
        # The first step's part of the trace includes the start.
        already_stored = len(self._trace) if self._rows else 0
        with log_stage("vk: solve"):
            for event in path.events_until(factor):
                self._trace.append(self._row(event.factor, plate.solution(event.result)))
        others = _at_step(coarser, index) if path.end is None else _ended_alike(coarser, path)
        solution = plate.solution(plate.logged(path.last.result), others)
        _check_arrival(path, factor, solution)
        row = self._row(path.last.factor, solution)
        bars = bars_of(solution, self._course.probes) if index in self._compared or path.end is not None else {}
        self._trace.append(row)
        record = {"row": row, "bars": bars, "trace": self._trace[already_stored:], "events": path.events}
        stored.append(solution, record)
        self._rows.append(row)
        free_garbage(solution.mesh.comm)
        return solution, bars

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
        if remarks := " ".join(_remarks(events, self.study.solver)):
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
        plate.find_modes_at_once()
        result, breakdown = before_scaling(plate, course.data(discrete, course.first), course.scaled, start)
        first = Point(course.first, result)
        return LoadPath(plate, partial(course.data, discrete), first, course.span, rough=rough), breakdown

    def _begin_or_refuse(self, plate: PlateSolver, rough: bool = False) -> LoadPath:
        path, breakdown = self._begin(plate, plate.discrete, self._start, rough)
        breakdown = breakdown or path.ended_by
        if breakdown:
            raise InputError(f"before the sweep begins, {breakdown.event}. Change the inputs that it does not scale.")
        return path

    def _take_up(self, plate: PlateSolver, steps: StoredSteps, last_record: dict[str, Any]) -> LoadPath:
        """Return the path at the last stored step."""
        _check_terms(plate, steps, self._course.directory)
        plate.find_modes_at_once()
        data, factor = partial(self._course.data, plate.discrete), last_record["row"]["scale"]
        plate.energy.use_data(data(factor))
        path = LoadPath(
            plate, data, Point(factor, plate.solve(Start(steps[-1].unknowns.u), stability=True)), self._course.span
        )
        path.restore(last_record["events"])
        return path

    def _finding(self, plate: PlateSolver, path: LoadPath, coarser: Sequence[Finding]) -> Finding:
        errors = _event_errors([*(finding.events for finding in coarser), path.events])
        return Finding(plate.solution(path.last.result, _ended_alike(coarser, path)), path.events, errors)


def _at_step(coarser: Sequence[Finding], index: int) -> list[Solution]:
    """Return the coarser meshes' states at a row. Those before a mesh that has none are of no use."""
    states: list[Solution] = []
    for finding in coarser:
        states = [*states, finding.steps[index]] if index in finding.steps else []
    return states


def _ended_alike(coarser: Sequence[Finding], path: LoadPath) -> list[Solution]:
    """Return the coarser meshes' last states. A path that ended in another way has none to compare with."""
    return [finding.solution for finding in coarser if finding.events["ended_by"] == path.ended_by]


def _remarks(events: dict[str, Any], solver: str) -> Iterator[str]:
    """Yield what a table of the events does not tell."""
    loss = events["stability_loss"]
    if events["near_loss"] is not None:
        yield (
            f"Near the scale {events['near_loss']:.3g} the margin almost vanishes, and the plate turns to another "
            "shape without a jump. A plate with exact symmetry, on a mesh that has it too, would buckle there."
        )
    if solver == "auto" and loss is not None and loss not in events["jumps"] and loss != events["end"]:
        yield (
            f"At the scale {loss:.4g} the plate leaves its shape without a jump, as it does when it buckles and breaks "
            "a symmetry. If the new shape has mirror images, an imperfection would choose between them."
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
    # A pull-in is a jump, a loss of stability and a first touch at once, and has one bar under all its names.
    for index, jump in enumerate(levels[-1]["jumps"]):
        same = [name for name in names if levels[-1][name] == jump]
        if "end" in same:
            jumps[index] = errors["end"]
        errors |= dict.fromkeys(same, jumps[index])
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
