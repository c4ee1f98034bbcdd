"""The points at which thin-plate theory's stress has no limit."""

import math
from collections.abc import Sequence

import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.arcs import moves_onto
from ..inputs.geometry import cross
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


def singular_points(discrete: Discretisation) -> list[tuple[float, float]]:
    """Return the singular corners and the point forces, on every rank."""
    nodes, problem, ends = discrete.nodes, discrete.problem, discrete.nodes.boundary_edges[:, :2]
    after, before = (np.roll(nodes.corners, shift, axis=1) - nodes.corners for shift in (-1, 1))
    angles = nodes.scatter_add(
        nodes.cells[:, :3], np.degrees(np.arctan2(np.abs(cross(after, before)), (after * before).sum(axis=2)))
    )

    def edges_at(chosen: Mask) -> Array:
        return nodes.scatter_add(ends[chosen])

    kinds = np.where(discrete.edges.kinds == RESTING, FREE, discrete.edges.kinds)
    meeting = {kind: edges_at(kinds == kind) for kind in (CLAMPED, FREE, SIMPLY_SUPPORTED, SYMMETRY)}
    curved = np.zeros(len(ends), dtype=bool)
    curved[moves_onto(problem.curves, nodes.points_with_halo[nodes.boundary_edges[:, 2]])[0]] = True
    # A mirror line doubles a corner, and a curve has none.
    mirrored = meeting[SYMMETRY] == 1
    angles = np.where(mirrored, 2 * angles, angles)
    angles[(edges_at(curved) > 0) & (np.abs(angles - 180) < 46)] = 180

    singular = ~mirrored & (edges_at(discrete.edges.held) == 1) & (angles > _WIDEST_HELD_TO_FREE)
    for (one, other), widest in _WIDEST.items():
        if one == other:
            singular |= (meeting[one] + mirrored == 2) & (angles > widest + 0.5) & (np.abs(angles - 180) > 0.5)
        else:
            singular |= (meeting[one] == 1) & (meeting[other] == 1) & (angles > widest + 0.5)
    # A force at a free plate's corner only twists it.
    singular |= (discrete.pinned | vertices_at(nodes, problem.rest)) & (angles > 90.5)
    corners = np.concatenate(nodes.comm.allgather(nodes.points[singular])).tolist()
    return sorted({*map(tuple, corners), *((x, y) for x, y, force in problem.point_loads if force)})


def is_near(nodes: Nodes, point: tuple[float, float], others: Sequence[tuple[float, float]]) -> bool:
    """Return whether a vertex is within about two cells of one of these points."""
    reach = 2.5 * np.sqrt(2 * largest(nodes.comm, nodes.vertex_areas[(nodes.points == point).all(axis=1)], 0) * 2)
    return any(math.dist(point, other) <= reach for other in others)
