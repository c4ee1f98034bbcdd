#!/usr/bin/env python3
"""Scale example1's obstacle until the plate buckles: where the paper's solver ends, and what ours finds."""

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

    from vk_firedrake.outputs.results import Folder

PAPERS_SCALES = [4, 5, 6, 7, 8, 9, 10]
OUR_SCALES = [*PAPERS_SCALES, 20]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the flags that select a part of the experiment."""
    parser.add_argument(
        "--scales",
        type=_scales,
        metavar="S,S,...",
        help="the factors on the obstacle (default: 4 to 10, and for auto also 20)",
    )
    parser.add_argument(
        "--solver",
        choices=("auto", "active-set"),
        help="run only ours or only the paper's, whose failures take most of the time (default: both)",
    )


def _scales(text: str) -> list[float]:
    try:
        scales = sorted({float(word) for word in text.split(",")})
    except ValueError:
        scales = [math.nan]
    if not all(0 < scale < math.inf for scale in scales):
        raise ArgumentTypeError(f"'{text}' is not a list of positive numbers, such as 4,7.5,10")
    return [int(scale) if scale.is_integer() else scale for scale in scales]


def papers_run(scale: float, level: int) -> Row:
    """Return how the paper's solver ends. Its failure is a result here, not an error."""

    try:
        solution = vk.solve(vk.example("example1", scale=scale), level, solver="active-set")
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


def our_solutions(scale: float, levels: int) -> list[vk.Solution]:
    """Return the default solver's solution on each level."""
    problem = vk.example("example1", scale=scale)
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


def report_papers(rows: list[Row]) -> None:
    """Print the termination table beside the printed one."""
    title = "Does the paper's solver terminate? The paper's answer is in brackets."
    show_table(_grid(rows, [_ending(row) for row in rows]), title)
    show("saddle: it terminates at an unstable solution. unsolved: it terminates at no solution.")
    show(f"It terminates in {sum(row['terminated'] for row in rows)} of {len(rows)} runs.")
    if printed := [row["paper_terminated"] for row in rows if row["paper_terminated"] is not None]:
        show(f"The paper reports {sum(printed)} of {len(printed)}.")


def report_ours(rows: list[Row]) -> None:
    """Print the default solver's energies and margins."""
    cells = [f"{row['energy']:.4f} ({row['stability_margin']:.3f})" for row in rows]
    show_table(_grid(rows, cells), "The solver 'auto': energy (stability margin)")
    show(f"It converges to a stable state in {sum(row['stable'] for row in rows)} of {len(rows)} runs.")
    show("Each is a local minimum of the energy, which need not be the global one.")


def plot_margins(axes: Axes, ours: list[Row], papers: list[Row], levels: int) -> None:
    """Plot the margin against the scale on the three finest levels."""
    from vk_firedrake.outputs.figures import LOWER, PLATE, UPPER

    axes.axhline(0, color="0.3", linewidth=0.8)
    for level, colour in reversed(list(zip(range(levels, 0, -1), (PLATE, LOWER, UPPER), strict=False))):
        styles: list[tuple[list[Row], str, dict[str, Any]]] = [
            (ours, "auto", {"marker": "o", "markersize": 4}),
            (papers, "active-set", {"marker": "s", "markersize": 8, "mfc": "none", "ls": "none"}),
        ]
        for rows, name, style in styles:
            if runs := [row for row in rows if row["level"] == level and row["converged"]]:
                scales, margins = ([row[key] for row in runs] for key in ("scale", "stability_margin"))
                axes.plot(scales, margins, color=colour, label=f"level {level}, {name}", **style)
    axes.set(xlabel="scale $s$ of the obstacle", ylabel=r"stability margin $\mu$")
    axes.locator_params(axis="x", integer=True)
    axes.grid(color="0.9")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")


def plot_states(folder: Folder, solutions: dict[float, vk.Solution]) -> None:
    """Draw the gap over the scale, with the contact set. A linear plate would give equal panels."""
    import firedrake as fd
    import numpy as np
    from matplotlib.colors import LogNorm

    # The gap is orders of magnitude smaller near the centre than in the corners.
    colours = {"cmap": "Blues", "norm": LogNorm(1e-4, 1, clip=True), "rasterized": True}
    with folder.figure("buckled", columns=len(solutions)) as panels:
        for (scale, solution), axes in zip(solutions.items(), panels, strict=True):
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
            axes.set_title(f"$s$ = {scale:g}, margin {solution.stability_margin:#.2g}")
        if parts is not None:
            axes.figure.colorbar(image, ax=panels, shrink=0.8, extend="both", label=r"gap $u/s - \chi$")


def main(arguments: Namespace) -> None:
    """Run both solvers, print their tables, and write the results."""
    # The tables report saddles, and the coarse levels are meant to be coarse.
    warnings.filterwarnings("ignore", "the solution is unstable|an obstacle penetrates", vk.PlateWarning)
    progress = (lambda _: None) if arguments.quiet else tell
    ours: list[Row] = []
    papers: list[Row] = []
    shown = {}
    if arguments.solver != "active-set":
        scales = arguments.scales or OUR_SCALES
        for scale in scales:
            progress(f"auto, scale {scale:g}")
            for level, solution in enumerate(our_solutions(scale, arguments.levels), 1):
                ours.append({"scale": scale, "level": level, "descended": solution.descended} | _facts(solution))
            if scale in (scales[0], *scales[-2:]):
                shown[scale] = solution
        report_ours(ours)
    if arguments.solver != "auto":
        for scale in arguments.scales or PAPERS_SCALES:
            for level in range(1, arguments.levels + 1):
                progress(f"the paper's solver, scale {scale:g}, level {level}")
                papers.append(papers_run(scale, level))
        report_papers(papers)

    tables = {name: rows for name, rows in (("auto", ours), ("active_set", papers)) if rows}
    with results(arguments.output, **tables) as folder:
        if arguments.figures:
            with folder.figure("margin") as (axes,):
                plot_margins(axes, ours, papers, arguments.levels)
            if shown:
                plot_states(folder, shown)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=6, add_arguments=add_arguments))
