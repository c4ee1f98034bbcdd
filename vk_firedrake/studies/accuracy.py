"""How accurate the main results are, and whether a finer mesh is worth trying."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..analysis.singularities import is_near
from ..analysis.solution import Solution
from ..analysis.stresses import Peak
from ..analysis.validity import tolerated_penetration
from ..errors import InputError
from ..inputs.geometry import place
from ..inputs.values import finite
from ..model.frozen import FrozenProblem
from ..model.settings import EFFECT_RESULTS
from ..runtime.memory import check_size
from ..runtime.parallel import total
from .choices import ModestAccuracy
from .task import Finding

# A mesh with fewer dofs says too little about its own error, and one with more takes minutes.
LEAST_DOFS, MOST_DOFS = 1500, 300_000
_WORTHWHILE = 2
# So few nodes in contact stand for points.
_POINT_CONTACT = 4
_LOOSER_FREQUENCY = 5


def checked_accuracy(accuracy: Any) -> float:
    """Return the relative error that is asked for."""
    if not 1e-4 < finite("the accuracy", accuracy) < 1:
        raise InputError(f"the accuracy is a relative error between 0.0001 and 1, such as 0.01; not {accuracy:g}.")
    return accuracy if isinstance(accuracy, ModestAccuracy) else float(accuracy)


def has_no_limit(solution: Solution, top: Peak) -> bool:
    """Return whether a peak is at a singular point, or at a contact that has stayed a point while the peak grew.

    A peak that grows elsewhere may only be waiting for a finer mesh.
    """
    if not top.singular:
        return False
    nodes, points = solution.discretisation.nodes, list(solution.singular_points)
    if 0 < solution.contact_vertices + solution.upper_contact_vertices <= _POINT_CONTACT:
        touching = np.concatenate(nodes.comm.allgather(nodes.points[solution.multiplier.dat.data_ro != 0]))
        points += [(x, y) for x, y in touching.tolist()]
    return is_near(nodes, (top.x, top.y), points)


def relative_errors(finding: Finding) -> list[tuple[float, str]]:
    """Return the relative errors of the main results and of a sweep's events and rows, each with its result's name.

    A result that is small beside others of its kind is measured against those. Peaks at singular points are left out.
    """
    solution = finding.solution
    events = {name: finding.events[name] for name in finding.errors}
    values, errors = solution.main_results | events, solution.errors | finding.errors
    nodes, peaks = solution.discretisation.nodes, solution.stresses.peaks
    whole = nodes.area
    forces = [values.get(name, 0) for name in ("contact_force", "upper_contact_force", "edge_reaction")]
    floors = {
        "displacement": max(solution.displacement_max, -solution.displacement_min),
        "contact_force": max(map(abs, forces)) / 4,
        # A plate that bends by itself has no net reaction, and a moment per length is a force too.
        "reaction": max(map(abs, [*forces, peaks["bending_moment"].value])),
        "frequencies": max(solution.frequencies, default=0) / 100,
    }
    skipped = {name for name, top in peaks.items() if has_no_limit(solution, top)}
    # The stresses stand for the moments and forces that they are made of.
    skipped |= (
        {"bending_moment", "membrane_force", "top_stress", "bottom_stress"}
        if "tensile_stress" in peaks
        else {"membrane_force"}
    )
    if solution.contact_vertices + solution.upper_contact_vertices:
        floors["frequencies"] = _LOOSER_FREQUENCY * min(solution.frequencies, default=0)
        # A sweep's rows are judged below, each by the size of its contact.
        skipped |= {"frequencies"} if finding.rows else set()
    relative = [(0.0, ""), *_errors_of_rows(finding)]
    for name in events if finding.only_events else values.keys() - skipped:
        floor = next((size for word, size in floors.items() if word in name), 0)
        for value, error in zip(np.atleast_1d(values[name]), np.atleast_1d(errors[name]), strict=False):
            if value is not None and error != 0:
                size = _size_of_area(value, whole) if "area" in name else max(abs(value), floor)
                relative.append((np.inf if error is None else error / (size or error), name))
    return relative


def worst_error(finding: Finding) -> tuple[float, str]:
    """Return the largest of the :func:`relative_errors`, and whose it is."""
    return max(relative_errors(finding))


def _size_of_area(area: float, whole: float) -> float:
    """Return what an area's error is measured against: half the plate, or ten times the area if that is less."""
    return min(max(area, whole / 2), 10 * max(area, whole / 200))


