"""How a support carries the plate: its forces at the nodes, as a pressure, as line loads and as point forces."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..discrete.discretisation import Discretisation
from ..inputs.geometry import point_tree
from ..inputs.lines import Curve
from ..mesh.boundary import RESTING
from ..mesh.element import ENDS, VERTICES
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array, Mask, largest
from .contact import Contact

# The rim's line load reaches so many spacings of the bounded nodes into the contact, so only the forces further in give
# a pressure.
_RIM = 1.5
# Forces belong together if they are no further apart than this, in cells. A group that is no wider acts at a point.
_REACH = 1.6
# A cell counts as at least this part of the plate's width, since a figure shows nothing smaller.
_LEAST_SIZE = 0.02


class Bearing(NamedTuple):
    """Forces that push the plate away from what carries it.

    Attributes
    ----------
    pressure : ndarray
        That at each owned vertex, continued up to the rim. It is zero at the other nodes, and empty without an area.
    segments, line_loads : ndarray
        The two ends of some short lines, and the force per length on each. They are the same on all ranks.
    points, point_forces : ndarray
        Likewise, some points and the force at each.
    """

    pressure: Array
    segments: Array
    line_loads: Array
    points: Array
    point_forces: Array


class Resting(NamedTuple):
    """How the edges and supports that can only push carry the plate. It is the same on all ranks.

    ``lifted`` has the two ends of each edge that is in the air, and ``lift`` is the greatest height among those.
    """

    bearing: Bearing
    lifted: Array
    lift: float

    @classmethod
    def from_json(cls, stored: Sequence[Any]) -> "Resting":
        """Return what JSON has kept as lists."""
        bearing, lifted, lift = stored
        shapes = (-1,), (-1, 2, 2), (-1,), (-1, 2), (-1,)
        return cls(Bearing(*map(np.reshape, bearing, shapes)), np.reshape(lifted, (-1, 2, 2)), lift)


def resting_of(discrete: Discretisation, forces: Array, heights: Array) -> Resting:
    """Return how those supports carry the plate, from their forces and its heights at the owned nodes. Collective."""
    nodes = discrete.nodes
    curves = [discrete.line(each).rows for each in discrete.problem.rest if isinstance(each, Curve)]
    edges = np.vstack([discrete.edges_of(RESTING), *curves])
    height, force = (nodes.function(each).dat.data_ro_with_halos[edges] for each in (heights, forces))
    is_lifted = ~force.any(axis=1) & (height[:, ENDS].max(axis=1) > 0)
    lifted = np.concatenate(nodes.comm.allgather(nodes.points_with_halo[edges[is_lifted][:, ENDS]]))
    return Resting(bearing_without_area(nodes, forces), lifted, largest(nodes.comm, height[is_lifted], 0))


def bearing_of(discrete: Discretisation, contact: Contact) -> Bearing:
    """Return how an obstacle carries the plate. Collective."""
    nodes, forces, distances = discrete.nodes, contact.forces, contact.distance_from_rim
    if distances is None:
        return _concentrated(nodes, forces, forces > 0, contact.towards_seat)
    at_vertices = discrete.bounds == "vertices"
    areas = nodes.vertex_areas if at_vertices else nodes.integrals()
    spacings = _cell_sizes(nodes) / (1 if at_vertices else nodes.degree)
    is_inner = (distances < -_RIM * spacings) & ~contact.is_on_step & ~discrete.fixed
    force, area = (_smoothed(nodes, each * is_inner) for each in (forces, areas))
    pressure = np.divide(force, area, out=np.zeros(nodes.size), where=nodes.is_vertex & (area > 0)).clip(0)
    between = nodes.scatter_add(nodes.cells, nodes.on_cells(pressure)[:, VERTICES] @ nodes.element.places.T)
    # The nodes near the rim carry their share of the pressure as well as the line load.
    rest = ~is_inner * (forces - (distances < 0) * areas * between / nodes.scatter_add(nodes.cells))
    return _concentrated(nodes, rest, ~is_inner & (forces > 0), contact.towards_seat)._replace(pressure=pressure)


def bearing_without_area(nodes: Nodes, forces: Array) -> Bearing:
    """Return forces at the owned nodes as line loads and point forces alone. Collective."""
    return _concentrated(nodes, forces, forces > 0, np.zeros((nodes.size, 2)))


def _cell_sizes(nodes: Nodes) -> Array:
    """Return the mean length of the longest edges of each owned node's cells."""
    longest = np.linalg.norm(nodes.cell_edges, axis=2).max(axis=1)
    return nodes.scatter_add(nodes.cells, longest[:, None]) / nodes.scatter_add(nodes.cells)


