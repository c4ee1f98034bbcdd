"""From a file of any kind to distinct samples that have values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, warn
from ..geometry import Array, place
from ..text import FilePath, check_archive, decode, read_bytes
from . import workbooks
from .arrays import read_array
from .instruments import native_format, read_native
from .matrices import extent_units
from .scan import MAX_BYTES, Scan
from .source import Source
from .tables import read_table

# The largest single-precision number and its like, which programs write for no data.
_HUGE = 1e30
# These numbers are customary for no data. They count as such only if they lie far from all other values.
_MARKERS = [
    float(sign * size) for sign in (-1, 1) for size in (999, 9999, 99999, 999999, 32767, 32768, 65535, 2**31 - 1)
]
_MARKERS += [-999.25, -999.9, -9999.9, -9999.99, -(2**31), 2147483640, 1e10, -1e10, 1e20, -1e20]
# Relative to the range of all values, those of a point that is measured twice may differ by this much.
_REPEATABILITY = 0.05


def read_scan(path: FilePath, dimension: str) -> Scan:
    """Return the samples in a file, whose name may carry options. Their values have the given dimension."""
    source = Source.parse(path)
    # A file may hold any bits, and what is not finite is dealt with below.
    with np.errstate(all="ignore"):
        scan = _without_repeats(_without_missing(_stretched(_read(source, dimension))))
    count = len(scan.rows)
    if count < 3 or _collinear(scan.rows[:, :2]):
        cause = f"only {count} distinct point(s) with a value" if count < 3 else "all its points on one line"
        raise InputError(f"{source} has {cause}. Give samples whose x and y spread over the whole plate.")
    return scan


def _read(source: Source, dimension: str) -> Scan:
    data = read_bytes(source.path, what="sample file", limit_bytes=MAX_BYTES)
    subject, suffix = f"the sample file {source}", source.path.suffix.lower()
    check_archive(data, subject, MAX_BYTES)
    if kind := native_format(source, data):
        source.refuse("columns", "sheet")
        return read_native(source, data, kind)
    source.refuse("channel")
    if suffix in workbooks.SUFFIXES:
        return workbooks.read_workbook(source, data, dimension)
    source.refuse("sheet")
    return read_array(source, data) if suffix == ".npy" else read_table(source, decode(data, subject), dimension)


def _stretched(scan: Scan) -> Scan:
    """Spread a table's coordinates, which may count pixels, over the user's extent."""
    extent, rows = scan.source.extent, scan.rows.copy()
    known = rows[(np.abs(rows[:, :2]) < _HUGE).all(axis=1), :2]
    if not extent or scan.line_name == "matrix row" or not len(known) or not np.ptp(known, axis=0).all():
        return scan
    fractions = (rows[:, :2] - known.min(axis=0)) / np.ptp(known, axis=0)
    rows[:, :2] = (1 - fractions) * extent[::2] + fractions * extent[1::2]
    return replace(scan, rows=rows, units=extent_units(scan.source, scan.units))


def _without_missing(scan: Scan) -> Scan:
    source, rows = scan.source, scan.rows
    unusable = ~(np.abs(rows) < _HUGE)
    marker = _likely_marker(rows[~unusable[:, 2], 2]) if source.marker is None else source.marker
    missing = unusable[:, 2] | _equal(rows[:, 2], marker)
    for row, column in np.argwhere(unusable & ~missing[:, None])[:1]:
        raise InputError(
            f"{source}, {scan.line_name} {scan.lines[row]}: {'xy'[column]} is missing or is not a "
            "usable number. Give the sample's position, or remove it."
        )
    if missing.any() and not missing.all():
        first = np.argmax(missing)
        shown = rows[first, 2] if np.isfinite(rows[first, 2]) else marker
        guessed = source.marker is None and np.isfinite(marker)
        warn(
            f"{source}: {missing.sum()} of {len(rows)} samples have no value"
            f"{f' or the no-data marker {shown:.9g}' if np.isfinite(shown) else ''}, the first in "
            f"{scan.line_name} {scan.lines[first]}. They are left out, and bridged from their neighbours."
            + (f" If {marker:.9g} is a true value, write {source.hint(missing='none')}." if guessed else "")
        )
    return replace(scan, rows=rows[~missing], lines=scan.lines[~missing])


def _equal(values: Array | np.float64, marker: float) -> NDArray[np.bool_]:
    # It may have passed through single precision.
    return (values == marker) | (values == float(np.float32(marker)))


def _likely_marker(values: Array) -> float:
    """Return an extreme value if it is a customary marker and lies far from all the others, or else NaN."""
    for extreme in (values.min(), values.max()) if len(values) else ():
        others = values[values != extreme]
        customary = any(_equal(extreme, marker) for marker in _MARKERS)
        if customary and others.any() and abs(extreme) > max(20 * np.ptp(others), 5 * np.abs(others).max()):
            return float(extreme)
    return np.nan


def _without_repeats(scan: Scan) -> Scan:
    order = np.argsort(scan.rows[:, 0] + 1j * scan.rows[:, 1], kind="stable")
    rows, lines = scan.rows[order], scan.lines[order]
    if not (repeats := (rows[1:, :2] == rows[:-1, :2]).all(axis=1)).any():
        return replace(scan, rows=rows, lines=lines)
    starts, values = np.flatnonzero(np.append(True, ~repeats)), rows[:, 2]
    stops = np.append(starts[1:], len(rows))
    spreads = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    distinct = rows[starts]
    if (differ := spreads > 1e-12 * np.abs(values).max()).any():
        worst = slice(starts[spreads.argmax()], stops[spreads.argmax()])
        i, j = sorted(worst.start + np.array([values[worst].argmin(), values[worst].argmax()]))
        where = (
            f"{scan.source}, {scan.line_name}s {lines[i]} and {lines[j]}: the point {place(rows[i, :2])} has "
            f"two values, {values[i]} and {values[j]}."
        )
        if spreads.max() > _REPEATABILITY * np.ptp(values):
            raise InputError(f"{where} Keep one of them, or their mean.")
        warn(f"{where} The mean is used at the {differ.sum()} point(s) that were measured more than once.")
        distinct[differ, 2] = (np.add.reduceat(values, starts) / (stops - starts))[differ]
    return replace(scan, rows=distinct, lines=lines[starts])


def _collinear(points: Array) -> bool:
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] <= 1e-7 * spread[0] or spread[0] < 1e-100)
