"""A mesh with vertices at given points, since bounds and supports act on vertices."""

from collections import defaultdict
from collections.abc import Iterable

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..inputs.arcs import snapped
from ..inputs.geometry import cross, point_tree
from ..runtime.parallel import Array, Mask, count
from . import element
from .nodes import Nodes
from .refinement import refine_cells

# As fractions of the plate's width: a point this near to a vertex, or to the boundary, is on it.
_NEAR = 2e-4
# A vertex moves to the point only if that leaves the point's cell this much of its height, or a little less after each
# refinement. Every cell round it must keep the second part. Flatter cells would need a larger penalty.
_LEAST_WEIGHT, _LEAST_HEIGHT = 0.7, 0.3
# A cell is at most this many times as long as its centre is far from the second nearest point.
_OF_A_SPAN = 1.5
# Round coordinates give ratios that meet those limits exactly. Without this slack the units would decide.
_TIE = 1e-9


def with_vertices_at(mesh: fd.MeshGeometry, points: Array, arcs: Array, has_units: bool) -> fd.MeshGeometry:
    """Return the mesh if it has these vertices, or else a copy that is refined around each and has one moved there.

    All points are served together, so the number of meshes on the way hardly grows with their number.
    """
    given = nodes = Nodes(mesh)
    given.locate(points, "support", arcs, has_units)
    corners = _gathered(given, given.points_with_halo[given.boundary_edges[:, element.ENDS]]).reshape(-1, 2)
    near, refinements = _NEAR * given.extent, 0
    kept = point_tree(np.vstack([corners, points]))
    if (_distances_to_vertices(given, points) > near).any():
        nodes = _with_spans_resolved(given, points, arcs, near)
    while len(points := points[_distances_to_vertices(nodes, points) > near]):
        cells, vertices, targets, weights = _offers(nodes, points, arcs, near)
        # The given mesh is the user's own, so only a refined copy is changed.
        is_offered = (
            (weights >= _LEAST_WEIGHT - 0.04 * refinements - _TIE)
            & (kept.query(vertices)[0] > near)
            & (nodes is not given)
        )
        chosen = np.flatnonzero(is_offered)
        chosen = chosen[_safe_together(nodes, vertices[chosen], targets[chosen])]
        if len(chosen):
            coordinates = nodes.mesh.coordinates.dat.data_with_halos
            found = _index_among(vertices[chosen], coordinates)
            coordinates[found >= 0] = targets[chosen][found[found >= 0]]
            nodes, points = Nodes(nodes.mesh), np.delete(points, chosen, axis=0)
        else:
            touches = (_index_among(cells.reshape(-1, 2), nodes.corners) >= 0).any(axis=1)
            nodes, refinements = Nodes(refine_cells(nodes.mesh, touches, arcs)), refinements + 1
    return nodes.mesh


def _with_spans_resolved(nodes: Nodes, points: Array, arcs: Array, near: float) -> Nodes:
    """Refine until several cells lie between any two points. The plate bends there, however small they are."""
    tree = point_tree(np.unique(points, axis=0))
    while True:
        spans = np.maximum(tree.query(nodes.centres, k=2)[0][:, 1], 2 * near)
        is_large = np.linalg.norm(nodes.cell_edges, axis=2).max(axis=1) > (_OF_A_SPAN + _TIE) * spans
        if not count(nodes.comm, is_large):
            return nodes
        nodes = Nodes(refine_cells(nodes.mesh, is_large, arcs))


def _offers(nodes: Nodes, points: Array, arcs: Array, near: float) -> tuple[Array, Array, Array, Array]:
    """Return each point's cell, the vertex to move, where to, and its weight. A vertex that has to stay has none."""
    cells, weights, on_boundary = _cells_at(nodes, points, arcs)
    rows, nearest = np.arange(len(points)), weights.argmax(axis=1)
    # The edges at a vertex lie opposite the other two. One on the rim may move only along it.
    on_edges = on_boundary[:, nodes.element.edge_middles] & (weights * _heights(cells) <= near)
    on_edges[rows, nearest] = False
    # A point beyond the edge lies on its arc, and needs no moving.
    on_rim, along_rim = on_edges.any(axis=1), np.where(on_edges & (weights > 0), 0, weights)
    targets = np.einsum("pv,pvx->px", along_rim, cells) / along_rim.sum(axis=1, keepdims=True)
    targets[on_rim] = snapped(arcs, targets[on_rim])
    return (
        cells,
        cells[rows, nearest],
        targets,
        np.where(on_rim | ~on_boundary[rows, nearest], weights[rows, nearest], -np.inf),
    )


