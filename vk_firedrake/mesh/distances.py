"""How wide and how steep a plate is."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..inputs.geometry import point_tree
from ..runtime.parallel import Array, largest
from . import element
from .nodes import Nodes


def clear_width(comm: MPI.Comm, points: Array, rim: Array, enough: float) -> float:
    """Return twice the greatest distance of these points from the rim, or infinity if that is more than ``enough``."""
    rim = np.concatenate(comm.allgather(rim))
    if not len(rim):
        return np.inf
    distances = point_tree(rim).query(points, distance_upper_bound=max(enough, 0) / 2)[0]
    return 2 * largest(comm, distances, 0)


def largest_slope(nodes: Nodes, height: fd.Function) -> float:
    """Return the steepest slope of the cells' planes."""
    heights = height.dat.data_ro_with_halos[nodes.cells]
    rises = heights[:, element.EDGE_ENDS[:2, 1]] - heights[:, element.EDGE_ENDS[:2, 0]]
    gradients = np.linalg.solve(nodes.cell_edges[:, :2], rises[..., None])
    return largest(nodes.comm, np.linalg.norm(gradients, axis=1), 0)
