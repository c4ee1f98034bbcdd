"""A picture of the plate as it was read: its edges by name, its holes, and what a drawing holds besides."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..analysis.solution import Solution
from ..inputs.arcs import snapped
from ..inputs.geometry import cross
from ..inputs.outline import Outline, outline_of
from ..mesh.boundary import Boundary
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array
from .drawing import plan_view

_FILL, _IGNORED = "#dfe9f7", "0.62"
# Grey is kept for what is ignored.
_COLOURS = [colormaps["tab10"](index) for index in range(10) if index != 7]
# So many points make an arc look round. The number is odd, so that one lies in the middle, where a name can stand.
_POINTS_PER_EDGE = 9
# More names would hide each other, so only those with the most edges are shown.
_MAX_NAMES = 40


def plot_outline(solution: Solution, axes: Axes) -> None:
    """Draw the plate's outline with its named edges, and in grey what its drawing holds besides. Collective."""
    nodes, outline = Nodes(solution.mesh), outline_of(solution.mesh)
    boundary, box = Boundary.of(nodes, np.zeros(len(nodes.boundary_edges))), nodes.box
    if nodes.comm.rank > 0:
        return
    plan_view(axes, solution, box)
    edges = _curved(outline, boundary.points[boundary.segments])
    if boundary.is_one_piece:
        axes.add_patch(PathPatch(_filled(outline, boundary), facecolor=_FILL, linewidth=0))
    axes.add_collection(LineCollection(list(edges), colors="black", linewidths=0.8, zorder=3))
    _draw_names(axes, edges, {name: np.isin(boundary.ids, ids) for name, ids in outline.names.items()})
    _draw_ignored(axes, outline.ignored, box)
    axes.margins(0.08)
    axes.set_title(f"the plate as read, with {boundary.holes or 'no'} hole{'' if boundary.holes == 1 else 's'}")


def _curved(outline: Outline, segments: Array) -> Array:
    """Return points along each edge, on the arc that it stands for."""
    fractions = np.linspace(0, 1, _POINTS_PER_EDGE)[:, None]
    points = segments[:, :1] + fractions * (segments[:, 1:] - segments[:, :1])
    return snapped(outline.arcs, points.reshape(-1, 2)).reshape(points.shape)


def _filled(outline: Outline, boundary: Boundary) -> Path:
    """Return the plate as a path. Matplotlib leaves a loop empty if it runs against the one around it."""
    loops = [boundary.points[vertices] for vertices, _ in boundary.loops()]
    areas = np.array([cross(loop - loop[0], np.roll(loop, -1, axis=0) - loop[0]).sum() for loop in loops])
    paths = []
    for index, loop in enumerate(loops):
        is_outer = index == np.abs(areas).argmax()
        corners = loop if (areas[index] > 0) == is_outer else loop[::-1]
        points = _curved(outline, np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))
        paths.append(Path(points.reshape(-1, 2), closed=True))
    return Path.make_compound_path(*paths)


def _draw_names(axes: Axes, edges: Array, named: dict[str, np.ndarray]) -> None:
    # The longest first, so that a name for a part of an edge is drawn over the name for all of it.
    by_size = sorted((name for name in named if named[name].any()), key=lambda name: -named[name].sum())
    taken: list[Array] = []
    for name, colour in zip(by_size[:_MAX_NAMES], cycle(_COLOURS)):
        own = edges[named[name]]
        axes.add_collection(LineCollection(list(own), colors=colour, linewidths=2.2, zorder=4))
        taken.append(_place_for_name(own[:, _POINTS_PER_EDGE // 2], np.array(taken)))
        frame = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour, "alpha": 0.9}
        # A name stands a little above its edge, so that it does not hide a small hole.
        beside: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center", "va": "bottom"}
        axes.annotate(name[:30], tuple(taken[-1]), fontsize=8, bbox=frame, zorder=5, parse_math=False, **beside)


def _place_for_name(middles: Array, taken: Array) -> Array:
    """Return the middle of the edge that is the most central of these, and keeps clear of the other names."""
    cost = np.linalg.norm(middles - middles.mean(axis=0), axis=1)
    # Around a hole all edges are as central, and the top one leaves the hole in view.
    cost -= 0.3 * middles[:, 1]
    if len(taken):
        clearance = np.linalg.norm(middles[:, None] - taken, axis=2).min(axis=1)
        cost = cost - 2 * np.minimum(clearance, 0.5 * np.ptp(middles, axis=0).max())
    return middles[cost.argmin()]


def _draw_ignored(axes: Axes, segments: Array, box: Array) -> None:
    if not len(segments):
        return
    axes.add_collection(LineCollection(list(segments), colors=_IGNORED, linewidths=0.8, zorder=2), autolim=False)
    points = segments[(segments[:, 0] == segments[:, 1]).all(axis=1), 0]
    axes.add_line(Line2D(*points.T, color=_IGNORED, linestyle="", marker="+", zorder=2))
    # The view takes in what is near the plate, since a distant frame would shrink the plate to a dot.
    reach = np.ptp(box, axis=0).max()
    axes.ignore_existing_data_limits = True
    axes.update_datalim([*box, *segments.reshape(-1, 2).clip(box[0] - reach, box[1] + reach)])
    key = Line2D([], [], color=_IGNORED, marker="+", label="ignored")
    axes.figure.legend(handles=[key], loc="outside lower center", frameon=False)
