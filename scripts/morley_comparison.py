#!/usr/bin/env python3
"""Compare Morley's element with degrees 2, 3 and 4 on the paper's examples: error against dofs and against time."""

from __future__ import annotations

import gc
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from convergence import add_arguments
from experiment import Row, results, run, show_table

import vk_firedrake as vk
from vk_firedrake.cli.console import show
from vk_firedrake.model.examples import EXAMPLES

if TYPE_CHECKING:
    from firedrake import Function, MeshGeometry

    from vk_firedrake.outputs.folder import Folder

MORLEY, PLAIN = "Morley", "degree 2, plain script"
STYLES = {MORLEY: "C3s-", "degree 2": "C0o-", PLAIN: "C0o--", "degree 3": "C2^-", "degree 4": "C4D-"}
ERRORS = {"energy_error": "relative error of the energy", "h2_error": "broken $H^2$ error of $u$"}
COSTS = {"dofs": "dofs of $u$", "seconds": "CPU seconds"}
# The energy's error is of twice the order of the H² error: 1, and 0.5445 at the L-shape's corner.
ENERGY_ORDERS = {"example1": [2.0], "example2": [2.0], "lshape": [2.0, 2 * 0.5445]}


class Answer(NamedTuple):
    """What is compared of a solution."""

    displacement: Function
    energy: float


def timed(solve: Callable[[], Any]) -> tuple[Any, float]:
    """Return a result, and the least CPU time of three runs, so that compiling the kernels does not count."""
    seconds = []
    for _ in range(3):
        gc.collect()
        start = time.process_time()
        result = solve()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def by_morley(case: str, level: int) -> tuple[Answer, float]:
    """Return Morley's answer, and the time from the coarsest mesh to it."""
    import morley

    def solve() -> Function:
        problem = vk.example(case)
        return list(morley.solutions(problem.mesh, problem.obstacle, level))[-1]

    solution, seconds = timed(solve)
    return Answer(solution.sub(0), morley.energy(solution)), seconds


def by_package(case: str, level: int, degree: int) -> tuple[Answer, float]:
    """Return our answer, and the time from the coarsest mesh to it."""
    solution, seconds = timed(lambda: vk.solve(vk.example(case, degree=degree), level, stability=False))
    return answer_of(solution), seconds


def answer_of(solution: vk.Solution) -> Answer:
    """Integrate the energy from the fields, which rounds less on a fine mesh than a product with the matrix."""
    from firedrake import assemble

    u, v = solution.displacement, solution.stress_function
    return Answer(u, assemble(sum(vk.forms.bending(w, w, solution.penalty) for w in (u, v))) / 2)


def adapted(case: str, dofs: int) -> Answer:
    """Return the answer at degree 4 on the first adaptive mesh with at least so many dofs."""
    return answer_of(vk.adapt(vk.example(case, degree=4), max_dofs=dofs, stability=False).solution)


def mesh_of(w: Function) -> MeshGeometry:
    return w.function_space().mesh()


def dofs_of(w: Function) -> int:
    """Count the dofs that the boundary does not hold."""
    return w.function_space().dim() - len(w.function_space().boundary_nodes("on_boundary"))


def common_mesh(mesh: MeshGeometry, uniform: MeshGeometry) -> MeshGeometry:
    """Return loose triangles that each lie within a cell of an adaptive mesh, and within one of a uniform level.

    The examples' cells are halves of squares. Once they are no larger than the level's, an edge of the level can cross
    them only along the square's other diagonal. So they are refined to that size, and then cut there.
    """
    import firedrake as fd
    from firedrake.mesh import plex_from_cell_list

    def areas(mesh: MeshGeometry) -> Function:
        return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.CellVolume(mesh))

    limit = 1.5 * areas(uniform).dat.data_ro.max()
    while (marker := areas(mesh)).dat.data_ro.max() > limit:
        marker.dat.data[:] = marker.dat.data_ro > limit
        mesh = mesh.refine_marked_elements(marker)

    corners = mesh.coordinates.dat.data_ro[mesh.coordinates.function_space().cell_node_list]
    # The right angle is the corner nearest to the centroid.
    order = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).argsort(axis=1)
    apex, left, right = np.take_along_axis(corners, order[:, :, None], axis=1).swapaxes(0, 1)
    foot = (left + right) / 2
    points = np.stack([apex, left, foot, apex, foot, right], axis=1).reshape(-1, 2)
    return fd.Mesh(plex_from_cell_list(2, np.arange(len(points)).reshape(-1, 3), points, mesh.comm))


def hessian_on(mesh: MeshGeometry, w: Function) -> Function:
    """Return D²w on a mesh whose cells lie within w's own. Up to degree 4 nothing is lost."""
    import firedrake as fd

    # The spectral nodes are inside the cells, where the Hessian has one value.
    own, moved = (fd.Function(fd.TensorFunctionSpace(m, "DG", 2, variant="spectral")) for m in (mesh_of(w), mesh))
    return moved.interpolate(own.interpolate(vk.forms.hessian(w)))