def _errors_of_rows(finding: Finding) -> Iterator[tuple[float, str]]:
    """Yield the relative errors of a sweep's rows, but for those beside a jump, which has a bar of its own.

    An effect's result counts against itself. Deflections and forces start from zero, and count against their largest.
    The stress counts at the largest scale. A frequency follows the rim of a contact at first order only, and counts
    against five times its largest.
    """
    rows = finding.rows
    scales = [0, *(row["scale"] for row in rows), rows[-1]["scale"]] if rows else []
    names = (
        "deflection",
        "contact_force",
        "upper_contact_force",
        "peak_von_mises_stress",
        "frequency_1",
        *EFFECT_RESULTS,
    )
    for name in (name for name in names if rows and name in rows[0]):
        floor = 0 if name in EFFECT_RESULTS else max(abs(row[name]) for row in rows)
        if name == "frequency_1":
            floor *= _LOOSER_FREQUENCY
        if "force" in name:
            floor = max([floor, *(abs(row["total_load"]) / 4 for row in rows)])
        for index, row in enumerate(rows):
            # A contact that has almost shrunk to a point would need a mesh of its own for its frequency.
            if name == "frequency_1" and 0 < _area(row) < max(map(_area, rows)) / 10:
                continue
            if name.endswith("stress") and abs(row["scale"]) < max(map(abs, scales)):
                continue
            beside = scales[index : index + 3]
            if row.get(f"{name}_error") and not any(min(beside) <= at <= max(beside) for at in finding.events["jumps"]):
                yield (
                    row[f"{name}_error"] / (max(abs(row[name]), floor) or row[f"{name}_error"]),
                    name.removeprefix("peak_"),
                )


def _area(row: dict[str, Any]) -> float:
    return row["contact_area"] + row["upper_contact_area"]


def shortfall(accuracy: float, worst: tuple[float, str], solution: Solution) -> str:
    """Return the warning for an accuracy that was not reached."""
    error, name = worst
    state = "differs in kind from mesh to mesh" if error == np.inf else f"is still uncertain by {error:.3g} of itself"
    cause = "It converges too slowly"
    if (
        solution.stability_margin is not None
        and solution.stability_margin < 0.1
        and not len(solution.discretisation.problem.rigid_motions)
    ):
        cause = "The plate is close to losing its stability"
    elif solution.singular_points:
        cause = f"The stress is singular at {place(solution.singular_points[0])}"
    elif "area" in name:
        cause = "The rim of the contact is known only to a part of a cell"
    return (
        f"the accuracy {accuracy:g} was not reached: the {name.replace('_', ' ')} {state} with {solution.dofs} dofs, "
        f"beyond which the memory or the limit of {MOST_DOFS} dofs is in the way. {cause}."
    )


def adaptivity_pays(finding: Finding, accuracy: float) -> bool:
    """Return whether a graded mesh would need far fewer dofs, or uniform ones would need over two more levels."""
    solution = finding.solution
    # Along a path, each uniform level solves for the moving rim of the contact at every step, at four times the cost.
    is_in_contact = solution.contact_vertices + solution.upper_contact_vertices > 0
    if finding.events and is_in_contact and worst_error(finding)[0] > accuracy:
        return True
    comm, indicators = solution.mesh.comm, solution.error_indicator.dat.data_ro
    # Each η_T² falls as the square of its cell's area, so the best mesh makes them all equal.
    uniform, graded = comm.allreduce(len(indicators)) * total(comm, indicators**2), total(comm, indicators) ** 2
    return (
        bool(solution.singular_points)
        or worst_error(finding)[0] > 20 * accuracy
        or uniform > _WORTHWHILE * graded
        or solution.penetration > tolerated_penetration(solution.displacement)
    )


def first_level(problem: FrozenProblem, levels: int) -> int:
    """Return the first level, from these on, whose error bars can be believed."""
    cells = problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
    # Above degree 2 refinement starts on a coarser mesh, but does not stop before it has LEAST_DOFS.
    least = LEAST_DOFS if problem.element_degree == 2 else LEAST_DOFS / 3
    return max(levels, 2, 1 + math.ceil(math.log(least / (problem.dofs_per_cell * cells), 4)))


def can_grow(solution: Solution, factor: float) -> bool:
    """Return whether a mesh with so many times the dofs may be tried."""
    try:
        check_size("the next mesh", factor * solution.dofs, solution.mesh.comm, solution.discretisation.problem.factors)
    except InputError:
        return False
    return factor * solution.dofs <= MOST_DOFS
