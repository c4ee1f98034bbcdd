#!/usr/bin/env python3
"""Scale example1's obstacle: the paper's solver fails with the paper's coupling, and not with the conservative one."""

from __future__ import annotations

import math
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from experiment import Row, reference, results, run, show_table

import vk_firedrake as vk
from vk_firedrake.cli.console import show, tell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from vk_firedrake.outputs.folder import Folder

PAPERS_SCALES = [4, 5, 6, 7, 8, 9, 10]
OUR_SCALES = [*PAPERS_SCALES, 20]
# Each coupling, and the ending of its tables' names.
COUPLINGS = {"paper": "", "conservative": "_conservative"}


def add_arguments(parser: ArgumentParser) -> None:
    """Add the flags that select a part of the experiment."""
    parser.add_argument(
        "--scales",
        type=scale_list,
        metavar="S,S,...",
        help="the factors on the obstacle (default: 4 to 10, and for auto also 20)",
    )
    parser.add_argument(
        "--solver",
        choices=("auto", "active-set"),
        help="run only ours or only the paper's, whose failures take most of the time (default: both)",
    )


def scale_list(text: str) -> list[float]:
    try:
        scales = sorted({float(word) for word in text.split(",")})
    except ValueError:
        scales = [math.nan]
    if not all(0 < scale < math.inf for scale in scales):
        raise ArgumentTypeError(f"'{text}' is not a list of positive numbers, such as 4,7.5,10")
    return [int(scale) if scale.is_integer() else scale for scale in scales]


def papers_run(scale: float, level: int, coupling: str) -> Row:
    """Return how the paper's solver ends. Its failure is a result here, not an error."""
    try:
        solution = vk.solve(vk.example("example1", scale=scale, coupling=coupling), level, solver="active-set")
        terminated = True
    except vk.NotConvergedError as error:
        # The active set can repeat although the Newton steps inside have not converged.
        solution, terminated = error.solution, error.terminated
    printed = {row["scale"]: row for row in reference("paper_scaled_obstacle")}.get(scale, {})
    return {
        "scale": scale,
        "level": level,
        "terminated": terminated,
        "paper_terminated": {"yes": True, "no": False}.get(printed.get(f"level{level}", "")),
        "steps": solution.steps[-1],
    } | _facts(solution)


def our_solutions(scale: float, levels: int, coupling: str) -> list[vk.Solution]:
    """Return the default solver's solution on each level."""
    problem = vk.example("example1", scale=scale, coupling=coupling)
    return vk.converge(problem, levels).solutions if levels > 1 else [vk.solve(problem)]


def _facts(solution: vk.Solution) -> Row:
    names = ("energy", "stability_margin", "stable", "contact_vertices")
    return {"converged": solution.converged} | {
        name: getattr(solution, name) if solution.converged else None for name in names
    }


def _grid(rows: list[Row], cells: list[str]) -> list[Row]:
    """Arrange one cell per run by scale and level."""
    grid: dict[float, Row] = {}
    for row, cell in zip(rows, cells, strict=True):
        grid.setdefault(row["scale"], {"scale": row["scale"]})[f"level {row['level']}"] = cell
    return list(grid.values())


def _ending(row: Row) -> str:
    ending = "no"
    if row["terminated"]:
        ending = {True: "yes", False: "saddle", None: "unsolved"}[row["stable"]]
    return ending + {True: " (yes)", False: " (no)", None: ""}[row["paper_terminated"]]


def report_papers(rows: list[Row], coupling: str) -> None:
    """Print the termination table beside the printed one."""
    title = f"Does the paper's solver terminate with the {coupling} coupling? The paper's answer is in brackets."
    show_table(_grid(rows, [_ending(row) for row in rows]), title)
    show("saddle: it terminates at an unstable solution. unsolved: it terminates at no solution.")
    show(f"It terminates in {sum(row['terminated'] for row in rows)} of {len(rows)} runs.")
    if printed := [row["paper_terminated"] for row in rows if row["paper_terminated"] is not None]:
        show(f"The paper reports {sum(printed)} of {len(printed)}.")


def report_ours(rows: list[Row], coupling: str) -> None:
    """Print the default solver's energies and margins."""
    cells = [f"{row['energy']:.4f} ({row['stability_margin']:.3f})" for row in rows]
    show_table(_grid(rows, cells), f"The solver 'auto' with the {coupling} coupling: energy (stability margin)")
    show(f"It converges to a stable state in {sum(row['stable'] for row in rows)} of {len(rows)} runs.")


