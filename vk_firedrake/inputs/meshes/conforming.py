"""Well-shaped triangles whose edges follow a network of segments and arcs, by Ruppert's refinement."""

import numpy as np
from scipy.spatial import Delaunay

from ...errors import InputError
from ..circles import ARCS_PER_CIRCLE, chords, encloses, nearest_on, parts, points_on
from ..geometry import Array, Indices, areas, circumcentres, edge_keys, edges_of, point_tree, side_lengths
from .network import INSIDE, Network, corner_angles

# A cell with a smaller angle is refined. A higher limit gives better cells but more of them, and may never be met.
_MIN_ANGLE = np.radians(27)
# Where two curves meet at a smaller angle, no cell between them is sound.
_CUSP = np.radians(8)
# Refinement cannot mend the thin cells in a corner that is sharper than this, so they are left.
_SHARP = np.radians(59)
# Arcs are split until they bulge no more than those of a whole circle do, with a little room for rounding.
MOST_BULGE = 1.02 * np.tan(np.pi / 2 / ARCS_PER_CIRCLE)
# A frame keeps collinear points off the convex hull, where Qhull would join them in flat cells.
_FRAME = np.array([[-3.1, -3.2], [3.3, -3.0], [3.0, 3.4], [-3.2, 3.1]])


class CannotFollow(InputError):
    """No sound mesh follows the curves, for a ``reason`` that is met at a ``point``."""

    def __init__(self, reason: str, point: Array) -> None:
        super().__init__(reason, point)
        self.reason, self.point = reason, point


def conforming_mesh(network: Network, seeds: Array, largest_area: float, most_vertices: int) -> tuple[Network, Indices]:
    """Return the network with further points, and the anticlockwise cells inside its outline.

    The ``seeds`` are points inside the plate that become vertices, unless they are in the way.
    """
    angles = corner_angles(network)
    is_on_curve = np.isin(np.arange(len(angles)), network.segments[network.ids == INSIDE])
    for point in network.points[(angles < _CUSP) & is_on_curve][:1]:
        raise CannotFollow("it touches the outline or another curve at too small an angle", point)
    mesher = _Mesher(network, angles < _SHARP)
    while (is_long := np.abs(mesher.bulges) > MOST_BULGE * np.where(mesher.ids == INSIDE, 1, 1.5)).any():
        mesher.split(is_long)
    mesher.add_seeds(seeds)
    while len(mesher.points) <= most_vertices:
        cells = mesher.cells()
        if cells is not None and not mesher.improve(cells, largest_area):
            mesher.smooth(cells)
            return mesher.network, cells
    raise mesher.too_fine()


