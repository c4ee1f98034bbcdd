"""A result, as tables on the terminal."""

from typing import Any

import numpy as np

from ..inputs.arcs import snapped
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..outputs.display import Display, facts, plate_tables, probe_table, remarks_on, study_tables, variant_table
from ..outputs.fit_figure import fit_tables
from ..outputs.tables import as_terminal_table
from ..runtime.parallel import largest, smallest, total
from ..studies.fitting import Fit
from ..studies.variants import Variants, final_solution
from .console import show


def describe_plate(problem: ObstacleProblem) -> str:
    """Return the plate's width, area and named edges, so that a wrong plate is seen at once."""
    nodes, shown, outline = Nodes(problem.mesh), Display(problem.has_units), problem.outline
    lengths, gains = nodes.along_arcs(outline.arcs)
    names = list(outline.names)
    edges = []
    for name in names[:12]:
        chosen = edge_values(nodes, outline, {EVERYWHERE: False, name: True}).astype(bool)
        edges.append(f"{name} ({shown.text('width', total(nodes.comm, lengths[chosen]), digits=3)})")
    ends, parts = nodes.points_with_halo[nodes.boundary_edges[:, :2]], np.linspace(0, 1, 33)[:, None, None]
    rim = snapped(outline.arcs, (ends[:, 0] + parts * (ends[:, 1] - ends[:, 0])).reshape(-1, 2))
    size = shown.text(
        "width", *(largest(nodes.comm, side) - smallest(nodes.comm, side) for side in rim.T), digits=4, between=" x "
    )
    area = shown.text("area", total(nodes.comm, np.append(nodes.cell_areas, gains)), digits=4)
    listing = ", ".join(edges + ["..."] * (len(names) > 12)) or "none"
    return f"Plate: width {size}, area {area}. Named edges: {listing}."


def report(result: Any, probes: list, title: str) -> None:
    """Print a solution or a study."""
    if isinstance(result, Variants):
        return show(as_terminal_table(variant_table(result), title))
    solution = final_solution(result)
    for heading, rows, lines in study_tables(result):
        for item in (as_terminal_table(rows, heading), *lines):
            show(item)
    show()
    show(as_terminal_table([{"quantity": name, "value": value} for name, value in facts(solution)], title))
    for heading, rows, _ in plate_tables(solution):
        show(as_terminal_table(rows, heading))
    if probes:
        show(as_terminal_table(probe_table(solution, probes)))
    # What was found comes last, where it is seen.
    for heading, rows, _ in fit_tables(result) if isinstance(result, Fit) else ():
        show(as_terminal_table(rows, heading))
    # Warnings were shown when they arose, and start with a small letter.
    for remark in (*solution.notes, *remarks_on(solution)):
        if remark[0].isupper():
            show(f"Note: {remark}")
