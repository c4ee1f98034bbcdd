"""Pictures of a solution.

Each function takes Matplotlib axes, or makes them, and returns them. Under MPI all ranks call it; rank 0 draws,
and the others get None.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from pyadjoint import no_annotations

from ..analysis.bearing import bearing_without_area
from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..errors import InputError
from ..inputs.values import suggestion
from ..mesh.triangles import gathered_triangles
from ..runtime.parallel import largest, smallest
from .display import Column, Display, described, label_of
from .drawing import (
    LOWER,
    MAX_SURFACE_CELLS,
    PLATE,
    UPPER,
    axes_or_new,
    draw_outline,
    gathered,
    label_axis,
    label_plan,
    plan_view,
    thinned,
)

# More bands of colour would show finer detail, but be harder to tell apart.
_BANDS = 12


@no_annotations
def plot_solution(solution: Solution, axes: Axes | None = None) -> Axes | None:
    """Draw the plate and its obstacles as surfaces, on axes with ``projection="3d"``."""
    surfaces = [
        (function, colour, label)
        for function, colour, label in (
            (solution.obstacle, LOWER, r"obstacle $\chi$"),
            (solution.height, PLATE, "plate $u$" if solution.bow is None else "plate"),
            (solution.upper_obstacle, UPPER, "upper obstacle"),
        )
        if function is not None
    ]
    nodes = solution.discretisation.nodes
    mesh, heights = gathered(solution, [function for function, _, _ in surfaces], True)
    low, high = (extreme(nodes.comm, solution.height.dat.data_ro) for extreme in (smallest, largest))
    box = solution.discretisation.nodes.box
    if mesh is None:
        return None
    view = axes_or_new(axes, projection="3d")
    if view.name != "3d":
        raise InputError("plot_solution draws surfaces, so its axes need projection='3d'.")
    # Obstacles often fall far away from the plate, which would flatten it.
    room = 0.5 * (high - low) or max(np.abs(height).max() for height in heights) or 1
    view.computed_zorder = False
    for (_, colour, _), height in zip(surfaces, heights, strict=True):
        shown = np.clip(height, low - room, high + room)
        triangles = thinned(mesh)
        triangles = triangles[(shown == height)[triangles].any(axis=1)]
        if len(triangles):
            opacity = {LOWER: 1, PLATE: 0.7 if solution.obstacle is not None else 1, UPPER: 0.3}[colour]
            style = {"color": colour, "alpha": opacity, "linewidth": 0, "antialiased": False, "rasterized": True}
            view.plot_trisurf(mesh.x, mesh.y, shown, triangles=triangles, **style)
    width, depth = np.ptp(mesh.x), np.ptp(mesh.y)
    view.set_box_aspect((width, depth, 0.6 * max(width, depth)), zoom=0.9)
    view.view_init(elev=22, azim=-58)
    view.locator_params(nbins=4)
    view.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    label_plan(view, solution, box)
    label_axis(view.zaxis, Display.of(solution), Column("height", "length"), [low, high])
    view.legend(
        handles=[Patch(color=colour, label=label) for _, colour, label in surfaces], frameon=False, loc="upper right"
    )
    return view


@no_annotations
def plot_contact(solution: Solution, axes: Axes | None = None, *, within: float = 0) -> Axes | None:
    """Mark the vertices in contact or, if ``within`` is positive, those at most that far from an obstacle."""
    nodes, u = solution.discretisation.nodes, solution.height.dat.data_ro
    marked = []
    for obstacle, sign in ((solution.obstacle, 1), (solution.upper_obstacle, -1)):
        touching = sign * solution.multiplier.dat.data_ro > 0
        if obstacle is not None and within > 0:
            touching |= solution.discretisation.bounded & (sign * (u - obstacle.dat.data_ro) <= within)
        marked.append(nodes.comm.gather(nodes.points[touching]))
    spacing = np.sqrt(max(nodes.comm.allgather(nodes.cell_areas.max(initial=0)))) / nodes.extent / (nodes.degree - 1)
    box = nodes.box
    axes = plan_view(axes, solution, box) if nodes.comm.rank == 0 else None
    draw_outline(solution, axes)
    if axes is None:
        return None
    size = np.clip(220 * spacing, 0.7, 5) ** 2
    for points, colour, label in zip(map(np.concatenate, marked), (LOWER, UPPER), ("lower", "upper"), strict=True):
        if len(points):
            axes.scatter(
                points[:, 0], points[:, 1], s=size, color=colour, linewidths=0, zorder=3, label=f"{label} obstacle"
            )
    if solution.upper_obstacle is not None and axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right", markerscale=6 / np.sqrt(size))
    axes.autoscale_view()
    return axes


@no_annotations
def plot_mesh(solution: Solution, axes: Axes | None = None) -> Axes | None:
    """Draw the mesh, with the vertices in contact."""
    mesh, _ = gathered(solution, [])
    box = solution.discretisation.nodes.box
    if mesh is not None:
        axes = plan_view(axes, solution, box)
        width = np.clip(15 / np.sqrt(len(mesh.triangles)), 0.08, 0.6)
        axes.triplot(mesh, color="0.3", linewidth=width, rasterized=len(mesh.triangles) > MAX_SURFACE_CELLS)
    axes = plot_contact(solution, axes)
    if axes is not None:
        for markers in axes.collections[1:]:
            markers.set_sizes(np.minimum(markers.get_sizes(), 4))  # type: ignore[union-attr]
    return axes


@no_annotations
def plot_stress(solution: Solution, axes: Axes | None = None, *, field: str | None = None) -> Axes | None:
    """Colour one of ``solution.stresses`` and mark its peak; of a tensor, the largest principal value.

    The default is the von Mises stress or, without a material, the bending moment.
    """
    fields = solution.stresses.fields
    name = field or ("von_mises_stress" if "von_mises_stress" in fields else "bending_moment")
    if name not in fields:
        raise InputError(f"this solution has no field '{name}'.{suggestion(name, fields)} It has {', '.join(fields)}.")
    nodes = solution.discretisation.nodes
    at_nodes = np.zeros(nodes.size)
    at_nodes[nodes.stress_nodes] = principal_value(fields[name])
    mesh, values = gathered(solution, [nodes.function(at_nodes)], split=nodes.stress_degree > 1)
    top, error = solution.stresses.peaks[name], solution.errors[name]
    box = solution.discretisation.nodes.box
    if mesh is None:
        return None
    axes, limit = plan_view(axes, solution, box), abs(top.value) or 1
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit} if fields[name].ufl_shape else {"vmin": 0}
    image = axes.tripcolor(mesh, values[0], shading="gouraud", vmax=limit, rasterized=True, **colours)
    display, label, dimension = Display.of(solution), label_of(name), described(f"peak_{name}").dimension
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.8)
    label_axis(bar.ax.yaxis, display, Column("principal " * bool(fields[name].ufl_shape) + label, dimension), [limit])
    if top.value:
        axes.plot(top.x, top.y, "o", markerfacecolor="none", markeredgecolor="black", markersize=9, clip_on=False)
    shown = display.with_error(dimension, top.value, error, rounds=True, digits=4)
    axes.set_title(f"{label}\n{'singular ' * top.singular}peak {shown}", fontsize="medium")
    return axes


@no_annotations
def plot_mode(solution: Solution, axes: Axes | None = None, *, number: int = 1) -> Axes | None:
    """Colour the shape of a natural mode; the lowest has the number 1."""
    if number not in range(1, len(solution.frequencies) + 1):
        raise InputError(f"this solution has {len(solution.frequencies)} modes. Ask the problem for more with modes.")
    mesh, values = gathered(solution, [solution.mode_shapes[number - 1]], True)
    reading = solution.readings[f"frequency_{number}"]
    box = solution.discretisation.nodes.box
    if mesh is None:
        return None
    axes = plan_view(axes, solution, box)
    axes.tripcolor(mesh, values[0], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
    frequency = Display.of(solution).with_error("frequency", reading.value, reading.error, rounds=True, digits=4)
    axes.set_title(f"mode {number}, frequency {frequency}", fontsize="medium")
    return axes


@no_annotations
def plot_deflection(solution: Solution, axes: Axes | None = None) -> Axes | None:
    """Draw a contour map of the displacement, with the contact hatched, or as lines and points if it has no area."""
    mesh, values = gathered(solution, [solution.displacement], True)
    box = solution.discretisation.nodes.box
    if mesh is not None:
        axes = plan_view(axes, solution, box)
        image = axes.tricontourf(mesh, _without_overshoot(values[0]), levels=_BANDS)
        label_axis(
            axes.figure.colorbar(image, ax=axes, shrink=0.8).ax.yaxis,
            Display.of(solution),
            Column("displacement", "length"),
            [np.abs(values[0]).max()],
        )
    fill_contact(solution, axes, hatched=True)
    return axes if mesh else None


def _without_overshoot(values: np.ndarray) -> np.ndarray:
    """Cut off extremes that pass a contour's level by less than a tenth of a band.

    A floor is often at a round height, and the plate dips below it between the bounded nodes. The contour at that
    height would be drawn as a ring inside the contact.
    """
    low, high = values.min(), values.max()
    levels = MaxNLocator(_BANDS + 1, min_n_ticks=1).tick_values(low, high)
    slack = 0.1 * (levels[1] - levels[0])
    inner = [level for level in levels if low < level < high]
    if inner and inner[0] - low < slack:
        low = inner[0]
    if inner and high - inner[-1] < slack:
        high = inner[-1]
    return np.clip(values, low, high)


def fill_contact(solution: Solution, axes: Axes | None, hatched: bool = False) -> None:
    """Fill the regions in contact, and draw their rims. Contact without an area is drawn as lines and points.

    A region in which no pressure shows that the plate touches is only dotted, and gets a key.
    """
    nodes, keys = solution.discretisation.nodes, []
    for name, contact in solution.contacts.items():
        colour = LOWER if name == "obstacle" else UPPER
        if contact.profile is None or (distances := contact.distance_from_rim) is None:
            bearing = bearing_without_area(nodes, contact.forces)
            if axes is not None and contact.exists:
                axes.add_collection(LineCollection(list(bearing.segments), colors=colour, lw=2, capstyle="round"))
                x, y = bearing.points.T
                axes.scatter(x, y, s=25, color=colour, linewidths=0, zorder=3, clip_on=False)
            continue
        on_root = gathered_triangles(nodes, [nodes.on_cells(distances)], split=True)
        if on_root and axes is not None and (values := on_root[1][0]).min() < 0:
            style: dict[str, Any] = (
                {"colors": "none", "hatches": ["///"]} if hatched else {"colors": [colour], "alpha": 0.45}
            )
            if not contact.profile.is_pressed:
                style = {"colors": "none", "hatches": [".."]}
                gap = Display.of(solution).text("length", contact.profile.doubtful_gap, digits=1)
                keys.append(Patch(fill=False, hatch="..", color=colour, label=f"touches, or is within about {gap}"))
            axes.tricontourf(on_root[0], values, levels=[2 * values.min(), 0], **style).set_hatchcolor(colour)
            if values.max() > 0:
                axes.tricontour(on_root[0], values, levels=[0], colors=[colour], linewidths=1.2)
    if keys and axes is not None:
        axes.add_artist(Legend(axes, keys, [str(key.get_label()) for key in keys], loc="lower left", fontsize="small"))