class _Mesher:
    def __init__(self, network: Network, is_sharp: np.ndarray) -> None:
        self.points, self.segments, self.bulges, self.ids = network
        self._given, self._sharp = len(self.points), np.flatnonzero(is_sharp)

    @property
    def network(self) -> Network:
        return Network(self.points, self.segments, self.bulges, self.ids)

    def too_fine(self) -> CannotFollow:
        arcs = self.network.arcs
        return CannotFollow("it passes too close to the outline or to another curve", arcs[chords(arcs).argmin(), :2])

    def add_seeds(self, seeds: Array) -> None:
        if not len(seeds):
            return
        arcs = self.network.arcs
        spacing = point_tree(np.vstack([seeds, arcs[self.ids != INSIDE, :2]])).query(seeds, 2)[0][:, 1]
        is_clear = point_tree(self.points).query(seeds)[0] > 0.6 * spacing
        for arc, chord in zip(arcs[self.ids == INSIDE], chords(arcs[self.ids == INSIDE]), strict=True):
            is_clear &= nearest_on(arc, seeds)[1] > 0.55 * np.maximum(spacing, np.minimum(chord, 1.3 * spacing))
        self.points = np.vstack([self.points, seeds[is_clear]])

    def cells(self) -> Indices | None:
        """Return the cells inside the outline, or else split the segments that no sound cell lies beside."""
        # Rounding lets the same plate in other units break its ties in the same way.
        delaunay = Delaunay(np.vstack([self.points.round(9), _FRAME]))
        if len(delaunay.coplanar):
            raise self.too_fine()
        cells, keys = delaunay.simplices.astype(np.int64), edge_keys(self.segments)
        faulty = ~np.isin(keys, edge_keys(edges_of(cells)))
        if not faulty.any():
            outline = self.network.arcs[self.ids != INSIDE] * [1, 1, 1, 1, 0]
            cells = cells[encloses(outline, delaunay.points[cells].mean(axis=1))]
            cells = np.where(areas(self.points[cells])[:, None] > 0, cells, cells[:, ::-1])
            squares = side_lengths(self.points[cells]) ** 2
            faces_obtuse = (2 * squares > 1.15 * squares.sum(axis=1, keepdims=True)).ravel()
            faulty = np.isin(keys, edge_keys(edges_of(cells)[faces_obtuse | self._is_folded(cells).ravel()]))
        if faulty.any():
            self.split(faulty)
            return None
        return cells

    def _is_folded(self, cells: Indices) -> np.ndarray:
        """Return which sides of the cells stand for an arc that would take up too much of an angle."""
        keys, edges = edge_keys(self.segments), edges_of(cells)
        order = np.argsort(keys)
        segment = order[np.searchsorted(keys[order], edge_keys(edges)).clip(max=len(keys) - 1)]
        # The inside of an anticlockwise cell is to the left of its sides.
        inwards = np.where(self.segments[segment, 0] == edges[:, 0], 1, -1) * (keys[segment] == edge_keys(edges))
        turns = (2 * np.arctan(self.bulges[segment]) * inwards).reshape(-1, 3)
        angles = _angles(self.points[cells])
        return turns > 0.36 * np.minimum(angles, np.roll(angles, -1, axis=1))

    def improve(self, cells: Indices, largest_area: float) -> bool:
        """Insert the circumcentres of thin or large cells, and return whether there were any."""
        centres, radii = circumcentres(self.points[cells])
        lengths = side_lengths(self.points[cells])
        shortest = edges_of(cells)[3 * np.arange(len(cells)) + lengths.argmin(axis=1)]
        is_thin = (lengths.min(axis=1) < 2 * radii * np.sin(_MIN_ANGLE)) & ~self._spans_sharp_corner(shortest)
        bad = np.flatnonzero(is_thin | (areas(self.points[cells]) > largest_area))
        if not len(bad):
            return False
        # Centres inserted together must lie outside each other's circles, as if inserted one by one.
        tree, chosen, blocked = point_tree(centres[bad]), [], np.zeros(len(bad), dtype=bool)
        for index in np.argsort(-radii[bad].round(9), kind="stable"):
            if not blocked[index]:
                chosen.append(bad[index])
                blocked[tree.query_ball_point(centres[bad[index]], radii[bad[index]])] = True
        arcs, new = self.network.arcs, centres[chosen]
        near = point_tree(new).query_ball_point((arcs[:, :2] + arcs[:, 2:4]) / 2, 0.499 * chords(arcs))
        is_encroached = np.array([len(found) > 0 for found in near])
        is_refused = np.isin(np.arange(len(new)), [index for found in near for index in found])
        # A cell whose centre is beyond the outline has its longest side there.
        is_outside = ~is_refused & ~encloses(arcs[self.ids != INSIDE], new)
        if is_outside.any():
            is_encroached[point_tree(points_on(arcs, 0.0)).query(new[is_outside])[1]] = True
        self.points = np.vstack([self.points, new[~is_refused & ~is_outside]])
        self.split(is_encroached)
        return True

    def _spans_sharp_corner(self, edges: Indices) -> np.ndarray:
        """Return which edges join the two sides of a sharp corner, where no refinement helps."""
        spans = np.zeros(len(edges), dtype=bool)
        for corner in self.points[self._sharp]:
            first, second = np.linalg.norm(self.points[edges] - corner, axis=2).T
            apart = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
            spans |= (np.abs(first - second) < 0.05 * first) & (apart > 0.8 * _CUSP * first) & (apart < first)
        is_across = np.isin(edges, self.segments).all(axis=1) & ~np.isin(edge_keys(edges), edge_keys(self.segments))
        return spans & is_across

    def split(self, chosen: np.ndarray) -> None:
        arcs, (start, end) = self.network.arcs[chosen], self.segments[chosen].T
        # Cuts at powers of two from a sharp corner match on its two sides, which ends their rivalry.
        shell = 2.0 ** np.round(np.log2(chords(arcs) / 2)) / chords(arcs)
        is_sharp = np.isin(self.segments[chosen], self._sharp).astype(int)
        middle, ones = (is_sharp[:, 0] - is_sharp[:, 1]) * (2 * shell - 1), np.ones(len(arcs))
        new = len(self.points) + np.arange(len(arcs))
        self.points = np.vstack([self.points, points_on(arcs, middle)])
        halves = [np.column_stack([start, new]), np.column_stack([new, end])]
        self.segments = np.vstack([self.segments[~chosen], *halves])
        bulges = [parts(arcs, *ends)[:, 4] for ends in ((-ones, middle), (middle, ones))]
        self.bulges = np.concatenate([self.bulges[~chosen], *bulges])
        self.ids = np.concatenate([self.ids[~chosen], self.ids[chosen], self.ids[chosen]])

    def smooth(self, cells: Indices) -> None:
        """Move each free vertex towards the middle of its neighbours, where that spoils none of its cells."""
        is_free = np.arange(len(self.points)) >= self._given
        is_free[self.segments] = False
        counts = np.maximum(np.bincount(cells.ravel(), minlength=len(self.points)), 1)[:, None]
        for _ in range(5):
            before, sums = self.points, np.zeros_like(self.points)
            np.add.at(sums, cells, before[cells].mean(axis=1, keepdims=True))
            needed = np.minimum(_angles(before[cells]).min(axis=1), np.radians(36)) - 1e-9
            moves = is_free.copy()
            while True:
                self.points = np.where(moves[:, None], sums / counts, before)
                is_spoilt = (_angles(self.points[cells]).min(axis=1) < needed) | self._is_folded(cells).any(axis=1)
                if not moves[cells[is_spoilt]].any():
                    break
                moves[cells[is_spoilt]] = False


def _angles(corners: Array) -> Array:
    """Return the angle at each corner of each cell, which is negative if the cell is clockwise."""
    after, before = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    return np.arctan2(2 * areas(corners)[:, None], (after * before).sum(axis=2))
