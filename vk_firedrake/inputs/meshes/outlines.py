"""From loose curves to the surface that they enclose, in Gmsh's OpenCASCADE kernel."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..geometry import Array, components, place, point_tree
from .dxf_curves import Curve
from .gaps import SAME_POINT
from .raw import Fault, RawMesh, listed

# For each of Gmsh's curves, the names of the edge that it is part of.
Names = dict[int, list[str]]
# Relative to the drawing's width, a loop that is warped by more than this gives no mesh that counts as flat.
_WARP = 1e-4


def draw(model: Any, curves: list[Curve], scale: float) -> Names:
    """Add curves to Gmsh's model, multiplied by ``scale``. The model must then be about 1 wide."""
    ends = dict.fromkeys(tuple(point) for curve in curves for point in scale * curve.points[[0, -1]])
    tags = {point: model.occ.addPoint(*point) for point in ends}
    names: Names = {}
    for curve in curves:
        points = scale * curve.points
        start, end, chord = tags[tuple(points[0])], tags[tuple(points[-1])], points[-1] - points[0]
        inner = [model.occ.addPoint(*point) for point in points[1:-1]]
        heights = np.linalg.norm(np.cross(points - points[0], chord), axis=1) / np.linalg.norm(chord)
        if heights.max() <= 0.1 * SAME_POINT:
            tag = model.occ.addLine(start, end)
        elif len(inner) == 1:
            tag = model.occ.addCircleArc(start, inner[0], end, center=False)
        else:
            tag = model.occ.addSpline([start, *inner, end])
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


def points_along(model: Any, curve: int, count: int = 33) -> Array:
    """Return points at even steps of a curve's parameter."""
    (start,), (end,) = model.getParametrizationBounds(1, curve)
    return model.getValue(1, curve, np.linspace(start, end, count)).reshape(-1, 3)


def enclose(model: Any, drawn: Names, scale: float, result: RawMesh) -> tuple[list[int], Names]:
    """Return the surface inside the largest loop of the curves and outside the others, and its curves' names.

    What is left out is added to the notes and the sketches of ``result``.
    """
    names: Names = defaultdict(list)
    copies: Counter[int] = Counter()
    for layers, tags in zip(drawn.values(), fuse(model, 1, list(drawn)), strict=True):
        copies.update(tags)
        for tag in tags:
            names[tag] += [layer for layer in layers if layer not in names[tag]]
    _check_no_loose_end(model, names, scale)
    if cuts := _cuts(_ends(model, names), {tag for tag in names if copies[tag] > 1}):
        where = _where(model, model.getAdjacencies(1, cuts[0])[1][0], cuts[:1], names, scale)
        result.notes.append(f"joins a hole by a cut of no width, at {where}. The cut is ignored: the plate is whole.")
        result.ignored += [points_along(model, tag) / scale for tag in cuts]
        names = {tag: layers for tag, layers in names.items() if tag not in cuts}
    middles = point_tree(np.array([middle(model, tag) for tag in names]))
    loops = _loops(model, names, scale)
    places = [_where(model, model.getAdjacencies(1, loop[0])[1][0], loop[:1], names, scale) for loop in loops]
    _check_flat(model, loops, places, scale)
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
    if len(curves) != len(names) or distances.max() > SAME_POINT * np.ptp(middles.data, axis=0).max() + 1e-7:
        raise Fault("has curves that nearly touch, or are not in one plane. Move them apart, and flatten the drawing.")
    layers_of = list(names.values())
    return sorted(plate), {tag: layers_of[index] for tag, index in zip(curves, nearest, strict=True)}


def rim(model: Any, surfaces: list[int]) -> list[int]:
    """Return the curves that bound the union of some surfaces."""
    return [tag for _, tag in model.getBoundary([(2, tag) for tag in surfaces], oriented=False)]


def _ends(model: Any, curves: Iterable[int]) -> dict[int, list[int]]:
    # A closed curve has one point for both its ends.
    return {tag: (2 * model.getAdjacencies(1, tag)[1].tolist())[:2] for tag in curves}


def _meeting(ends: dict[int, list[int]]) -> dict[int, list[int]]:
    """Return the curves that meet at each point."""
    meeting = defaultdict(list)
    for tag, points in ends.items():
        for point in points:
            meeting[point].append(tag)
    return meeting


def _check_no_loose_end(model: Any, names: Names, scale: float) -> None:
    ends = _ends(model, names)
    meeting = _meeting(ends)
    loose = [point for point, tags in meeting.items() if len(tags) == 1]
    if not loose:
        return
    point, *others = loose
    position = model.getValue(0, point, [])
    # The gap is to another loose end or, if there is none, to where the stray curves branch off.
    others = others or [other for other, tags in meeting.items() if len(tags) > 2]
    targets = [model.getValue(0, other, []) for other in others]
    distances = np.linalg.norm(np.array(targets) - position, axis=1)
    raise Fault(
        f"has a loose end at {_where(model, point, meeting[point], names, scale)}, with a gap of "
        f"{distances.min() / scale:.3g} to {_shown(targets[distances.argmin()], scale)}. Close the outline there, or "
        "turn off the layers that are no part of it."
    )


def _check_flat(model: Any, loops: list[list[int]], places: list[str], scale: float) -> None:
    outlines = [np.vstack([points_along(model, tag, 5) for tag in loop]) for loop in loops]
    width = np.ptp(np.vstack(outlines), axis=0).max()
    for points, where in zip(outlines, places, strict=True):
        normal = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][-1]
        warp = np.ptp(points @ normal)
        if warp > _WARP * width:
            raise Fault(
                f"has an outline that is not flat, through {where}: it is warped by {warp / scale:.3g}. "
                "Project it onto a plane."
            )


def _cuts(ends: dict[int, list[int]], doubled: set[int]) -> list[int]:
    """Return the curves that are drawn there and back, and are all that joins two loops."""
    meeting = _meeting(ends)
    cuts: list[int] = []
    for fork in (point for point, tags in meeting.items() if len(tags) > 2):
        for tag in doubled.intersection(meeting[fork]).difference(cuts):
            chain, point = [tag], sum(ends[tag]) - fork
            while len(meeting[point]) == 2:
                chain.append(sum(meeting[point]) - chain[-1])
                point = sum(ends[chain[-1]]) - point
            if doubled.issuperset(chain) and point != fork:
                parts = components(max(meeting) + 1, np.array([ends[other] for other in ends.keys() - chain]))
                if parts[fork] != parts[point]:
                    cuts += chain
    return cuts


def _loops(model: Any, names: Names, scale: float) -> list[list[int]]:
    ends = _ends(model, names)
    meeting = _meeting(ends)
    for point, tags in meeting.items():
        if len(tags) != 2:
            raise Fault(
                f"has curves that cross or branch at {_where(model, point, tags, names, scale)}. Trim them there, or "
                "turn off the layers that are no part of the outline."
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
    layers = dict.fromkeys(name for curve in curves for name in names[curve])
    return _shown(model.getValue(0, point, []), scale) + (f", on the layer {listed(layers)}" if layers else "")


def _shown(position: Array, scale: float) -> str:
    position = position.round(9) / scale
    return place(position if position[2] else position[:2])
