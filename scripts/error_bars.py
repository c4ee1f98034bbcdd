#!/usr/bin/env python3
"""Count how many error bars hold on random plates, against much finer solutions. Ranks share the plates."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from experiment import Row, results, run, show_table


def rows_of_plate(seed: int, index: int, folder: Path) -> list[Row]:
    """Return a row for each of a plate's bars. Its reference is kept in the folder, since that takes the time."""
    from mpi4py import MPI
    from population.comparison import compared, reference, results_of, run
    from population.plates import draw

    plate = draw(seed, index, folder)
    problem, result = run(plate, MPI.COMM_SELF)
    ours, dofs = results_of(plate, result), getattr(result, "solution", result).dofs
    kept = folder / f"reference-{seed}-{index}-{dofs}.json"
    if not kept.exists():
        finer = reference(plate, problem, result)
        kept.write_text(json.dumps([getattr(finer, "solution", finer).dofs, results_of(plate, finer)]))
    finer_dofs, finer_results = json.loads(kept.read_text())
    facts = {"plate": index, "kind": plate.kind, "accuracy": plate.accuracy, "dofs": dofs, "reference_dofs": finer_dofs}
    return [facts | row for row in compared(ours, finer_results)]


def tally(kind: str, rows: list[Row]) -> Row:
    """Return how well some bars hold."""
    ratios = sorted(row["error_over_bar"] for row in rows)
    return {
        "kind": kind,
        "plates": len({row["plate"] for row in rows}),
        "bars": len(rows),
        "percent_that_hold": round(100 * sum(ratio <= 1 for ratio in ratios) / len(rows), 1),
        "median_error_over_bar": round(ratios[len(ratios) // 2], 3),
        "worst_error_over_bar": round(ratios[-1], 2),
    }


def add_arguments(parser: ArgumentParser) -> None:
    """Add the population's own flags."""
    parser.add_argument("--seed", type=int, default=0, help="of the random plates (default: 0)")
    parser.add_argument("--plates", type=int, default=66, metavar="N", help="their number (default: 66)")


def main(arguments: Namespace) -> None:
    """Compare each plate, and print and write the counts."""
    from mpi4py import MPI

    comm, folder = MPI.COMM_WORLD, arguments.output / "plates"
    folder.mkdir(exist_ok=True)
    mine = [rows_of_plate(arguments.seed, index, folder) for index in range(comm.rank, arguments.plates, comm.size)]
    rows = sorted(
        (row for part in comm.allgather(mine) for plate in part for row in plate), key=lambda row: row["plate"]
    )
    kinds = dict.fromkeys(row["kind"] for row in rows)
    counts = [*(tally(kind, [row for row in rows if row["kind"] == kind]) for kind in kinds), tally("all", rows)]
    show_table(counts, f"Error bars, seed {arguments.seed}")
    with results(arguments.output, counts=counts, bars=rows):
        pass


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=None, add_arguments=add_arguments))
