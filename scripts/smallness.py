#!/usr/bin/env python3
"""Show that a large load breaks the paper's condition for uniqueness, and that its solver still ends."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from typing import Any

from experiment import Row, reference, results, run, show_table

import vk_firedrake as vk
from vk_firedrake.cli.console import show, tell

# Uniqueness is guaranteed while C_S M is below this.
THRESHOLD = 0.5


def load(x: Any, y: Any) -> Any:
    """Return the paper's large load."""
    return (x**2 - 9) ** 2 * (y**2 - 9) ** 2


def constants() -> dict[str, float]:
    """Return lower bounds on C_F, C_S and C_S M, from one clamped function w and the load f."""
    import firedrake as fd

    from vk_firedrake.runtime.parallel import largest

    mesh = vk.domain("square")
    x, y = fd.SpatialCoordinate(mesh)
    w = (0.25 - x**2) ** 2 * (0.25 - y**2) ** 2

    def norm(field: Any) -> float:
        # Both w and f have degree 8, so this rule is exact.
        return math.sqrt(fd.assemble(fd.inner(field, field) * fd.dx(degree=16)))

    l2, seminorm, load_norm = norm(w), norm(fd.grad(fd.grad(w))), norm(load(x, y))
    # w is largest at the centre, which is a vertex.
    peak = largest(mesh.comm, fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(w).dat.data_ro)
    friedrichs, sobolev = l2 / seminorm, peak / seminorm
    return {
        "w_l2_norm": l2,
        "w_maximum": peak,
        "w_h2_seminorm": seminorm,
        "c_f": friedrichs,
        "c_s": sobolev,
        "load_l2_norm": load_norm,
        "c_s_m": sobolev * math.sqrt(3) * friedrichs * load_norm,
    }


def report_constants(values: dict[str, float]) -> None:
    """Print the constants beside the paper's."""
    labels = {
        "w_l2_norm": "L2 norm of w",
        "w_maximum": "maximum of w",
        "w_h2_seminorm": "H2 seminorm of w",
        "c_f": "C_F is at least",
        "c_s": "C_S is at least",
        "load_l2_norm": "L2 norm of f",
        "c_s_m": "C_S M is at least",
    }
    table = [
        {
            "quantity": labels[row["quantity"]],
            "ours": f"{values[row['quantity']]:.9g}",
            "paper": str(row["value"]),
        }
        for row in reference("paper_smallness")
    ]
    show_table(table, "The constants of the smallness condition")
    verdict = "does not hold" if values["c_s_m"] >= THRESHOLD else "is not ruled out"
    show(f"The condition C_S M < {THRESHOLD}, which guarantees uniqueness, {verdict}.")


def large_load(arguments: Namespace) -> tuple[list[Row], vk.Solution]:
    """Return a row per level for the paper's solver and ours, and the paper's solver's last solution."""
    problem = vk.example("example1", load=load, coupling="paper")
    rows = []
    for level in range(1, arguments.levels + 1):
        if not arguments.quiet:
            tell(f"large load, level {level}")
        solution = vk.solve(problem, level, solver="active-set")
        rows.append(
            {
                "level": level,
                "dofs": solution.dofs,
                "converged": solution.converged,
                "steps": solution.steps[-1],
                "energy": solution.energy,
                "auto_energy": vk.solve(problem, level, stability=False).energy,
                "contact_vertices": solution.contact_vertices,
                "displacement_max": solution.displacement_max,
                "stability_margin": solution.stability_margin,
            }
        )
    return rows, solution


def main(arguments: Namespace) -> None:
    """Compute the constants, solve for the large load, and write the results."""
    values = constants()
    report_constants(values)
    rows, solution = large_load(arguments)
    formats = {"energy": ".6f", "auto_energy": ".6f", "stability_margin": ".2f"}
    table = [row | {name: format(row[name], spec) for name, spec in formats.items()} for row in rows]
    show_table(table, "The paper's solver under the large load, and the energy that 'auto' finds")
    show(f"It terminates on levels 1 to {len(rows)}. The paper reports that it does on levels 1 to 6.")
    listed = [{"quantity": name, "value": value} for name, value in values.items()]
    with results(arguments.output, constants=listed, large_load=rows) as folder:
        if arguments.figures:
            with folder.figure("large_load", projection="3d") as (axes,):
                vk.plot_solution(solution, axes)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=6))
