"""Contact between the vertices: its area, and penetration inside cells."""

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.fields import Field
from ..mesh.nodes import Nodes, lattice, p2_basis
from ..runtime.parallel import Array, Mask, largest, total

_MAX_DIVISIONS = 512
_RIPPLE_RINGS = 3


def contact_area(nodes: Nodes, touching: Mask, gap: Array) -> float:
    """Return the area of the cells whose vertices are in contact.

    Where the true plate lies flat on the obstacle, the discrete one ripples and misses some vertices by a
    hair. So a vertex in a small hole of the contact set also counts, if its gap is within twice the depth to
    which midpoints sink in.
    """
    vertices = nodes.cells[:, :3]

    def cells_at(marked: Mask) -> Mask:
        return nodes.on_cells(marked)[:, :3].sum(axis=1) > 0

    def grown(marked: Mask) -> Mask:
        for _ in range(_RIPPLE_RINGS):
            marked = nodes.scatter_add(vertices[cells_at(marked)]) > 0
        return marked

    ripple = largest(nodes.comm, -nodes.on_cells(gap)[cells_at(touching)], 0)
    counted = touching | (~grown(~grown(touching)) & (gap <= 2 * ripple))
    # The outermost vertices in contact lie at or just beyond the true rim, so cells on it count for little.
    return total(nodes.comm, nodes.cell_areas * nodes.on_cells(counted)[:, :3].mean(axis=1) ** 3)


def penetration(discrete: Discretisation, height: fd.Function) -> fd.Function:
    """Return, per cell, how far an obstacle reaches through the plate, by sampling on a lattice."""
    nodes, problem = discrete.nodes, discrete.problem
    heights = height.dat.data_ro_with_halos[nodes.cells]
    depth = nodes.cell_function(0, "penetration")
    for obstacle, sign in ((problem.obstacle, 1), (problem.upper_obstacle, -1)):
        if obstacle is not None:
            depth.dat.data[:] = np.maximum(depth.dat.data_ro, _deepest(nodes, heights, obstacle, sign))
    return depth


def _deepest(nodes: Nodes, heights: Array, obstacle: Field, sign: int) -> Array:
    # A cell with n divisions per edge has about n² / 2 lattice points.
    share = 2 * obstacle.probes * nodes.cell_areas / total(nodes.comm, nodes.cell_areas)
    divisions = np.clip(2 ** np.round(np.log2(share) / 2 + 0.01), 2, _MAX_DIVISIONS).astype(int)
    deepest = np.zeros(len(heights))
    for division in sorted(set().union(*nodes.comm.allgather(set(np.unique(divisions))))):
        cells, weights = divisions == division, lattice(int(division))
        points = (weights @ nodes.corners[cells]).reshape(-1, 2)
        excess = obstacle(points).reshape(-1, len(weights)) - heights[cells] @ p2_basis(weights).T
        deepest[cells] = (sign * excess).max(axis=1)
    return deepest
