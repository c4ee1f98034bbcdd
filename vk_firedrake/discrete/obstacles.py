"""Whether the obstacles leave room for the plate."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.arcs import snapped
from ..inputs.geometry import place
from ..inputs.units import with_unit
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..model.walls import Wall
from ..runtime.parallel import Array, Mask, count, largest, peak

# The supported edges are sampled at about so many points, since an obstacle may cross them between a coarse mesh's
# nodes.
_BOUNDARY_PROBES = 4096
# An obstacle may pass a support by this part of its or the bow's heights, as one that just touches does by rounding.
_TOUCHING = 1e-9


def check_supports(nodes: Nodes, supported_edges: NDArray, pinned: Mask, problem: FrozenProblem) -> None:
    """Raise an InputError if an obstacle passes through a supported edge, curve or point."""
    if not problem.rigid_surfaces:
        return
    along, pins = (
        snapped(problem.outline.arcs, _points_along(nodes, supported_edges)),
        nodes.points[pinned],
    )
    points = np.vstack([along, pins])
    edges = problem.edge_shape or problem.bow
    plate = np.append(edges(along) if edges else np.zeros(len(along)), np.zeros(len(pins)))
    for wall in problem.rigid_surfaces:
        obstacle, sign = wall.as_obstacle(nodes.extent), wall.sign
        excess, point = peak(nodes.comm, sign * (obstacle(points) - plate), points)
        surfaces = [data for data in (wall.height, problem.bow) if data]
        if excess > 0 and excess > _TOUCHING * max(
            largest(nodes.comm, np.abs(data(nodes.points))) for data in surfaces
        ):
            level = largest(nodes.comm, plate[(points == point).all(axis=1)])
            where = "support" if count(nodes.comm, (pins == point).all(axis=1)) else "boundary point"
            found, fixed = (with_unit(z, "length", problem.has_units, 6) for z in (level + sign * excess, level))
            raise InputError(
                f"the {obstacle.name} is {found} at the {where} {place(point, problem.has_units)}, but the plate is "
                f"fixed at height {fixed} there. {'Lower' if sign > 0 else 'Raise'} the {obstacle.name} or change the "
                "domain."
            )


def check_wall(nodes: Nodes, wall: Wall, heights: Array, at_rest: Array) -> None:
    """Raise an InputError if a wall cuts the unloaded plate. The heights of both have a row for each owned cell."""
    points, has_units = nodes.points_with_halo[nodes.cells].reshape(-1, 2), wall.height.has_units
    excess, point = peak(nodes.comm, wall.sign * (heights - at_rest).ravel(), points)
    if excess > _TOUCHING * largest(nodes.comm, np.abs(heights[np.isfinite(heights)]), 0):
        side, other = ("below", "above")[:: wall.sign]
        raise InputError(
            f"the {wall.height.name} cuts the unloaded plate: it counts as {side} the plate, but at "
            f"{place(point, has_units)} it is {with_unit(excess, 'length', has_units)} {other} it. Keep it on one "
            "side, by another height or a smaller region."
        )


def check_gap(nodes: Nodes, heights: dict[str, Array], resting: Mask, has_units: bool) -> None:
    """Raise an InputError if the upper obstacle crosses the lower one, or what the plate rests on."""
    if "upper_obstacle" in heights:
        overlaps = heights.get("obstacle", -np.inf) - heights["upper_obstacle"]
        overlap, point = peak(
            nodes.comm,
            np.where(resting & (heights["upper_obstacle"] < 0), -heights["upper_obstacle"], overlaps),
            nodes.points,
        )
        if overlap >= 0:
            by = with_unit(overlap, "length", has_units, 6)
            raise InputError(
                f"the obstacles cross: at {place(point, has_units)} the lower one, or a support, is {by} above the "
                "upper one. Leave a gap between them everywhere."
            )


def _points_along(nodes: Nodes, edges: NDArray) -> Array:
    """Return the nodes of the edges and points between them, which a coarse mesh would miss."""
    intervals = 2 * max(1, _BOUNDARY_PROBES // (2 * nodes.comm.allreduce(len(edges)) or 1))
    weights = np.linspace(0, 1, intervals + 1)[:, None, None]
    start, end = nodes.points_with_halo[edges[:, 0]], nodes.points_with_halo[edges[:, 1]]
    return (start + weights * (end - start)).reshape(-1, 2)
