"""From loose curves to the surface that they enclose, in Gmsh's OpenCASCADE kernel."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..geometry import Array, place, point_tree
from .dxf import Curve
from .raw import Fault, listed

# Relative to the drawing's width, ends that are closer than this meet.
_GAP = 1e-5

# For each of Gmsh's curves, the names of the edge that it is part of.
Names = dict[int, list[str]]


def draw(model: Any, curves: list[Curve], scale: float) -> Names:
    """Add curves to Gmsh's model, multiplied by ``scale``, with the ends that nearly meet made one."""
    ends = scale * np.array([curve.points[[0, -1]] for curve in curves]).reshape(-1, 3)
    gap = _GAP * np.ptp(ends, axis=0).max()
    first = [min(near) for near in point_tree(ends).query_ball_point(ends, gap)]
    for i, earlier in enumerate(first):
        first[i] = first[earlier]
    tags = {i: model.occ.addPoint(*ends[i]) for i in sorted(set(first))}
    names: Names = {}
    for curve, start, end in zip(curves, first[::2], first[1::2], strict=True):
        if start == end:
            continue
        inner = [model.occ.addPoint(*point) for point in scale * curve.points[1:-1]]
        chord = ends[end] - ends[start]
        heights = np.linalg.norm(np.cross(scale * curve.points[1:-1] - ends[start], chord), axis=1)
        if heights.max(initial=0) <= 0.1 * gap * np.linalg.norm(chord):
            tag = model.occ.addLine(tags[start], tags[end])
        elif len(inner) == 1:
            tag = model.occ.addCircleArc(tags[start], inner[0], tags[end], center=False)
        else:
            tag = model.occ.addSpline([tags[start], *inner, tags[end]])
        model.occ.remove([(0, point) for point in inner])
        names[tag] = [curve.layer]
    return names


def fuse(model: Any, dimension: int, tags: list[int]) -> list[list[int]]:
    """Cut curves or surfaces where they meet, keep one copy of what they share, and return the pieces of each."""
    entities = [(dimension, tag) for tag in tags]
    pieces = model.occ.fragment(entities, [])[1] if len(tags) > 1 else [entities]
    model.occ.synchronize()
    return [[tag for _, tag in each] for each in pieces]


def middle(model: Any, curve: int) -> Array:
    """Return the point halfway along a curve's parameter."""
    return model.getValue(1, curve, [np.mean(model.getParametrizationBounds(1, curve))])


def enclose(model: Any, drawn: Names, scale: float) -> tuple[list[int], Names]:
    """Return the surface inside the largest loop of the curves and outside the others, and its curves' names."""
    names: Names = defaultdict(list)
    for layers, tags in zip(drawn.values(), fuse(model, 1, list(drawn)), strict=True):
        for tag in tags:
            names[tag] += [layer for layer in layers if layer not in names[tag]]
    middles = point_tree(np.array([middle(model, tag) for tag in names]))
    loops = _loops(model, names, scale)
    places = [_where(model, model.getAdjacencies(1, loop[0])[1][0], loop[:1], names, scale) for loop in loops]
    surfaces = [model.occ.addPlaneSurface([model.occ.addCurveLoop(loop)]) for loop in loops]
    outer = int(np.argmax([model.occ.getMass(2, surface) for surface in surfaces]))
    pieces = fuse(model, 2, surfaces)
    plate = set(pieces[outer])
    # The smallest first, so that an island is blamed rather than the hole around it.
    for hole in sorted(set(range(len(loops))) - {outer}, key=lambda hole: len(pieces[hole])):
        if not plate.issuperset(pieces[hole]):
            where = "inside a hole" if set(pieces[hole]) <= set(pieces[outer]) else "outside the plate"
            raise Fault(
                f"has a separate outline {where}, near {places[hole]}. Keep one outline with its holes, and turn "
                "off the layers of frames and other views."
            )
        plate -= set(pieces[hole])
    # Gmsh gives a surface its own copies of the curves, and does not say of which.
    curves = rim(model, sorted(plate))
    distances, nearest = middles.query([middle(model, tag) for tag in curves])
    if len(curves) != len(names) or distances.max() > _GAP * np.ptp(middles.data, axis=0).max() + 1e-7:
        raise Fault("has curves that nearly touch, or are not in one plane. Move them apart, and flatten the drawing.")
    layers_of = list(names.values())
    return sorted(plate), {tag: layers_of[index] for tag, index in zip(curves, nearest, strict=True)}


def rim(model: Any, surfaces: list[int]) -> list[int]:
    """Return the curves that bound the union of some surfaces."""
    return [tag for _, tag in model.getBoundary([(2, tag) for tag in surfaces], oriented=False)]


def _loops(model: Any, names: Names, scale: float) -> list[list[int]]:
    # A closed curve has one point for both its ends.
    ends = {tag: (2 * model.getAdjacencies(1, tag)[1].tolist())[:2] for tag in names}
    meeting = defaultdict(list)
    for tag, points in ends.items():
        for point in points:
            meeting[point].append(tag)
    for point, tags in sorted(meeting.items(), key=lambda item: len(item[1])):
        if len(tags) != 2:
            what = "a loose end" if len(tags) == 1 else "curves that cross or branch"
            raise Fault(
                f"has {what} at {_where(model, point, tags, names, scale)}. Close the outline there, or turn off "
                "the layers that are no part of it."
            )
    loops = []
    while ends:
        tag, (start, point) = ends.popitem()
        loops.append([tag])
        while point != start:
            tag = sum(meeting[point]) - tag
            point = sum(ends.pop(tag)) - point
            loops[-1].append(tag)
    return loops


def _where(model: Any, point: int, curves: list[int], names: Names, scale: float) -> str:
    position = model.getValue(0, point, []).round(9) / scale
    layers = dict.fromkeys(name for curve in curves for name in names[curve])
    return place(position if position[2] else position[:2]) + (f", on the layer {listed(layers)}" if layers else "")
