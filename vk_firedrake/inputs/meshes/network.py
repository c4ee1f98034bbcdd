"""The plate's outline and the curves inside it, cut where they meet. The plate is about 1 wide."""

from typing import NamedTuple

import numpy as np

from ..circles import SAME, chords, crossings, encloses, incidences, parts, points_on
from ..geometry import Array, Indices, components, point_tree

# The id of a segment that is no part of the outline.
INSIDE = -1
# A vertex that only divides a curve gives way to a junction that is nearer than this part of its next segment.
_CROWDED = 0.45


class Network(NamedTuple):
    """Segments that meet only at their ends. Each has a bulge, and the id of its edge or else ``INSIDE``."""

    points: Array
    segments: Indices
    bulges: Array
    ids: Indices

    @property
    def arcs(self) -> Array:
        """A row (x0, y0, x1, y1, bulge) for each segment."""
        return np.column_stack([self.points[self.segments].reshape(-1, 4), self.bulges])

    def only(self, chosen: np.ndarray) -> "Network":
        """Return the network with only some of its segments."""
        return Network(self.points, self.segments[chosen], self.bulges[chosen], self.ids[chosen])


def cut_network(outline: Array, ids: Indices, curves: Array, points: Array) -> Network:
    """Return the outline and what lies inside it of the curves, with vertices at their crossings and at the points."""
    arcs, ids = np.vstack([outline, curves]), np.append(ids, np.full(len(curves), INSIDE))
    middles, reaches = (arcs[:, :2] + arcs[:, 2:4]) / 2, chords(arcs) / 2 + SAME
    candidates = [arcs[:, :4].reshape(-1, 2), points]
    for index in range(len(outline), len(arcs)):
        near = np.linalg.norm(middles[:index] - middles[index], axis=1) <= reaches[:index] + reaches[index]
        candidates.append(crossings(arcs[:index][near], np.tile(arcs[index], (near.sum(), 1)), SAME))
    found = np.vstack(candidates)
    clusters = components(len(found), point_tree(found).query_pairs(4 * SAME, output_type="ndarray"))
    vertices = found[np.sort(np.unique(clusters, return_index=True)[1])]

    arc, vertex, parameters = incidences(arcs, vertices, 5 * SAME)
    order = np.lexsort((parameters, arc))
    arc, vertex, parameters = arc[order], vertex[order], parameters[order]
    first = np.flatnonzero(arc[:-1] == arc[1:])
    pieces = parts(arcs[arc[first]], parameters[first], parameters[first + 1])
    network = Network(vertices, np.column_stack([vertex[first], vertex[first + 1]]), pieces[:, 4], ids[arc[first]])
    # Of pieces that coincide the first is kept, and the outline's come first.
    apexes = points_on(pieces, 0.0)
    is_kept = (network.ids != INSIDE) | encloses(outline, apexes)
    is_kept[point_tree(apexes).query_pairs(10 * SAME, output_type="ndarray")[:, 1]] = False
    return network.only(is_kept)


def simplified(network: Network, outline: Array, curves: Array, kept: Array) -> Network:
    """Remove the vertices that only divide a line or a circle, if cutting made them or if they crowd a junction.

    The ``kept`` points stay, even those that are on no segment.
    """
    points = network.points
    segments = {index: (*ends, bulge) for index, (ends, bulge) in enumerate(zip(*network[1:3], strict=True))}
    meeting: list[set[int]] = [set() for _ in points]
    for index, (start, end, _) in segments.items():
        meeting[start].add(index)
        meeting[end].add(index)
    is_kept, is_on_outline, is_on_curve = (
        _is_among(points, given) for given in (kept, outline[:, :4].reshape(-1, 2), curves[:, :4].reshape(-1, 2))
    )

    def leaving(index: int, vertex: int) -> tuple[int, float]:
        start, end, bulge = segments[index]
        return (end, bulge) if start == vertex else (start, -bulge)

    def bridge(vertex: int) -> tuple[int, int, float] | None:
        """Return the one segment that could take the place of the two at a vertex."""
        if is_kept[vertex] or len(meeting[vertex]) != 2 or len(set(network.ids[list(meeting[vertex])])) > 1:
            return None
        (before, back), (after, ahead) = (leaving(index, vertex) for index in sorted(meeting[vertex]))
        bulge = np.tan(np.arctan(ahead) - np.arctan(back))
        joined = np.array([[*points[before], *points[after], bulge]])
        apexes = points_on(
            np.array([[*points[vertex], *points[end], b] for end, b in ((before, back), (after, ahead))]), 0
        )
        is_one_curve = before != after and len(incidences(joined, apexes, 10 * SAME)[0]) == 2
        return (before, after, bulge) if is_one_curve and abs(bulge) < 0.5 else None

    def remove(vertex: int, joined: tuple[int, int, float]) -> None:
        first, second = sorted(meeting[vertex])
        meeting[joined[1]] ^= {first, second}
        meeting[vertex], segments[first] = set(), joined
        del segments[second]

    for vertex, around in enumerate(meeting):
        is_inside = all(network.ids[index] == INSIDE for index in around)
        if not (is_on_curve if is_inside else is_on_outline)[vertex] and (joined := bridge(vertex)):
            remove(vertex, joined)
    junctions = [vertex for vertex, around in enumerate(meeting) if around and (len(around) != 2 or not bridge(vertex))]
    for junction in junctions:
        if is_on_outline[junction] and len(meeting[junction]) == 2:
            continue
        for vertex in [leaving(index, junction)[0] for index in sorted(meeting[junction])]:
            if joined := bridge(vertex):
                near, far = (np.linalg.norm(points[end] - points[vertex]) for end in joined[:2])
                if (near < _CROWDED * far) if joined[0] == junction else (far < _CROWDED * near):
                    remove(vertex, joined)

    used = np.flatnonzero(is_kept | np.array([len(around) > 0 for around in meeting]))
    rows = np.array(list(segments.values()))
    return Network(
        points[used], np.searchsorted(used, rows[:, :2].astype(int)), rows[:, 2], network.ids[list(segments)]
    )


def _is_among(points: Array, others: Array) -> np.ndarray:
    if not len(others):
        return np.zeros(len(points), dtype=bool)
    return point_tree(others).query(points)[0] <= 5 * SAME


def corner_angles(network: Network) -> Array:
    """Return, for each vertex, the smallest angle between the tangents of two of its segments."""
    arcs = network.arcs
    directions = np.arctan2(arcs[:, 3] - arcs[:, 1], arcs[:, 2] - arcs[:, 0])
    turns = 2 * np.arctan(network.bulges)
    tangents = np.column_stack([directions + turns, directions + np.pi - turns]).ravel() % (2 * np.pi)
    vertices, smallest = network.segments.ravel(), np.full(len(network.points), 2 * np.pi)
    vertices, tangents = np.tile(vertices, 2), np.append(tangents, tangents + 2 * np.pi)
    order = np.lexsort((tangents, vertices))
    vertices, gaps = vertices[order], np.diff(tangents[order])
    same = vertices[1:] == vertices[:-1]
    np.minimum.at(smallest, vertices[1:][same], gaps[same])
    return smallest
