"""Straight segments and circular arcs, treated alike.

Both are rows (x0, y0, x1, y1, bulge) as in :mod:`.arcs`, and a segment has no bulge. As a complex number in the frame
where the chord runs from -1 to 1, an arc is (t + i b) / (1 + i b t) for t from -1 to 1.
"""

import numpy as np

from .geometry import Array, Indices, cross, point_tree

# Points that are closer than this part of the plate's width are the same.
SAME = 1e-7
# More arcs would give level 1 more cells, and fewer would bulge further into them.
ARCS_PER_CIRCLE = 16


def as_complex(points: Array) -> np.ndarray:
    """Return points (x, y) as x + i y."""
    return points[..., 0] + 1j * points[..., 1]


def as_pairs(numbers: np.ndarray) -> Array:
    """Return complex numbers as points (x, y)."""
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _frames(arcs: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    start, end = as_complex(arcs[..., :2]), as_complex(arcs[..., 2:4])
    return (start + end) / 2, (end - start) / 2, arcs[..., 4]


def points_on(arcs: Array, parameters: Array | float) -> Array:
    """Return the point of each arc at its parameter."""
    centre, half, bulge = _frames(arcs)
    return as_pairs(centre + half * (parameters + 1j * bulge) / (1 + 1j * bulge * parameters))


def parameters_of(arcs: Array, points: Array) -> np.ndarray:
    """Return each point's complex parameter on its arc. The imaginary part is positive to the left of the arc."""
    centre, half, bulge = _frames(arcs)
    local = (as_complex(points) - centre) / half
    return (local - 1j * bulge) / (1 - 1j * bulge * local + 1e-300)


def nearest_on(arcs: Array, points: Array) -> tuple[Array, Array]:
    """Return the parameter of about the nearest point of each arc, and the distance to it."""
    parameters = parameters_of(arcs, points).real.clip(-1, 1)
    return parameters, np.linalg.norm(points_on(arcs, parameters) - points, axis=-1)


def chords(arcs: Array) -> Array:
    """Return the distance between each arc's ends."""
    return np.linalg.norm(arcs[:, 2:4] - arcs[:, :2], axis=1)


def lengths(arcs: Array) -> Array:
    """Return the length along each arc."""
    return chords(arcs) / np.sinc(2 * np.arctan(arcs[:, 4]) / np.pi)


def parts(arcs: Array, first: Array, last: Array) -> Array:
    """Return the part of each arc between two parameters."""
    bulge = arcs[:, 4]
    part = np.tan((np.arctan(bulge * last) - np.arctan(bulge * first)) / 2)
    return np.column_stack([points_on(arcs, first), points_on(arcs, last), part])


def whole_circle(centre: Array, radius: float) -> Array:
    """Return the arcs of a circle, anticlockwise."""
    corners = centre + radius * as_pairs(np.exp(2j * np.pi * np.arange(ARCS_PER_CIRCLE) / ARCS_PER_CIRCLE))
    bulges = np.full(ARCS_PER_CIRCLE, -np.tan(np.pi / 2 / ARCS_PER_CIRCLE))
    return np.column_stack([corners, np.roll(corners, -1, axis=0), bulges])


def incidences(arcs: Array, points: Array, tolerance: float) -> tuple[Indices, Indices, Array]:
    """Return the arc, the point and the parameter of each case in which a point lies on an arc."""
    if not (len(arcs) and len(points)):
        return np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0)
    near = point_tree(points).query_ball_point((arcs[:, :2] + arcs[:, 2:4]) / 2, chords(arcs) / 2 + 2 * tolerance)
    arc, point = np.repeat(np.arange(len(arcs)), [len(found) for found in near]), np.concatenate(near).astype(int)
    parameters, distances = nearest_on(arcs[arc], points[point])
    is_on = distances <= tolerance
    return arc[is_on], point[is_on], parameters[is_on]


def edges_along(arcs: Array, points: Array, edges: Indices, tolerance: float) -> tuple[Indices, Array]:
    """Return the edges that have both ends on one arc, and the part of that arc which each stands for."""
    arc, point, parameters = incidences(arcs, points, tolerance)
    places: dict[int, dict[int, float]] = {}
    for each_arc, each_point, parameter in zip(arc.tolist(), point.tolist(), parameters.tolist(), strict=True):
        places.setdefault(each_point, {})[each_arc] = parameter
    found, rows = [], []
    for index in np.flatnonzero(np.isin(edges, point).all(axis=1)).tolist():
        start, end = (places[vertex] for vertex in edges[index].tolist())
        for shared in sorted(start.keys() & end.keys())[:1]:
            found.append(index)
            rows.append((shared, start[shared], end[shared]))
    shared_arcs, first, last = np.reshape(rows, (-1, 3)).T
    return np.array(found, dtype=int), parts(arcs[shared_arcs.astype(int)], first, last)


def crossings(first: Array, second: Array, tolerance: float) -> Array:
    """Return the points at which pairs of arcs cross or touch. Those of one line or circle give none."""
    centre, half, bulge = _frames(second)
    start, end = ((as_complex(first[:, columns]) - centre) / half for columns in (slice(0, 2), slice(2, 4)))
    # In the second arc's frame the first is (p t + q) / (r t + 1), and it meets the second where its parameter is real.
    middle, reach, r = (start + end) / 2, (end - start) / 2, 1j * first[:, 4]
    p, q = middle * r + reach, middle + reach * r
    above, below = (p - 1j * bulge * r, q - 1j * bulge), (r - 1j * bulge * p, 1 - 1j * bulge * q)
    a, c = ((above[power] * below[power].conj()).imag for power in (0, 1))
    b = (above[0] * below[1].conj() + above[1] * below[0].conj()).imag
    is_apart = (np.abs(a) + np.abs(b) + np.abs(c)) * np.abs(half) > tolerance
    root = -(b + np.copysign(np.sqrt(np.maximum(b * b - 4 * a * c, 0)), b)) / 2
    found = []
    for top, bottom in ((root, a), (c, root)):
        is_within = is_apart & (np.abs(top) <= np.abs(bottom)) & (bottom != 0)
        points = points_on(first[is_within], top[is_within] / bottom[is_within])
        found.append(points[nearest_on(second[is_within], points)[1] <= tolerance])
    return np.vstack(found)


def encloses(outline: Array, points: Array) -> np.ndarray:
    """Return which points are inside closed loops of arcs, which may be listed in any order and direction."""
    order = np.argsort(points[:, 1])
    points, inside = points[order], np.zeros(len(points), dtype=bool)
    heights = np.ascontiguousarray(points[:, 1])
    for arc in outline:
        start, end, bulge = arc[:2], arc[2:4], arc[4]
        low, high = sorted((start[1], end[1]))
        beside = slice(*np.searchsorted(heights, (low, high)))
        inside[beside] ^= (cross(end - start, points[beside] - start) > 0) == (end[1] > start[1])
        if bulge:
            # What lies between the arc and its chord is on the other side.
            room = abs(bulge) * np.linalg.norm(end - start)
            near = slice(*np.searchsorted(heights, (low - room, high + room)))
            is_beyond_chord = bulge * cross(end - start, points[near] - start) > 0
            inside[near] ^= is_beyond_chord & (bulge * parameters_of(arc, points[near]).imag < 0)
    inside[order] = inside.copy()
    return inside


def rescaled(arcs: Array, origin: Array | float, factor: float) -> Array:
    """Return arcs whose points p have become origin + factor p."""
    return np.column_stack([origin + factor * arcs[:, :2], origin + factor * arcs[:, 2:4], arcs[:, 4]])
