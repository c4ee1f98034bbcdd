"""The points at which thin-plate theory's stress has no limit."""

import math
from collections.abc import Sequence

import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.arcs import moves_onto
from ..inputs.geometry import cross, point_tree
from ..inputs.lines import Curve
from ..mesh import element
from ..mesh.boundary import CLAMPED, FREE, GUIDED, RESTING, SIMPLY_SUPPORTED, SYMMETRY
from ..mesh.nodes import Nodes
from ..mesh.points import vertices_at
from ..model.frozen import points_among
from ..runtime.parallel import Array, Mask, largest

# The widest corner, in degrees, at which two kinds of edge keep the moments finite (M. L. Williams, 1952).
_WIDEST = {
    (CLAMPED, CLAMPED): 180,
    (CLAMPED, FREE): 95,
    (CLAMPED, SIMPLY_SUPPORTED): 128.7,
    (FREE, FREE): 180,
    (FREE, SIMPLY_SUPPORTED): 90,
    (SIMPLY_SUPPORTED, SIMPLY_SUPPORTED): 90,
}
# Likewise for the membrane force, where a held edge meets one that slides.
_WIDEST_HELD_TO_FREE = 61


def _angles(discrete: Discretisation) -> Array:
    """Return the plate's angle at each owned vertex, in degrees. A mirror line doubles it, and a curve is straight."""
    nodes, ends = discrete.nodes, discrete.nodes.boundary_edges[:, element.ENDS]
    after, before = (np.roll(nodes.corners, shift, axis=1) - nodes.corners for shift in (-1, 1))
    angles = nodes.scatter_add(
        nodes.cells[:, element.VERTICES],
        np.degrees(np.arctan2(np.abs(cross(after, before)), (after * before).sum(axis=2))),
    )
    curved = moves_onto(discrete.problem.curves, nodes.boundary_middles)[0]
    angles = np.where(_edges_at(discrete, np.isin(discrete.edges.kinds, (SYMMETRY, GUIDED))) == 1, 2 * angles, angles)
    angles[(nodes.scatter_add(ends[curved]) > 0) & (np.abs(angles - 180) < 46)] = 180
    return angles


def _edges_at(discrete: Discretisation, chosen: Mask) -> Array:
    """Return how many of the chosen boundary edges end at each owned vertex."""
    return discrete.nodes.scatter_add(discrete.nodes.boundary_edges[chosen, element.ENDS])


def gathered_points(nodes: Nodes, chosen: Mask) -> list[tuple[float, float]]:
    """Return the positions of the chosen nodes, on every rank."""
    return [(x, y) for x, y in np.concatenate(nodes.comm.allgather(nodes.points[chosen])).tolist()]


def corners(discrete: Discretisation) -> Mask:
    """Return the owned vertices at which the plate's outline turns, or a curve inside it turns or ends."""
    on_outline = _edges_at(discrete, discrete.edges.kinds != SYMMETRY) > 0
    return (on_outline & (np.abs(_angles(discrete) - 180) > 0.5)) | _at(discrete.nodes, discrete.problem.inner_corners)


def _at(nodes: Nodes, points: Array) -> Mask:
    if not len(points):
        return np.zeros(nodes.size, dtype=bool)
    return nodes.is_vertex & (point_tree(points).query(nodes.points)[0] <= 1e-6 * nodes.extent)


def singular_points(discrete: Discretisation) -> list[tuple[float, float]]:
    """Return the corners that are singular in an isotropic plate, and the point forces, on every rank."""
    nodes, problem, angles = discrete.nodes, discrete.problem, _angles(discrete)
    kinds = np.where(discrete.edges.kinds == RESTING, FREE, discrete.edges.kinds)
    # To bending, a guided edge is a mirror line.
    kinds[kinds == GUIDED] = SYMMETRY
    meeting = {kind: _edges_at(discrete, kinds == kind) for kind in (CLAMPED, FREE, SIMPLY_SUPPORTED, SYMMETRY)}
    mirrored = meeting[SYMMETRY] == 1

    singular = ~mirrored & (_edges_at(discrete, discrete.edges.held) == 1) & (angles > _WIDEST_HELD_TO_FREE)
    for (one, other), widest in _WIDEST.items():
        if one == other:
            singular |= (meeting[one] + mirrored == 2) & (angles > widest + 0.5) & (np.abs(angles - 180) > 0.5)
        else:
            singular |= (meeting[one] == 1) & (meeting[other] == 1) & (angles > widest + 0.5)
    # A force at a free plate's corner only twists it.
    singular |= vertices_at(nodes, points_among(problem.support + problem.rest)) & (angles > 90.5)
    for curve in (each for each in problem.support + problem.rest if isinstance(each, Curve)):
        line = discrete.line(curve)
        # An edge inside the plate is listed twice, so this finds where a support ends short of the outline.
        singular |= (nodes.scatter_add(line.rows[:, element.ENDS]) == 2) & (angles > 359) & (sum(meeting.values()) == 0)
    return sorted({*gathered_points(nodes, singular), *((x, y) for x, y, force in problem.point_loads if force)})


def reach_of(nodes: Nodes, vertex: tuple[float, float]) -> float:
    """Return the length of about two cells at a node."""
    areas = nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None]) / np.where(nodes.is_vertex, 3, 1)
    area = largest(nodes.comm, areas[(nodes.points == vertex).all(axis=1)], 0)
    return 5 * math.sqrt(area)


def is_near(nodes: Nodes, vertex: tuple[float, float], others: Sequence[tuple[float, float]]) -> bool:
    """Return whether a vertex is one of these points, or next to one."""
    reach = 0.65 * reach_of(nodes, vertex)
    return any(math.dist(vertex, other) <= reach for other in others)
