"""Coarse, well-shaped triangulations of simple polygons, by Ruppert's refinement of SciPy's Delaunay."""

import re
from typing import Any

import numpy as np
from matplotlib.path import Path
from scipy.spatial import Delaunay

from ...errors import InputError
from ..geometry import (
    Array,
    Indices,
    areas,
    circumcentres,
    cross,
    edge_keys,
    edges_of,
    find_contact,
    place,
    point_tree,
    side_lengths,
)
from .triangulation import Triangulation, label

# Our mesher triangulates all points anew in each round, so larger polygons and meshes are left to Gmsh.
MAX_CORNERS = 1000
MAX_VERTICES = 10_000
# A cell with a smaller angle is refined. A higher limit gives better cells but more of them, and may never be met.
_MIN_ANGLE = np.radians(25)
_EXAMPLE = "polygon:0,0;2,0;1,1.5"


def parse_corners(text: str) -> list[list[float]]:
    """Return the corners in text such as ``0,0; 2,0; 1,1.5`` or ``(0, 0), (2, 0), (1, 1.5)``."""
    text = text.replace("−", "-")
    if re.search(r"[;()\[\]\n]", text):
        parts = re.split(r"[;()\[\]\n]", text)
    else:
        parts = re.sub(r"\s*,\s*", ",", text).split() if re.search(r"[\d.]\s+[-+.\d]", text) else [text]
        # Pairs in the style of "0 0, 2 0, 1 1.5".
        parts = text.split(",") if "," not in parts[0] else parts
    corners: list[list[float]] = []
    for part in filter(None, (part.strip(", \t\r") for part in parts)):
        try:
            x, y = map(float, re.split(r"\s*,\s*|\s+", part))
        except ValueError:
            raise InputError(
                f"corner {len(corners) + 1} of the polygon is {part[:40]!r}, which is not two numbers. "
                f"Write x,y with decimal points, and semicolons between corners: {_EXAMPLE}"
            ) from None
        corners.append([x, y])
    return corners


def triangulate(corners: Any) -> Triangulation:
    """Triangulate a simple polygon. Side n runs from corner n to the next, and has the id n."""
    corners = _checked(corners)
    origin, scale = corners.mean(axis=0), np.ptp(corners, axis=0).max()
    mesher = _Mesher((corners - origin) / scale)
    cells = mesher.refine()
    points = mesher.points * scale + origin
    points[: len(corners)] = corners
    groups = {side + 1: mesher.segments[mesher.sides == side] for side in range(len(corners))}
    plate = label(points, cells, groups, {number: f"side{number}" for number in groups})
    return plate._replace(markers={f"side{number}": (number,) for number in groups})


def _ring(count: int) -> Indices:
    return np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])


def _checked(given: Any) -> Array:
    try:
        corners = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        corners = np.zeros(1)
    if corners.size and (corners.ndim != 2 or corners.shape[1] != 2 or not (np.abs(corners) < 1e100).all()):
        raise InputError("a polygon's corners must be pairs of finite numbers: [[0, 0], [2, 0], [1, 1.5]].")
    tolerance = 1e-9 * np.ptp(corners, axis=0).max() if corners.size else 0
    if corners.size and np.linalg.norm(corners[0] - corners[-1]) <= tolerance:
        corners = corners[:-1]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise InputError(
            f"the polygon has {len(corners)} corner(s). Give 3 to {MAX_CORNERS}, as in {_EXAMPLE}, or use a mesh file."
        )
    for i in np.flatnonzero(side_lengths(corners[None])[0] <= tolerance)[:1]:
        raise InputError(f"the polygon repeats corner {i + 1}, {place(corners[i])}. Give each corner once.")
    if contact := find_contact(corners, _ring(len(corners)), 1e-7):
        kind, where, *sides = contact
        raise InputError(
            f"sides {min(sides) + 1} and {max(sides) + 1} of the polygon {kind} at {place(where)}. "
            "List the corners in order around an outline that does not meet itself."
        )
    return corners


