"""The bound vectors, which are finite at the free vertex dofs only, and the checks on obstacles."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .inputs.fields import Field
from .inputs.geometry import place
from .nodes import Nodes
from .parallel import Array, Mask, peak

_BOUNDARY_PROBES = 4096


def vertex_bound(nodes: Nodes, fixed: Mask, obstacle: Field | None, unbounded: float) -> Array:
    """Return the obstacle's height at free vertices, and ``unbounded`` at every other node."""
    bound = np.full(nodes.size, unbounded)
    if obstacle is not None:
        bounded = nodes.is_vertex & ~fixed
        bound[bounded] = obstacle(nodes.points[bounded])
    return bound


def check_obstacles(nodes: Nodes, supported_edges: NDArray, lower: Field | None, upper: Field | None) -> None:
    """Raise an InputError unless the obstacles are finite, clear of the supports and clear of each other."""
    support = _points_along(nodes, supported_edges)
    for obstacle, sign, remedy in ((lower, 1, "Lower"), (upper, -1, "Raise")):
        if obstacle is not None:
            height, point = peak(nodes.comm, sign * obstacle(support), support)
            if height >= 0:
                raise InputError(
                    f"the {obstacle.name} is {sign * height + 0.0:.6g} at the boundary point {place(point)}, "
                    f"but the plate is fixed at height 0 there. {remedy} the {obstacle.name} or change the domain."
                )
    heights = [obstacle(nodes.points) for obstacle in (lower, upper) if obstacle is not None]
    if len(heights) == 2:
        overlap, point = peak(nodes.comm, heights[0] - heights[1], nodes.points)
        if overlap >= 0:
            raise InputError(
                f"the obstacles cross: at {place(point)} the lower one is {overlap:.6g} above the upper one. "
                "Leave a gap between them everywhere."
            )


def _points_along(nodes: Nodes, edges: NDArray) -> Array:
    """Return the nodes of the edges and points between them, which a coarse mesh would miss."""
    intervals = 2 * max(1, _BOUNDARY_PROBES // (2 * nodes.comm.allreduce(len(edges))))
    weights = np.linspace(0, 1, intervals + 1)[:, None, None]
    start, end = nodes.points_with_halo[edges[:, 0]], nodes.points_with_halo[edges[:, 1]]
    return (start + weights * (end - start)).reshape(-1, 2)
