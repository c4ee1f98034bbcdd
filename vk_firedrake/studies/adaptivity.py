"""Solve, estimate, mark, refine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from ..analysis.solution import Solution
from ..analysis.validity import tolerated_penetration
from ..errors import InputError
from ..inputs.values import positive, positive_integer
from ..model.problem import ObstacleProblem
from ..runtime.memory import check_size
from ..runtime.parallel import Array, Mask, largest, total
from ..solvers.minimiser import Start
from .levels import Levels, prolonged
from .loading import barely_loaded, loads_slowly, settled, start_for
from .plate_solver import GUESS_ACCURACY, PlateSolver
from .study import Study, keeping, run_study

_MARKED_FRACTION = 0.5
# Only an obstacle with a jump, which no mesh resolves, gets this far.
_MAX_MESHES = 80


@dataclass(frozen=True)
class Adaptation:
    """The result of :func:`adapt`.

    Attributes
    ----------
    solution : Solution
        The solution on the last mesh.
    rows : list of dict
        One per mesh: ``dofs``, ``estimator``, ``energy``, ``penetration`` and ``seconds`` since the start.
    stopped_by : str
        ``"tolerance"``, ``"max_dofs"``, or ``"limit"`` if the memory or 80 meshes ran out first.
    """

    solution: Solution
    rows: list[dict[str, Any]]
    stopped_by: str


def adapt(
    problem: ObstacleProblem,
    *,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    levels: int = 1,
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
        Stop at the first mesh with at least this many dofs. One of the two must be given.
    levels : int
        The uniform level to start from.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    if tolerance is None and max_dofs is None:
        raise InputError("adaptive refinement needs to know when to stop. Give a tolerance or max-dofs.")
    goal = 0 if tolerance is None else positive("the tolerance", tolerance)
    most = np.inf if max_dofs is None else positive_integer("max-dofs", max_dofs)
    levels = positive_integer("the number of levels", levels)
    task = partial(_adapt, levels=levels, goal=goal, most=most)
    limits = {"tolerance": tolerance, "max_dofs": max_dofs, "levels": levels}
    return run_study(task, problem, solver, stability, solver_parameters, options_prefix, **limits)


def _adapt(study: Study, levels: int, goal: float, most: float) -> Adaptation:
    if most < np.inf:
        check_size(f"max-dofs {most}", min(most, 1e300), study.problem.mesh.comm)
    meshes = Levels(study, levels)
    discrete, coarse, start = (
        meshes[-1],
        meshes.coarse_space(levels - 1),
        start_for(study, meshes, Start(), data=barely_loaded),
    )
    rows: list[dict[str, Any]] = []
    while True:
        with keeping(rows), PlateSolver(study, discrete, coarse) as plate:
            # Solve well enough to mark, and to full accuracy if this mesh turns out to be the last.
            result = settled(plate, start, False, GUESS_ACCURACY)
            solution = plate.solution(result)
            if stopped_by := _reason_to_stop(solution, goal, most, len(rows)):
                solution = plate.solution(plate.solve(Start(result.state.u), study.stability, resumed=True))
                stopped_by = _reason_to_stop(solution, goal, most, len(rows))
        rows.append({name: getattr(solution, name) for name in ("dofs", "estimator", "energy", "penetration")})
        rows[-1]["seconds"] = study.log.seconds()
        if stopped_by == "limit":
            study.log.warn("refinement stopped short of its goal, at the limit of memory or of 80 meshes.")
        if stopped_by:
            solution.inputs["stopped_by"] = stopped_by
            return Adaptation(study.concluded(solution), rows, stopped_by)

        marked = _bulk(discrete.comm, solution.error_indicator.dat.data_ro**2)
        marked |= solution.cell_penetration.dat.data_ro > tolerated_penetration(solution.displacement)
        finer = meshes.refined(discrete, marked)
        discrete, coarse, start = finer, None, Start(prolonged(result.state.u, discrete, finer), result.mild)
        start = Start() if loads_slowly(study.problem) else start


def _reason_to_stop(solution: Solution, goal: float, most: float, meshes: int) -> str | None:
    if solution.estimator <= goal and solution.penetration <= tolerated_penetration(solution.displacement):
        return "tolerance"
    if solution.dofs >= most:
        return "max_dofs"
    try:
        check_size("the next mesh", 2 * solution.dofs, solution.mesh.comm)
    except InputError:
        return "limit"
    return "limit" if meshes + 1 >= _MAX_MESHES else None


def _bulk(comm: MPI.Comm, squares: Array) -> Mask:
    """Return Dörfler's marking, by bisection on the threshold, which needs no global sort."""
    wanted = _MARKED_FRACTION * total(comm, squares)
    low, high = 0.0, largest(comm, squares, 0)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if total(comm, squares[squares >= middle]) >= wanted else (low, middle)
    # Mirror-image cells differ by the solver's tolerance, and should be treated alike.
    return squares > 0.999 * low
