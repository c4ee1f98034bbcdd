#!/usr/bin/env python3
"""Search by deflation for further solutions over example1's scaled obstacle, on the two finest levels."""

from __future__ import annotations

import math
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from experiment import Row, results, run, show_table
from scaled_obstacle import COUPLINGS, scale_list

import vk_firedrake as vk
from vk_firedrake.cli.console import tell
from vk_firedrake.inputs.values import positive_integer

if TYPE_CHECKING:
    from deflated_search import Search

    from vk_firedrake.outputs.folder import Folder

SCALES = [1, 4, 6, 7, 8, 10, 20, 80, 160]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the flags that say where to search, and how hard."""
    parser.add_argument(
        "--scales",
        type=scale_list,
        default=SCALES,
        metavar="S,S,...",
        help=f"the factors on the obstacle (default: {','.join(map(str, SCALES))})",
    )
    parser.add_argument("--coupling", choices=list(COUPLINGS), help="search with this one only (default: both)")
    parser.add_argument(
        "--random", type=int, default=4, metavar="N", help="random starts in each search (default: %(default)s)"
    )
    parser.add_argument(
        "--most", type=int, default=6, metavar="N", help="stop deflating at so many solutions (default: %(default)s)"
    )


def search_level(
    coupling: str, level: int, coarser: dict[float, Search], arguments: Namespace, progress: Callable[[str], None]
) -> dict[float, Search]:
    """Search at each scale. The largest comes first, so that its solutions can be followed down to where they end."""
    from deflated_search import Search

    searches = {scale: Search(coupling, level, scale, arguments.most) for scale in arguments.scales}
    other_coupling = next(name for name in COUPLINGS if name != coupling)
    above = None
    for scale, search in reversed(searches.items()):
        progress(f"{coupling} coupling, level {level}, scale {scale:g}")
        if scale in coarser:
            for found in coarser[scale].found:
                found.refined_energy = search.start_at(found.solution.displacement, "coarser level")
        search.start_at(Search.first_solution(other_coupling, level, scale).displacement, "other coupling")
        if above is not None:
            for found in above.found[1:]:
                search.start_at(found.stretched(scale / above.scale), "other scale")
        for other in sorted(searches.values(), key=lambda other: abs(math.log(other.scale / scale)))[1:]:
            search.start_at(other.found[0].stretched(scale / other.scale), "other scale")
        for seed in range(arguments.random):
            search.start_at_random(seed)
        above = search
    return searches


def _place(search: Search) -> Row:
    return {"coupling": search.coupling, "level": search.level, "scale": search.scale}


def search_row(search: Search) -> Row:
    """Return how hard one search looked, and what it found."""
    solutions = [found.solution for found in search.found]
    return _place(search) | {
        "starts": search.starts,
        "deflated_runs": search.deflated_runs,
        "solutions": len(solutions),
        "stable": sum(bool(solution.stable) for solution in solutions),
    }


def solution_rows(search: Search) -> list[Row]:
    """Return one row for each solution of a search, from the lowest energy up."""
    return [
        _place(search)
        | {name: getattr(found.solution, name) for name in ("energy", "stability_margin", "contact_vertices")}
        | {"copies": found.copies(), "start": found.start, "method": found.method}
        | {"refined_energy": found.refined_energy}
        for found in sorted(search.found, key=lambda found: found.solution.energy)
    ]


def plot_solutions(folder: Folder, searches: list[Search]) -> None:
    """Draw the contact sets on each level, at the least scale that has several solutions on all of them."""
    scales = {search.scale for search in searches} - {search.scale for search in searches if len(search.found) == 1}
    if not scales:
        return
    shown = [search for search in searches if search.scale == min(scales)]
    columns = min(3, *(len(search.found) for search in shown))
    with folder.figure(f"contact_{shown[0].coupling}", rows=len(shown), columns=columns) as panels:
        free_panels = iter(panels)
        for search in shown:
            for solution in sorted((found.solution for found in search.found), key=lambda each: each.energy)[:columns]:
                axes = next(free_panels)
                vk.plot_contact(solution, axes)
                facts = f"energy {solution.energy:.1f}, margin {solution.stability_margin:.2f}"
                axes.set_title(f"level {search.level}, $s$ = {search.scale:g}\n{facts}", fontsize="medium")


def main(arguments: Namespace) -> None:
    """Search with each coupling, print what was found, and write the results."""
    positive_integer("--random", arguments.random, 0)
    positive_integer("--most", arguments.most, 2)
    # Saddles and the dimples of the paper's coupling are what the search is for.
    warnings.simplefilter("ignore", vk.PlateWarning)
    progress = (lambda _: None) if arguments.quiet else tell
    couplings = [arguments.coupling] if arguments.coupling else list(COUPLINGS)
    searches: list[Search] = []
    for coupling in couplings:
        latest: dict[float, Search] = {}
        for level in (arguments.levels - 1, arguments.levels):
            latest = search_level(coupling, level, latest, arguments, progress)
            searches += latest.values()

    summary = [search_row(search) for search in searches]
    solutions = [row for search in searches for row in solution_rows(search)]
    show_table(solutions, "The solutions. A solve on the next level that starts from one ends at the refined energy.")
    show_table(summary, "The searches. A solution's turned and mirrored copies count as one.")
    with results(arguments.output, searches=summary, solutions=solutions) as folder:
        if arguments.figures:
            for coupling in couplings:
                plot_solutions(folder, [search for search in searches if search.coupling == coupling])


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=5, add_arguments=add_arguments, least_levels=3))
