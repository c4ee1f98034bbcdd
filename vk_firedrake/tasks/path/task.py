"""Each mesh follows the whole path, in single steps wherever the mesh before has shown that to be safe."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.quantities import Reading, Readings, by_column, read, value_columns
from ...analysis.results import Probes
from ...analysis.solution import Solution
from ...discrete.discretisation import Discretisation
from ...errors import NotConvergedError, Refusal
from ...runtime.memory import free_garbage
from ...runtime.parallel import count
from ...runtime.petsc_options import log_stage
from ...solvers.minimiser import Start
from ..following.branch import Point
from ..following.load_path import Events, LoadPath
from ..following.route import Route
from ..following.slow_loading import barely_loaded, before_scaling, check_start
from ..plate_solver import GUESS_ACCURACY, PlateSolver
from ..storage import Storage
from ..study import Study, keeping
from ..task import Answer, Effort, Move, Passage, Row, Task
from .course import Course
from .events import remarks_on
from .stored import StoredSteps, check_steps

# So many rows guide the refinement. Up to so many have a route each; more lie so close that each predicts the next.
_GUIDES, _MOST_ROUTES = 10, 50


@dataclass(frozen=True)
class PathHandover:
    """The state at the beginning of a path, and the route to each row, by its index."""

    beginning: Start = Start()
    routes: dict[int, Route] = field(default_factory=dict)

    def moved(self, move: Move) -> "PathHandover":
        """Return this on the next mesh."""
        routes = {index: route.moved(move) for index, route in self.routes.items()}
        return PathHandover(self.beginning.moved(move), routes)


class PathDetails(NamedTuple):
    """A reported path's events, its rows without bars, its trace, and the solution at each row."""

    events: Events
    table: list[dict[str, Any]]
    trace: list[dict[str, Any]]
    solutions: Sequence[Solution]


class _Step(NamedTuple):
    """A row, with the points of the trace and the events that lead up to it."""

    row: Row
    trace: list[dict[str, Any]]
    passages: list[Passage]

    def as_json(self) -> dict[str, Any]:
        readings = [asdict(reading) for reading in self.row.readings.values()]
        return {"key": self.row.key, "readings": readings, "trace": self.trace, "passages": self.passages}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "_Step":
        row = Row(record["key"], record["row"]["scale"], by_column(map(Reading.from_json, record["readings"])))
        return cls(row, record["trace"], [Passage(*passage) for passage in record["passages"]])


