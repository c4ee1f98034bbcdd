"""Measured surfaces: files of x, y, z samples, interpolated linearly."""

import io
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from ..errors import InputError, warn
from .geometry import Array, Indices, place
from .scattered import Scattered
from .tables import read_table
from .text import FilePath, read_bytes, read_text

MAX_BYTES = 200_000_000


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

    def __init__(self, path: Path, rows: Array) -> None:
        self.path, self.count = path, len(rows)
        points, values = rows[:, :2], rows[:, 2]
        self._lower, self._upper = points.min(axis=0), points.max(axis=0)
        self._extent = float(np.max(self._upper - self._lower))
        self._tolerance = _rounding(points, self._extent)
        xs, ys = np.unique(points[:, 0]), np.unique(points[:, 1])
        self.gridded = len(xs) * len(ys) == len(rows)
        self._warned = False
        if self.gridded:
            grid = values[np.lexsort((points[:, 1], points[:, 0]))].reshape(len(xs), len(ys))
            self._grid = RegularGridInterpolator((xs, ys), grid, bounds_error=False, fill_value=None)
        else:
            self._scattered = Scattered(points, values)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the values at some points, or raise :class:`InputError` if one is outside the samples."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        if x.size == 0:
            return np.zeros(x.shape)
        points = np.column_stack([x.ravel(), y.ravel()])
        self._check_cover(points, np.maximum(self._lower - points, points - self._upper).max(axis=1), "")
        if self.gridded:
            return self._grid(points).reshape(x.shape)
        # Both coordinates of a sample on a slanted side are rounded.
        excess = self._scattered.excess(points) / 1.5
        self._check_cover(points, excess, ", but leave out that part of this rectangle")
        self._note_gap(points)
        return self._scattered(points).reshape(x.shape)

    def __str__(self) -> str:
        return str(self.path)

    def _check_cover(self, points: Array, excess: Array, remark: str) -> None:
        worst = np.argmax(excess)
        if not excess[worst] <= self._tolerance:
            (x0, y0), (x1, y1) = self._lower, self._upper
            raise InputError(
                f"the samples in {self.path} do not cover the point {place(points[worst])} of the plate. "
                f"They span x from {x0:.7g} to {x1:.7g} and y from {y0:.7g} to {y1:.7g}{remark}. "
                "Add samples out to the plate's edge, or check the units, the origin and the plate's size."
            )

    def _note_gap(self, points: Array) -> None:
        if self._warned:
            return
        gaps = self._scattered.gap(points)
        if gaps.max() > max(3 * self._scattered.spacing, 0.03 * self._extent):
            self._warned = True
            warn(
                f"{self.path} has no sample within {gaps.max():.3g} of {place(points[np.argmax(gaps)])}; "
                "the gap is bridged with flat triangles."
            )


def read_samples(path: FilePath) -> Samples:
    """Read x, y, z samples, gridded or scattered. Nothing here communicates.

    Parameters
    ----------
    path : path-like
        A text table or a ``.npy`` array, of at most 200 MB.

    Returns
    -------
    Samples
        A callable of arrays x and y: bilinear on a grid, and otherwise linear on Delaunay triangles.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or does not define one surface.
    """
    path = Path(path)
    if path.suffix.lower() == ".npy":
        rows = _read_array(path)
        numbers, unit = np.arange(len(rows)), "row"
    else:
        rows, numbers = read_table(read_text(path, what="sample file", limit_bytes=MAX_BYTES), str(path))
        unit = "line"
    for row, column in np.argwhere(~(np.abs(rows) < 1e100))[:1]:
        raise InputError(
            f"{path}, {unit} {numbers[row]}: {'xyz'[column]} is {rows[row, column]}, which is not a usable "
            "number. Remove the samples that have no value."
        )
    rows = _without_repeats(rows, numbers, f"{path}, {unit}s")
    if len(rows) < 3 or _collinear(rows[:, :2]):
        cause = f"only {len(rows)} distinct point(s)" if len(rows) < 3 else "all its points on one line"
        raise InputError(f"{path} has {cause}. Give samples whose x and y spread over the whole plate.")
    return Samples(path, rows)


def _read_array(path: Path) -> Array:
    data = read_bytes(path, what="sample file", limit_bytes=MAX_BYTES)
    way_out = "Write it with numpy.save(name, numpy.column_stack([x, y, z]))."
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # A damaged header raises anything from SyntaxError to MemoryError.
        raise InputError(f"{path} is cut off, holds Python objects or is not a .npy file. {way_out}") from None
    if array.dtype.names:
        names = {name.strip().lower(): name for name in array.dtype.names}
        if not set("xyz") <= set(names) or any(array.dtype[names[a]].kind not in "fiu" for a in "xyz"):
            raise InputError(f"{path} needs numeric fields x, y and z, but has {array.dtype}. {way_out}")
        array = np.stack([array[names[axis]] for axis in "xyz"], axis=-1)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {array.dtype} values, not real numbers. {way_out}")
    if array.ndim not in (2, 3) or 3 not in (array.shape[0], array.shape[-1]):
        raise InputError(f"{path} has shape {array.shape}, not three columns x, y and z. {way_out}")
    if array.ndim == 3 and array.shape[0] == array.shape[-1]:
        raise InputError(f"{path} has shape {array.shape}, so x, y, z could be on either axis. {way_out}")
    if array.shape[-1] != 3:
        array = np.moveaxis(array, 0, -1)
    return array.reshape(-1, 3).astype(float)


def _without_repeats(rows: Array, numbers: Indices, subject: str) -> Array:
    order = np.argsort(rows[:, 0] + 1j * rows[:, 1], kind="stable")
    rows, numbers = rows[order], numbers[order]
    repeats = np.flatnonzero((rows[1:, :2] == rows[:-1, :2]).all(axis=1))
    tolerance = 1e-12 * np.abs(rows[:, 2]).max(initial=0)
    for i in repeats[np.abs(rows[repeats + 1, 2] - rows[repeats, 2]) > tolerance][:1]:
        raise InputError(
            f"{subject} {numbers[i]} and {numbers[i + 1]}: the point {place(rows[i, :2])} has two values, "
            f"{rows[i, 2]} and {rows[i + 1, 2]}. Keep one of them, or their mean."
        )
    return np.delete(rows, repeats + 1, axis=0)


def _collinear(points: Array) -> bool:
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] <= 1e-7 * spread[0])


def _rounding(points: Array, extent: float) -> float:
    """Return half a unit in the last digit to which the largest coordinates seem to be printed."""
    some = points[np.random.default_rng(0).integers(len(points), size=500)].ravel()
    largest = np.abs(points).max()
    digits = next(n for n in range(17) if all(float(f"{value:.{n}e}") == value for value in some))
    rounding = 0.5 * 10.0 ** (np.floor(np.log10(largest)) - digits)
    # Short numbers such as 0.4 are exact rather than rounded; long ones may have been single precision.
    return float(min(max(rounding, 2e-7 * largest), 1e-3 * extent))
