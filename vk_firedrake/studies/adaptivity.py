"""Solve, estimate, mark, refine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..inputs.values import positive, positive_integer
from ..model.problem import ObstacleProblem
from ..runtime.memory import check_size
from ..runtime.parallel import Array, Mask, count, largest, total
from ..solvers.minimiser import Start
from .accuracy import can_grow, checked_accuracy, first_level, shortfall, worst_error
from .levels import Levels, prolonged
from .loading import Loading, loads_slowly
from .plate_solver import GUESS_ACCURACY, PlateSolver
from .study import Study, Tabulated, keeping, run_study

_MARKED_FRACTION = 0.5
# Only an obstacle with a jump, which no mesh resolves, gets this far.
_MAX_MESHES = 80


@dataclass(frozen=True)
class Adaptation(Tabulated):
    """The result of :func:`adapt`.

    Attributes
    ----------
    solution : Solution
        The solution on the last mesh.
    rows : list of dict
        One per mesh: ``dofs``, ``estimator``, ``energy``, ``penetration`` and ``seconds`` since the start.
    stopped_by : str
        ``"tolerance"``, ``"accuracy"``, ``"max_dofs"``, or ``"limit"`` if the memory or 80 meshes ran out first.
    """

    solution: Solution
    rows: list[dict[str, Any]]
    stopped_by: str


def adapt(
    problem: ObstacleProblem,
    *,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    accuracy: float | None = None,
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
        Stop at the first mesh with at least this many dofs.
    accuracy : float, optional
        Stop once the main results have this relative error. One of the three must be given.
    levels : int
        The uniform level to start from.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    if tolerance is None and max_dofs is None and accuracy is None:
        raise InputError("adaptive refinement needs to know when to stop. Give an accuracy, a tolerance or max-dofs.")
    goal = 0 if tolerance is None else positive("the tolerance", tolerance)
    most = np.inf if max_dofs is None else positive_integer("max-dofs", max_dofs)
    levels = positive_integer("the number of levels", levels)
    task = partial(
        adaptation,
        levels=levels,
        goal=goal,
        most=most,
        accuracy=None if accuracy is None else checked_accuracy(accuracy),
    )
    limits = {"tolerance": tolerance, "max_dofs": max_dofs, "accuracy": accuracy, "levels": levels}
    return run_study(task, problem, solver, stability, solver_parameters, options_prefix, **limits)


def adaptation(study: Study, levels: int, goal: float, most: float, accuracy: float | None) -> Adaptation:
    """Refine until the estimator reaches its goal, the dofs their most, or the main results their accuracy."""
    if most < np.inf:
        check_size(f"max-dofs {most}", min(most, 1e300), study.problem.mesh.comm, study.problem.factors)
    if accuracy:
        # A very coarse mesh may miss a load altogether, and then has an estimator of zero.
        levels, goal = first_level(study.problem, levels), goal or -1
    meshes, loading = Levels(study, levels), Loading()
    discrete, coarse = meshes[-1], meshes.coarse_space(levels - 1)
    start, earlier = loading.through_coarser(study, meshes)
    rows: list[dict[str, Any]] = []
    stop = partial(_reason_to_stop, goal=goal, most=most, accuracy=accuracy)
    while True:
        with keeping(rows), PlateSolver(study, discrete, coarse) as plate:
            # Solve well enough to mark, and to full accuracy if this mesh turns out to be the last.
            result = loading.settled(plate, start, False, GUESS_ACCURACY)
            coarser = _two_coarser(earlier, discrete.dofs)
            solution = plate.solution(result, coarser)
            if stopped_by := stop(solution, len(rows)):
                solution = plate.solution(plate.solve(Start(result.state.u), study.stability, resumed=True), coarser)
                stopped_by = stop(solution, len(rows))
        rows.append({name: getattr(solution, name) for name in ("dofs", "estimator", "energy", "penetration")})
        rows[-1]["seconds"] = study.log.seconds()
        if stopped_by == "limit":
            short = "refinement stopped short of its goal, at the limit of memory or of 80 meshes."
            study.log.warn(shortfall(accuracy, worst_error(solution), solution) if accuracy else short)
        if stopped_by:
            solution.inputs["stopped_by"] = stopped_by
            return Adaptation(study.concluded(solution), rows, stopped_by)

        marked = _bulk(discrete.comm, solution.error_indicator.dat.data_ro**2)
        marked |= solution.cell_penetration.dat.data_ro > tolerated_penetration(solution.displacement)
        if accuracy:
            marked |= _at_uncertain_peaks(solution, accuracy) | _at_rough_curves(discrete, accuracy)
            marked |= not count(discrete.comm, marked)
        finer = meshes.refined(discrete, marked)
        start = (
            Start() if loads_slowly(study.problem) else Start(prolonged(result.state.u, discrete, finer), result.mild)
        )
        discrete, coarse, earlier = finer, None, [*earlier, solution]


def _at_uncertain_peaks(solution: Solution, accuracy: float) -> Mask:
    """Return the cells near a peak stress that is not yet well known. The estimator can leave them as they are."""
    nodes, stresses = solution._discrete.nodes, solution.stresses
    near = np.zeros(nodes.size)
    for name in ("von_mises_stress", "tensile_stress") if stresses.tensile_stress is not None else ("bending_moment",):
        top, error = stresses.peaks[name], solution.errors[name]
        if not top.singular and (error is None or error > accuracy / 2 * abs(top.value)):
            near[nodes.vertex_nodes] += np.abs(principal_value(stresses.fields[name])) > (1 - 3 * accuracy) * abs(
                top.value
            )
    return nodes.on_cells(near).sum(axis=1) > 0


def _at_rough_curves(discrete: Discretisation, accuracy: float) -> Mask:
    """Return the cells whose edges cut off too much of a curved plate, which the estimator does not see."""
    nodes = discrete.nodes
    gains = np.abs(nodes.along_arcs(discrete.problem.outline.arcs)[1])
    is_rough = total(nodes.comm, gains) > accuracy / 16 * total(nodes.comm, nodes.cell_areas)
    edges = nodes.boundary_edges[(gains > largest(nodes.comm, gains) / 4) & is_rough]
    return nodes.on_cells(nodes.scatter_add(edges[:, 2])).sum(axis=1) > 0


def _two_coarser(earlier: list[Solution], dofs: int) -> list[Solution]:
    """Return solutions that each have at most 0.3 of the next one's dofs, as uniform levels would."""
    chosen: list[Solution] = []
    for solution in reversed(earlier):
        if len(chosen) < 2 and solution.dofs <= 0.3 * (chosen[0].dofs if chosen else dofs):
            chosen.insert(0, solution)
    return chosen


def _reason_to_stop(solution: Solution, meshes: int, goal: float, most: float, accuracy: float | None) -> str | None:
    if solution.penetration <= tolerated_penetration(solution.displacement):
        if solution.estimator <= goal:
            return "tolerance"
        if accuracy and worst_error(solution)[0] <= accuracy:
            return "accuracy"
    if solution.dofs >= most:
        return "max_dofs"
    try:
        check_size("the next mesh", 2 * solution.dofs, solution.mesh.comm, solution._discrete.problem.factors)
    except InputError:
        return "limit"
    return (
        "limit" if meshes + 1 >= _MAX_MESHES or (accuracy and most == np.inf and not can_grow(solution, 1.5)) else None
    )


def _bulk(comm: MPI.Comm, squares: Array) -> Mask:
    """Return Dörfler's marking, by bisection on the threshold, which needs no global sort."""
    wanted = _MARKED_FRACTION * total(comm, squares)
    low, high = 0.0, largest(comm, squares, 0)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if total(comm, squares[squares >= middle]) >= wanted else (low, middle)
    # Mirror-image cells differ by the solver's tolerance, and should be treated alike.
    return squares > 0.999 * low
