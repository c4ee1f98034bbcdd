"""The figure of how an obstacle, or a support that the plate rests on, carries it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from pyadjoint import no_annotations

from ..analysis.bearing import Bearing, bearing_of
from ..analysis.contact import Contact
from ..analysis.solution import Solution
from ..mesh import element
from ..mesh.triangles import gathered_triangles
from ..runtime.parallel import Array, count, largest
from .display import Column, Display
from .drawing import draw_outline, label_axis, plan_view

_LIFTED, _SEAT = "#c0392b", "0.9"
# The values of more point forces would hide each other.
_MOST_LABELS = 12


@no_annotations
def plot_contact_force(solution: Solution, axes: Axes | None = None, *, upper: bool = False) -> Axes | None:
    """Draw the force of the lower obstacle and of resting edges, as a pressure, line loads and point forces.

    Where the plate lifts off a resting edge, that is red. With ``upper``, draw the upper obstacle's force.
    """
    discrete, display = solution.discretisation, Display.of(solution)
    nodes, contact = discrete.nodes, solution.contacts.get("upper_obstacle" if upper else "obstacle")
    bearings = [bearing_of(discrete, contact)] if contact else []
    lifted, lift = np.zeros((0, 2, 2)), 0.0
    if not upper and solution.resting:
        bearing, lifted, lift = solution.resting
        bearings.append(bearing)
    seat, gap = _stepped_seat(solution, contact)
    pressure = _pressure(solution, contact, bearings[0]) if contact else None
    total = solution.upper_contact_force if upper else solution.contact_force
    box = nodes.box
    view = plan_view(axes, solution, box) if nodes.comm.rank == 0 else None
    draw_outline(solution, view)
    if view is None:
        return None

    keys: list[Any] = []
    if len(seat):
        x, y = seat.reshape(-1, 2).T
        cells = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        view.tripcolor(
            cells, facecolors=np.ones(len(seat)), cmap="gray", vmin=0, vmax=1 / float(_SEAT), rasterized=True
        )
        keys.append(Patch(color=_SEAT, label=f"seat, with a gap of up to {display.text('length', gap, digits=3)}"))
    if pressure:
        image = view.tripcolor(*pressure, shading="gouraud", cmap="Oranges", vmin=0, rasterized=True)
        image.set_clim(0, 1.5 * np.percentile(pressure[1][pressure[1] > 0], 95))
        _add_scale(view, image, display, Column("pressure", "pressure"))
    _draw_lines(view, bearings, display)
    keys += _draw_points(view, bearings, display)
    if len(lifted):
        view.add_collection(LineCollection(list(lifted), colors=_LIFTED, linewidths=3, zorder=3, capstyle="round"))
        keys.append(
            Line2D([], [], color=_LIFTED, lw=3, label=f"lifts, by up to {display.text('length', lift, digits=3)}")
        )
    if keys:
        view.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, frameon=False)
    title = f"force of the {'upper ' * upper}obstacle: {display.text('force', total, digits=3)}"
    view.set_title(title if contact else "force of what the plate rests on", fontsize="medium")
    view.autoscale_view()
    return view


def _add_scale(axes: Axes, image: Any, display: Display, column: Column) -> None:
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.7, pad=0.02)
    label_axis(bar.ax.yaxis, display, column, [float(image.get_clim()[1])])


def _draw_lines(axes: Axes, bearings: list[Bearing], display: Display) -> None:
    loads = np.concatenate([[], *(each.line_loads for each in bearings)])
    if loads.any():
        segments = [segment for each in bearings for segment in each.segments]
        lines = LineCollection(segments, array=loads, cmap="viridis_r", linewidths=3, capstyle="round", zorder=4)
        lines.set_clim(0, loads.max())
        axes.add_collection(lines)
        _add_scale(axes, lines, display, Column("line load", "force per length"))


def _draw_points(axes: Axes, bearings: list[Bearing], display: Display) -> list[Line2D]:
    """Draw the point forces as discs whose areas are in proportion, and return a key if they have no labels."""
    forces = np.concatenate([[], *(each.point_forces for each in bearings)])
    if not len(forces):
        return []
    points = np.concatenate([each.points for each in bearings])
    axes.scatter(points[:, 0], points[:, 1], s=8 + 60 * forces / forces.max(), color="black", zorder=5, clip_on=False)
    if len(forces) > _MOST_LABELS:
        label = f"point forces of up to {display.text('force', forces.max(), digits=3)}"
        return [Line2D([], [], color="black", marker="o", linestyle="", label=label)]
    for point, force in zip(points, forces, strict=True):
        text, place = display.text("force", force, digits=3), {"xytext": (0, 7), "textcoords": "offset points"}
        axes.annotate(text, point, ha="center", fontsize="small", zorder=6, **place)  # type: ignore[arg-type]
    return []


def _pressure(solution: Solution, contact: Contact, bearing: Bearing) -> tuple[Triangulation, Array] | None:
    """Return, on rank 0, the triangles within the rim and the pressure on them, if there is any."""
    nodes = solution.discretisation.nodes
    if contact.distance_from_rim is None or not count(nodes.comm, bearing.pressure > 0):
        return None
    between = nodes.on_cells(bearing.pressure)[:, element.VERTICES] @ nodes.element.places.T
    if not (on_root := gathered_triangles(nodes, [between, nodes.on_cells(contact.distance_from_rim)], split=True)):
        return None
    mesh, (pressure, distances) = on_root
    mesh.set_mask(distances[mesh.triangles].mean(axis=1) > 0)
    return mesh, pressure


def _stepped_seat(solution: Solution, contact: Contact | None) -> tuple[Array, float]:
    """Return the corners of the cells of a seat that ends at a step, and the widest gap over it."""
    nodes = solution.discretisation.nodes
    if contact is None or not contact.exists or not count(nodes.comm, contact.is_on_step):
        return np.zeros((0, 3, 2)), 0.0
    corners = nodes.points_with_halo[nodes.cells[contact.seat][:, nodes.element.subtriangles]].reshape(-1, 3, 2)
    return np.concatenate(nodes.comm.allgather(corners)), largest(nodes.comm, contact.gaps[contact.seat], 0)
