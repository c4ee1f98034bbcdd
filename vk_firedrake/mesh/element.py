"""The finite element: continuous quadratics on straight triangles. Only this module and ``nodes`` know its layout.

A cell's row of nodes has its three vertices, and then the midpoint of the edge opposite each of them. A boundary
edge's row has its two ends, and then its midpoint.
"""

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..runtime.parallel import Array

DEGREE = 2
NODES_PER_CELL = 6
# The columns of a cell's row, and those of a boundary edge's.
VERTICES, MIDPOINTS = slice(0, 3), slice(3, 6)
ENDS, MIDDLE = slice(0, 2), 2
# The two vertices of the edge that is opposite each vertex.
EDGE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
# The columns of a cell's row that make up the row of each of its edges.
EDGE_ROWS = np.column_stack([EDGE_ENDS, [3, 4, 5]])
# The barycentric coordinates of the nodes.
PLACES = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])
# The integral of each basis function, over the cell's area.
WEIGHTS = np.array([0, 0, 0, 1, 1, 1]) / 3
# Triangles that join all the nodes of a cell, for drawing.
SUBTRIANGLES = [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]


def cell_nodes(space: fd.FunctionSpace) -> NDArray:
    """Return each cell's row of nodes, halo included. That of a linear space has only the vertices."""
    dofs = space.finat_element.entity_dofs()
    order = [dof for dimension in (0, 1) for entity in range(3) for dof in dofs[dimension][entity]]
    return space.cell_node_map().values_with_halo[:, order]


def basis(barycentric: Array) -> Array:
    """Return a row of the basis functions' values for each point, given by its barycentric coordinates."""
    return np.hstack([barycentric * (2 * barycentric - 1), 4 * barycentric[:, EDGE_ENDS].prod(axis=2)])