def plot_margins(axes: Axes, tables: dict[str, list[Row]], level: int) -> None:
    """Plot the margin against the scale on one level."""
    from vk_firedrake.outputs.drawing import LOWER, PLATE

    axes.axhline(0, color="0.3", linewidth=0.8)
    styles: dict[str, dict[str, Any]] = {
        "auto": {"marker": "o", "markersize": 4},
        "active_set": {"marker": "s", "markersize": 8, "mfc": "none", "ls": "none"},
    }
    for (coupling, ending), colour in zip(COUPLINGS.items(), (LOWER, PLATE), strict=True):
        for solver, style in styles.items():
            if runs := [row for row in tables.get(solver + ending, []) if row["level"] == level and row["converged"]]:
                scales, margins = ([row[key] for row in runs] for key in ("scale", "stability_margin"))
                axes.plot(scales, margins, color=colour, label=f"{coupling}, {solver.replace('_', '-')}", **style)
    axes.set(xlabel="scale $s$ of the obstacle", ylabel=r"stability margin $\mu$")
    axes.locator_params(axis="x", integer=True)
    axes.grid(color="0.9")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")


def plot_states(folder: Folder, solutions: dict[str, vk.Solution], scale: float) -> None:
    """Draw the gap over the scale, with the contact set, for each coupling."""
    import firedrake as fd
    import numpy as np
    from matplotlib.colors import LogNorm

    # The gap is orders of magnitude smaller near the centre than in the corners.
    colours = {"cmap": "Blues", "norm": LogNorm(1e-4, 1, clip=True), "rasterized": True}
    with folder.figure("buckled", columns=len(solutions)) as panels:
        for (coupling, solution), axes in zip(solutions.items(), panels, strict=True):
            space = fd.FunctionSpace(solution.mesh, "CG", 1)
            x, y = fd.SpatialCoordinate(solution.mesh)
            gap = (solution.displacement - solution.obstacle) / scale
            fields = [fd.Function(space).interpolate(field).dat.data_ro for field in (x, y, gap)]
            parts = solution.mesh.comm.gather(fields)
            vk.plot_contact(solution, axes)
            if parts is None:
                continue
            for markers in axes.collections[1:]:
                markers.set_sizes(markers.get_sizes() / 3)
            xs, ys, gaps = np.concatenate(parts, axis=1)
            image = axes.tripcolor(xs, ys, np.maximum(gaps, 1e-12), shading="gouraud", zorder=0, **colours)
            axes.set(xlim=(xs.min(), xs.max()), ylim=(ys.min(), ys.max()))
            axes.set_title(
                f"{coupling} coupling, $s$ = {scale:g}, margin {solution.stability_margin:#.2g}", fontsize="medium"
            )
        if parts is not None:
            axes.figure.colorbar(image, ax=panels, shrink=0.8, extend="both", label=r"gap $u/s - \chi$")


def main(arguments: Namespace) -> None:
    """Run both solvers, print their tables, and write the results."""
    # The tables report saddles, and the coarse levels are meant to be coarse.
    warnings.filterwarnings("ignore", "the solution is unstable|an obstacle penetrates", vk.PlateWarning)
    progress = (lambda _: None) if arguments.quiet else tell
    tables: dict[str, list[Row]] = {}
    shown = {}
    scales = arguments.scales or OUR_SCALES
    pictured = min(scales, key=lambda scale: abs(scale - PAPERS_SCALES[-1]))
    for coupling, ending in COUPLINGS.items():
        if arguments.solver != "active-set":
            rows = tables[f"auto{ending}"] = []
            for scale in scales:
                progress(f"auto, {coupling} coupling, scale {scale:g}")
                for level, solution in enumerate(our_solutions(scale, arguments.levels, coupling), 1):
                    rows.append({"scale": scale, "level": level, "descended": solution.descended} | _facts(solution))
                if scale == pictured:
                    shown[coupling] = solution
            report_ours(rows, coupling)
        if arguments.solver != "auto":
            rows = tables[f"active_set{ending}"] = []
            for scale in arguments.scales or PAPERS_SCALES:
                for level in range(1, arguments.levels + 1):
                    progress(f"the paper's solver, {coupling} coupling, scale {scale:g}, level {level}")
                    rows.append(papers_run(scale, level, coupling))
            report_papers(rows, coupling)

    with results(arguments.output, **tables) as folder:
        if arguments.figures:
            with folder.figure("margin") as (axes,):
                plot_margins(axes, tables, arguments.levels)
            if shown:
                plot_states(folder, shown, pictured)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=6, add_arguments=add_arguments))
