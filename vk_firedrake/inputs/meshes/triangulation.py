"""A plate as plain arrays, and the ids of its boundary edges."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arcs import NO_ARCS
from ..geometry import NO_SEGMENTS, Array, Indices, boundary_edges, edge_keys


class Triangulation(NamedTuple):
    """Anticlockwise triangles, every boundary edge with its id, and what an :class:`Outline` holds."""

    points: Array
    cells: Indices
    boundary: Indices
    ids: Indices
    markers: dict[str, tuple[int, ...]]
    arcs: Array = NO_ARCS
    unit: float | None = None
    ignored: Array = NO_SEGMENTS
    faces: Mapping[str, Array] = {}


def label(points: Array, cells: Indices, groups: Mapping[int, Indices], names: Mapping[int, str]) -> Triangulation:
    """Give every boundary edge one id.

    An edge in one group takes the group's number. Each combination of several groups, and the edges in
    none, take a new number, because Firedrake allows an edge one id only.

    Parameters
    ----------
    points, cells : numpy.ndarray
        The vertices and triangles.
    groups : mapping
        The edges of each numbered group; those not on the boundary are ignored.
    names : mapping
        The names of the groups that have one.
    """
    boundary = boundary_edges(cells)
    position = {key: index for index, key in enumerate(edge_keys(boundary).tolist())}
    members: list[tuple[int, ...]] = [()] * len(boundary)
    for number in sorted(groups):
        for key in set(edge_keys(groups[number]).tolist()) & position.keys():
            members[position[key]] += (number,)

    free = max([0, *groups, *names])
    ids = {}
    numbered: dict[int, tuple[int, ...]] = {}
    for combination in sorted(set(members)):
        ids[combination] = combination[0] if len(combination) == 1 else (free := free + 1)
        for number in combination:
            numbered[number] = (*numbered.get(number, ()), ids[combination])
    markers: dict[str, tuple[int, ...]] = {}
    for number, found in sorted(numbered.items()):
        if number in names:
            markers[names[number]] = tuple(sorted({*markers.get(names[number], ()), *found}))
    for number, found in sorted(numbered.items()):
        markers.setdefault(str(number), tuple(sorted(found)))
    return Triangulation(points, cells, boundary, np.array([ids[each] for each in members]), markers)
