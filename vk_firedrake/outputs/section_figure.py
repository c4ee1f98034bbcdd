"""The section through a plate and its obstacles."""

import numpy as np
from matplotlib.axes import Axes
from pyadjoint import no_annotations

from ..analysis.solution import Solution
from ..mesh.level_sets import along_line
from ..model.walls import SIDES
from ..runtime.parallel import Array, count, largest, peak, smallest
from .display import Column, Display
from .drawing import LOWER, PLATE, UPPER, axes_or_new, label_axis

# A point that is within this part of the plate's extent from a middle line is moved onto it.
_CENTRAL = 0.005
_STYLES = {
    "plate": {"color": PLATE, "linewidth": 2, "zorder": 3},
    "unloaded": {"color": "0.5", "linewidth": 1.2, "linestyle": "--"},
    "obstacle": {"color": LOWER, "linewidth": 1.2},
    "upper obstacle": {"color": UPPER, "linewidth": 1.2},
}


@no_annotations
def plot_section(solution: Solution, axes: Axes | None = None) -> Axes | None:
    """Draw the plate and its obstacles along a line through the point that moves most.

    The line runs along x, unless it has to turn to pass through the contact.
    """
    nodes, display = solution.discretisation.nodes, Display.of(solution)
    shapes = {"plate": solution.height, "unloaded": solution.bow}
    curves = {name: nodes.on_cells(shape.dat.data_ro) for name, shape in shapes.items() if shape is not None}
    for name, contact in solution.contacts_on_this_mesh.items():
        curves[name.replace("_", " ")] = curves["plate"] - SIDES[name] * contact.tamed_gaps
    point, direction = _line_through_contact(solution)
    places, lines = along_line(nodes, list(curves.values()), point, direction)
    low, high = smallest(nodes.comm, curves["plate"]), largest(nodes.comm, curves["plate"])
    extent, box = nodes.extent, nodes.box
    if nodes.comm.rank > 0:
        return None
    view = axes_or_new(axes)
    for name, line in zip(curves, lines, strict=True):
        view.plot(places, line, label=name, **_STYLES[name])
    if (room := high - low) > 0:
        view.set_ylim(max(view.get_ylim()[0], low - room), min(view.get_ylim()[1], high + room))

    def shown(*coordinates: float) -> str:
        return display.text("length", *(round(each / extent, 9) * extent + 0.0 for each in coordinates), digits=3)

    if direction.all():
        angle = np.degrees(np.arctan2(direction[1], direction[0]))
        label, title = "place along the section", f"section through ({shown(*point)}) at {angle:.0f}° to $x$"
    else:
        label, title = ("$x$", f"section at $y$ = {shown(point[1])}")
        if direction[1]:
            label, title = "$y$", f"section at $x$ = {shown(point[0])}"
    label_axis(view.xaxis, display, Column(label, "length"), box.ravel())
    label_axis(view.yaxis, display, Column("height", "length"), view.get_ylim())
    view.set_title(title, fontsize="medium")
    view.legend(frameon=False)
    return view


def _line_through_contact(solution: Solution) -> tuple[Array, Array]:
    """Return the point that moves most, and the direction of the section."""
    nodes, comm = solution.discretisation.nodes, solution.mesh.comm
    moved, middle = np.abs(solution.displacement.dat.data_ro), nodes.box.mean(axis=0)
    # Of points that move alike, that nearest to the middle line is taken, and then that nearest to the middle.
    ranking = moved / (largest(comm, moved) or 1) - np.abs(nodes.points - middle) @ [1e-6, 0.02] / nodes.extent
    point = np.array(peak(comm, ranking, nodes.points)[1])
    point = np.where(np.abs(point - middle) < _CENTRAL * nodes.extent, middle, point)
    touching = [each for each in solution.contacts_on_this_mesh.values() if each.exists]
    if not touching:
        return point, np.array([1.0, 0.0])
    forces, spacing = np.abs(solution.multiplier.dat.data_ro), max(np.sqrt(each.area_per_node) for each in touching)
    loaded, forces = nodes.points[forces > 0] - point, forces[forces > 0]
    resultant = comm.allreduce(forces @ loaded) / comm.allreduce(forces.sum())
    # If the resultant lies between the parts of the contact, the last aim is the part that is nearest to it.
    nearest = np.array(peak(comm, -np.linalg.norm(loaded - resultant, axis=1), loaded)[1])
    for aim in (*np.eye(2), resultant, nearest):
        direction = aim / (np.copysign(np.linalg.norm(aim), aim[0]) or 1)
        if direction.any() and count(comm, np.abs(loaded @ (direction[::-1] * [-1, 1])) <= spacing):
            break
    return point, direction
