"""How far an obstacle reaches through the plate between the bounded nodes."""

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.fields import Field
from ..mesh.nodes import Nodes, lattice
from ..runtime.parallel import Array

# A cell's edges are divided at most so often, since its samples grow as the square of that.
_MAX_DIVISIONS = 512


def penetration(discrete: Discretisation, height: fd.Function) -> fd.Function:
    """Return, per cell, how far an obstacle reaches through the plate, by sampling on a lattice."""
    nodes, problem = discrete.nodes, discrete.problem
    heights = height.dat.data_ro_with_halos[nodes.cells]
    depth = nodes.cell_function(0, "penetration")
    for wall in problem.rigid_surfaces:
        deepest = _deepest(nodes, heights, wall.as_obstacle(nodes.extent), wall.sign)
        depth.dat.data[:] = np.maximum(depth.dat.data_ro, deepest)
    return depth


def _deepest(nodes: Nodes, heights: Array, obstacle: Field, sign: int) -> Array:
    # A cell with n divisions per edge has about n² / 2 lattice points.
    share = 2 * obstacle.probes * nodes.cell_areas / nodes.area
    divisions = np.clip(2 ** np.round(np.log2(share) / 2 + 0.01), 2 * nodes.degree - 2, _MAX_DIVISIONS).astype(int)
    deepest = np.zeros(len(heights))
    for division in sorted(set().union(*nodes.comm.allgather(set(np.unique(divisions))))):
        cells, weights = divisions == division, lattice(int(division))
        points = nodes.cell_points(weights, cells)
        excess = obstacle(points).reshape(-1, len(weights)) - heights[cells] @ nodes.element.basis(weights).T
        deepest[cells] = (sign * excess).max(axis=1)
    return deepest
