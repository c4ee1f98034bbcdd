"""A plate's error bars, beside its errors against a much finer solution."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.analysis.quantities import Reading, Role
from vk_firedrake.refinement.cut_cells import has_cut_cells

from .plates import Draw

# A reference has its cells halved twice, unless it would then have more dofs than this; and always once.
_MOST_DOFS = {"solve": 110_000, "buckle": 80_000, "sweep": 40_000, "fit": 40_000}
# Below this part of what a result is measured against, an error is only rounding, and the result is printed as 0.
_ROUNDING = 1e-6

# By name: a value, its bar, and what it is measured against.
Results = dict[str, tuple[float, float | None, float]]


def run(plate: Draw, comm: MPI.Comm) -> tuple[vk.ObstacleProblem, Any]:
    """Return a plate's problem, and the result of its command."""
    mesh = vk.domain(plate.domain, plate.arguments.get("size", 1), comm=comm)
    problem = vk.ObstacleProblem(mesh, **plate.settings)
    if plate.accuracy:
        return problem, _command(plate, problem, accuracy=plate.accuracy)
    cells, levels = problem.mesh.comm.allreduce(problem.mesh.cell_set.size), 2
    while 2 * cells * 4 ** (levels - 1) < plate.dofs:
        levels += 1
    return problem, _command(plate, problem, levels=levels)


def reference(plate: Draw, problem: vk.ObstacleProblem, result: Any) -> Any:
    """Return the result on the same mesh with its cells halved once or twice. Degree 2 becomes 3 where that helps."""
    solution = getattr(result, "solution", result)
    degree = solution.degree if has_cut_cells(problem) else max(solution.degree, 3)
    is_small = 16 * solution.dofs * (degree / solution.degree) ** 2 <= _MOST_DOFS[plate.command]
    return _command(plate, replace(problem, mesh=solution.mesh, degree=degree), levels=3 if is_small else 2)


def _command(plate: Draw, problem: vk.ObstacleProblem, **mesh: Any) -> Any:
    arguments = {name: value for name, value in plate.arguments.items() if name != "size"}
    with warnings.catch_warnings(action="ignore", category=vk.PlateWarning):
        return getattr(vk, plate.command)(problem, **arguments, **mesh)


def results_of(plate: Draw, result: Any) -> Results:
    """Return every result that a command reports with a bar."""
    if plate.command == "fit":
        return {name: (value, result.mesh_errors[name], abs(value)) for name, value in result.found.items()}
    if plate.command == "solve":
        return dict(_of_state(result, plate))
    found = dict(_of_readings(result.readings))
    for number, row in enumerate(result.rows if plate.command == "sweep" else (), 1):
        for column, reading in result.featured.readings.items():
            if reading.quantity.has_bar and reading.role > Role.ABSENT:
                found[f"{column} in row {number}"] = _entry(
                    replace(reading, value=row[column], error=row[f"{column}_error"])
                )
    return found


def _entry(reading: Reading) -> tuple[float, float | None, float]:
    # Of two peaks that are equal but for their sign, a mesh may give either.
    return abs(reading.value) if reading.quantity.is_extreme else reading.value, reading.error, reading.size


def _of_readings(readings: dict[str, Reading]) -> Iterator[tuple[str, tuple]]:
    return (
        (column, _entry(each)) for column, each in readings.items() if each.quantity.has_bar and each.role > Role.ABSENT
    )


def _of_state(solution: vk.Solution, plate: Draw) -> Iterator[tuple[str, tuple]]:
    yield from _of_readings(solution.readings | solution.readings_at(plate.probes))
    force, extent = solution.readings["edge_reaction"].size, solution.discretisation.nodes.extent
    for name, reaction in solution.reactions.items():
        for key, size in (("force", force), ("moment", force * extent)):
            yield f"{key} of {name}", (reaction[key], reaction["errors"][key], size)


def compared(ours: Results, finer: Results) -> list[dict[str, Any]]:
    """Return a row for each bar, with the error over the bar. Results that are zero on both meshes have none."""
    rows = []
    for name, (value, bar, size) in ours.items():
        if bar is not None and name in finer and (value or finer[name][0]):
            error = abs(value - finer[name][0])
            ratio = error / max(bar, _ROUNDING * size, 1e-300)
            rows.append(
                {"result": name, "value": value, "bar": bar, "reference": finer[name][0], "error_over_bar": ratio}
            )
    return rows
