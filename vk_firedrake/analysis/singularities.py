"""The points at which thin-plate theory's stress has no limit."""

import math
from collections.abc import Sequence

import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.arcs import moves_onto
from ..inputs.geometry import cross
from ..mesh import element
from ..mesh.boundary import CLAMPED, FREE, RESTING, SIMPLY_SUPPORTED, SYMMETRY
from ..mesh.nodes import Nodes
from ..mesh.points import vertices_at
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
    angles = np.where(_edges_at(discrete, discrete.edges.kinds == SYMMETRY) == 1, 2 * angles, angles)
    angles[(nodes.scatter_add(ends[curved]) > 0) & (np.abs(angles - 180) < 46)] = 180
    return angles


def _edges_at(discrete: Discretisation, chosen: Mask) -> Array:
    """Return how many of the chosen boundary edges end at each owned vertex."""
    return discrete.nodes.scatter_add(discrete.nodes.boundary_edges[chosen, element.ENDS])


def _gathered(nodes: Nodes, chosen: Mask) -> list[tuple[float, float]]:
    return [(x, y) for x, y in np.concatenate(nodes.comm.allgather(nodes.points[chosen])).tolist()]


def corners(discrete: Discretisation) -> Mask:
    """Return the owned vertices at which the plate's outline turns."""
    on_outline = _edges_at(discrete, discrete.edges.kinds != SYMMETRY) > 0
    return on_outline & (np.abs(_angles(discrete) - 180) > 0.5)


def singular_points(discrete: Discretisation) -> list[tuple[float, float]]:
    """Return the corners that are singular in an isotropic plate, and the point forces, on every rank."""
    nodes, problem, angles = discrete.nodes, discrete.problem, _angles(discrete)
    kinds = np.where(discrete.edges.kinds == RESTING, FREE, discrete.edges.kinds)
    meeting = {kind: _edges_at(discrete, kinds == kind) for kind in (CLAMPED, FREE, SIMPLY_SUPPORTED, SYMMETRY)}
    mirrored = meeting[SYMMETRY] == 1

    singular = ~mirrored & (_edges_at(discrete, discrete.edges.held) == 1) & (angles > _WIDEST_HELD_TO_FREE)
    for (one, other), widest in _WIDEST.items():
        if one == other:
            singular |= (meeting[one] + mirrored == 2) & (angles > widest + 0.5) & (np.abs(angles - 180) > 0.5)
        else:
            singular |= (meeting[one] == 1) & (meeting[other] == 1) & (angles > widest + 0.5)
    # A force at a free plate's corner only twists it.
    singular |= (discrete.pinned | vertices_at(nodes, problem.rest)) & (angles > 90.5)
    return sorted({*_gathered(nodes, singular), *((x, y) for x, y, force in problem.point_loads if force)})


def reach_of(nodes: Nodes, vertex: tuple[float, float]) -> float:
    """Return the length of about two cells at a node."""
    areas = nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None]) / np.where(nodes.is_vertex, 3, 1)
    area = largest(nodes.comm, areas[(nodes.points == vertex).all(axis=1)], 0)
    return 5 * math.sqrt(area)


def is_near(nodes: Nodes, vertex: tuple[float, float], others: Sequence[tuple[float, float]]) -> bool:
    """Return whether a vertex is one of these points, or next to one."""
    reach = 0.65 * reach_of(nodes, vertex)
    return any(math.dist(vertex, other) <= reach for other in others)
