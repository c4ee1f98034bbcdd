"""A mesh with vertices at given points, since bounds and supports act on vertices."""

import itertools
from collections.abc import Iterable

import firedrake as fd
import numpy as np

from ..inputs.arcs import snapped
from ..inputs.geometry import cross, point_tree
from ..runtime.parallel import Array, Mask, peak, smallest
from . import element
from .nodes import Nodes
from .refinement import refine_cells

# As fractions of the plate's width: a point this near to a vertex, or to the boundary, is on it.
_NEAR = 2e-4
# A vertex moves to the point only if that leaves its cells this much of their heights.
_LEAST_WEIGHT = 0.7


def with_vertices_at(mesh: fd.MeshGeometry, points: Array, arcs: Array, has_units: bool) -> fd.MeshGeometry:
    """Return the mesh if it has these vertices, or else a copy that is refined around each and has one moved there."""
    given = nodes = Nodes(mesh)
    given.locate(points, "support", arcs, has_units)
    corners = np.concatenate(
        mesh.comm.allgather(given.points_with_halo[given.boundary_edges[:, element.ENDS]])
    ).reshape(-1, 2)
    near = _NEAR * given.extent
    for index, point in enumerate(points):
        kept = point_tree(np.vstack([corners, points[:index]]))
        for attempt in itertools.count():
            if smallest(mesh.comm, np.linalg.norm(nodes.points[nodes.is_vertex] - point, axis=1)) <= near:
                break
            cell, weights, on_boundary = _cell_at(nodes, point, arcs)
            nearest, heights = np.argmax(weights), weights * _heights(cell)
            # The edges at a vertex lie opposite the other two.
            on_rim = (on_boundary[nodes.element.edge_middles] & (heights <= near) & (np.arange(3) != nearest)).any()
            may_move = (on_rim or not on_boundary[nearest]) and kept.query(cell[nearest])[0] > near
            if nodes is not given and may_move and weights[nearest] >= _LEAST_WEIGHT - 0.04 * attempt:
                weights[on_boundary[nodes.element.edge_middles] & (heights <= near)] = 0
                target = (weights @ cell / weights.sum())[None]
                coordinates = nodes.mesh.coordinates.dat.data_with_halos
                coordinates[(coordinates == cell[nearest]).all(axis=1)] = snapped(arcs, target) if on_rim else target
                nodes = Nodes(nodes.mesh)
                break
            touches = (nodes.corners[:, :, None] == cell).all(axis=3).any(axis=(1, 2))
            nodes = Nodes(refine_cells(nodes.mesh, touches, arcs))
    return nodes.mesh


def vertices_at(nodes: Nodes, points: Iterable) -> Mask:
    """Return the owned vertices that are nearest to these points."""
    found = np.zeros(nodes.size, dtype=bool)
    for point in points:
        distances = np.where(nodes.is_vertex, np.linalg.norm(nodes.points - point, axis=1), np.inf)
        found |= (nodes.points == peak(nodes.comm, -distances, nodes.points)[1]).all(axis=1)
    return found


def _cell_at(nodes: Nodes, point: Array, arcs: Array) -> tuple[Array, Array, Mask]:
    """Return the corners of a point's cell, the point's weights, and which of its nodes are on the boundary."""
    _, cells, weights = nodes.locate(point[None], "", arcs)
    on_boundary = nodes.on_cells(nodes.scatter_add(nodes.boundary_edges))[cells] > 0
    parts = (nodes.corners[cells], weights, on_boundary)
    return tuple(np.concatenate(nodes.comm.allgather(part))[0] for part in parts)


def _heights(corners: Array) -> Array:
    sides = corners[element.EDGE_ENDS[:, 1]] - corners[element.EDGE_ENDS[:, 0]]
    return abs(cross(sides[0], sides[1])) / np.linalg.norm(sides, axis=1)
