#!/usr/bin/env python3
"""Measure how the orders of convergence depend on the penalty, and find the best worst-case penalty."""

from __future__ import annotations

import math
import sys
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING

from experiment import Row, reference, results, run, show_table

import vk_firedrake as vk
from vk_firedrake.cli.console import show, tell
from vk_firedrake.model.examples import EXAMPLES

if TYPE_CHECKING:
    from vk_firedrake.outputs.folder import Folder

PENALTIES = range(5, 50, 5)
COLUMNS = {f"{case}_{field}": case for case in EXAMPLES for field in "uv"}


def guaranteed_order(case: str) -> float:
    """Return the order in the energy norm that the domain's worst corner allows."""
    if EXAMPLES[case]["domain"] == "square":
        return 1.0
    from scipy.optimize import brentq

    # A clamped corner of angle ω has the singularity r^(1+α), where sin(αω) = α |sin ω|.
    angle = 1.5 * math.pi
    return brentq(lambda alpha: math.sin(alpha * angle) - alpha * abs(math.sin(angle)), 0.5, 0.75)


def worst_ratio(row: Row) -> float:
    """Return the smallest ratio of observed to guaranteed order, over the cases and both fields."""
    return min(row[column] / guaranteed_order(case) for column, case in COLUMNS.items())


def measure(arguments: Namespace) -> dict[str, list[Row]]:
    """Return, for each norm, one row of least-squares orders per penalty."""
    orders: dict[str, list[Row]] = {"energy": [], "max": []}
    for penalty in PENALTIES:
        for rows in orders.values():
            rows.append({"penalty": penalty})
        for case, settings in EXAMPLES.items():
            if not arguments.quiet:
                tell(f"{case}, penalty {penalty}")
            problem = vk.example(case, penalty=penalty, coupling="paper")
            study = vk.converge(problem, arguments.levels or settings["levels"], stability=False)
            for norm, rows in orders.items():
                rows[-1] |= {f"{case}_{field}": study.order(f"{norm}_{field}") for field in "uv"}
    return orders


def _formatted(row: Row) -> Row:
    return {column: f"{row[column]:.4f}" for column in COLUMNS}


def report(orders: dict[str, list[Row]], levels: int | None) -> None:
    """Print the orders above the paper's, and the penalty whose worst ratio is largest."""
    printed = reference("paper_penalty")
    pairs = list(zip(orders["energy"], printed, strict=True))
    table = [
        {"penalty": label, "source": source} | _formatted(row) | {"worst_ratio": f"{worst_ratio(row):.4f}"}
        for ours, theirs in pairs
        for label, source, row in ((ours["penalty"], "ours", ours), (None, "paper", theirs))
    ]
    show_table(table, "Least-squares orders in the energy norm")
    if levels is None:
        difference = max(abs(ours[column] - theirs[column]) for ours, theirs in pairs for column in COLUMNS)
        show(f"The largest difference in the {len(pairs) * len(COLUMNS)} orders is {difference:.1e}.")
    else:
        show(f"These are against level {levels}; the paper's depth is the default, without --levels.")
    ours, theirs = (max(rows, key=worst_ratio)["penalty"] for rows in (orders["energy"], printed))
    show(f"The best worst-case penalty is {ours}; by the paper's table it is {theirs}.")
    table = [{"penalty": row["penalty"]} | _formatted(row) for row in orders["max"]]
    show_table(table, "Least-squares orders in the max norm, which the paper only plots")


def draw(folder: Folder, norm: str, rows: list[Row], printed: list[Row]) -> None:
    """Plot the orders of u and of v against the penalty, with the paper's where it prints them."""
    from vk_firedrake.outputs.drawing import LOWER, PLATE, UPPER

    with folder.figure(f"{norm}_orders", columns=2) as panels:
        panels[1].sharey(panels[0])
        for field, axes in zip("uv", panels, strict=True):
            for case, colour, marker in zip(EXAMPLES, (PLATE, LOWER, UPPER), "os^", strict=True):
                orders = [row[f"{case}_{field}"] for row in rows]
                axes.plot(PENALTIES, orders, color=colour, marker=marker, markersize=4, label=case)
            if printed:
                points = [(row["penalty"], row[f"{case}_{field}"]) for row in printed for case in EXAMPLES]
                axes.plot(*zip(*points, strict=True), "o", color="0.3", mfc="none", mew=0.7, ms=9, label="paper")
                for index, order in enumerate({guaranteed_order(case) for case in EXAMPLES}):
                    axes.axhline(order, color="0.4", ls="--", lw=1, label=None if index else "guaranteed")
            axes.set(xlabel=r"penalty $\sigma$", ylabel=f"order of ${field}$ in the {norm} norm")
            axes.set_xticks(PENALTIES)
            axes.grid(color="0.9")
        handles, labels = panels[0].get_legend_handles_labels()
        panels[0].figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def main(arguments: Namespace) -> None:
    """Run a convergence study per case and penalty, print the orders, and write the results."""
    # Small penalties and coarse meshes are the subject here.
    warnings.filterwarnings("ignore", "the penalty .* is close to|an obstacle penetrates", vk.PlateWarning)
    orders = measure(arguments)
    report(orders, arguments.levels)
    energy = [row | {"worst_ratio": worst_ratio(row)} for row in orders["energy"]]
    with results(arguments.output, energy_orders=energy, max_orders=orders["max"]) as folder:
        if arguments.figures:
            draw(folder, "energy", energy, reference("paper_penalty"))
            draw(folder, "max", orders["max"], [])


if __name__ == "__main__":
    # An order needs two errors, and max errors can vanish on level 1.
    sys.exit(run(__doc__, main, levels=None, least_levels=4))