def nearest_vertices(nodes: Nodes, points: Iterable) -> NDArray:
    """Return the owned node that is each point's nearest vertex, or -1 if another rank owns that."""
    points, vertices = np.reshape(list(points), (-1, 2)), np.flatnonzero(nodes.is_vertex)
    distances, found = _nearest(nodes.points[vertices], points)
    is_mine = np.argmin(nodes.comm.allgather(distances), axis=0) == nodes.comm.rank
    return np.where(is_mine, np.append(vertices, -1)[found], -1)


def vertices_at(nodes: Nodes, points: Iterable) -> Mask:
    """Return the owned vertices that are nearest to these points."""
    return np.isin(np.arange(nodes.size), nearest_vertices(nodes, points))


def _nearest(among: Array, points: Array) -> tuple[Array, NDArray]:
    """Return each point's distance from the nearest of some others, and the index of that."""
    if not len(among):
        return np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    return point_tree(among).query(points)


def _distances_to_vertices(nodes: Nodes, points: Array) -> Array:
    return np.min(nodes.comm.allgather(_nearest(nodes.points[nodes.is_vertex], points)[0]), axis=0)


def _index_among(among: Array, points: Array) -> NDArray:
    """Return the index of each point among some others, or -1 if it is not one of them."""
    distances, found = _nearest(among, points.reshape(-1, 2))
    return np.where(distances == 0, found, -1).reshape(points.shape[:-1])


def _safe_together(nodes: Nodes, vertices: Array, targets: Array) -> list[int]:
    """Return the indices of some moves that flatten no cell. No two share a cell, so each is judged by itself."""
    distinct, firsts = np.unique(vertices, axis=0, return_index=True)
    moves = np.append(firsts, -1)[_index_among(distinct, nodes.corners)]
    cell, corner = np.nonzero(moves >= 0)
    start, end = (nodes.corners[cell, (corner + step) % 3] for step in (1, 2))
    left = cross(end - start, targets[moves[cell, corner]] - start) / cross(
        end - start, nodes.corners[cell, corner] - start
    )
    unsafe = set(_gathered(nodes, moves[cell, corner][left < _LEAST_HEIGHT - _TIE]))
    neighbours = defaultdict(set)
    for together in _gathered(nodes, moves[(moves >= 0).sum(axis=1) > 1]):
        for index in together:
            neighbours[index].update(together)
    chosen: set[int] = set()
    for index in sorted(set(firsts) - unsafe):
        if chosen.isdisjoint(neighbours[index]):
            chosen.add(index)
    return sorted(chosen)


def _gathered(nodes: Nodes, rows: NDArray) -> NDArray:
    return np.concatenate(nodes.comm.allgather(rows))


def _cells_at(nodes: Nodes, points: Array, arcs: Array) -> tuple[Array, Array, Mask]:
    """Return the corners of each point's cell, the point's weights, and which of its nodes are on the boundary."""
    mine, cells, weights = nodes.locate(points, "", arcs)
    on_boundary = nodes.on_cells(nodes.scatter_add(nodes.boundary_edges))[cells] > 0
    order = np.argsort(_gathered(nodes, np.flatnonzero(mine)))
    corners, weights, on_boundary = (_gathered(nodes, part) for part in (nodes.corners[cells], weights, on_boundary))
    return corners[order], weights[order], on_boundary[order]


def _heights(corners: Array) -> Array:
    sides = corners[:, element.EDGE_ENDS[:, 1]] - corners[:, element.EDGE_ENDS[:, 0]]
    return np.abs(cross(sides[:, 0], sides[:, 1]))[:, None] / np.linalg.norm(sides, axis=2)
