"""Carrying a surface a little beyond its samples, along its local slope and curvature."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from ..geometry import Array, point_tree

# Samples are averaged over this many cells across, so that a fit spans more than their noise.
_CELLS = 64
# A local fit takes so many of those means. More would smooth the noise better, but follow the rim's shape less well.
_NEIGHBOURS = 30
# The hull is cut into pieces, so many to its width, so that the nearest end of one shows the nearest piece.
_STATIONS = 4096
# So many points are fitted at a time, to bound the memory.
_BATCH = 4096


class Rim:
    """The samples' convex hull, and quadratics fitted to the samples just inside it.

    The fits' weights fall smoothly to zero, so the extension is continuous along the rim as well as across it.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._origin, self._scale = points.min(axis=0), np.ptp(points, axis=0)
        local = (points - self._origin) / self._scale
        corners = points[ConvexHull(local).vertices]
        # Short pieces, so that the nearest point of the hull is on a piece that ends at the nearest station.
        ends = np.roll(corners, -1, axis=0)
        counts = np.ceil(_STATIONS * np.linalg.norm(ends - corners, axis=1) / self._scale.max()).astype(int)
        sides = zip(corners, ends, counts, strict=True)
        self._stations = point_tree(np.vstack([np.linspace(a, b, count, endpoint=False) for a, b, count in sides]))

        keys = np.round(local * _CELLS).astype(int) @ [_CELLS + 1, 1]
        sizes = np.bincount(keys)
        # Averaging the terms as well as the values keeps quadratics exact.
        sums = np.column_stack([np.bincount(keys, column) for column in (*_terms(local).T, values)])
        means = sums[sizes > 0] / sizes[sizes > 0, None]
        terms, self._shares = means[:, :-1], np.minimum(sizes[sizes > 0] / np.median(sizes[sizes > 0]), 1)
        # Where the neighbours leave a term open, as on a ring or a line, the fit to all the samples supplies it.
        spread = np.linalg.svd(terms, compute_uv=False)
        count = 6 if len(means) >= 6 and spread[-1] > 1e-3 * spread[0] else 3
        self._trend = np.zeros(6)
        self._trend[:count] = np.linalg.lstsq(terms[:, :count], means[:, -1], rcond=None)[0]
        self._residuals = means[:, -1] - terms @ self._trend
        self._tree = point_tree(terms[:, 1:3])

    def feet(self, points: Array) -> Array:
        """Return the nearest point of the hull's boundary to each point."""
        stations = self._stations.data
        nearest = self._stations.query(points)[1]
        feet = stations[nearest]
        for step in (-1, 1):
            start = stations[nearest]
            side = stations[(nearest + step) % len(stations)] - start
            fraction = np.sum((points - start) * side, axis=1) / np.sum(side**2, axis=1)
            other = start + fraction.clip(0, 1)[:, None] * side
            closer = np.sum((other - points) ** 2, axis=1) < np.sum((feet - points) ** 2, axis=1)
            feet[closer] = other[closer]
        return feet

    def rise(self, feet: Array, points: Array) -> Array:
        """Return how much higher the surface is at each point than at its foot on the hull."""
        feet, points = (feet - self._origin) / self._scale, (points - self._origin) / self._scale
        rises = (_terms(points) - _terms(feet)) @ self._trend
        for start in range(0, len(points), _BATCH):
            batch = slice(start, start + _BATCH)
            rises[batch] += self._local_rise(feet[batch], points[batch])
        return rises

    def _local_rise(self, feet: Array, points: Array) -> Array:
        count = min(_NEIGHBOURS, self._tree.n)
        distances, around = self._tree.query(feet, count)
        radii = distances[:, -1:] * (1 if count == _NEIGHBOURS else 1.5)
        weights = self._shares[around] * (1 - (distances / radii) ** 2) ** 2
        terms = _terms((self._tree.data[around] - feet[:, None]) / radii[..., None])
        weighted = (terms * weights[..., None]).transpose(0, 2, 1)
        ridge = np.diag([1e-12, 1e-4, 1e-4, 1e-3, 1e-3, 1e-3])
        fits = np.linalg.solve(weighted @ terms + ridge, weighted @ self._residuals[around, None])[..., 0]
        return np.sum(fits[:, 1:] * _terms((points - feet) / radii)[:, 1:], axis=1)


def _terms(points: Array) -> Array:
    x, y = points[..., 0], points[..., 1]
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)
