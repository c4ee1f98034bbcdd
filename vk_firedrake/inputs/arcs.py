"""Circular arcs that the edges of a mesh stand for.

An arc is a row (x0, y0, x1, y1, bulge). The bulge is the arc's height over half its chord: positive if it lies to
the left of the chord, and at most 1 in size.
"""

import numpy as np

from .geometry import Array, Indices, cross, point_tree

NO_ARCS: Array = np.empty((0, 5))

# Rounding may put a point this part of half the chord outside its arc, and it still belongs to it.
_TOLERANCE = 1e-7


def arcs_through(starts: Array, between: Array, ends: Array) -> Array:
    """Return the arcs through three points each, leaving out those that are straight."""
    first, second = between - starts, ends - between
    # Half of an arc's angle is the turn at any of its points.
    bulges = -np.tan(np.arctan2(cross(first, second), (first * second).sum(axis=1)) / 2)
    return np.column_stack([starts, ends, bulges])[np.abs(bulges) > 10 * _TOLERANCE]


def arcs_about_origin(starts: Array, ends: Array) -> Array:
    """Return the arcs of circles about the origin that join these pairs of points."""
    angles = np.arctan2(cross(starts, ends), (starts * ends).sum(axis=1))
    return np.column_stack([starts, ends, -np.tan(angles / 4)])


def scaled_arcs(arcs: Array, factor: float) -> Array:
    """Return the arcs of a domain whose coordinates are multiplied by a factor."""
    return arcs * [factor, factor, factor, factor, 1]


def moves_onto(arcs: Array, points: Array) -> tuple[Indices, Array]:
    """Return which points lie between an arc and its chord, both included, and the shortest move onto that arc."""
    if not (len(arcs) and len(points)):
        return np.empty(0, dtype=int), np.empty((0, 2))
    centres, halves = (arcs[:, :2] + arcs[:, 2:4]) / 2, (arcs[:, 2:4] - arcs[:, :2]) / 2
    near = point_tree(points).query_ball_point(centres, 1.001 * np.linalg.norm(halves, axis=1))
    arc, point = np.repeat(np.arange(len(arcs)), [len(found) for found in near]), np.concatenate(near).astype(int)
    # As complex numbers, in the frame where the chord runs from -1 to 1. No centre is needed, which may be far away.
    half, bulge = halves[arc] @ [1, 1j], arcs[arc, 4]
    local = (points[point] - centres[arc]) @ [1, 1j] / half
    curvature, from_apex = 2 * bulge / (1 + bulge**2), local - 1j * bulge
    normal = curvature * from_apex + 1j
    height = (curvature * np.abs(from_apex) ** 2 + 2 * from_apex.imag) / (1 + np.abs(normal))
    inside = (np.sign(bulge) * local.imag >= -_TOLERANCE) & (np.sign(bulge) * height <= _TOLERANCE)
    moves = (-height * normal / np.maximum(np.abs(normal), 1e-300) * half)[inside]
    found, first = np.unique(point[inside], return_index=True)
    return found, np.column_stack([moves.real, moves.imag])[first]


def snapped(arcs: Array, points: Array) -> Array:
    """Return boundary points, with those between an arc and its chord moved onto the arc."""
    found, moves = moves_onto(arcs, points)
    points = points.copy()
    points[found] += moves
    return points
