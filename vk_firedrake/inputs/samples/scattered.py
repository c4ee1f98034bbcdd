"""Linear interpolation on the Delaunay triangulation of scattered samples."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, Delaunay, KDTree

from ..geometry import Array, circumcentres, cross

# Up to so many samples are triangulated all at once, since that is quick and serves every later call.
_SMALL = 20_000
# Qhull is quicker, point for point, on small sets.
_BATCH = 2000
# A slight shear picks the same diagonal in every rectangle of samples, whichever rank triangulates it.
_SHEAR = np.array([[1.0, 0.0], [0.00137, 1.00071]])


class Scattered:
    """The piecewise linear function through distinct samples that span an area.

    Triangulating a million points takes far longer than reading them, and a mesh meets few of the
    triangles. So a large set is triangulated only near the points asked for, and a triangle is accepted
    when no sample lies inside its circumcircle, which makes it a triangle of the whole set.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._origin = points.mean(axis=0)
        self._scale = float(np.ptp(points, axis=0).max())
        self._points = self._local(points)
        # Interpolating only the departure from a plane keeps planes exact in slivers and at the rim.
        basis = np.column_stack([self._points, np.ones(len(points))])
        self._plane = np.linalg.lstsq(basis, values, rcond=None)[0]
        self._residuals = values - basis @ self._plane
        self._tree = KDTree(self._points, balanced_tree=False)
        hull = ConvexHull(self._points)
        angles = np.arctan2(*self._points[hull.vertices].T[::-1])
        self._rim, self._angles = hull.vertices[np.argsort(angles)], np.sort(angles)
        #: The distance between samples if they were spread evenly.
        self.spacing = self._scale * float(np.sqrt(hull.volume / len(points)))
        self._line_the_rim()

    def _line_the_rim(self) -> None:
        """Carry samples that lie just inside a long side of the hull out to it, along their local slope.

        Otherwise values on that side would come from its two ends, however near other samples are.
        """
        points, spacing = self._points, self.spacing / self._scale
        starts = points[self._rim]
        sides = np.roll(starts, -1, axis=0) - starts
        lengths = np.linalg.norm(sides, axis=1)
        counts = np.where(lengths > 4 * spacing, np.minimum(lengths / spacing, 1e4), 0).astype(int)
        side = np.repeat(np.arange(len(sides)), counts)
        if not len(side):
            return
        fractions = np.concatenate([(np.arange(count) + 0.5) / count for count in counts[counts > 0]])
        nearest = self._tree.query(starts[side] + fractions[:, None] * sides[side])[1]
        side, nearest = np.unique([side, nearest], axis=1)
        fractions = np.sum((points[nearest] - starts[side]) * sides[side], axis=1) / lengths[side] ** 2
        feet = starts[side] + fractions[:, None] * sides[side]
        depths = np.linalg.norm(feet - points[nearest], axis=1)
        keep = (abs(fractions - 0.5) < 0.5 - 1e-6) & (depths > 1e-11) & (depths < 3 * spacing)
        if not keep.any():
            return
        feet, nearest = feet[keep], nearest[keep]
        around = self._tree.query(points[nearest], min(12, len(points)))[1]
        rises = self._residuals[around] - self._residuals[nearest, None]
        arms, steps = points[around] - points[nearest, None], feet - points[nearest]
        inverses = np.linalg.pinv(arms, rcond=0.05)
        carried = self._residuals[nearest] + np.sum((inverses @ rises[..., None])[..., 0] * steps, axis=1)
        # Neighbours on one scan line say nothing of the slope across it.
        across = steps - (inverses @ arms @ steps[..., None])[..., 0]
        known = np.linalg.norm(across, axis=1) < 0.1 * np.linalg.norm(steps, axis=1)
        self._points, self._residuals = np.vstack([points, feet[known]]), np.append(self._residuals, carried[known])
        self._tree = KDTree(self._points, balanced_tree=False)

    def excess(self, points: Array) -> Array:
        """Return how far outside the samples' convex hull each point is; negative inside."""
        height, rim = self._heights(self._local(points))
        return self._scale * (height - rim)

    def gap(self, points: Array) -> Array:
        """Return the distance from each point to the nearest sample."""
        return self._scale * self._tree.query(self._local(points))[0]

    def __call__(self, points: Array) -> Array:
        """Return the values at points inside the hull, or very near it."""
        local = self._local(points)
        values = local @ self._plane[:2] + self._plane[2]
        height, rim = self._heights(local)
        rim = rim * (1 - 1e-12)
        local *= (rim / np.maximum(height, rim))[:, None]
        # The search walks from each point to the next, so order them in strips.
        order = np.lexsort((local[:, 0], np.floor(local[:, 1] * np.sqrt(len(local)))))
        # Near a tenth of the samples, triangulating them all once costs no more, and later calls are then cheap.
        whole = "_whole" in vars(self) or len(self._points) <= max(_SMALL, 10 * len(local))
        for batch in np.array_split(order, 1 if whole else 1 + len(order) // _BATCH):
            values[batch] += self._interpolate(local[batch], whole)
        return values

    def _interpolate(self, local: Array, whole: bool) -> Array:
        values, todo = np.zeros(len(local)), np.arange(len(local))
        chosen, neighbours = self._rim, 6
        while len(todo):
            if whole or neighbours * len(todo) > len(self._points):
                cells, weights = self._locate(self._whole, local[todo])
                values[todo] = np.sum(weights * self._residuals[cells], axis=1)
                break
            chosen = np.union1d(chosen, self._tree.query(local[todo], neighbours)[1])
            cells, weights = self._locate(Delaunay(self._points[chosen]), local[todo])
            cells = chosen[cells]
            centres, radii = circumcentres(self._points[cells])
            distances, nearest = self._tree.query(centres)
            done = (distances >= radii * (1 - 1e-10)) | (weights.max(axis=1) > 1 - 1e-12)
            values[todo[done]] = np.sum(weights[done] * self._residuals[cells[done]], axis=1)
            chosen = np.union1d(self._rim, np.append(cells[~done], nearest[~done]))
            todo, neighbours = todo[~done], 2 * neighbours
        return values

    @cached_property
    def _whole(self) -> Delaunay:
        return Delaunay(self._points)

    def _local(self, points: Array) -> Array:
        return (points - self._origin) / self._scale @ _SHEAR

    def _heights(self, local: Array) -> tuple[Array, Array]:
        """Return the distances of the points, and of the sides facing them, along those sides' normals."""
        sector = np.searchsorted(self._angles, np.arctan2(local[:, 1], local[:, 0])) % len(self._rim)
        start = self._points[self._rim[sector - 1]]
        side = self._points[self._rim[sector]] - start
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        return cross(local, side), cross(start, side)

    @staticmethod
    def _locate(triangulation: Delaunay, local: Array) -> tuple[NDArray, Array]:
        """Return the corners of the triangle about each point, and the point's weights in it."""
        found = triangulation.find_simplex(local, tol=1e-10)
        # Rounding can lose a point among the slivers along a straight side; step inwards until it is found.
        for step in 10.0 ** np.arange(-11, 1):
            if not (lost := found < 0).any():
                break
            local[lost] *= 1 - step
            found[lost] = triangulation.find_simplex(local[lost], tol=1e-10)
        cells = triangulation.simplices[found]
        arms = triangulation.points[cells] - local[:, None]
        weights = cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1)).clip(0) + 1e-300
        return cells, weights / weights.sum(axis=1, keepdims=True)