class PathTask(Task[PathHandover]):
    """Follows a course. Each row has the values at the ``probes``, and the reported ones go to the ``storage``."""

    def __init__(self, course: Course, probes: Sequence = (), storage: Storage | None = None) -> None:
        self._course, self._probes, self._storage = course, np.reshape(probes, (-1, 2)), storage or Storage()

    def begin(self, study: Study, chooses_mesh: bool) -> None:
        self._storage.begin(study, chooses_mesh)

    def check(self, discrete: Discretisation) -> None:
        for at_end in self._at_ends(discrete):
            at_end.check_data()

    def check_carried(self, discrete: Discretisation) -> None:
        course = self._course
        for at_end in self._at_ends(discrete):
            # A load that is more than an effect can hold is for the sweep to find out about.
            if not (course.scaling.is_load and at_end.can_be_held):
                at_end.check_carried()
        check_start(course.data(discrete, course.first), course.scaling)

    def _at_ends(self, discrete: Discretisation) -> list[Discretisation]:
        ends = self._course.ends
        return [self._course.data(discrete, end) for end in sorted({min(ends), max(ends)} - {0})]

    def run(self, plate: PlateSolver, given: PathHandover | None, effort: Effort) -> Answer[PathHandover]:
        given = given or PathHandover()
        if effort is Effort.START:
            plate.energy.use_data(barely_loaded(self._course.data(plate.discrete, self._course.first)))
            result = plate.solve(given.beginning, stability=False, accuracy=GUESS_ACCURACY)
            return Answer(self._handover(plate, Start(result.state.u, result.mild), {}))
        if effort >= Effort.COMPARE:
            plate.linearise_at_once()
        return self._recorded(plate, given) if effort is Effort.REPORT else self._passed_through(plate, given, effort)

    def _passed_through(self, plate: PlateSolver, given: PathHandover, effort: Effort) -> Answer[PathHandover]:
        """Follow the path roughly, and stop only at the rows that are needed."""
        course, guiding = self._course, self._course.spread(_GUIDES)
        path = self._begun(plate, given.beginning, rough=True)
        beginning, routes, rows = Start(path.last.u, path.last.result.mild), {}, []
        guides: dict[int, Solution] = {}
        is_brief = effort is Effort.SURVEY and len(course.factors) > _MOST_ROUTES
        solution = None
        for index in sorted(guiding) if is_brief else range(len(course.factors)):
            factor = course.factors[index]
            with log_stage("vk: solve"):
                path.move_to(factor, given.routes.get(index), roughly=True)
            routes[index] = path.trail.route(factor, given.routes.get(index))
            has_arrived = path.last.factor == factor or path.events.end is not None
            solution = plate.unchecked(path.last.result) if has_arrived else None
            if solution and (index in guiding or path.events.end is not None):
                guides[index] = solution
            if solution and effort is Effort.COMPARE:
                rows.append(Row(_key(index, path), path.last.factor, self._readings(solution, may_lack=True)))
            if len(course.factors) > _MOST_ROUTES:
                routes.clear()
                free_garbage(plate.energy.comm)
            if solution is None or path.events.end is not None:
                break
        plate.logged(path.last.result)
        return self._answer(self._handover(plate, beginning, routes), path, solution, guides, rows)

    def _recorded(self, plate: PlateSolver, given: PathHandover) -> Answer[PathHandover]:
        """Follow the path to full accuracy, and keep each row before the next step."""
        course, guiding = self._course, self._course.spread(_GUIDES)
        stored = StoredSteps(plate.study, partial(course.data, plate.discrete), self._storage)
        records = [stored.record(index) for index in range(len(stored))]
        steps, table = [_Step.from_json(record) for record in records], [record["row"] for record in records]
        guides = {index: stored[index] for index in guiding if index < len(stored)}
        routes: dict[int, Route] = {}
        beginning, solution, at_start = Start(), None, []
        with keeping(table):
            if records:
                path = self._taken_up(plate, stored, records[-1])
            else:
                path = self._begun(plate, given.beginning)
                beginning = Start(path.last.u, path.last.result.mild)
                start = plate.solution(plate.logged(path.last.result), is_start=True)
                at_start = [self._table_row(0.0, self._readings(start))]
            for index in range(len(records), len(course.factors)):
                if path.events.end is not None:
                    break
                solution, step = self._step(plate, path, index, given.routes.get(index), [] if index else at_start)
                stored.append(solution, step.as_json() | {"row": step.trace[-1], "events": asdict(path.events)})
                steps.append(step)
                table.append(step.trace[-1])
                route = path.trail.route(course.factors[index], given.routes.get(index))
                routes |= {index: route} if len(course.factors) <= _MOST_ROUTES else {}
                guides |= {index: solution} if index in guiding or path.events.end is not None else {}
                free_garbage(plate.energy.comm)
            solution = solution or plate.solution(path.last.result)
        guides[len(steps) - 1] = solution
        trace = [point for step in steps for point in step.trace]
        return self._answer(
            self._handover(plate, beginning, routes),
            path,
            solution,
            guides,
            [step.row for step in steps],
            passages=[passage for step in steps for passage in step.passages],
            remarks=list(remarks_on(path.events, plate.study.solver)),
            details=PathDetails(path.events, table, trace, stored),
        )

    def _step(
        self, plate: PlateSolver, path: LoadPath, index: int, route: Route | None, trace: list[dict[str, Any]]
    ) -> tuple[Solution, _Step]:
        """Move to the factor of a row. The points at the events on the way join the trace."""
        factor, known, trace = self._course.factors[index], read(path.events), list(trace)
        heights: dict[float, dict[str, float]] = {}
        before: Readings | None = None
        with log_stage("vk: solve"):
            for event in path.events_until(factor, route):
                readings = self._readings(plate.solution(event.result))
                trace.append(self._table_row(event.factor, readings))
                # A jump gives two points, one on either side of it.
                if before and event is not path.last and path.events.jumps:
                    heights[path.events.jumps[-1]] = _differences(before, readings)
                before = readings
        solution = plate.solution(plate.logged(path.last.result))
        if path.events.end is None and path.last.factor != factor:
            raise NotConvergedError(
                f"the sweep did not get beyond the scale {path.last.factor:.6g}: {path.last.result.outcome.value}.",
                solution,
            )
        row = Row(_key(index, path), path.last.factor, self._readings(solution))
        trace.append(self._table_row(row.factor, row.readings))
        if path.events.end is not None:
            heights[path.events.end] = {}
        new = [reading for column, reading in read(path.events).items() if column not in known]
        return solution, _Step(row, trace, [Passage(each.column, index, heights.get(each.value)) for each in new])

    def _readings(self, solution: Solution, may_lack: bool = False) -> Readings:
        return read(solution, may_lack) | read(Probes(solution, self._probes))

    def _table_row(self, factor: float, readings: Readings) -> dict[str, Any]:
        """Return a row of ``path.csv`` without its bars."""
        return {"scale": factor} | value_columns(readings) | self._course.scaling.shown.column(factor)

    def _answer(
        self,
        handover: PathHandover,
        path: LoadPath,
        solution: Solution | None,
        guides: dict[int, Solution],
        rows: list[Row],
        **reported: Any,
    ) -> Answer[PathHandover]:
        """Return the answer, which features the most loaded step."""
        factors = {index: self._course.factors[index] for index in guides} | {max(guides, default=0): path.last.factor}
        most_loaded = max(factors, key=lambda index: (abs(factors[index]), index))
        return Answer(
            handover,
            solution,
            dict(sorted(guides.items())),
            featured=guides.get(most_loaded),
            featured_row=most_loaded,
            readings=read(path.events),
            rows=rows,
            is_about_solution=False,
            **reported,
        )

    def _handover(self, plate: PlateSolver, beginning: Start, routes: dict[int, Route]) -> PathHandover:
        return PathHandover(Start() if self._starts_at_rest(plate.discrete) else beginning, routes)

    def _starts_at_rest(self, discrete: Discretisation) -> bool:
        """Return whether nothing but the scaled load acts on the plate, which then needs no guess."""
        problem, box, scaling = discrete.problem, discrete.box, self._course.scaling
        is_clear = not count(discrete.comm, box.gap(np.zeros(len(box.lower))) <= 0)
        starts_as_zero = scaling.is_multiple and not scaling.shown.moves_obstacle
        return starts_as_zero and is_clear and problem.rests_without(*scaling.settings)

    def _begun(self, plate: PlateSolver, start: Start, rough: bool = False) -> LoadPath:
        """Apply everything but the scaled input, and return the path from there."""
        course, data = self._course, partial(self._course.data, plate.discrete)
        result, breakdown = before_scaling(plate, course.scaling, course.first, start)
        path = LoadPath(plate, data, Point(course.first, result), course.span, rough=rough)
        if breakdown := breakdown or path.events.ended_by:
            raise Refusal(f"before the sweep begins, {breakdown.event}. Change the inputs that it does not scale.")
        return path

    def _taken_up(self, plate: PlateSolver, steps: StoredSteps, last_record: dict[str, Any]) -> LoadPath:
        """Return the path at the last stored step."""
        if plate.study.problem.terms or not self._course.scaling.is_multiple:
            check_steps(plate, steps, self._storage.directory)
        data, factor = partial(self._course.data, plate.discrete), last_record["row"]["scale"]
        plate.energy.use_data(data(factor))
        last = Point(factor, plate.solve(Start(steps[-1].unknowns.u), stability=True))
        path = LoadPath(plate, data, last, self._course.span)
        path.events = Events.from_json(last_record["events"])
        return path


def _key(index: int, path: LoadPath) -> int | str:
    """Two paths that end early are compared at their ends, whichever rows those fall in."""
    return index if path.events.ended_by is None else path.events.ended_by.name


def _differences(one: Readings, other: Readings) -> dict[str, float]:
    return {column: abs(reading.value - one[column].value) for column, reading in other.items() if column in one}
