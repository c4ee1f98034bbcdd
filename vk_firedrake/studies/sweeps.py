"""Follow the solution as one input goes up and down."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.fields import Field
from ..inputs.values import choice, finite, positive_integer
from ..model.problem import LOADS, ObstacleProblem
from ..model.settings import SCALES
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Start
from .levels import Levels
from .load_path import LoadPath, Point
from .loading import barely_loaded, settled, start_for
from .plate_solver import PlateSolver
from .stored import StoredSolutions
from .study import Study, check_problem, keeping, run_study

MAX_STEPS = 10_000

_REPORTED = (
    *("displacement_min", "displacement_max", "contact_force", "contact_area", "contact_vertices"),
    *("upper_contact_force", "upper_contact_area", "stability_margin", "energy", "total_load"),
)


@dataclass(frozen=True)
class Sweep:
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
    """

    scaled: str
    rows: list[dict[str, Any]]
    first_touch: float | None
    stability_loss: float | None
    solution: Solution
    jumps: list[float] = field(default_factory=list)
    solutions: Sequence[Solution] = ()
    trace: list[dict[str, Any]] = field(default_factory=list)


def sweep(
    problem: ObstacleProblem,
    scale: str,
    to: float | None = None,
    steps: int = 10,
    *,
    through: Sequence[float] | None = None,
    probes: Any = (),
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
    ends = _checked_ends(problem, scale, to, through, steps)
    factors = [factor for leg in itertools.pairwise([0, *ends]) for factor in np.linspace(*leg, steps + 1)[1:].tolist()]
    course = {
        "scale": scale,
        "to": ends[-1],
        "through": None if through is None else ends,
        "steps": steps,
        "levels": levels,
    }
    task = partial(_sweep, scale=scale, factors=factors, levels=levels, probes=probes)
    return run_study(task, problem, solver, True, solver_parameters, options_prefix, **course)


def _sweep(study: Study, scale: str, factors: list[float], levels: int, probes: Any) -> Sweep:
    span, names = max(map(abs, factors)), SCALES[scale]
    # A tiny first step puts the path on the branch that starts at zero.
    first = math.copysign(1e-7 * span, factors[0])
    meshes = Levels(
        study, levels, lambda discrete: [discrete.scaled(names, end) for end in {min(factors), max(factors)} if end]
    )
    data = partial(meshes[-1].scaled, names)
    start = start_for(study, meshes, Start(), data=lambda discrete: barely_loaded(discrete.scaled(names, first)))
    rows: list[dict[str, Any]] = []
    solutions = StoredSolutions(data)
    with keeping(rows), PlateSolver(study, data(first), meshes.coarse_space(levels - 1)) as plate:

        def row(factor: float, solution: Solution) -> dict[str, Any]:
            return _row(study.problem, scale, factor, solution, probes)

        others_load = study.problem.has(*(name for name in LOADS if name not in names))
        result = settled(plate, start, True) if others_load else plate.solve(start, True)
        path, trace = LoadPath(plate, data, Point(first, result), span), [row(0.0, plate.solution(result))]
        for factor in factors:
            with log_stage("vk: solve"):
                trace += [row(event.factor, plate.solution(event.result)) for event in path.events_until(factor)]
            solution = plate.solution(plate.accepted(path.last.result))
            rows.append(row(factor, solution))
            trace.append(rows[-1])
            solutions.append(factor, solution)
    return Sweep(
        scale, rows, path.first_touch, path.stability_loss, study.concluded(solution), path.jumps, solutions, trace
    )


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
