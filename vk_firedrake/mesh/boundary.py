"""The named parts of a boundary, and its shape as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..inputs.outline import Outline
from ..inputs.values import suggestion
from ..runtime.parallel import Array, Mask, count
from . import element
from .nodes import Nodes

CLAMPED, SIMPLY_SUPPORTED, FREE = "clamped", "simply-supported", "free"
RESTING, SYMMETRY, GUIDED = "resting", "symmetry", "guided"
# The kinds of edge that hold the slope.
TURNLESS = (CLAMPED, SYMMETRY, GUIDED)
EVERYWHERE = "*"

# Each side of the box around the plate: which of its corners, and which coordinate.
_SIDES = {"left": (0, 0), "right": (1, 0), "bottom": (0, 1), "top": (1, 1)}


def edge_values(nodes: Nodes, outline: Outline, edges: Mapping[str, Any]) -> NDArray:
    """Return the value of each of ``nodes.boundary_edges``, given values per name."""
    kinds = np.full(len(nodes.boundary_edges), edges[EVERYWHERE], dtype=object)
    for name, kind in edges.items():
        if name != EVERYWHERE:
            kinds[edges_named(name, nodes, outline)] = kind
    return kinds


def edges_named(name: str, nodes: Nodes, outline: Outline, may_be_empty: bool = False) -> Mask:
    """Return which of ``nodes.boundary_edges`` have a name."""
    present = {int(marker) for marker in nodes.mesh.exterior_facets.unique_markers}
    markers = dict(outline.markers) or {str(marker): (marker,) for marker in sorted(present)}
    selected = np.zeros(len(nodes.boundary_edges), dtype=bool)
    if name in markers:
        for marker in sorted(present.intersection(markers[name])):
            selected |= nodes.marked(marker)[nodes.boundary_edges[:, element.MIDDLE]]
    elif name in _SIDES:
        corner, axis = _SIDES[name]
        offsets = nodes.points_with_halo[nodes.boundary_edges, axis] - nodes.box[corner, axis]
        selected = np.abs(offsets).max(axis=1, initial=0) <= 1e-6 * nodes.extent
    else:
        known = list(dict.fromkeys([*markers, *_SIDES]))
        raise InputError(
            f"the boundary has no part named '{name}'.{suggestion(name, known)} Its names are {', '.join(known)}."
        )
    if not (may_be_empty or count(nodes.comm, selected)):
        raise InputError(
            f"no boundary edge lies on '{name}'. For a slanted or curved side, use a physical group of the "
            "mesh, or side1, side2, ... of a polygon."
        )
    return selected


@dataclass(frozen=True)
class Boundary:
    """The whole boundary of the given mesh, on every rank. It is short beside the mesh."""

    points: Array
    segments: NDArray
    kinds: NDArray
    ids: NDArray
    euler_characteristic: int

    @classmethod
    def of(cls, nodes: Nodes, kinds: NDArray) -> Boundary:
        """Collect the boundary from all ranks."""
        comm, ends = nodes.comm, nodes.boundary_edges[:, element.ENDS]
        numbers = np.concatenate(comm.allgather(nodes.space.dof_dset.lgmap.indices[ends]))
        positions = np.concatenate(comm.allgather(nodes.points_with_halo[ends])).reshape(-1, 2)
        _, first, segments = np.unique(numbers, return_index=True, return_inverse=True)
        euler = count(comm, nodes.is_vertex) - count(comm, ~nodes.is_vertex) + comm.allreduce(len(nodes.cells))
        ids = np.zeros(len(ends), dtype=int)
        for marker in sorted(nodes.mesh.exterior_facets.unique_markers):
            ids[nodes.marked(int(marker))[nodes.boundary_edges[:, element.MIDDLE]]] = marker
        kinds, ids = (np.concatenate(comm.allgather(values)) for values in (kinds, ids))
        return cls(positions[first], segments.reshape(-1, 2), kinds, ids, euler)

    def loops(self) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield each closed part's vertices in order, and the segment after each. There must be no pinches."""
        at_vertex = (np.argsort(self.segments.ravel()) // 2).reshape(-1, 2).tolist()
        sums, left = self.segments.sum(axis=1).tolist(), set(range(len(self.segments)))
        while left:
            segment = min(left)
            vertex, walk = int(self.segments[segment, 0]), []
            while segment in left:
                left.remove(segment)
                walk.append((vertex, segment))
                vertex = sums[segment] - vertex
                segment = sum(at_vertex[vertex]) - segment
            yield tuple(np.transpose(walk))

    @property
    def holes(self) -> int:
        """The number of holes."""
        links = coo_array((np.ones(len(self.segments)), self.segments.T), shape=(len(self.points),) * 2)
        return (connected_components(links, directed=False)[0] + self.pinches - self.euler_characteristic) // 2

    @property
    def pinches(self) -> int:
        """The number of vertices at which the boundary meets itself."""
        return len(self.segments) - len(self.points)

    @property
    def is_one_piece(self) -> bool:
        """Whether the plate is connected, and not merely at points."""
        return self.pinches == 0 and self.euler_characteristic + self.holes == 1

    def directions(self, chosen: Mask) -> Array:
        """Return the unit vectors along some of the segments."""
        vectors = np.diff(self.points[self.segments[chosen]], axis=1)[:, 0]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
