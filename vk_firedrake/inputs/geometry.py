"""Plane geometry on arrays of points, edges and triangles."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .units import with_prefix

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

NO_SEGMENTS: Array = np.empty((0, 2, 2))


def place(point: Iterable[float], has_units: bool = False) -> str:
    """Return a point as messages show it, with a unit that suits it if the problem has units."""
    coordinates = list(point)
    size, unit = with_prefix(max(map(abs, coordinates)), "length") if has_units else (1.0, "")
    return f"({', '.join(f'{value / size + 0.0:.7g}' for value in coordinates)}) {unit}".rstrip()


def point_tree(points: Array) -> KDTree:
    """Return a tree for searching among points."""
    # Firedrake's kernels make the process flush tiny numbers to zero, and median splits at 0 then recurse for ever.
    # Large, plain leaves are four times as fast for points on a curve, of which many are about equally near.
    return KDTree(points, leafsize=48, compact_nodes=False, balanced_tree=False)


def cross(a: Array, b: Array) -> Array:
    """Return the cross products of plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def areas(corners: Array) -> Array:
    """Return the areas of triangles of shape (n, 3, 2), negative for clockwise ones."""
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def side_lengths(corners: Array) -> Array:
    """Return the length of the side from each corner of each cell to the next."""
    return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)


def circumcentres(corners: Array) -> tuple[Array, Array]:
    """Return the centres and radii of the circles through the corners of triangles."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    turned = np.sum(a * a, axis=1)[:, None] * b - np.sum(b * b, axis=1)[:, None] * a
    twice = 2 * cross(a, b)
    offsets = turned[:, ::-1] * [1, -1] / np.where(twice == 0, 1e-100, twice)[:, None]
    return corners[:, 0] + offsets, np.linalg.norm(offsets, axis=1)


def distances_to_segments(points: Array, starts: Array, ends: Array) -> Array:
    """Return the distance from each point to its segment."""
    along, offset = ends - starts, points - starts
    fraction = np.sum(offset * along, axis=-1) / np.sum(along * along, axis=-1)
    return np.linalg.norm(offset - fraction.clip(0, 1)[..., None] * along, axis=-1)


def edges_of(cells: Indices) -> Indices:
    """Return the three directed edges of each triangle, in rows 3i, 3i + 1 and 3i + 2."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)


def edge_keys(edges: Indices) -> Indices:
    """Return one integer for each edge, the same for both its directions."""
    return (edges.min(axis=1).astype(np.int64) << 32) + edges.max(axis=1)


def boundary_edges(cells: Indices) -> Indices:
    """Return the directed edges that belong to one triangle only."""
    edges = edges_of(cells)
    _, first, counts = np.unique(edge_keys(edges), return_index=True, return_counts=True)
    return edges[first[counts == 1]]


def components(count: int, pairs: Indices) -> Indices:
    """Return a label for each of ``count`` things, which is the same for those that a chain of pairs joins."""
    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def find_contact(points: Array, edges: Indices, tolerance: float) -> tuple[str, Array, int, int] | None:
    """Find two edges that meet elsewhere than at a shared vertex.

    Returns
    -------
    tuple or None
        ``"touch"`` or ``"cross"``, the place, and the two edges. A vertex touches an edge when it is
        within ``tolerance`` times the shorter edge's length.
    """
    ends = points[edges]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    middles = ends.mean(axis=1)
    # Of two edges that meet, the longer has the other's middle within its own length.
    near = point_tree(middles).query_ball_point(middles, 1.01 * lengths)
    i = np.repeat(np.arange(len(edges)), [len(found) for found in near])
    j = np.fromiter(chain.from_iterable(near), dtype=np.int64)
    i, j = np.append(i, j), np.append(j, i)
    for end in (0, 1):
        foreign = (edges[j, end, None] != edges[i]).all(axis=1)
        distances = distances_to_segments(ends[j, end], ends[i, 0], ends[i, 1])
        for k in np.flatnonzero(foreign & (distances <= tolerance * np.minimum(lengths[i], lengths[j]))):
            return "touch", ends[j[k], end], int(i[k]), int(j[k])

    def sides(a: Indices, b: Indices) -> Array:
        return cross((ends[a, 1] - ends[a, 0])[:, None], ends[b] - ends[a, :1])

    first, second = sides(i, j), sides(j, i)
    # The margin keeps rounding from making collinear edges cross.
    margin = -((1e-12 * lengths[i] * lengths[j]) ** 2)
    for k in np.flatnonzero((first.prod(axis=1) < margin) & (second.prod(axis=1) < margin)):
        start, stop = ends[j[k]]
        return ("cross", start + (stop - start) * first[k, 0] / (first[k, 0] - first[k, 1]), int(i[k]), int(j[k]))
    return None
