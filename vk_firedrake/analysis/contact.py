"""Contact between the vertices: its area, and penetration inside cells."""

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.fields import Field
from ..mesh.nodes import Nodes, inner_lattice, lattice
from ..runtime.parallel import Array, Mask, count, largest, total

_MAX_DIVISIONS = 512
# The cube roots of the gaps that are measured, in those of the ripples' depth, and at most in that of the widest gap.
_NEAREST, _FARTHEST, _MOST_OF_THE_GAP = 1.5, 14, 0.7


def contact_area(nodes: Nodes, touching: Mask, gap: Array) -> float:
    """Return the area in contact, which varies smoothly with the load.

    Near its rim the discrete plate ripples, and the vertices in contact change by whole rings. But a plate leaves an
    obstacle with a gap that grows as the cube of the distance. So the areas within gaps well above the ripples are
    measured, and their roots extrapolated to no gap in the gap's cube root.
    """
    comm, on_cells = nodes.comm, nodes.on_cells(gap)
    widest, whole = largest(comm, gap), total(comm, nodes.cell_areas)
    if not count(comm, touching) or widest <= 0:
        return whole if count(comm, touching) else 0.0
    basis = nodes.element.basis(inner_lattice(7)).T
    ripple = np.cbrt(largest(comm, -(on_cells[(on_cells.min(axis=1) <= 0)] @ basis), 0) / widest)
    if not ripple > 0:
        return 0.0
    top = min(_FARTHEST * ripple, _MOST_OF_THE_GAP)
    roots = np.linspace(min(_NEAREST * ripple, top / 2), top, 16)
    near = on_cells.min(axis=1) < 2 * top**3 * widest
    edges, within = np.array([-np.inf, *(roots**3 * widest)]), np.zeros(len(roots))
    for cells in np.array_split(np.flatnonzero(near), 1 + int(near.sum()) // 20_000):
        gaps = on_cells[cells] @ basis
        within += np.histogram(
            gaps, edges, weights=np.broadcast_to(nodes.cell_areas[cells, None] / basis.shape[1], gaps.shape)
        )[0]
    areas = np.cumsum(comm.allreduce(within))
    return float(min(max(np.polyfit(roots, np.sqrt(areas), 2)[-1], 0) ** 2, areas[0]))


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
        points = nodes.cell_points(weights, cells)
        excess = obstacle(points).reshape(-1, len(weights)) - heights[cells] @ nodes.element.basis(weights).T
        deepest[cells] = (sign * excess).max(axis=1)
    return deepest
