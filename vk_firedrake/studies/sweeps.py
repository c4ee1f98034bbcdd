"""Follow the solution as the load or the obstacle grows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import choice, finite, positive, positive_integer
from ..model.problem import ObstacleProblem
from ..solvers.minimiser import Start
from .levels import Levels
from .load_path import LoadPath
from .plate_solver import PlateSolver, start_for
from .study import Study, check_problem, keeping, run_study

MAX_STEPS = 10_000

_REPORTED = (
    "displacement_min",
    "displacement_max",
    "contact_force",
    "contact_area",
    "contact_vertices",
    "upper_contact_force",
    "upper_contact_area",
    "stability_margin",
    "energy",
)


@dataclass(frozen=True)
class Sweep:
    """The result of :func:`sweep`.

    Attributes
    ----------
    scaled : str
        ``"load"`` or ``"obstacle"``.
    rows : list of dict
        One per step: ``scale``, ``deflection`` (the extreme of larger magnitude), and the solution's
        extremes, contact forces and areas, ``stability_margin`` and ``energy``.
    first_touch : float or None
        The scale at which the plate first touches an obstacle: 0 if it always does, None if it never does.
    stability_loss : float or None
        The first scale at which the path ceases to be stable, to 0.1%, if it does.
    solution : Solution
        The solution at the last step.
    """

    scaled: str
    rows: list[dict[str, Any]]
    first_touch: float | None
    stability_loss: float | None
    solution: Solution


def sweep(
    problem: ObstacleProblem,
    scale: str,
    to: float,
    steps: int = 10,
    *,
    levels: int = 1,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Sweep:
    """Multiply one input by ``to / steps``, ``2 * to / steps``, ..., ``to``, each solve starting from the last.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : {"load", "obstacle"}
        What grows: the pressure and the point loads, or both obstacles.
    to : float
        The last factor. For the load it may be negative.
    steps : int
        The number of equal steps.
    solver : {"auto", "vi"}
        Past a loss of stability, ``auto`` moves to a stable state and ``vi`` may stay on the unstable one.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`. If a step does not converge, the error's
    ``partial`` has the rows before it.
    """

    def task(study: Study) -> Sweep:
        meshes = Levels(study, levels)
        rows: list[dict[str, Any]] = []
        # A tiny first step puts the path on the branch that starts at zero.
        first = 1e-3 * to / steps
        start = start_for(study, meshes, Start(), scale=(scale, first))
        with PlateSolver(study, meshes[-1], meshes.coarse_space(levels - 1)) as plate:
            path = LoadPath(plate, scale, first, start)
            for factor in np.linspace(0, to, steps + 1)[1:].tolist():
                with keeping(rows):
                    solution = path.advance(factor)
                deflection = max(solution.displacement_min, solution.displacement_max, key=abs)
                rows.append(
                    {"scale": factor, "deflection": deflection} | {name: getattr(solution, name) for name in _REPORTED}
                )
        return Sweep(scale, rows, path.first_touch, path.stability_loss, study.concluded(solution))

    solver, levels = (
        choice("the solver of a sweep", solver, ("auto", "vi")),
        positive_integer("the number of levels", levels),
    )
    scale, to = _checked_range(problem, scale, to, steps)
    course = {"scale": scale, "to": to, "steps": steps, "levels": levels}
    return run_study(task, problem, solver, True, solver_parameters, options_prefix, **course)


def _checked_range(problem: ObstacleProblem, scale: str, to: float, steps: int) -> tuple[str, float]:
    check_problem(problem)
    scale = choice("what a sweep scales", scale, ("load", "obstacle"))
    if positive_integer("the number of steps", steps) > MAX_STEPS:
        raise InputError(f"a sweep has at most {MAX_STEPS} steps, not {steps}.")
    if scale == "obstacle":
        if problem.obstacle is None and problem.upper_obstacle is None:
            raise InputError("there is no obstacle to scale. Give one, or scale the load.")
        return scale, positive("the last scale of an obstacle", to)
    if problem.load.constant == 0 and not problem.point_loads:
        raise InputError("there is no load to scale. Give one, or scale the obstacle.")
    if finite("the last scale", to) == 0:
        raise InputError("the last scale must not be zero.")
    return scale, float(to)
