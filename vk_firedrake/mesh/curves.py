"""The curves that a boundary's edges stand for.

A simply supported polygon does not approach the curved plate as it gains corners (the Babuška paradox), since two
straight supports clamp the corner between them. So a curve is held only at its own points, and must be recognised.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import warn
from ..inputs.arcs import NO_ARCS, arcs_about_origin, moves_onto
from ..inputs.geometry import cross, place, point_tree
from ..inputs.outline import Outline
from ..runtime.parallel import Array, Mask
from .boundary import SIMPLY_SUPPORTED, Boundary

# A vertex turns by less than this many degrees on a straight side, and on a curve. The second lets a regular octagon
# stand for a circle.
_STRAIGHT, _CURVE = 0.01, 46
# Sides that are named apart, or that the mesh divides, are more likely meant as straight.
_CURVE_OF_SIDES = 25
# The chords of a curve are about alike, so sides whose lengths differ by this factor meet at a corner.
_MAX_LENGTH_RATIO = 3


def fitted_outline(outline: Outline, boundary: Boundary) -> Outline:
    """Return the outline with a disc's circle as arcs, and without arcs that the mesh's coordinates have left."""
    if outline.radius is not None:
        radii = np.linalg.norm(boundary.points, axis=1)
        if np.ptp(radii) <= 1e-9 * radii.max():
            return replace(outline, arcs=arcs_about_origin(*boundary.points[boundary.segments.T]))
    else:
        misses = point_tree(boundary.points).query(outline.arcs[:, :4].reshape(-1, 2))[0]
        if misses.max(initial=0) <= 1e-9 * np.ptp(boundary.points):
            return outline
    warn("the mesh's coordinates were changed, so its boundary is refined as a polygon.")
    return replace(outline, radius=None, arcs=NO_ARCS, faces={})


def supported_curves(outline: Outline, boundary: Boundary, has_units: bool) -> tuple[Outline, Array, list[str]]:
    """Find the curves among simply supported edges.

    Returns the outline with further arcs for refinement to follow, all arcs that are held at their own points only,
    and warnings. A side that the mesh has already divided stays straight, and is held at its ends.
    """
    if not (boundary.kinds == SIMPLY_SUPPORTED).any() or boundary.pinches:
        return outline, outline.arcs, []
    found = [_curves_of_loop(boundary, outline.arcs, has_units, *loop) for loop in boundary.loops()]
    arcs, divided = np.vstack([loop[0] for loop in found]), np.concatenate([loop[1] for loop in found])
    doubts = [doubt for loop in found for doubt in loop[2]]
    return replace(outline, arcs=np.vstack([outline.arcs, arcs[~divided]])), np.vstack([outline.arcs, arcs]), doubts[:1]


def _curves_of_loop(
    boundary: Boundary, known: Array, has_units: bool, vertices: NDArray, edges: NDArray
) -> tuple[Array, Mask, list]:
    points = boundary.points[vertices]
    is_open = boundary.kinds[edges] == SIMPLY_SUPPORTED
    is_open[moves_onto(known, (points + np.roll(points, -1, axis=0)) / 2)[0]] = False
    # Side i runs from corner i to the next, over one edge or several in a line.
    at = np.flatnonzero(np.abs(_turns(points)) > np.radians(_STRAIGHT))
    corners, is_open, ids = points[at], is_open[at] | is_open[np.roll(at, -1) - 1], boundary.ids[edges]
    divided = (np.roll(at, -1) - at) % len(points) > 1
    turns, lengths = _turns(corners), np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
    before = np.roll(lengths, 1)

    apart = (ids[at] != ids[at - 1]) | (divided & np.roll(divided, 1))
    sharpness = np.degrees(np.abs(turns)) / np.where(apart, _CURVE_OF_SIDES, _CURVE)
    amid = (sharpness < 1) & np.roll(sharpness < 1, 1) & np.roll(sharpness < 1, -1)
    smooth = (amid | np.roll(amid, 1) | np.roll(amid, -1)) & (
        np.abs(np.log(lengths / before)) < np.log(_MAX_LENGTH_RATIO)
    )
    # A side takes the mean curvature of the circles through its smooth ends and their neighbours.
    spans = np.linalg.norm(np.roll(corners, -1, axis=0) - np.roll(corners, 1, axis=0), axis=1)
    curvatures, votes = smooth * 2 * np.sin(turns) / spans, smooth.astype(int) + np.roll(smooth, -1)
    sines = (curvatures + np.roll(curvatures, -1)) / np.maximum(votes, 1) * lengths / 2
    bulges = -np.tan(np.arcsin(sines) / 2)
    curved = is_open & (votes > 0)

    doubts = []
    if (smooth & curved).any() and np.median(sharpness[smooth & curved]) > 0.7:
        where = place(corners[np.argmax(smooth & curved)], has_units)
        doubts.append(
            f"the simply supported edges at {where} are taken as a curve through "
            "their vertices, but are so few that it is a rough one. Give the curve more vertices. Edges stay straight "
            f"if each has a name of its own and they turn by over {_CURVE_OF_SIDES} degrees."
        )
    elif curved.any():
        doubts.append(
            f"{curved.sum()} simply supported sides, from {place(corners[np.argmax(curved)], has_units)} on, are taken "
            "as a smooth curve through their vertices. A true polygon is far stiffer. Edges stay straight if each has "
            f"a name of its own and they turn by over {_CURVE_OF_SIDES} degrees."
        )
    straight = is_open & ~curved
    for corner in corners[straight & np.roll(straight, 1) & (np.abs(turns) < np.radians(_CURVE))][:1]:
        doubts.append(
            f"straight simply supported edges meet at a blunt corner at {place(corner, has_units)}, where the stress "
            "has no limit. Uniform levels are too stiff there and converge very slowly: use adapt."
        )
    return np.column_stack([corners, np.roll(corners, -1, axis=0), bulges])[curved], divided[curved], doubts


def _turns(points: Array) -> Array:
    """Return the angle by which a closed polygon turns left at each point."""
    after = np.roll(points, -1, axis=0) - points
    before = np.roll(after, 1, axis=0)
    return np.arctan2(cross(before, after), (before * after).sum(axis=1))
