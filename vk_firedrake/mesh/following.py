"""A mesh whose edges follow the curves of a problem: its line loads and supports, and the steps in its data."""

from __future__ import annotations

import logging
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..inputs.arcs import NO_ARCS
from ..inputs.circles import SAME, edges_along, encloses, rescaled, whole_circle
from ..inputs.domains import distributed
from ..inputs.faces import Faces
from ..inputs.fields import Field
from ..inputs.geometry import areas, edge_keys, edges_of, place, point_tree
from ..inputs.jumps import DEVIATION, jump_points, points_beside
from ..inputs.lines import Curve
from ..inputs.meshes.conforming import CannotFollow
from ..inputs.meshes.following import NO_POINTS, Plate, following, steps_in
from ..inputs.meshes.network import Network, corner_angles
from ..inputs.meshes.triangulation import Triangulation
from ..inputs.outline import Outline, attach_outline
from ..runtime.parallel import Array, on_root
from .boundary import Boundary
from .nodes import Nodes

# A new mesh may have so many more vertices than the given one. A step is worth fewer than a support, which needs them.
_MORE_FOR_STEPS, _MORE_FOR_LINES = 1000, 10_000
# The user is told of the wait for more curves than this.
_MANY_LINES = 20


class Followed(NamedTuple):
    """The mesh and its outline, the names of the data that jump, and the points at which inner curves end or turn."""

    mesh: fd.MeshGeometry
    outline: Outline
    stepped: frozenset[str] = frozenset()
    corners: Array = NO_POINTS
    notes: tuple[str, ...] = ()
    # Some points close to each step, on both of its sides.
    beside_steps: Array = NO_POINTS


def arcs_of(curve: Curve) -> Array:
    """Return a line as one segment, or a circle as arcs."""
    if curve.kind == "line":
        return np.array([[*curve.lengths, 0.0]])
    return whole_circle(np.array(curve.lengths[1:] or (0.0, 0.0)), curve.lengths[0] / 2)


def followed(
    nodes: Nodes,
    boundary: Boundary,
    outline: Outline,
    lines: Mapping[Curve, str],
    data: Sequence[Field],
    points: Array,
    has_units: bool,
) -> Followed:
    """Return a mesh that follows the ``lines``, of which each has a name, and as many steps in the data as it can.

    If curves pass through the plate, it has vertices at the ``points`` too.
    """
    comm, origin, width = nodes.comm, nodes.box.mean(axis=0), nodes.extent
    unchanged = Followed(nodes.mesh, replace(outline, inner_arcs=NO_ARCS))
    if not (lines or data):
        return unchanged

    def shrunk(arcs: Array) -> Array:
        return rescaled(arcs, -origin / width, 1 / width)

    rim = shrunk(_rim(boundary, outline.arcs, width))
    steps = on_root(comm, lambda: _steps(data, rim, shrunk, lambda points: origin + width * points))
    wanted = {name: arcs for name, arcs in steps.items() if len(arcs)}
    if not (lines or wanted):
        return unchanged._replace(stepped=frozenset(steps))

    corners = comm.gather(nodes.corners)

    def mesh_again() -> tuple[Plate | None, Array, list[str]]:
        plate = _plate((np.concatenate(corners) - origin) / width, rim, boundary.ids)
        can_change = boundary.is_one_piece and len(np.unique(boundary.points, axis=0)) == len(boundary.points)
        needed = {f"the {name} {curve.description}": shrunk(arcs_of(curve)) for curve, name in lines.items()}
        search = _Search(
            plate,
            (points - origin) / width,
            can_change,
            lambda point: place(origin + width * point.round(6), has_units),
        )
        new, inner, notes = search.best(needed, wanted)
        return None if new is plate else new, inner, notes

    plate, inner, notes = on_root(comm, mesh_again)
    mesh, inner = nodes.mesh, rescaled(inner, origin, width)
    outline = replace(outline, inner_arcs=inner[np.abs(inner[:, 4]) > SAME])
    if plate is not None:
        new_rim = rescaled(plate.outline, origin, width)
        outline = replace(outline, arcs=new_rim[np.abs(new_rim[:, 4]) > SAME])
        edges = point_tree(plate.points).query(plate.outline[:, :4].reshape(-1, 2, 2))[1]
        named = plate.ids > 0
        triangles = Triangulation(origin + width * plate.points, plate.cells, edges[named], plate.ids[named], {})
        mesh = attach_outline(distributed(triangles, comm), outline)
    beside = points_beside(np.vstack([NO_ARCS, *wanted.values()]), DEVIATION * np.array([1, -1])).reshape(-1, 2)
    beside = origin + width * beside[encloses(rim, beside)]
    return Followed(mesh, outline, frozenset(steps), _corners(inner, width), tuple(notes), beside)


def _rim(boundary: Boundary, arcs: Array, width: float) -> Array:
    """Return an arc for each segment of the boundary."""
    rim = np.column_stack([boundary.points[boundary.segments].reshape(-1, 4), np.zeros(len(boundary.segments))])
    found, curved = edges_along(arcs, boundary.points, boundary.segments, SAME * width)
    rim[found, 4] = curved[:, 4]
    return rim


