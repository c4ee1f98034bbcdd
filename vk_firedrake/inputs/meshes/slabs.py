"""The flat faces that stand for a solid plate of one thickness, in Gmsh's OpenCASCADE kernel."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array, components, point_tree
from .outlines import points_along, rim
from .raw import Fault

_NOT_A_PLATE = "is a solid that is not a flat plate of one thickness: {}. Export only the plate's flat mid-surface."
# In thicknesses, how far a chamfer or a rounding may reach in from the edge. A wafer's bevel reaches about 1.2.
_WIDEST_BEVEL = 2.0
# The share of the volume that chamfers and roundings may take away.
_BEVELLED_VOLUME = 0.1


class Slab(NamedTuple):
    """The faces that give a solid's outline, its thickness, and whether its edges are chamfered or rounded."""

    faces: list[int]
    thickness: float
    bevelled: bool


def is_closed(model: Any, surfaces: list[int]) -> bool:
    """Return whether surfaces are the skin of a solid: each of their curves joins two, or is the seam of one."""
    sides = (model.getBoundary([(2, tag)], combined=False, oriented=False) for tag in surfaces)
    uses = Counter(tag for curves in sides for _, tag in curves)
    return all(count == 2 or model.occ.getMass(1, tag) == 0 for tag, count in uses.items())


def find_slab(model: Any) -> Slab:
    """Return the lower side of the model's solid or, if its edges are not square, its section at half height."""
    solids, surfaces = model.getEntities(3), [tag for _, tag in model.getEntities(2)]
    if len(solids) > 1 or len(model.getBoundary(solids)) < len(surfaces):
        raise Fault("has several bodies. Export only the plate.")
    normal, heights = _flat_faces(model, surfaces)
    low, high = min(heights.values()), max(heights.values())
    thickness = high - low
    if thickness <= 1e-9 * np.sqrt(_area(model, surfaces)):
        raise Fault(_NOT_A_PLATE.format("it has no two parallel flat sides"))
    lower, upper = ([tag for tag in heights if abs(heights[tag] - at) <= 1e-5 * thickness] for at in (low, high))
    if len(lower) + len(upper) < len(heights) or len(model.occ.getSurfaceLoops(solids[0][1])[0]) > 1:
        raise Fault(_NOT_A_PLATE.format("it has a step, a pocket or a cavity"))
    volume = abs(model.occ.getMass(*solids[0]))
    centres = [_centre(model, side) for side in (lower, upper)]
    is_upright = np.isclose(np.linalg.norm(centres[1] - centres[0]), thickness, rtol=1e-6, atol=0)
    if is_upright and np.allclose([_area(model, lower), _area(model, upper)], volume / thickness, rtol=1e-5, atol=0):
        return Slab(lower, thickness, bevelled=False)

    section = _section(model, solids, np.mean(centres, axis=0), normal)
    if not section or abs(volume / (thickness * _area(model, section)) - 1) > _BEVELLED_VOLUME:
        raise Fault(_NOT_A_PLATE.format("much of it is thinner than the rest"))
    if not all(_follows(model, side, section, thickness) for side in (lower, upper)):
        raise Fault(_NOT_A_PLATE.format("it has a blind hole, a groove or a wide taper"))
    return Slab(section, thickness, bevelled=True)


def _flat_faces(model: Any, surfaces: list[int]) -> tuple[Array, dict[int, float]]:
    """Return the direction that the largest flat area faces, and the height of each face that is square to it."""
    planes = [tag for tag in surfaces if model.getType(2, tag) == "Plane"]
    if not planes:
        raise Fault(_NOT_A_PLATE.format("it has no flat side"))
    normals = np.array([model.getNormal(tag, [0, 0]) for tag in planes])
    areas = np.array([model.occ.getMass(2, tag) for tag in planes])
    parallel = np.abs(normals @ normals.T) > 1 - 1e-10
    best = np.argmax(parallel @ areas)
    normal = normals[best] * np.sign(normals[best, np.abs(normals[best]).argmax()])
    flat = np.array(planes)[parallel[best]].tolist()
    return normal, {tag: float(normal @ model.occ.getCenterOfMass(2, tag)) for tag in flat}


def _area(model: Any, faces: list[int]) -> float:
    return sum(model.occ.getMass(2, tag) for tag in faces)


def _centre(model: Any, faces: list[int]) -> Array:
    centres = [model.occ.getCenterOfMass(2, tag) for tag in faces]
    return np.average(centres, axis=0, weights=[model.occ.getMass(2, tag) for tag in faces])


def _section(model: Any, solids: list[tuple[int, int]], point: Array, normal: Array) -> list[int]:
    radius = 2 * np.linalg.norm(np.ptp(np.reshape(model.getBoundingBox(*solids[0]), (2, 3)), axis=0))
    knife = model.occ.addDisk(*point, radius, radius, zAxis=normal)
    section, _ = model.occ.intersect([(2, knife)], solids, removeTool=False)
    model.occ.synchronize()
    return [tag for dimension, tag in section if dimension == 2]


def _follows(model: Any, side: list[int], section: list[int], thickness: float) -> bool:
    """Return whether a flat side has the same holes as the section, and edges that stay near the section's."""
    rims = [rim(model, faces) for faces in (side, section)]
    if _count_loops(model, rims[0]) != _count_loops(model, rims[1]):
        return False
    first, second = (_dense_points(model, curves, thickness / 4) for curves in rims)
    farthest = max(point_tree(first).query(second)[0].max(), point_tree(second).query(first)[0].max())
    return bool(farthest <= np.hypot(_WIDEST_BEVEL, 0.5) * thickness)


def _dense_points(model: Any, curves: list[int], spacing: float) -> Array:
    counts = [int(min(model.occ.getMass(1, tag) / spacing, 1e5)) + 3 for tag in curves]
    return np.vstack([points_along(model, tag, count) for tag, count in zip(curves, counts, strict=True)])


def _count_loops(model: Any, curves: list[int]) -> int:
    ends = np.array([model.getAdjacencies(1, tag)[1][[0, -1]] for tag in curves])
    return len(set(components(ends.max() + 1, ends)[ends[:, 0]]))
