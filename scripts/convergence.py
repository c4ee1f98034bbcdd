#!/usr/bin/env python3
"""Compute the paper's three convergence tables, and print them beside the printed ones."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from experiment import Row, reference, results, run, show_table

import vk_firedrake as vk
from vk_firedrake.cli.console import show
from vk_firedrake.inputs.values import choice
from vk_firedrake.model.examples import EXAMPLES

if TYPE_CHECKING:
    from vk_firedrake.outputs.folder import Folder
    from vk_firedrake.studies.convergence import Convergence


def add_arguments(parser: ArgumentParser) -> None:
    """Add the choice of cases."""
    parser.add_argument("cases", nargs="*", type=_case, metavar="CASE", help=f"{', '.join(EXAMPLES)} (default: all)")


def _case(word: str) -> str:
    try:
        return choice("the case", word, EXAMPLES)
    except vk.InputError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None


def report(case: str, study: Convergence) -> None:
    """Print each level's errors above the paper's and, at the paper's depth, the largest differences."""
    from vk_firedrake.studies.convergence import ERRORS

    printed = {row["level"]: row for row in reference(f"paper_{case}")}
    columns = [column for error in ERRORS for column in (error, f"{error}_eoc")]
    table: list[Row] = []
    for row in study.rows:
        table.append({"level": row["level"], "source": "ours"} | {name: row[name] for name in columns})
        if theirs := printed.get(row["level"]):
            table.append({"level": None, "source": "paper"} | {name: theirs[name] for name in columns})
    levels, depth = len(study.solutions), EXAMPLES[case]["levels"]
    show_table(table, f"{case}: errors against level {levels}")
    if levels != depth:
        show(f"The paper measures against level {depth}, so its values differ.")
        return
    for kind, names in (("an error", columns[::2]), ("an EOC", columns[1::2])):
        difference, name, level = max(
            (abs(row[name] - printed[row["level"]][name]), name, row["level"])
            for row in study.rows
            for name in names
            if None not in (row[name], printed[row["level"]][name])
        )
        show(f"The largest difference in {kind} is {difference:.1e} ({name}, level {level}).")


def draw(folder: Folder, case: str, study: Convergence) -> None:
    """Draw the plate, the coincidence sets of the two finest levels, and the errors."""
    with folder.figure(f"{case}_solution", projection="3d") as (axes,):
        vk.plot_solution(study.solutions[-1], axes)
    with folder.figure(f"{case}_coincidence", columns=2) as panels:
        finest = len(study.solutions)
        for level, within, axes in zip((finest - 1, finest), (study.rows[-1]["max_u"], 0), panels, strict=True):
            vk.plot_contact(study.solutions[level - 1], axes, within=within)
            meaning = rf"$u - \chi \leq {within:.6f}$" if within else "in contact"
            axes.set_title(f"level {level}: {meaning}")
    with folder.figure(f"{case}_errors", columns=2) as panels:
        for norm, axes in zip(("energy", "max"), panels, strict=True):
            vk.plot_convergence(study, axes, norm=norm)
            axes.legend(loc="upper left", frameon=False)


def main(arguments: Namespace) -> None:
    """Run each case's study, print its table, and write the results."""
    from vk_firedrake.outputs.tables import as_latex
    from vk_firedrake.studies.convergence import ERRORS

    studies = {}
    for case in dict.fromkeys(arguments.cases or EXAMPLES):
        studies[case] = vk.converge(vk.example(case, coupling="paper"), arguments.levels or EXAMPLES[case]["levels"])
        report(case, studies[case])
    energies = [
        {
            "case": case,
            "level": level,
            "energy": solution.energy,
            "contact_vertices": solution.contact_vertices,
        }
        for case, study in studies.items()
        for level, solution in enumerate(study.solutions, 1)
    ]
    columns = ["level", "h", *(column for error in ERRORS for column in (error, f"{error}_eoc")), "dofs"]
    tables = {case: [{name: row[name] for name in columns} for row in study.rows] for case, study in studies.items()}
    with results(arguments.output, energies=energies, **tables) as folder:
        for case, study in studies.items():
            caption = f"Errors against level {len(study.solutions)}, as the paper measures them: {case}"
            folder.text(f"{case}.tex", as_latex(tables[case], caption))
            if arguments.figures:
                draw(folder, case, study)


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=None, add_arguments=add_arguments, least_levels=2))