def _steps(data: Sequence[Field], rim: Array, shrunk: Callable, grown: Callable) -> dict[str, Array]:
    """Return, for each of the data that jump, the arcs that the mesh should follow."""
    steps = {}
    for field in data:
        if isinstance(field.evaluate, Faces):
            steps[field.name] = shrunk(np.vstack(field.evaluate.outlines))
        elif field.on_mesh:
            steps[field.name] = NO_ARCS
        else:

            def values(points: Array, field: Field = field) -> Array:
                return field.evaluate(grown(points))

            if len(found := jump_points(values, rim)):
                steps[field.name] = steps_in(values, found, rim) if field.is_followed else NO_ARCS
    return steps


def _plate(corners: Array, rim: Array, ids: np.ndarray) -> Plate:
    """Return the cells with these corners, in an order that does not depend on how the ranks share them."""
    points, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    cells = np.unique(np.sort(cells.reshape(-1, 3), axis=1), axis=0)
    cells = np.where(areas(points[cells])[:, None] > 0, cells, cells[:, ::-1])
    ends, edges = point_tree(points).query(rim[:, :4].reshape(-1, 2, 2))[1], edges_of(cells)
    is_reversed = ~np.isin((ends[:, 0] << 32) + ends[:, 1], (edges[:, 0] << 32) + edges[:, 1])
    rim = np.where(is_reversed[:, None], rim[:, [2, 3, 0, 1, 4]] * [1, 1, 1, 1, -1], rim)
    order = np.argsort(edge_keys(ends))
    return Plate(points, cells, rim[order], ids[order])


class _Search(NamedTuple):
    """Tries to follow curves. ``shown`` gives a point as messages have it."""

    plate: Plate
    points: Array
    can_change: bool
    shown: Callable[[Array], str]

    def best(self, needed: dict[str, Array], wanted: dict[str, Array]) -> tuple[Plate, Array, list[str]]:
        """Follow the needed curves and as many of the wanted ones as possible, and say which are left out."""
        lines = list(needed.values())
        if len(lines) > _MANY_LINES:
            logging.getLogger("vk_firedrake").info("Meshing along %d curves, which may take a minute.", len(lines))
        if wanted:
            with suppress(CannotFollow):
                return *self._attempt(lines, list(wanted.values())), []
        steps: list[Array] = []
        best, notes = self._along_all(needed) if needed else (self.plate, NO_ARCS), []
        for name, arcs in wanted.items():
            try:
                best = self._attempt(lines, [*steps, arcs])
                steps.append(arcs)
            except CannotFollow as failure:
                notes.append(
                    f"the mesh does not follow the step in the {name}: {self._why(failure)}. The results converge "
                    "more slowly, which the error bars allow for."
                )
        return *best, notes

    def _along_all(self, needed: dict[str, Array]) -> tuple[Plate, Array]:
        """Follow some curves, or raise an InputError that names the first which is one too many."""
        lines, outcomes = list(needed.values()), dict[int, Any]()

        def fails(count: int) -> bool:
            try:
                outcomes[count] = self._attempt(lines[:count], [])
            except CannotFollow as failure:
                outcomes[count] = failure
            return isinstance(outcomes[count], CannotFollow)

        if not fails(len(lines)):
            return outcomes[len(lines)]
        count = bisect_left(range(len(lines)), True, lo=1, key=fails)
        raise InputError(
            f"no mesh can follow {list(needed)[count - 1]}: {self._why(outcomes[count])}. Move it a little."
        )

    def _why(self, failure: CannotFollow) -> str:
        return f"{failure.reason}, at {self.shown(failure.point)}"

    def _attempt(self, lines: list[Array], steps: list[Array]) -> tuple[Plate, Array]:
        curves = np.vstack([*lines, *steps])
        ends = np.vstack([NO_POINTS, *(arcs[0, :4].reshape(2, 2) for arcs in lines if len(arcs) == 1)])
        most = 2 * len(self.plate.points) + (_MORE_FOR_LINES if lines else _MORE_FOR_STEPS)
        new, inner = following(self.plate, curves, ends, self.points, most)
        if new is not self.plate and not self.can_change:
            raise CannotFollow("the mesh has a slit or several pieces, and lacks the edges", curves[0, :2])
        return new, inner


def _corners(arcs: Array, width: float) -> Array:
    """Return the points at which arcs end, branch or turn."""
    if not len(arcs):
        return NO_POINTS
    ends = arcs[:, :4].reshape(-1, 2)
    first = np.array([min(same) for same in point_tree(ends).query_ball_point(ends, 10 * SAME * width)])
    angles = corner_angles(Network(ends, first.reshape(-1, 2), arcs[:, 4], np.zeros(len(arcs), dtype=int)))
    return ends[(first == np.arange(len(ends))) & (np.abs(angles - np.pi) > np.radians(10))]
