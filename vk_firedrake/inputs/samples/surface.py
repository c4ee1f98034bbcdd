"""The surface through a file's samples, and how far it may be carried beyond them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import RegularGridInterpolator

from ...errors import InputError, warn
from ..geometry import Array, place
from ..units import with_prefix
from .rim import Rim
from .scan import Scan
from .scattered import Scattered

# As a fraction of the samples' narrower span. An edge exclusion of 3 mm on a two-inch wafer is 7%.
MAX_EXTENSION = 0.08
# Samples that are this many times as wide as the plate suggest a wrong unit.
_FAR_WIDER = 50


class Gap(NamedTuple):
    """How far a point is from the samples."""

    distance: float = 0.0
    point: tuple[float, ...] = ()


class Coverage(NamedTuple):
    """The points that lie farthest outside the samples and deepest in a hole, and the corners of the box of all."""

    beyond: Gap = Gap()
    hole: Gap = Gap()
    corners: tuple[Array, ...] = ()


class Samples:
    """A function of x and y given by samples, from :func:`read_samples`.

    Attributes
    ----------
    path : pathlib.Path
        The file that was read.
    count : int
        The number of samples.
    gridded : bool
        Whether the samples fill a rectangular grid.
    """

    def __init__(self, scan: Scan, dimension: str, to_si: bool) -> None:
        self.path, self.count = scan.source.path, len(scan.rows)
        self._in_si = to_si
        factors = scan.factors(dimension, to_si)
        self._points, self._values = points, values = scan.rows[:, :2] * factors[:2], scan.rows[:, 2] * factors[2]
        self._lower, self._upper = points.min(axis=0), points.max(axis=0)
        self._spans = self._upper - self._lower
        if self._spans.min() < 1e-8 * self._spans.max():
            raise InputError(f"{self.path} has all its points on one line, once converted. Check its units.")
        rounding = min(_rounding(scan.rows[:, :2]) * factors[:2].max(), 1e-3 * self._spans.max())
        self._tolerance = rounding + scan.margin * self._spans.max()
        self._noted_distance, self._noted_hole, self._compared_widths = 0.0, False, False
        xs, ys = np.unique(points[:, 0]), np.unique(points[:, 1])
        self.gridded = len(xs) * len(ys) == len(points)
        if self.gridded:
            grid = values[np.lexsort((points[:, 1], points[:, 0]))].reshape(len(xs), len(ys))
            self._grid = RegularGridInterpolator((xs, ys), grid, bounds_error=False, fill_value=None)
        else:
            self._scattered = Scattered(points, values)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the values at some points, with a note if any is far from the samples."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        if x.size == 0:
            return np.zeros(x.shape)
        points = np.column_stack([x.ravel(), y.ravel()])
        values = self.values(points)
        self._note_gaps([self.gaps(points)])
        return values.reshape(x.shape)

    def __str__(self) -> str:
        return str(self.path)

    def values(self, points: Array) -> Array:
        """Return the values at points, or raise :class:`InputError` if one is well outside the samples."""
        interpolate = self._grid if self.gridded else self._scattered
        outside, feet = self._feet(points)
        gap = _widest(points, np.linalg.norm(points - feet, axis=1))
        if gap.distance > MAX_EXTENSION * self._spans.min() + self._tolerance:
            raise self._uncovered(gap)
        values = interpolate(feet)
        if outside.any():
            values[outside] += self._rim.rise(feet[outside], points[outside])
        return values

    def gaps(self, points: Array) -> Coverage:
        """Return how well the samples cover some points."""
        if not len(points):
            return Coverage()
        outside, feet = self._feet(points)
        hole = Gap() if self.gridded else _widest(points[~outside], self._scattered.gap(points[~outside]))
        beyond = _widest(points, np.linalg.norm(points - feet, axis=1))
        return Coverage(beyond, hole, (points.min(axis=0), points.max(axis=0)))

    def note(self, found: Sequence[Coverage]) -> None:
        """Tell of samples that do not suit the plate, given how they cover each rank's points of it."""
        self._note_gaps(found)
        corners = [corner for coverage in found for corner in coverage.corners]
        spans = np.ptp(corners, axis=0) if corners else np.zeros(2)
        # Points along one edge do not show how large the plate is.
        if self._compared_widths or spans.min() <= 1e-6 * spans.max():
            return
        self._compared_widths = True
        if self._spans.max() > _FAR_WIDER * spans.max():
            warn(
                f"the samples in {self.path} span {self._length(self._spans.max())}, which is "
                f"{self._spans.max() / spans.max():,.0f} times the plate's {self._length(spans.max())}. "
                "Check the units of their x and y."
            )

    def _note_gaps(self, found: Sequence[Coverage]) -> None:
        """Tell of the widest of the gaps that the ranks found, unless one nearly as wide has been told of."""
        beyond, hole = max(each.beyond for each in found), max(each.hole for each in found)
        # Both coordinates of a sample on a slanted side are rounded.
        if beyond.distance > max(1.5 * self._tolerance, 1.2 * self._noted_distance):
            self._noted_distance = beyond.distance
            warn(
                f"the samples in {self.path} stop up to {self._length(beyond.distance)} short of the plate's edge, "
                f"at {place(beyond.point)}; they are extended along their local slope."
            )
        if self.gridded or self._noted_hole:
            return
        if hole.distance > max(3 * self._scattered.spacing, 0.03 * self._spans.max()):
            self._noted_hole = True
            warn(
                f"{self.path} has no sample within {self._length(hole.distance)} of {place(hole.point)}; "
                "the gap is bridged with flat triangles."
            )

    @cached_property
    def _rim(self) -> Rim:
        return Rim(self._points, self._values)

    def _feet(self, points: Array) -> tuple[NDArray[np.bool_], Array]:
        """Return which points are outside the samples, and the points with those moved to the samples' edge."""
        if self.gridded:
            # A grid's outer cells reach over rounding errors, and over their own pixels.
            outside = np.maximum(self._lower - points, points - self._upper).max(axis=1) > self._tolerance
        else:
            outside = self._scattered.excess(points) > 1e-9 * self._spans.max()
        feet = points.copy()
        if outside.any():
            feet[outside] = self._rim.feet(points[outside])
        return outside, feet

    def _length(self, distance: float) -> str:
        size, name = with_prefix(distance, "length") if self._in_si else (1.0, "")
        return f"{distance / size:.3g} {name}".strip()

    def _uncovered(self, gap: Gap) -> InputError:
        (x0, y0), (x1, y1) = self._lower, self._upper
        inside = ((self._lower <= gap.point) & (gap.point <= self._upper)).all()
        remark = ", but leave out that part of this rectangle" if inside else ""
        return InputError(
            f"the samples in {self.path} do not cover the point {place(gap.point)} of the plate, and "
            f"{self._length(gap.distance)} is too far to extend them. They span x from {x0:.7g} to {x1:.7g} and y "
            f"from {y0:.7g} to {y1:.7g}{' m' * self._in_si}{remark}. "
            "Add samples out to the plate's edge, or check the units, the origin and the plate's size."
        )


def _widest(points: Array, distances: Array) -> Gap:
    return Gap(float(distances.max()), tuple(points[np.argmax(distances)].tolist())) if len(points) else Gap()


def _rounding(points: Array) -> float:
    """Return half a unit in the last digit to which the largest coordinates seem to be printed."""
    some = points[np.random.default_rng(0).integers(len(points), size=500)].ravel()
    largest = np.abs(points).max()
    digits = next(n for n in range(17) if all(float(f"{value:.{n}e}") == value for value in some))
    rounding = 0.5 * 10.0 ** (np.floor(np.log10(largest)) - digits)
    # Short numbers such as 0.4 are exact rather than rounded; long ones may have been single precision.
    return float(max(rounding, 2e-7 * largest))
