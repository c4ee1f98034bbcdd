"""A result, as tables on the terminal."""

from typing import Any

import numpy as np

from ..inputs.arcs import snapped
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..outputs.display import Display
from ..outputs.sections import Section, answer_sections, remarks_on, solver_sections
from ..outputs.tables import as_terminal_table
from ..runtime.parallel import largest, smallest, total
from ..studies.variants import Variants
from .console import show


def describe_plate(problem: ObstacleProblem) -> str:
    """Return the plate's width, area and named edges, so that a wrong plate is seen at once."""
    nodes, shown, outline = Nodes(problem.mesh), Display(problem.has_units), problem.outline
    lengths, gains = nodes.along_arcs(outline.arcs)
    names = list(outline.names)
    edges = []
    for name in names[:12]:
        chosen = edge_values(nodes, outline, {EVERYWHERE: False, name: True}).astype(bool)
        edges.append(f"{name} ({shown.text('length', total(nodes.comm, lengths[chosen]), digits=3)})")
    ends, parts = nodes.points_with_halo[nodes.boundary_edges[:, :2]], np.linspace(0, 1, 33)[:, None, None]
    rim = snapped(outline.arcs, (ends[:, 0] + parts * (ends[:, 1] - ends[:, 0])).reshape(-1, 2))
    size = shown.text(
        "length", *(largest(nodes.comm, side) - smallest(nodes.comm, side) for side in rim.T), digits=4, between=" x "
    )
    area = shown.text("area", total(nodes.comm, np.append(nodes.cell_areas, gains)), digits=4)
    listing = ", ".join(edges + ["..."] * (len(names) > 12)) or "none"
    return f"Plate: width {size}, area {area}. Named edges: {listing}."


def report(result: Any, probes: list, title: str) -> None:
    """Print a solution or a study, with the answer first. Warnings were shown when they arose."""
    if title:
        show(title)
    for section in answer_sections(result, probes):
        _show_section(section)
    if not isinstance(result, Variants):
        for remark in remarks_on(result):
            show(f"Note: {remark}")
        for section in solver_sections(result):
            _show_section(section)


def _show_section(section: Section) -> None:
    show()
    show(as_terminal_table(section.rows, section.heading, bool(section.id)) if section.rows else section.heading)
    for line in section.lines:
        show(line)