class _Mesher:
    """Points, and the segments into which they cut the sides of a polygon of unit width."""

    def __init__(self, corners: Array) -> None:
        self.corners = self.points = corners
        self.segments = _ring(len(corners))
        self.sides = np.arange(len(corners))
        self.outline = Path(np.vstack([corners, corners[:1]]), closed=True)
        area = cross(corners, np.roll(corners, -1, axis=0)).sum() / 2
        # Small enough that even a triangle is cut up, so that a clamped plate can move.
        self.max_radius = 0.36 * np.sqrt(abs(area))
        ahead, behind = np.roll(corners, -1, axis=0) - corners, np.roll(corners, 1, axis=0) - corners
        angles = np.arctan2(np.sign(area) * cross(ahead, behind), np.sum(ahead * behind, axis=1))
        self.sharp = (angles > 0) & (angles < np.radians(59))

    def refine(self) -> Indices:
        """Add points until the triangles inside the polygon are good, and return those."""
        # A frame keeps collinear points off the convex hull, where Qhull would join them in flat cells.
        frame = 3.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        for _ in range(500):
            if len(self.points) > MAX_VERTICES:
                break
            delaunay = Delaunay(np.vstack([self.points, frame]))
            if len(delaunay.coplanar):
                break
            cells = delaunay.simplices.astype(np.int64)
            keys = edge_keys(self.segments)
            if (missing := ~np.isin(keys, edge_keys(edges_of(cells)))).any():
                self._split(missing)
                continue
            cells = cells[self.outline.contains_points(delaunay.points[cells].mean(axis=1))]
            squares = side_lengths(self.points[cells]) ** 2
            faces_obtuse = (2 * squares > squares.sum(axis=1, keepdims=True) * (1 + 1e-9)).ravel()
            if (encroached := np.isin(keys, edge_keys(edges_of(cells)[faces_obtuse]))).any():
                self._split(encroached)
            elif not self._improve(cells):
                return np.where(areas(self.points[cells])[:, None] > 0, cells, cells[:, ::-1])
        raise InputError(
            "the polygon is too slender, or has too fine a detail, for a coarse mesh of at most "
            f"{MAX_VERTICES} vertices. Simplify it, or mesh it with Gmsh and give the mesh file."
        )

    def _improve(self, cells: Indices) -> bool:
        """Insert the circumcentres of bad triangles; return whether there were any."""
        centres, radii = circumcentres(self.points[cells])
        lengths = side_lengths(self.points[cells])
        thin = lengths.min(axis=1) < 2 * radii * np.sin(_MIN_ANGLE)
        shortest = edges_of(cells)[3 * np.arange(len(cells)) + lengths.argmin(axis=1)]
        bad = np.flatnonzero((thin & ~self._spans_sharp_corner(shortest)) | (radii > self.max_radius))
        if not len(bad):
            return False
        # Centres inserted together must lie outside each other's circles, as if inserted one by one.
        tree, chosen, blocked = point_tree(centres[bad]), [], np.zeros(len(bad), dtype=bool)
        for i in np.argsort(-radii[bad], kind="stable"):
            if not blocked[i]:
                chosen.append(bad[i])
                blocked[tree.query_ball_point(centres[bad[i]], radii[bad[i]])] = True
        ends = self.points[self.segments]
        near = point_tree(centres[chosen]).query_ball_point(ends.mean(axis=1), side_lengths(ends)[:, 0] * 0.499999)
        refused = [index for found in near for index in found]
        self.points = np.vstack([self.points, np.delete(centres[chosen], refused, axis=0)])
        self._split(np.array([len(found) > 0 for found in near]))
        return True

    def _spans_sharp_corner(self, edges: Indices) -> Any:
        """Return which edges join the two sides of a sharp corner, where no refinement helps."""
        count = len(self.corners)
        side = np.full(len(self.points), -1)
        side[self.segments[:, 0]] = self.sides
        result = np.zeros(len(edges), dtype=bool)
        for a, b in (edges.T, edges.T[::-1]):
            apex = (side[a] + 1) % count
            on_next = (side[b] == apex) | (b == (apex + 1) % count)
            result |= (side[a] >= 0) & self.sharp[apex] & on_next & (b != apex)
        return result

    def _split(self, which: Any) -> None:
        a, b = self.segments[which].T
        along = self.points[b] - self.points[a]
        length = np.linalg.norm(along, axis=1)
        # Cuts at powers of two from a sharp corner match on its two sides, which ends their rivalry.
        shell = 2.0 ** np.round(np.log2(length / 2)) / length
        sharp = np.zeros(len(self.points), dtype=bool)
        ahead, behind = (np.roll(self.corners, step, axis=0) - self.corners for step in (-1, 1))
        sharp[: len(self.corners)] = np.sum(ahead * behind, axis=1) > 0.01 * np.abs(cross(ahead, behind))
        fraction = np.where(sharp[a] == sharp[b], 0.5, np.where(sharp[a], shell, 1 - shell))
        new = len(self.points) + np.arange(len(a))
        self.points = np.vstack([self.points, self.points[a] + fraction[:, None] * along])
        self.segments = np.vstack([self.segments[~which], np.column_stack([a, new]), np.column_stack([new, b])])
        self.sides = np.concatenate([self.sides[~which], self.sides[which], self.sides[which]])
