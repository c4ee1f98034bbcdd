"""Whether the obstacles leave room for the plate."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.geometry import place
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..runtime.parallel import Array, peak

_BOUNDARY_PROBES = 4096


def check_supports(nodes: Nodes, supported_edges: NDArray, problem: ObstacleProblem) -> None:
    """Raise an InputError unless the obstacles are clear of the supports."""
    support = _points_along(nodes, supported_edges)
    for obstacle, sign, remedy in ((problem.obstacle, 1, "Lower"), (problem.upper_obstacle, -1, "Raise")):
        if obstacle is not None:
            height, point = peak(nodes.comm, sign * obstacle(support), support)
            if height >= 0:
                raise InputError(
                    f"the {obstacle.name} is {sign * height + 0.0:.6g} at the boundary point {place(point)}, "
                    f"but the plate is fixed at height 0 there. {remedy} the {obstacle.name} or change the domain."
                )


def check_gap(nodes: Nodes, heights: dict[str, Array]) -> None:
    """Raise an InputError if two obstacles cross."""
    if len(heights) == 2:
        overlap, point = peak(nodes.comm, heights["obstacle"] - heights["upper_obstacle"], nodes.points)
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