def errors(answers: Sequence[Answer], reference: Answer, mesh: MeshGeometry) -> list[Row]:
    """Return each answer's errors, integrated on a mesh that refines both its own and the reference's."""
    from firedrake import norm

    curvature = hessian_on(mesh, reference.displacement)
    return [
        {
            "dofs": dofs_of(answer.displacement),
            "energy": answer.energy,
            "energy_error": abs(answer.energy / reference.energy - 1),
            "h2_error": norm(hessian_on(mesh, answer.displacement) - curvature),
        }
        for answer in answers
    ]


def extrapolated(energies: Sequence[float], orders: Sequence[float]) -> float:
    """Return Richardson's limit of the energies on successive levels, whose errors have terms of the given orders."""
    for order in orders:
        energies = [
            fine + (fine - coarse) / (2**order - 1) for coarse, fine in zip(energies, energies[1:], strict=False)
        ]
    return energies[-1]


def compare(case: str, levels: int) -> tuple[list[Row], Row]:
    """Return a row for each method and level, and one for the reference."""
    from baselines import plain_firedrake

    # Higher degrees stop sooner, so that the reference stays well ahead of them.
    methods: dict[str, tuple[Callable[[str, int], tuple[Answer, float]], int]] = {MORLEY: (by_morley, levels)}
    methods |= {f"degree {k}": (partial(by_package, degree=k), levels + 2 - k) for k in (2, 3, 4)}

    show(f"{case}: the reference")
    rougher, reference = adapted(case, 4**levels), adapted(case, 3 * 4**levels)
    adaptive = mesh_of(reference.displacement)
    (change,) = errors([rougher], reference, adaptive)

    rows = []
    for level in range(2, levels + 1):
        show(f"{case}: level {level}")
        runs = {name: solve(case, level) for name, (solve, finest) in methods.items() if level <= finest}
        answers = [answer for answer, _ in runs.values()]
        mesh = common_mesh(adaptive, mesh_of(answers[0].displacement))
        for (name, (_, seconds)), measured in zip(runs.items(), errors(answers, reference, mesh), strict=True):
            rows.append({"case": case, "method": name, "level": level, **measured, "seconds": seconds})
            # The same discrete solution, by a script with the solver and the settings of Morley's.
            if name == "degree 2" and level < levels:
                _, plain_seconds = timed(partial(plain_firedrake.solve, case, level))
                rows.append(rows[-1] | {"method": PLAIN, "seconds": plain_seconds})

    limits = {
        f"{name} extrapolated": extrapolated([r["energy"] for r in rows if r["method"] == name], ENERGY_ORDERS[case])
        for name in (MORLEY, "degree 2")
    }
    summary = {"case": case, "dofs": dofs_of(reference.displacement), "energy": reference.energy}
    summary |= {f"{error}_bar": change[error] for error in ERRORS}
    return sorted(rows, key=lambda row: list(STYLES).index(row["method"])), summary | limits


def draw(folder: Folder, rows: Sequence[Row], references: Sequence[Row]) -> None:
    """Draw a column of panels for each case: both errors against both costs."""
    views = [(error, cost) for error in ERRORS for cost in COSTS]
    with folder.figure("morley", rows=len(views), columns=len(references)) as panels:
        contents = [(*view, reference) for view in views for reference in references]
        for axes, (error, cost, reference) in zip(panels, contents, strict=True):
            for method, style in STYLES.items():
                if method == PLAIN and cost == "dofs":
                    continue
                curve = [row for row in rows if (row["case"], row["method"]) == (reference["case"], method)]
                points = [row[cost] for row in curve], [row[error] for row in curve]
                axes.loglog(*points, style, label=method, markerfacecolor="white" if method == PLAIN else None)
            axes.axhline(reference[f"{error}_bar"], color="grey", linestyle=":", label="the reference's error bar")
            axes.set(title=reference["case"], xlabel=COSTS[cost], ylabel=ERRORS[error])
            axes.grid(alpha=0.3)
        handles, labels = panels[-1].get_legend_handles_labels()
        panels[0].figure.legend(handles, labels, loc="outside upper center", ncols=2 * len(references), frameon=False)


def main(arguments: Namespace) -> None:
    """Compare the methods on each case, print the tables, and write the results."""
    from firedrake import COMM_WORLD

    if COMM_WORLD.size > 1:
        raise vk.InputError("the comparison measures the CPU time of one process. Run it without mpiexec.")
    # The coarse levels are meant to be poor.
    warnings.filterwarnings("ignore", "an obstacle penetrates the plate")
    rows, references = [], []
    for case in dict.fromkeys(arguments.cases or EXAMPLES):
        table, reference = compare(case, arguments.levels)
        show_table(table, f"{case}: errors against the reference")
        rows += table
        references.append(reference)
    show_table(references, "The references, and the limits of the energies")
    with results(arguments.output, errors=rows, references=references) as folder:
        if arguments.figures:
            draw(folder, rows, references)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=7, add_arguments=add_arguments, least_levels=4))
