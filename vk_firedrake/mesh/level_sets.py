"""Where a finite element function has a level: the line itself, the area below it, and its extremes."""

from collections.abc import Callable

import numpy as np

from ..runtime.parallel import Array, Mask, largest
from .element import lagrange
from .nodes import Nodes, lattice

# For an area, each edge of a cell is cut into so many pieces. So many cells are cut at a time, to bound the memory.
_PIECES, _CELLS_AT_ONCE = 6, 2000


def areas_below(
    nodes: Nodes,
    on_cells: Array,
    levels: Array,
    straightened: Callable[[Array], Array] = np.asarray,
    cells: Mask | slice = slice(None),
    pieces: int = _PIECES,
) -> Array:
    """Return the area of some cells in which a function is below each of some ascending levels. Collective.

    The ``straightened`` function is taken as linear on small triangles, and each is cut exactly. Counting points in
    place of that would give a noise which no extrapolation could bear. With no ``pieces``, they join the nodes.
    """
    fine, levels = lagrange(pieces or nodes.degree), straightened(levels)
    basis, parts = nodes.element.basis(fine.places).T, np.abs(np.linalg.det(fine.places[fine.subtriangles]))
    areas, chosen = np.zeros(len(levels)), np.arange(len(on_cells))[cells]
    for some in np.array_split(chosen, 1 + len(chosen) // _CELLS_AT_ONCE):
        corners = np.sort(straightened(on_cells[some] @ basis)[:, fine.subtriangles].reshape(-1, 3)).T
        weights = np.outer(nodes.cell_areas[some], parts).ravel()
        # A triangle is cut by the levels from the first on, until it lies below them.
        below = np.searchsorted(levels, corners[2])
        areas += np.cumsum(np.bincount(below, weights, len(levels) + 1))[:-1]
        cuts = np.maximum(below - np.searchsorted(levels, corners[0], side="right"), 0)
        cut = np.repeat(np.arange(len(cuts)), cuts)
        level = np.arange(len(cut)) + (below - np.cumsum(cuts))[cut]
        areas += np.bincount(level, weights[cut] * _part_below(levels[level], *corners[:, cut]), len(levels))
    return nodes.comm.allreduce(areas)


def _part_below(level: Array, low: Array, middle: Array, high: Array) -> Array:
    """Return the part of each triangle that is below a level. The level cuts one corner off from the other two."""
    is_low_alone = level <= middle
    alone, far = np.where(is_low_alone, [low, high], [high, low])
    corner = (level - alone) / (middle - alone) * (level - alone) / (far - alone)
    return np.where(is_low_alone, corner, 1 - corner)


def overshoot_of(nodes: Nodes, on_cells: Array, extreme: float) -> float:
    """Return how far a function goes beyond an extreme of its nodes, in the cells that have that node. Collective."""
    between_nodes = on_cells[(on_cells == extreme).any(axis=1)] @ nodes.element.basis(lattice(4 * nodes.degree)).T
    return largest(nodes.comm, np.sign(extreme) * (between_nodes - extreme), 0)


def peaks_of(nodes: Nodes, on_cells: Array, cells: Mask) -> Mask:
    """Return, for each node of each owned cell, whether a function on some of the cells peaks there. Collective."""
    triangles = nodes.element.subtriangles
    tops = np.repeat(on_cells[cells][:, triangles].max(axis=2, keepdims=True), 3, axis=2)
    around = -nodes.scatter_min(nodes.cells[cells][:, triangles], -tops)
    return cells[:, None] & (on_cells >= nodes.on_cells(around))


def crossings(nodes: Nodes, on_cells: Array, level: float, cells: Mask) -> Array:
    """Return closely spaced points in some cells where a function, linear between the nodes, has a level."""
    triangles = nodes.element.subtriangles
    values = on_cells[cells][:, triangles].reshape(-1, 3) - level
    points = nodes.points_with_halo[nodes.cells[cells][:, triangles]]
    ends = _ends_of_cuts(values, points.reshape(-1, 3, 2))
    along = np.linspace(0, 1, 5)[:, None, None]
    return ((1 - along) * ends[:, 0] + along * ends[:, 1]).reshape(-1, 2)


def along_line(nodes: Nodes, on_cells: list[Array], point: Array, direction: Array) -> tuple[Array, list[Array]]:
    """Return ascending places on a line, as products with its direction, and some functions' values there. Collective.

    Each cell gives its own values, so a jump has two at one place. NaN marks where the line leaves the plate.
    """
    normal, fine, extent = direction[::-1] * [-1, 1], lagrange(_PIECES), nodes.extent
    # The line is moved off the nodes and edges that it runs along, towards the middle of the plate.
    level = point @ normal + np.copysign(1e-7 * extent, (nodes.box.mean(axis=0) - point) @ normal)
    across = nodes.points_with_halo[nodes.cells] @ normal - level
    cells = np.abs(across).min(axis=1) <= np.ptp(across, axis=1)
    points = nodes.cell_points(fine.places, cells).reshape(-1, fine.size, 2)
    columns = [points @ direction, *(each[cells] @ nodes.element.basis(fine.places).T for each in on_cells)]
    corners = np.stack(columns, axis=2)[:, fine.subtriangles].reshape(-1, 3, len(columns))
    ends = _ends_of_cuts((points @ normal - level)[:, fine.subtriangles].reshape(-1, 3), corners)
    ends = np.concatenate(nodes.comm.allgather(ends))
    ends = np.take_along_axis(ends, np.argsort(ends[:, :, :1], axis=1), axis=1)
    ends = ends[np.argsort(ends[:, :, 0].sum(axis=1))]
    breaks = np.flatnonzero(ends[1:, 0, 0] - ends[:-1, 1, 0] > 1e-6 * extent)
    places, *values = np.insert(ends.reshape(-1, len(columns)), 2 * breaks + 2, np.nan, axis=0).T
    return places, values


def _ends_of_cuts(values: Array, corners: Array) -> Array:
    """Return what some data at the corners of triangles are at the two points where a linear function is zero."""
    following, next_corners = np.roll(values, -1, axis=1), np.roll(corners, -1, axis=1)
    is_crossed = (values > 0) != (following > 0)
    parts = values[is_crossed] / (values - following)[is_crossed]
    return (corners[is_crossed] + parts[:, None] * (next_corners - corners)[is_crossed]).reshape(
        -1, 2, corners.shape[2]
    )
