"""Pictures of a solution.

Each function takes Matplotlib axes, or makes them, and returns them. Under MPI all ranks call it; rank 0 draws,
and the others get None.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..errors import InputError
from ..inputs.values import suggestion
from ..runtime.parallel import Array, largest, smallest

PLATE, LOWER, UPPER = "#3b7dd8", "#d9822b", "#2a9d6f"

# Surfaces with more cells are thinned out, since Matplotlib sorts and draws each one in Python.
_MAX_SURFACE_CELLS = 20_000


def axes_or_new(axes: Axes | None, **subplot: Any) -> Any:
    """Return the axes, or new ones on a new pyplot figure."""
    if axes is not None:
        return axes
    import matplotlib.pyplot as plt  # choosing a back end is not wanted when axes are given

    return plt.figure(layout="constrained").add_subplot(**subplot)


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
    nodes = solution._discrete.nodes
    mesh, heights = _gathered(solution, [nodes.on_cells(function.dat.data_ro) for function, _, _ in surfaces], True)
    low, high = (extreme(nodes.comm, solution.height.dat.data_ro) for extreme in (smallest, largest))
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
        triangles = _thinned(mesh)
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
    view.set(xlabel="$x$", ylabel="$y$", zlabel="height")
    view.legend(
        handles=[Patch(color=colour, label=label) for _, colour, label in surfaces], frameon=False, loc="upper right"
    )
    return view


def plot_contact(solution: Solution, axes: Axes | None = None, *, within: float = 0) -> Axes | None:
    """Mark the vertices in contact or, if ``within`` is positive, those at most that far from an obstacle."""
    nodes, u = solution._discrete.nodes, solution.height.dat.data_ro
    marked = []
    for obstacle, sign in ((solution.obstacle, 1), (solution.upper_obstacle, -1)):
        touching = sign * solution.multiplier.dat.data_ro > 0
        if obstacle is not None and within > 0:
            touching |= nodes.is_vertex & (sign * (u - obstacle.dat.data_ro) <= within)
        marked.append(nodes.comm.gather(nodes.points[touching]))
    outline = nodes.comm.gather(nodes.points_with_halo[nodes.boundary_edges[:, :2]])
    spacing = np.sqrt(max(nodes.comm.allgather(nodes.cell_areas.max(initial=0)))) / nodes.extent
    if outline is None:
        return None
    axes = _plan_view(axes)
    axes.add_collection(LineCollection(list(np.concatenate(outline)), colors="black", linewidths=1))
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


def plot_mesh(solution: Solution, axes: Axes | None = None) -> Axes | None:
    """Draw the mesh, with the vertices in contact."""
    mesh, _ = _gathered(solution, [])
    if mesh is not None:
        axes = _plan_view(axes)
        width = np.clip(15 / np.sqrt(len(mesh.triangles)), 0.08, 0.6)
        axes.triplot(mesh, color="0.3", linewidth=width, rasterized=len(mesh.triangles) > _MAX_SURFACE_CELLS)
    axes = plot_contact(solution, axes)
    if axes is not None:
        for markers in axes.collections[1:]:
            markers.set_sizes(np.minimum(markers.get_sizes(), 4))  # type: ignore[attr-defined]
    return axes


def plot_stress(solution: Solution, axes: Axes | None = None, *, field: str | None = None) -> Axes | None:
    """Colour one of ``solution.stresses`` and mark its peak; of a tensor, the largest principal value.

    The default is the von Mises stress or, without a material, the bending moment.
    """
    fields = solution.stresses.fields
    name = field or ("von_mises_stress" if "von_mises_stress" in fields else "bending_moment")
    if name not in fields:
        raise InputError(f"this solution has no field '{name}'.{suggestion(name, fields)} It has {', '.join(fields)}.")
    nodes = solution._discrete.nodes
    at_nodes = np.zeros(nodes.size)
    at_nodes[nodes.vertex_nodes] = principal_value(fields[name])
    mesh, values = _gathered(solution, [nodes.on_cells(at_nodes)])
    peak = solution.stresses.peaks[name]
    if mesh is None:
        return None
    axes, limit = _plan_view(axes), abs(peak.value) or 1
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit} if fields[name].ufl_shape else {"vmin": 0}
    image = axes.tripcolor(mesh, values[0], shading="gouraud", vmax=limit, rasterized=True, **colours)
    label = name.replace("_", " ").replace("mises", "Mises")
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label=f"principal {label}" if fields[name].ufl_shape else label)
    axes.plot(peak.x, peak.y, "o", markerfacecolor="none", markeredgecolor="black", markersize=9, clip_on=False)
    axes.set_title(f"{label}, peak {peak.value:.4g}", fontsize="medium")
    return axes


def plot_mode(solution: Solution, axes: Axes | None = None, *, number: int = 1) -> Axes | None:
    """Colour the shape of a natural mode; the lowest has the number 1."""
    if number not in range(1, len(solution.frequencies) + 1):
        raise InputError(f"this solution has {len(solution.frequencies)} modes. Ask the problem for more with modes.")
    mesh, values = _gathered(
        solution, [solution._discrete.nodes.on_cells(solution.mode_shapes[number - 1].dat.data_ro)], True
    )
    if mesh is None:
        return None
    axes = _plan_view(axes)
    axes.tripcolor(mesh, values[0], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
    axes.set_title(f"mode {number}, frequency {solution.frequencies[number - 1]:.4g}", fontsize="medium")
    return axes


def _plan_view(axes: Axes | None) -> Axes:
    view = axes_or_new(axes)
    view.set(aspect="equal", xlabel="$x$", ylabel="$y$")
    view.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    return view


def _gathered(solution: Solution, on_cells: list[Array], split: bool = False) -> tuple[Any, list[Array]]:
    """Return, on rank 0, the triangulation and the values at its points; coarse P2 cells are split in four."""
    nodes = solution._discrete.nodes
    is_coarse = split and 4 * nodes.comm.allreduce(len(nodes.cells)) <= _MAX_SURFACE_CELLS
    pattern = [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]] if is_coarse else [[0, 1, 2]]
    numbers = nodes.space.dof_dset.lgmap.indices[nodes.cells]
    columns = [numbers, *np.moveaxis(nodes.points_with_halo[nodes.cells], 2, 0), *on_cells]
    parts = nodes.comm.gather([column[:, pattern].ravel() for column in columns])
    if parts is None:
        return None, []
    numbers, x, y, *values = map(np.concatenate, zip(*parts, strict=True))
    _, first, triangles = np.unique(numbers, return_index=True, return_inverse=True)
    x, y, triangles = x[first], y[first], triangles.reshape(-1, 3)
    # Shading takes a triangle's normal from the order of its corners.
    dx, dy = np.diff(x[triangles]), np.diff(y[triangles])
    clockwise = dx[:, 0] * dy[:, 1] < dx[:, 1] * dy[:, 0]
    triangles[clockwise] = triangles[clockwise, ::-1]
    return Triangulation(x, y, triangles), [column[first] for column in values]


def _thinned(mesh: Triangulation) -> Array:
    """Return the triangles that remain when the points in each square of a grid are merged."""
    if len(mesh.triangles) <= _MAX_SURFACE_CELLS:
        return mesh.triangles
    pitch = max(np.ptp(mesh.x), np.ptp(mesh.y)) / 96
    x, y = (mesh.x - mesh.x.min()) / pitch, (mesh.y - mesh.y.min()) / pitch
    order = np.argsort(np.hypot(x - np.round(x), y - np.round(y)))
    squares = 128 * np.round(x) + np.round(y)
    labels, first = np.unique(squares[order], return_index=True)
    triangles = order[first][np.searchsorted(labels, squares)][mesh.triangles]
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
