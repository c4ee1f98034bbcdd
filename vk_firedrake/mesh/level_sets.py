"""Where a finite element function has a level: the line itself, the area below it, and its extremes."""

from collections.abc import Callable

import numpy as np

from ..runtime.parallel import Array, largest
from .element import lagrange
from .nodes import Nodes, lattice

# For an area, each edge of a cell is cut into so many pieces. So many cells are cut at a time, to bound the memory.
_PIECES, _CELLS_AT_ONCE = 6, 10_000


def areas_below(
    nodes: Nodes, on_cells: Array, levels: Array, straightened: Callable[[Array], Array] = np.asarray
) -> Array:
    """Return the area in which a function is below each of some ascending levels. Collective.

    The ``straightened`` function is taken as linear on small triangles, and each is cut exactly. Counting points in
    place of that would give a noise which no extrapolation could bear.
    """
    pieces, areas = lagrange(_PIECES), np.zeros(len(levels))
    basis, parts = nodes.element.basis(pieces.places).T, np.abs(np.linalg.det(pieces.places[pieces.subtriangles]))
    near = np.flatnonzero(on_cells.min(axis=1) < levels[-1] + abs(levels[-1]))
    for cells in np.array_split(near, 1 + len(near) // _CELLS_AT_ONCE):
        corners = np.sort(straightened(on_cells[cells] @ basis)[:, pieces.subtriangles].reshape(-1, 3)).T.copy()
        weights = np.outer(nodes.cell_areas[cells], parts).ravel()
        for index, level in enumerate(straightened(levels)):
            is_below = corners[2] <= level
            cut = np.flatnonzero((corners[0] < level) & ~is_below)
            areas[index] += weights @ is_below + weights[cut] @ _part_below(level, *corners[:, cut])
    return nodes.comm.allreduce(areas)


def _part_below(level: float, low: Array, middle: Array, high: Array) -> Array:
    """Return the part of each triangle that is below a level. The level cuts one corner off from the other two."""
    is_low_alone = level <= middle
    alone, far = np.where(is_low_alone, [low, high], [high, low])
    corner = (level - alone) / (middle - alone) * (level - alone) / (far - alone)
    return np.where(is_low_alone, corner, 1 - corner)


def overshoot_of(nodes: Nodes, on_cells: Array, extreme: float) -> float:
    """Return how far a function goes beyond an extreme of its nodes, in the cells that have that node. Collective."""
    between_nodes = on_cells[(on_cells == extreme).any(axis=1)] @ nodes.element.basis(lattice(4 * nodes.degree)).T
    return largest(nodes.comm, np.sign(extreme) * (between_nodes - extreme), 0)


def crossings(nodes: Nodes, on_cells: Array, level: float) -> Array:
    """Return closely spaced points on the line where a function, linear between the nodes, has a level."""
    triangles = nodes.element.subtriangles
    values, points = on_cells[:, triangles].reshape(-1, 3) - level, nodes.points_with_halo[nodes.cells[:, triangles]]
    is_cut = (values.min(axis=1) <= 0) & (values.max(axis=1) > 0)
    values, points = values[is_cut], points.reshape(-1, 3, 2)[is_cut]
    following, next_points = np.roll(values, -1, axis=1), np.roll(points, -1, axis=1)
    is_crossed = (values > 0) != (following > 0)
    parts = values[is_crossed] / (values - following)[is_crossed]
    ends = (points[is_crossed] + parts[:, None] * (next_points - points)[is_crossed]).reshape(-1, 2, 2)
    along = np.linspace(0, 1, 5)[:, None, None]
    return ((1 - along) * ends[:, 0] + along * ends[:, 1]).reshape(-1, 2)