def _smoothed(nodes: Nodes, values: Array) -> Array:
    """Spread values over the vertices round them. The force of a single node says little, because the plate ripples."""
    values, vertices = nodes.lumped(values), nodes.cells[:, VERTICES]
    for _ in range(2):
        shares = nodes.on_cells(values / nodes.scatter_add(nodes.cells))[:, VERTICES]
        values = nodes.scatter_add(vertices, shares.mean(axis=1, keepdims=True))
    return values


def _concentrated(nodes: Nodes, forces: Array, touching: Mask, towards_seat: Array) -> Bearing:
    """Gather each force at the nearest node that is touching, and sort those into lines and points."""

    def everywhere(values: Array, chosen: Mask) -> Array:
        return np.concatenate(nodes.comm.allgather(values[chosen]))

    places, facing = everywhere(nodes.points, touching), everywhere(towards_seat, touching)
    sizes = np.maximum(everywhere(_cell_sizes(nodes), touching), _LEAST_SIZE * nodes.extent)
    sources, amounts = everywhere(nodes.points, forces != 0), everywhere(forces, forces != 0)
    segments, loads, points, sums = [], [], [], []
    if len(places) and len(sources):
        carried = np.bincount(point_tree(places).query(sources)[1], amounts, len(places))
        for group in _groups(places, sizes, facing):
            if not _is_point(places[group], sizes[group]):
                ends, line_loads = _line(places[group], carried[group], sizes[group])
                segments += list(ends)
                loads += list(line_loads)
            elif carried[group].sum() > 0:
                points.append(np.average(places[group], axis=0, weights=carried[group].clip(0)))
                sums.append(carried[group].sum())
    lines = np.reshape(segments, (-1, 2, 2)), np.array(loads)
    return Bearing(np.empty(0), *lines, np.reshape(points, (-1, 2)), np.array(sums))


def _is_point(places: Array, sizes: Array) -> bool:
    return bool(np.hypot(*np.ptp(places, axis=0)) <= _REACH * sizes.mean())


def _groups(places: Array, sizes: Array, facing: Array) -> Iterator[NDArray]:
    """Yield the indices of each point or line. The two edges of a narrow seat face each other, and are two lines."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    near = point_tree(places).query_ball_point(places, _REACH * sizes)
    one, other = np.repeat(np.arange(len(places)), list(map(len, near))), np.concatenate(near)

    def labels_of(kept: Mask) -> NDArray:
        links = coo_array((np.ones(kept.sum()), (one[kept], other[kept])), shape=(len(places), len(places)))
        return csgraph.connected_components(links, directed=False)[1]

    labels, edges = labels_of(one >= 0), labels_of((facing[one] * facing[other]).sum(axis=1) >= 0)
    for group in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        if _is_point(places[group], sizes[group]):
            yield group
        else:
            yield from (group[edges[group] == edge] for edge in np.unique(edges[group]))


def _line(places: Array, forces: Array, sizes: Array) -> tuple[Array, Array]:
    """Return segments that follow a line of forces, and the force per length on each, as a mean over about a cell."""
    from scipy.special import ndtr  # slow to import

    centres, loads, links = places.copy(), np.zeros(len(places)), set()
    for index, near in enumerate(point_tree(places).query_ball_point(places, 3 * sizes)):
        offsets = (places[near] - places[index]) / sizes[index]
        weights = np.exp(-(offsets**2).sum(axis=1) / 2)
        spread = offsets - np.average(offsets, axis=0, weights=weights)
        normal, tangent = np.linalg.eigh((weights * spread.T) @ spread)[1].T
        along = offsets @ tangent
        # At the end of a line, only a part of the bell lies on it.
        length = sizes[index] * np.sqrt(2 * np.pi) * (ndtr(along.max()) - ndtr(along.min()))
        loads[index] = max(weights @ forces[near], 0) / (length or sizes[index])
        # The nodes lie on both sides of the true line. A narrower bell finds it without cutting its bends.
        pull = weights**4 * forces[near].clip(0)
        centres[index] += sizes[index] * normal * (pull @ offsets @ normal / (pull.sum() or 1))
        distances = np.linalg.norm(offsets, axis=1)
        for ahead in (along > distances / 2, along < -distances / 2):
            if (candidates := np.flatnonzero(ahead & (distances <= _REACH))).size:
                links.add(tuple(sorted((index, near[candidates[distances[candidates].argmin()]]))))
    pairs = np.array(sorted(links), dtype=int).reshape(-1, 2)
    return centres[pairs], loads[pairs].mean(axis=1)
