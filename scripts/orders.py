#!/usr/bin/env python3
"""Show the orders of the paper's examples as the paper measures them, and in each level's own norm."""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from experiment import Row, results, run, show_table
from penalty import guaranteed_order

import vk_firedrake as vk
from vk_firedrake.cli.console import show
from vk_firedrake.model.examples import EXAMPLES

if TYPE_CHECKING:
    from vk_firedrake.outputs.folder import Folder

COLUMNS = ("level", "dofs", "energy_u", "energy_u_eoc", "own_energy_u", "own_energy_u_order", "estimator")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the choice of one case."""
    parser.add_argument("--case", choices=list(EXAMPLES), help="only this one (default: all three)")


def measure(case: str, levels: int) -> list[Row]:
    """Return both measures of the error of u on each level. The last has only the estimator."""
    study = vk.converge(vk.example(case, coupling="paper"), levels, stability=False)
    rows = [{name: row[name] for name in (*COLUMNS, "estimator_order")} for row in study.rows]
    last = study.solution
    order = math.log2(rows[-1]["estimator"] / last.estimator)
    finest = {"level": levels, "dofs": last.dofs, "estimator": last.estimator, "estimator_order": order}
    return [*rows, dict.fromkeys(COLUMNS) | finest]


def draw(folder: Folder, tables: dict[str, list[Row]]) -> None:
    """Plot each measure's order against the level, beside the theory's."""
    from vk_firedrake.outputs.drawing import LOWER, PLATE, UPPER

    lines = {
        "energy_u_eoc": ("as in the paper", LOWER, "s"),
        "own_energy_u_order": ("in each level's own norm", PLATE, "o"),
        "estimator_order": ("of the estimator", UPPER, "^"),
    }
    with folder.figure("orders", columns=len(tables)) as panels:
        for (case, rows), axes in zip(tables.items(), panels, strict=True):
            for name, (label, colour, marker) in lines.items():
                # The first levels are too coarse to have an order, and the last error is too near the reference.
                shown = rows[2:] if name == "estimator_order" else rows[2:-2]
                axes.plot(
                    [row["level"] for row in shown],
                    [row[name] for row in shown],
                    color=colour,
                    marker=marker,
                    label=label,
                )
            axes.axhline(guaranteed_order(case), color="0.4", ls="--", lw=1, label="theory")
            axes.set(title=case, xlabel="level", ylabel="order of $u$ in energy", ylim=(0.4, 1.6))
            axes.set_xticks([row["level"] for row in rows[2:]])
            axes.grid(color="0.9")
        panels[0].figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=2 * min(len(panels), 2),
            frameon=False,
        )


def main(arguments: Namespace) -> None:
    """Run each case's study, print its table, and write the results."""
    tables = {}
    for case in [arguments.case] if arguments.case else EXAMPLES:
        tables[case] = measure(case, arguments.levels)
        show_table(tables[case], f"{case}: errors against level {arguments.levels}")
        show(f"The theory's order is {guaranteed_order(case):.4f}.")
    with results(arguments.output, **tables) as folder:
        if arguments.figures:
            draw(folder, tables)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=8, add_arguments=add_arguments, least_levels=5))
