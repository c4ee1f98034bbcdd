"""The curves across which data jump, found from nothing but their values.

Coordinates here are those of a plate that is about 1 wide.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components, depth_first_order, minimum_spanning_tree

from .circles import encloses, nearest_on, parts, points_on, whole_circle
from .geometry import Array, cross, point_tree

Values = Callable[[Array], Array]

# The search has so many samples across the plate. Its cost grows as the square, and a feature between them is missed.
_GRID = 240
# These keep a grid off the round numbers at which users put their steps.
_OFFSETS = 0.4142, 0.5773
# So many halvings of the grid's spacing locate a jump nearly to rounding, which the fit of a curve needs.
_BISECTIONS = 42
# A jump is at least this part of the largest value, since a smaller one is not worth a new mesh.
_LEAST_JUMP = 1e-4
# Any three points lie on a circle. So a line or a circle must pass through so many of those that were found, this
# closely.
_LEAST_POINTS, _FIT = 5, 1e-11
# This limits the time spent on data that jump nearly everywhere.
_MOST_CURVES = 200
# A circle with a larger radius is taken for a line.
_STRAIGHT = 1e5
# Any other curve is replaced by arcs that keep this close to it.
DEVIATION = 2e-5
# The points that the grid finds on one curve are no further apart.
_REACH = 1.5 / _GRID


def jump_points(values: Values, outline: Array) -> Array:
    """Return the points at which the data jump along the lines of a grid over the plate."""
    low, high = np.sort(outline[:, :4].reshape(-1, 2), axis=0)[[0, -1]]
    x, y = (low[axis] + (high - low)[axis] * _steps(offset) for axis, offset in enumerate(_OFFSETS))
    samples = _sampled(values, outline, _grid(x, y)[None])
    least = _LEAST_JUMP * np.nanmax(np.abs(samples[..., 2]), initial=0)
    found = _jumps_between(values, samples, least)
    if not len(found):
        return found
    # A small feature has too few points to show its outline, so a finer grid is laid over it.
    tree = point_tree(found)
    labels = connected_components(tree.sparse_distance_matrix(tree, _REACH, output_type="coo_matrix"))[1]
    small = np.flatnonzero(np.bincount(labels) < 2 * _LEAST_POINTS)[:_MOST_CURVES]
    if not len(small):
        return found
    centres = np.array([found[labels == label].mean(axis=0) for label in small])
    near = _grid(*(_REACH * (np.arange(-12, 12) + offset) / 12 for offset in _OFFSETS))
    closer = _jumps_between(values, _sampled(values, outline, centres[:, None, None] + near), least)
    return np.vstack([found, closer])


def _grid(x: Array, y: Array) -> Array:
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=2)


def _sampled(values: Values, outline: Array, grids: Array) -> Array:
    """Return x, y and the value at the points of some grids. The value is NaN outside the plate."""
    inside = encloses(outline, grids.reshape(-1, 2)).reshape(grids.shape[:-1])
    heights = np.full(inside.shape, np.nan)
    heights[inside] = values(grids[inside])
    heights[~np.isfinite(heights)] = np.nan
    return np.concatenate([grids, heights[..., None]], axis=-1)


def _jumps_between(values: Values, samples: Array, least: float) -> Array:
    """Bisect between neighbouring samples of each grid, and return where the data jump by more than ``least``."""
    start = np.vstack([samples[:, :-1].reshape(-1, 3), samples[:, :, :-1].reshape(-1, 3)])
    end = np.vstack([samples[:, 1:].reshape(-1, 3), samples[:, :, 1:].reshape(-1, 3)])
    needed: Array | float = least
    for _ in range(_BISECTIONS):
        kept = np.abs(end[:, 2] - start[:, 2]) > needed
        start, end = start[kept], end[kept]
        if not len(start):
            break
        # Half of an interval has half of a smooth change, but all of a jump.
        needed = np.maximum(0.7 * np.abs(end[:, 2] - start[:, 2]), least)
        middle = (start + end) / 2
        middle[:, 2] = np.nan_to_num(values(middle[:, :2]), nan=np.nan, posinf=np.nan, neginf=np.nan)
        is_in_first = (np.abs(middle - start)[:, 2] > np.abs(end - middle)[:, 2])[:, None]
        start, end = np.where(is_in_first, start, middle), np.where(is_in_first, middle, end)
    return (start + end)[:, :2] / 2


def _steps(offset: float) -> Array:
    return np.concatenate([[1e-6], (np.arange(_GRID) + offset) / _GRID, [1 - 1e-6]])


def curves_through(points: Array) -> list[Array]:
    """Return the arcs of the whole lines and circles that several points lie on, and of curves through the rest."""
    curves: list[Array] = []
    if len(points) < _LEAST_POINTS:
        return curves
    terms = np.column_stack([(points**2).sum(axis=1), points, np.ones(len(points))])
    groups = point_tree(points).query(points, _LEAST_POINTS)[1]
    # Neighbours on one curve a |p|² + b·p + c = 0 make their rows of terms dependent.
    misfits = np.linalg.svd(terms[groups], compute_uv=False)[:, -1]
    is_left = np.ones(len(points), dtype=bool)
    for seed in np.flatnonzero(misfits < _FIT / 100):
        if not is_left[groups[seed]].all() or len(curves) == _MOST_CURVES:
            continue
        members = groups[seed]
        # Each fit reaches further along the curve than the one before.
        for _ in range(6):
            members = np.flatnonzero(np.abs(terms @ _fitted(terms[members])) < _FIT)
            if len(members) < _LEAST_POINTS:
                break
        else:
            is_left[members] = False
            curves.append(_whole_curve(points[members], _fitted(terms[members])))
    return curves + [_arcs_along(chain) for chain in _chains(points[is_left])][:_MOST_CURVES]


def _chains(points: Array) -> Iterator[Array]:
    """Yield the points of each curve that has no branches, in order. A closed one ends with its first point."""
    if len(points) < _LEAST_POINTS:
        return
    tree = point_tree(points)
    links = minimum_spanning_tree(tree.sparse_distance_matrix(tree, _REACH, output_type="coo_matrix"))
    degrees = np.bincount(np.concatenate(links.nonzero()), minlength=len(points))
    count, labels = connected_components(links, directed=False)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if len(members) >= 2 * _LEAST_POINTS and degrees[members].max() == 2:
            chain = points[depth_first_order(links, members[degrees[members].argmin()], directed=False)[0]]
            yield np.vstack([chain, chain[:1]]) if np.linalg.norm(chain[0] - chain[-1]) < _REACH else chain


def _arcs_along(chain: Array) -> Array:
    """Return arcs through a chain of points. An open one is made longer, so that it crosses the curves that end it."""
    arcs = _approximated(chain)
    if (chain[0] == chain[-1]).all():
        return arcs
    beyond = 1 + 2 * _REACH / np.linalg.norm(arcs[:, 2:4] - arcs[:, :2], axis=1)
    first, last = -np.ones(len(arcs)), np.ones(len(arcs))
    first[0], last[-1] = -beyond[0], beyond[-1]
    return parts(arcs, first, last)


def _approximated(chain: Array) -> Array:
    if len(chain) == 2:
        return np.array([[*chain[0], *chain[1], 0.0]])
    along = np.cumsum(np.linalg.norm(np.diff(chain, axis=0), axis=1))
    middle = 1 + int(np.abs(along[:-1] - along[-1] / 2).argmin())
    first, second = chain[middle] - chain[0], chain[-1] - chain[middle]
    arc = np.array([*chain[0], *chain[-1], -np.tan(np.arctan2(cross(first, second), first @ second) / 2)])
    if abs(arc[4]) < 0.2 and nearest_on(arc, chain)[1].max() <= DEVIATION:
        return arc[None]
    return np.vstack([_approximated(chain[: middle + 1]), _approximated(chain[middle:])])


def _fitted(terms: Array) -> Array:
    """Return the coefficients (a, bx, by, c) of a curve, scaled so that its equation gives the distance from it."""
    curve = np.linalg.svd(terms, full_matrices=False)[2][-1]
    return curve / np.sqrt(max(curve[1:3] @ curve[1:3] - 4 * curve[0] * curve[3], 1e-30))


def _whole_curve(points: Array, curve: Array) -> Array:
    if abs(curve[0]) > 0.5 / _STRAIGHT:
        return whole_circle((-curve[1:3] / (2 * curve[0])).round(11), round(0.5 / abs(curve[0]), 11))
    centre = points.mean(axis=0)
    along = np.linalg.svd(points - centre, full_matrices=False)[2][0].round(12)
    return np.array([[*(centre - 2 * along), *(centre + 2 * along), 0.0]])


def points_beside(arcs: Array, distances: Array) -> Array:
    """Return points by distance, place and arc. There are three places, since a jump may pass through zero."""
    places, along = np.array([[-0.53], [0.07], [0.61]]), np.broadcast_to(arcs, (3, *arcs.shape))
    points = points_on(along, places)
    tangents = points_on(along, places + 1e-3) - points
    normals = tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=2, keepdims=True)
    return points + distances[:, None, None, None] * normals


def jumps_across(values: Values, arcs: Array) -> np.ndarray:
    """Return across which arcs the data jump."""
    if not len(arcs):
        return np.zeros(0, dtype=bool)
    found = values(points_beside(arcs, 2 * DEVIATION * np.array([1, -1, 2, -2])).reshape(-1, 2)).reshape(4, 3, -1)
    near, far = np.abs(found[::2] - found[1::2])
    return (near > np.maximum(0.7 * far, _LEAST_JUMP * np.nanmax(np.abs(found), initial=0))).any(axis=0)
