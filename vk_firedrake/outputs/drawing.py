"""What the figures share: axes with units, and a solution's fields on one rank."""

from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter
from matplotlib.tri import Triangulation

from ..analysis.solution import Solution
from ..mesh.element import ENDS
from ..mesh.triangles import gathered_triangles
from ..runtime.parallel import Array
from .display import Column, Display

PLATE, LOWER, UPPER = "#3b7dd8", "#d9822b", "#2a9d6f"

# Surfaces with more cells are thinned out, since Matplotlib sorts and draws each one in Python.
MAX_SURFACE_CELLS = 20_000


def axes_or_new(axes: Axes | None, **subplot: Any) -> Any:
    """Return the axes, or new ones on a new pyplot figure."""
    if axes is not None:
        return axes
    import matplotlib.pyplot as plt  # choosing a back end is not wanted when axes are given

    return plt.figure(layout="constrained").add_subplot(**subplot)


def label_axis(axis: Axis, display: Display, column: Column, values: Iterable) -> None:
    """Label an axis and, if there are units, show its ticks in one that suits the values."""
    size, unit = display.unit(column.dimension, values)
    axis.set_label_text(column.label + (f" ({unit})" if unit else ""))
    if unit:
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{round(value / size, 9) + 0.0:.6g}".replace("-", "−"))
        )


def label_plan(axes: Axes, solution: Solution, box: Array) -> None:
    """Label the axes of the plate's plane."""
    for axis, name in ((axes.xaxis, "x"), (axes.yaxis, "y")):
        label_axis(axis, Display.of(solution), Column(f"${name}$", "length"), box.ravel())


def plan_view(axes: Axes | None, solution: Solution, box: Array) -> Axes:
    """Return axes for the plate seen from above."""
    view = axes_or_new(axes)
    view.set(aspect="equal")
    if not isinstance(view.xaxis.get_major_formatter(), FuncFormatter):
        view.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    label_plan(view, solution, box)
    return view


def plot_shape(solution: Solution, shape: fd.Function, axes: Axes | None, title: str) -> Axes | None:
    """Colour a shape whose values reach 1 or -1. Collective, and only rank 0 draws."""
    mesh, values = gathered(solution, [shape], True)
    box = solution.discretisation.nodes.box
    if mesh is None:
        return None
    view = plan_view(axes, solution, box)
    view.tripcolor(mesh, values[0], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
    view.tricontour(mesh, values[0], levels=np.linspace(-0.9, 0.9, 10), colors="0.25", linewidths=0.4)
    view.set_title(title, fontsize="medium")
    return view


def draw_outline(solution: Solution, axes: Axes | None) -> None:
    """Draw the plate's edges on the axes of rank 0. Collective."""
    nodes = solution.discretisation.nodes
    edges = nodes.comm.gather(nodes.points_with_halo[nodes.boundary_edges[:, ENDS]])
    if axes is not None:
        axes.add_collection(LineCollection(list(np.concatenate(edges)), colors="black", linewidths=1))


def gathered(solution: Solution, functions: list[fd.Function], split: bool = False) -> tuple[Any, list[Array]]:
    """Return, on rank 0, the triangulation and the values at its points; coarse cells are split at their nodes."""
    nodes = solution.discretisation.nodes
    on_cells = [function.dat.data_ro_with_halos[nodes.cells] for function in functions]
    is_coarse = split and nodes.degree**2 * nodes.comm.allreduce(len(nodes.cells)) <= MAX_SURFACE_CELLS
    return gathered_triangles(nodes, on_cells, is_coarse) or (None, [])


def thinned(mesh: Triangulation) -> Array:
    """Return the triangles that remain when the points in each square of a grid are merged."""
    if len(mesh.triangles) <= MAX_SURFACE_CELLS:
        return mesh.triangles
    pitch = max(np.ptp(mesh.x), np.ptp(mesh.y)) / 96
    x, y = (mesh.x - mesh.x.min()) / pitch, (mesh.y - mesh.y.min()) / pitch
    order = np.argsort(np.hypot(x - np.round(x), y - np.round(y)))
    squares = 128 * np.round(x) + np.round(y)
    labels, first = np.unique(squares[order], return_index=True)
    triangles = order[first][np.searchsorted(labels, squares)][mesh.triangles]
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
