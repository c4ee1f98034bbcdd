"""A plate's mesh, made anew if need be so that its edges follow curves. The plate is about 1 wide."""

from typing import NamedTuple

import numpy as np

from ..circles import SAME, edges_along, encloses, lengths, nearest_on, points_on
from ..geometry import Array, Indices, areas, edge_keys, edges_of, point_tree
from ..jumps import Values, curves_through, jumps_across
from .conforming import MOST_BULGE, conforming_mesh
from .network import INSIDE, cut_network, simplified

# As a part of the plate's width: a point this near to a vertex, or to a curve, is on it.
NEAR = 2e-4
NO_POINTS = np.empty((0, 2))


class Plate(NamedTuple):
    """A mesh, and an arc and an id for each edge of its outline."""

    points: Array
    cells: Indices
    outline: Array
    ids: Indices


def steps_in(values: Values, found: Array, outline: Array) -> Array:
    """Return the segments and arcs inside an outline across which data jump, given points at which they do."""
    whole = curves_through(found)
    if not whole:
        return np.empty((0, 5))
    curves = np.vstack(whole)
    network = cut_network(outline, np.zeros(len(outline), dtype=int), curves, NO_POINTS)
    is_needed = network.ids != INSIDE
    is_needed[~is_needed] = jumps_across(values, network.arcs[~is_needed])
    network = simplified(network.only(is_needed), outline, curves, NO_POINTS)
    return network.arcs[network.ids == INSIDE]


def following(plate: Plate, curves: Array, ends: Array, points: Array, most_vertices: int) -> tuple[Plate, Array]:
    """Return a plate whose edges follow what lies on it of the curves, and the arcs of those that are inside it.

    That is the given plate if it follows them already. It has vertices at the ``ends`` of lines and, if any curve
    passes through its inside, at the ``points``.
    """
    ends = ends[encloses(plate.outline, ends) | (_nearest(plate.outline, ends)[1] <= 5 * SAME)]
    network = cut_network(plate.outline, plate.ids, curves, ends)
    inner = network.arcs[network.ids == INSIDE]
    points = _placed(plate, network.arcs, points) if len(inner) else NO_POINTS

    edges = edges_of(plate.cells)
    edges = edges[np.unique(edge_keys(edges), return_index=True)[1]]
    followed = _edges_inside(plate, edges, curves)
    missing = abs(lengths(followed).sum() - lengths(inner).sum())
    tree = point_tree(plate.points)
    has_vertices = (tree.query(ends)[0] <= 5 * SAME).all() and (tree.query(points)[0] <= NEAR).all()
    if has_vertices and missing <= 100 * SAME and (np.abs(followed[:, 4]) <= MOST_BULGE).all():
        return plate, followed

    kept = np.vstack([ends, points])
    network = simplified(cut_network(plate.outline, plate.ids, curves, kept), plate.outline, curves, kept)
    seeds = plate.points[point_tree(plate.outline[:, :4].reshape(-1, 2)).query(plate.points)[0] > SAME]
    network, cells = conforming_mesh(
        network, seeds, 1.37 * np.abs(areas(plate.points[plate.cells])).max(), most_vertices
    )
    is_inner, used = network.ids == INSIDE, np.unique(cells)
    new = Plate(network.points[used], np.searchsorted(used, cells), network.arcs[~is_inner], network.ids[~is_inner])
    return new, network.arcs[is_inner]


def _edges_inside(plate: Plate, edges: Indices, curves: Array) -> Array:
    """Return the arcs of the edges that lie along the curves, but not along the outline."""
    arcs = [np.empty((0, 5))]
    for curve in curves:
        # A circle's own arcs need not end at the mesh's vertices, so each is widened to the half circle around it.
        arcs.append(edges_along(_widened(curve)[None], plate.points, edges, 5 * SAME)[1])
        arcs[-1] = arcs[-1][nearest_on(curve, points_on(arcs[-1], 0.0))[1] <= 5 * SAME]
    found = np.vstack(arcs)
    apexes = np.vstack([points_on(plate.outline, 0.0), points_on(found, 0.0)])
    repeated = point_tree(apexes).query_pairs(10 * SAME, output_type="ndarray")[:, 1] - len(plate.outline)
    return np.delete(found, repeated[repeated >= 0], axis=0)


def _widened(arc: Array) -> Array:
    if abs(arc[4]) < 1e-3:
        return arc
    reach = 1 / abs(arc[4]) * np.tan(np.pi / 8)
    return np.array([*points_on(arc, -reach), *points_on(arc, reach), np.sign(arc[4]) * np.tan(np.pi / 8)])


def _nearest(arcs: Array, points: Array) -> tuple[Array, Array]:
    """Return the nearest point on any of the arcs, and the distance to it."""
    nearest, distances = points.copy(), np.zeros(len(points))
    for index, point in enumerate(points):
        parameters, away = nearest_on(arcs, point)
        best = np.argmin(away)
        nearest[index], distances[index] = points_on(arcs[best], parameters[best]), away[best]
    return nearest, distances


def _placed(plate: Plate, arcs: Array, points: Array) -> Array:
    """Return the points that are on the plate, with those that nearly touch an arc or its end moved there."""
    nearest, distances = _nearest(arcs, points)
    corners = arcs[:, :4].reshape(-1, 2)
    to_corner, corner = point_tree(corners).query(points)
    placed = np.where(
        (to_corner <= NEAR)[:, None], corners[corner], np.where((distances <= NEAR)[:, None], nearest, points)
    )
    return placed[(distances <= NEAR) | encloses(plate.outline, points)]
