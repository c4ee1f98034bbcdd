"""The edges of a mesh that stand for curves inside the plate, on any of its refinements."""

import numpy as np
from mpi4py import MPI

from ..inputs.circles import SAME, edges_along, incidences, points_on
from ..inputs.geometry import Array, Indices, point_tree
from .element import EDGE_ENDS


def _tolerance(arcs: Array, width: float = 0) -> float:
    return 10 * SAME * (width or float(np.ptp(arcs[:, :4].reshape(-1, 2), axis=0).max()))


def cell_edges_along(arcs: Array, corners: Array, width: float = 0) -> tuple[Indices, Indices, Array]:
    """Return the cell and the side of each edge that lies along one of the arcs, and the arc that it stands for."""
    if not len(arcs):
        return np.empty(0, dtype=int), np.empty(0, dtype=int), arcs
    edges = (3 * np.arange(len(corners))[:, None, None] + EDGE_ENDS).reshape(-1, 2)
    found, parts = edges_along(arcs, corners.reshape(-1, 2), edges, _tolerance(arcs, width))
    return found // 3, found % 3, parts


def inner_bulges(arcs: Array, corners: Array) -> Array:
    """Return how far the middle of each edge of each cell is from that of the arc which it stands for."""
    cells, sides, parts = cell_edges_along(arcs, corners)
    bulges = np.zeros((len(corners), 3, 2))
    bulges[cells, sides] = points_on(parts, 0.0) - (parts[:, :2] + parts[:, 2:4]) / 2
    return bulges


def move_onto_inner_arcs(comm: MPI.Comm, arcs: Array, points: Array) -> None:
    """Move the vertices of a refined mesh that halve an edge along one of the arcs onto that arc. Collective."""
    if not len(arcs):
        return
    tolerance = _tolerance(arcs)
    # The ends of an edge in the halo may be on another rank.
    arc, point, parameters = incidences(arcs, points, tolerance)
    rows = np.concatenate(comm.allgather(np.column_stack([arc, parameters, points[point]])))
    rows = rows[np.lexsort(rows[:, 1::-1].T)]
    is_edge = (np.diff(rows[:, 0]) == 0) & (np.diff(rows[:, 1]) > 1e-9)
    start, end = rows[:-1][is_edge], rows[1:][is_edge]
    if not (len(points) and len(start)):
        return
    distances, nearest = point_tree(points).query((start[:, 2:] + end[:, 2:]) / 2)
    along = arcs[start[:, 0].astype(int)]
    halfway = np.tan((np.arctan(along[:, 4] * start[:, 1]) + np.arctan(along[:, 4] * end[:, 1])) / 2) / along[:, 4]
    is_halved = distances <= 1e-6 * np.linalg.norm(end[:, 2:] - start[:, 2:], axis=1)
    points[nearest[is_halved]] = points_on(along, halfway)[is_halved]
