"""The arcs that the boundary edges of higher-order cells stand for."""

import numpy as np

from ..arcs import NO_ARCS, arcs_through
from ..geometry import Array, Indices, cross, edge_keys, edges_of, place
from .raw import CORNERS, Block

# For each number of nodes, how many are inside each side.
_PER_SIDE = {
    "triangle": {6: 1, 7: 1, 9: 2, 10: 2, 12: 3, **{(p + 1) * (p + 2) // 2: p - 1 for p in range(4, 11)}},
    "quad": {8: 1, 12: 2, **{(p + 1) ** 2: p - 1 for p in range(2, 11)}},
}
# Relative to its length, a side that is less bent is straight but for the rounding of its nodes.
_STRAIGHT = 1e-4


def bent_sides(block: Block) -> Indices:
    """Return the start, a middle node and the end of each side of the cells that have more than corners."""
    count = CORNERS[block.shape]
    inside = _PER_SIDE[block.shape].get(block.nodes.shape[1], 0)
    if not inside:
        return np.zeros((0, 3), dtype=np.int64)
    corners, middles = block.nodes[:, :count], block.nodes[:, count + inside // 2 : count * (1 + inside) : inside]
    return np.stack([corners, middles, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 3)


def boundary_arcs(points: Array, cells: Indices, boundary: Indices, sides: Indices, notes: list[str]) -> Array:
    """Return an arc for each boundary edge that is one of ``sides`` and is not straight."""
    if not len(sides):
        return NO_ARCS
    keys, first = np.unique(edge_keys(sides[:, ::2]), return_index=True)
    edges = edges_of(cells)
    rows = np.flatnonzero(np.isin(edge_keys(edges), np.intersect1d(keys, edge_keys(boundary))))
    start, end = points[edges[rows].T]
    middle = points[sides[first[np.searchsorted(keys, edge_keys(edges[rows]))], 1]]
    apex = points[cells[rows // 3, (rows + 2) % 3]]
    # Positive towards the inside of the cell.
    height = cross(end - start, middle - start) / np.sum((end - start) ** 2, axis=1)
    curved = np.abs(height) > _STRAIGHT
    # An arc leaves its chord at this angle. It must stay inside its cell, and be at most half a circle.
    angle = np.pi - _angles(middle, start, end)
    room = np.where(height > 0, np.minimum(_angles(start, end, apex), _angles(end, start, apex)), np.pi / 2 + 1e-9)
    if (folded := curved & (angle >= room)).any():
        notes.append(
            f"has {folded.sum()} boundary edge(s) that curve too much for their cells, the first at "
            f"{place(middle[folded][0])}. They are taken as straight; use smaller cells there."
        )
    return arcs_through(*(each[curved & ~folded] for each in (start, middle, end)))


def _angles(corner: Array, first: Array, second: Array) -> Array:
    a, b = first - corner, second - corner
    return np.arctan2(np.abs(cross(a, b)), np.sum(a * b, axis=1))
