"""Whether the obstacles leave room for the plate, and whether what it lies on can carry it."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.arcs import snapped
from ..inputs.geometry import place
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..runtime.parallel import Array, Mask, count, largest, peak, total
from ..solvers.box import Box

_BOUNDARY_PROBES = 4096
# An obstacle may pass a support by this part of its own heights, as rounding makes one that just touches.
_TOUCHING = 1e-9


def check_supports(nodes: Nodes, supported_edges: NDArray, problem: ObstacleProblem) -> None:
    """Raise an InputError if an obstacle passes through a supported edge or point."""
    obstacles = ((problem.obstacle, 1, "Lower"), (problem.upper_obstacle, -1, "Raise"))
    if not any(obstacle for obstacle, _, _ in obstacles):
        return
    along, pins = (
        snapped(problem.outline.arcs, _points_along(nodes, supported_edges)),
        np.reshape(problem.support, (-1, 2)),
    )
    points = np.vstack([along, pins])
    plate = np.append(problem.bow(along) if problem.bow else np.zeros(len(along)), np.zeros(len(pins)))
    for obstacle, sign, remedy in obstacles:
        if obstacle is not None:
            heights = obstacle(points)
            excess, point = peak(nodes.comm, sign * (heights - plate), points)
            if excess > 0 and excess > _TOUCHING * largest(nodes.comm, np.abs(obstacle(nodes.points))):
                level = largest(nodes.comm, plate[(points == point).all(axis=1)])
                where = "support" if point in problem.support else "boundary point"
                raise InputError(
                    f"the {obstacle.name} is {level + sign * excess:.6g} at the {where} {place(point)}, but the plate "
                    f"is fixed at height {level:.6g} there. {remedy} the {obstacle.name} or change the domain."
                )


def check_gap(nodes: Nodes, heights: dict[str, Array], resting: Mask) -> None:
    """Raise an InputError if the upper obstacle crosses the lower one, or what the plate rests on."""
    if "upper_obstacle" in heights:
        overlaps = heights.get("obstacle", -np.inf) - heights["upper_obstacle"]
        overlap, point = peak(
            nodes.comm,
            np.where(resting & (heights["upper_obstacle"] < 0), -heights["upper_obstacle"], overlaps),
            nodes.points,
        )
        if overlap >= 0:
            raise InputError(
                f"the obstacles cross: at {place(point)} the lower one, or a support, is {overlap:.6g} above the "
                "upper one. Leave a gap between them everywhere."
            )


def check_balance(nodes: Nodes, motions: Array, box: Box, load: Array) -> None:
    """Raise an InputError unless the load resists each rigid motion that the bounds do not."""
    from scipy.optimize import linprog  # slow to import

    comm = nodes.comm
    # A plane that clears the outermost bounds clears all of them.
    on_rim = nodes.scatter_add(nodes.boundary_edges) > 0
    rows = []
    for bounded, sign in ((np.isfinite(box.lower), -1), (np.isfinite(box.upper), 1)):
        is_everywhere = not count(comm, nodes.is_vertex & ~bounded & motions.any(axis=1) & on_rim)
        rows += comm.allgather(sign * motions[bounded & (on_rim | (not is_everywhere))])
    limits, size = np.vstack(rows), total(comm, np.abs(load))
    work = comm.allreduce(load @ motions) / (size or 1)

    def most(objective: Array, conditions: Array) -> float:
        return -linprog(-objective, conditions, np.zeros(len(conditions)), bounds=(-1, 1)).fun

    if most(work, limits) > 1e-6:
        raise InputError(
            "the plate would fall or tip off its supports: the load does not press it onto them, or acts beyond "
            "them. Check the load's sign (up is positive), or add a support."
        )
    costless = np.vstack([limits, -work])
    if any(most(sign * axis, costless) > 1e-3 for axis in np.eye(len(work)) for sign in (1, -1)):
        raise InputError(
            "the plate is not supported: it can rise or tilt freely, since no load presses it onto supports that "
            "surround that load. Give a load or the plate's own weight, or add a support."
        )


def _points_along(nodes: Nodes, edges: NDArray) -> Array:
    """Return the nodes of the edges and points between them, which a coarse mesh would miss."""
    intervals = 2 * max(1, _BOUNDARY_PROBES // (2 * nodes.comm.allreduce(len(edges)) or 1))
    weights = np.linspace(0, 1, intervals + 1)[:, None, None]
    start, end = nodes.points_with_halo[edges[:, 0]], nodes.points_with_halo[edges[:, 1]]
    return (start + weights * (end - start)).reshape(-1, 2)
