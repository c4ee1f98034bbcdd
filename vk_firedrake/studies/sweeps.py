"""Follow the solution as one input goes up and down."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.error_bars import error_bars
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..inputs.fields import Field
from ..inputs.points import as_points
from ..inputs.values import choice, finite, positive_integer
from ..model.problem import LOADS, ObstacleProblem
from ..model.settings import SCALES
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Result, Start
from .accuracy import checked_accuracy, on_enough_levels, worst_error
from .levels import Levels
from .load_path import LoadPath, Point
from .loading import barely_loaded, loaded_slowly, through_coarser
from .plate_solver import PlateSolver
from .stored import StoredSteps
from .study import Study, Tabulated, check_problem, keeping, run_study

MAX_STEPS = 10_000
# Jumps on two levels are taken for the same if their scales are this close.
_SAME_JUMP = 0.2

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
        One per step. Each is read from a temporary file when it is asked for. Collective.
    trace : list of dict
        The rows, with further ones at the start and on both sides of each event.
    errors : dict
        The estimated absolute errors of the events' scales.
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

    @property
    def events(self) -> dict[str, Any]:
        """The first touch, the loss of stability and the jumps, by name."""
        return {"first_touch": self.first_touch, "stability_loss": self.stability_loss, "jumps": self.jumps}


def sweep(
    problem: ObstacleProblem,
    scale: str,
    to: float | None = None,
    steps: int = 10,
    *,
    through: Sequence[float] | None = None,
    probes: Any = (),
    accuracy: float | None = None,
    keep_in: str | os.PathLike | None = None,
    resume: bool = False,
    levels: int = 1,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Sweep:
    """Multiply one input by a factor that goes from 0 to ``to``, or through several values in turn.

    The plate stays on its branch until that ends, and then jumps. Smaller steps are taken where they are needed.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : {"load", "obstacle", "voltage", "prestress", "temperature-change", "edge-force"}
        What is multiplied. The load is the pressure and the point loads; the obstacle is both of them.
    to : float
        The last factor, by default 1. That of an obstacle must be positive.
    steps : int
        The number of equal steps on each leg.
    through : list of float
        In place of ``to``: the factors at the ends of the legs.
    probes : list of (x, y)
        Points whose values each row has.
    accuracy : float, optional
        Use more than ``levels`` until the events and the last step's main results have this relative error.
    keep_in : path, optional
        A directory that gets each step as it is finished, with ``unfinished.csv``.
    resume : bool
        Whether to go on after the steps that are kept there.
    solver : {"auto", "vi"}
        Past a loss of stability, ``auto`` moves to a stable state and ``vi`` may stay on the unstable one.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`. If a step does not converge, the error's
    ``partial`` has the rows before it.
    """
    solver, levels = (
        choice("the solver of a sweep", solver, ("auto", "vi")),
        positive_integer("the number of levels", levels),
    )
    check_problem(problem)
    scale = choice("what a sweep scales", scale, SCALES)
    probes = as_points(probes, problem.has_units).tolist()
    ends = _checked_ends(problem, scale, to, through, steps)
    factors = [factor for leg in itertools.pairwise([0, *ends]) for factor in np.linspace(*leg, steps + 1)[1:].tolist()]
    course: dict[str, Any] = {
        "scale": scale,
        "to": ends[-1],
        "through": None if through is None else ends,
        "steps": steps,
    }
    directory = None if keep_in is None else Path(keep_in).expanduser()
    if resume and (directory is None or accuracy is not None):
        raise InputError("a sweep can be resumed only from the directory that it was kept in, and without an accuracy.")
    task = partial(_sweep, scale=scale, ends=ends, factors=factors, probes=probes, directory=directory, resume=resume)

    def run(levels: int) -> Sweep:
        settings = (problem, solver, True, solver_parameters, options_prefix)
        return run_study(partial(task, levels=levels), *settings, **course, levels=levels, probes=probes)

    def judge(path: Sweep) -> tuple[Solution, tuple[float, str]]:
        return path.solution, worst_error(path.solution, path.events, path.errors)

    return (
        run(levels) if accuracy is None else on_enough_levels(checked_accuracy(accuracy), problem, levels, run, judge)
    )


def _sweep(
    study: Study,
    scale: str,
    ends: list[float],
    factors: list[float],
    levels: int,
    probes: Any,
    directory: Path | None,
    resume: bool,
) -> Sweep:
    span, names = max(map(abs, ends)), SCALES[scale]
    # A tiny first step puts the path on the branch that starts at zero.
    first = math.copysign(1e-7 * span, ends[0])
    meshes = Levels(
        study, levels, lambda discrete: [discrete.scaled(names, end) for end in sorted({min(ends), max(ends)}) if end]
    )
    data = partial(meshes[-1].scaled, names)
    steps = StoredSteps(study, data, directory, resume)

    def begin(plate: PlateSolver, discrete: Discretisation, start: Start) -> LoadPath:
        at_first = discrete.scaled(names, first)
        if study.problem.depends_on_path and study.problem.has(*(name for name in LOADS if name not in names)):
            result = loaded_slowly(plate, at_first, start)[0]
        else:
            plate.energy.use_data(at_first)
            result = plate.minimiser.solve(at_first.box, plate.placed(start), True)
        return LoadPath(plate, partial(discrete.scaled, names), Point(first, result), span)

    def follow_roughly(plate: PlateSolver, discrete: Discretisation, result: Result) -> list[tuple]:
        path = begin(plate, discrete, Start(result.state.u))
        for end in ends:
            for _ in path.events_until(end):
                pass
        return [(solution, path.events) for solution in plate.rough(path.last.result)]

    start, coarser = through_coarser(
        study, meshes, Start(), 0, lambda level: barely_loaded(level.scaled(names, first)), follow_roughly
    )
    row = partial(_row, study.problem, scale, probes=probes)
    records = [steps.record(index) for index in range(len(steps))]
    rows, trace = [record["row"] for record in records], [point for record in records for point in record["trace"]]
    with keeping(rows), PlateSolver(study, data(first), meshes.coarse_space(levels - 1)) as plate:
        if records:
            path, passed = _resumed(plate, data, steps[-1], records[-1], span), []
        else:
            path = begin(plate, meshes[-1], start)
            passed = [row(0.0, plate.solution(plate.accepted(path.last.result)))]
        for factor in factors[len(rows) :]:
            with log_stage("vk: solve"):
                passed += [row(event.factor, plate.solution(event.result)) for event in path.events_until(factor)]
            solution = plate.solution(plate.accepted(path.last.result))
            passed.append(row(factor, solution))
            steps.append(solution, {"row": passed[-1], "trace": passed, "events": path.events})
            rows.append(passed[-1])
            trace, passed = trace + passed, []
        solution = plate.solution(path.last.result, [each for each, _ in coarser])
    errors = _event_errors([*(events for _, events in coarser), path.events])
    if coarser and (
        lone := [f"{jump:.4g}" for jump, bar in zip(path.jumps, errors["jumps"], strict=True) if bar is None]
    ):
        study.log.warn(
            f"the jumps at the scales {', '.join(lone)} are not on the coarser level. They may belong to the mesh, as "
            "when contact spreads from vertex to vertex: use more levels."
        )
    return Sweep(
        scale, rows, path.first_touch, path.stability_loss, study.concluded(solution), path.jumps, steps, trace, errors
    )


def _event_errors(levels: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the bars of the last level's events. A jump is compared with the nearest on each coarser level."""

    def bar(values: list) -> float | None:
        found = error_bars([{"scale": value} for value in values])["scale"]
        # An event is located only so well, however fine the mesh.
        return found and found + 5e-4 * abs(values[-1])

    def nearest(jump: float, others: list[float]) -> float | None:
        return min(
            (other for other in others if abs(other - jump) < _SAME_JUMP * abs(jump)),
            key=lambda other: abs(other - jump),
            default=None,
        )

    jumps = [bar([nearest(jump, level["jumps"]) for level in levels]) for jump in levels[-1]["jumps"]]
    return {name: bar([level[name] for level in levels]) for name in ("first_touch", "stability_loss")} | {
        "jumps": jumps
    }


def _resumed(plate: PlateSolver, data: Callable, last: Solution, record: dict[str, Any], span: float) -> LoadPath:
    """Return the path at a stored step."""
    factor = record["row"]["scale"]
    plate.energy.use_data(data(factor))
    path = LoadPath(plate, data, Point(factor, plate.solve(Start(last._u), True)), span)
    vars(path).update(record["events"])
    return path


def _row(problem: ObstacleProblem, scale: str, factor: float, solution: Solution, probes: Any) -> dict[str, Any]:
    row = {"scale": factor, "deflection": max(solution.displacement_min, solution.displacement_max, key=abs)}
    row |= {name: getattr(solution, name) for name in _REPORTED}
    if (value := _single_value(getattr(problem, SCALES[scale][0]))) and scale != "obstacle":
        row[SCALES[scale][0]] = factor * value + 0.0
    return row | solution.details(probes)


def _single_value(setting: Any) -> float | None:
    """Return the one number, other than zero, that a setting consists of."""
    if isinstance(setting, Field):
        return setting.constant
    values = set(setting.values() if isinstance(setting, dict) else np.ravel(setting).tolist()) - {0}
    return values.pop() if len(values) == 1 else None


def _checked_ends(problem: ObstacleProblem, scale: str, to: Any, through: Any, steps: int) -> list[float]:
    if through is not None and (to is not None or not isinstance(through, Sequence | np.ndarray) or not len(through)):
        raise InputError("give either the last scale, or a list of scales to go through.")
    ends = [finite("each scale", end) for end in ([1 if to is None else to] if through is None else through)]
    if positive_integer("the number of steps", steps) * len(ends) > MAX_STEPS:
        raise InputError(f"a sweep has at most {MAX_STEPS} steps, not {steps * len(ends)}.")
    is_given = (
        any(getattr(problem, name) for name in SCALES[scale]) if scale == "obstacle" else problem.has(*SCALES[scale])
    )
    if not is_given:
        raise InputError(
            f"there is no {scale.replace('-', ' ')} to scale. Give one, or scale another of {', '.join(SCALES)}."
        )
    if scale == "obstacle" and (ends[0] <= 0 or min(ends) < 0):
        raise InputError(f"the scales of an obstacle must be positive, not {min(ends):g}.")
    if any(before == after for before, after in itertools.pairwise([0, *ends])):
        raise InputError("each scale must differ from the one before, and the first must not be zero.")
    return ends
