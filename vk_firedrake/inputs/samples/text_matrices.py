"""Matrices of heights in text, with their size above them or their x and y along their edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array
from .cells import Numbers, as_number, numeric, split, trimmed
from .labels import is_unit
from .layout import Layout
from .matrices import check_not_table, on_grid, place_matrix
from .preamble import Preamble
from .scan import Scan, check_cells
from .source import Source


def _stated_size(preamble: Preamble, rows: int, columns: int) -> tuple[tuple[float, float], list[str]] | None:
    """Return the width and height that stand above a matrix, and their units."""
    for names, counts in ((("dx", "dy"), (columns, rows)), (("width", "height"), (1, 1))):
        x, y = map(preamble.quantity, names)
        # An image's width is often its number of pixels.
        if x and y and (names[0] == "dx" or is_unit(x[1]) or (not x[1] and (x[0], y[0]) != (columns, rows))):
            return (x[0] * counts[0], y[0] * counts[1]), [x[1], y[1]]
    return None


def has_axis_labels(layout: Layout) -> bool:
    """Return whether the first row holds x, and has no number above the column that holds y."""
    return _label_line(layout) is not None


def _label_line(layout: Layout) -> int | None:
    width, first = len(layout.cells), numeric(layout.cells)[0]
    for index in (layout.start, layout.start - 1)[: 1 + (layout.start > 0)]:
        cells = trimmed(split(layout.lines[index], layout.delimiter))
        cells = [""] * (layout.delimiter is None and len(cells) == width - 1) + cells
        if len(cells) >= max(width, first + 4) and numeric(cells) == tuple(range(first + 1, len(cells))):
            x = np.array([as_number(cell) for cell in cells[first + 1 :]])
            if _is_axis(x):
                return index
    return None


def read_matrix(source: Source, layout: Layout, preamble: Preamble, numbers: Numbers) -> Scan:
    """Return the samples of a matrix."""
    labels = _label_line(layout)
    cells = _read_cells(source, layout if labels is None else replace(layout, start=labels), numbers, labels)
    heights, had_margins = _without_margins(cells)
    units = preamble.units()
    x, y, inner = heights[0, 1:], heights[1:, 0], heights[1:, 1:]
    # A tilted plane's first row and column are monotonic too, but they continue their neighbours.
    if labels is None:
        has_labels = _jumps(heights[:, 1:]) and _jumps(heights[1:].T)
    else:
        has_size = source.extent or _stated_size(preamble, *heights.shape)
        has_labels = not (has_size and _continues(heights[:, 1:]) and _continues(heights[1:].T))
    if has_labels and _is_axis(x) and _is_axis(y):
        if labels is not None and not source.extent and not (_counts(x) and _counts(y)):
            warn(f"{source} is read as a matrix with x in its first row and y in its first column.")
            return on_grid(source, x, y, inner, tuple(units))
        warn(f"{source}: its first row and column are taken for labels, not heights.")
        heights = inner
    elif _is_labelled(heights):
        warn(f"{source}: its first row is taken for the columns' labels, not heights.")
        heights = heights[1:]
    elif _is_labelled(heights.T):
        raise InputError(
            f"the first column of {source} looks like numbers or positions of its rows, not heights. "
            f"Remove it from a matrix; for a table, write {source.hint(columns='X,Y,VALUE')}."
        )
    check_not_table(source, heights)

    shape = (preamble.number("rows") or heights.shape[0], preamble.number("columns") or heights.shape[1])
    if shape != heights.shape and not had_margins:
        raise InputError(
            f"{source} announces {shape[0]:g} rows and {shape[1]:g} columns, but has {heights.shape[0]} and "
            f"{heights.shape[1]}. It may be cut off: export it again."
        )
    stated = _stated_size(preamble, *heights.shape)
    # A width may or may not include empty margins, and programs differ on what an offset is measured to.
    if not stated or preamble.is_offset or (had_margins and not preamble.quantity("dx")):
        return place_matrix(source, heights, tuple(units))
    units[:2] = [own or other for own, other in zip(stated[1], units, strict=False)]
    return place_matrix(source, heights, tuple(units), stated[0])


def _read_cells(source: Source, layout: Layout, numbers: Numbers, labels: int | None) -> np.ma.MaskedArray:
    """Return all the cells, with the empty ones masked."""
    width = len(split(layout.lines[layout.typical], layout.delimiter))
    corner = numeric(layout.cells)[0]
    rows, empty = [], []
    for line, cells in layout.rows():
        if line - 1 == labels:
            cells = [""] * (layout.delimiter is None and len(cells) < width) + cells
            cells[: corner + 1] = [""] * (corner + 1)
        if len(cells) != width:
            if not trimmed(cells):
                continue
            if len(cells) < len(layout.cells) or len(trimmed(cells)) > width:
                raise InputError(
                    f"{source}, line {line} has {len(cells)} values, but line {layout.typical + 1} has {width}. "
                    "Give every row of a matrix the same length, with NaN for a missing sample."
                )
            cells = (cells + [""] * width)[:width]
        rows.append(np.array(numbers(cells, line)))
        empty.append([not cell.strip() for cell in cells] if np.isnan(rows[-1]).any() else np.zeros(width, bool))
        check_cells(source, len(rows) * width)
    numbers.check()
    return np.ma.masked_array(rows, np.array(empty))


def _without_margins(cells: np.ma.MaskedArray) -> tuple[Array, bool]:
    """Return the block that is not empty, and whether empty cells in it hint that it was part of a larger one."""
    rows, columns = np.nonzero(~cells.mask)
    block = cells[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    empty = np.ma.getmaskarray(block)
    blank = empty.all(axis=1)
    # A few rows of delimiters alone are lost scan lines; many are spacing.
    if empty[~blank].sum() <= 1 and 3 * blank.sum() >= len(block):
        block, empty = block[~blank], empty[~blank]
    return block.data, any(2 * edge.sum() > len(edge) for edge in (empty[0], empty[-1], empty[:, 0], empty[:, -1]))


def _is_axis(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) > 1 and bool((steps > 0).all() or (steps < 0).all())


def _counts(values: Array) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_labelled(heights: Array) -> bool:
    """Return whether the first row holds the columns' numbers or evenly spaced positions, and is no ramp's edge."""
    if min(heights.shape) < 3 or not _is_axis(heights[0]):
        return False
    steps = np.diff(heights[0])
    if _counts(heights[0]) and len(heights[0]) > 3:
        return not _continues(heights)
    return np.allclose(steps, steps[0], rtol=0.02, atol=0) and _jumps(heights)


def _continues(heights: Array) -> bool:
    """Return whether the first row lies about where the next two point."""
    if len(heights) < 3:
        return False
    return bool(np.nansum(np.abs(np.diff(heights[:3], 2, axis=0))) <= 0.3 * np.nansum(np.abs(heights[2] - heights[1])))


def _jumps(heights: Array) -> bool:
    """Return whether the first row differs from the second by far more than the next rows do."""
    steps = np.abs(np.diff(heights[:5], axis=0))
    steps = np.where(np.isfinite(steps), steps, 0).mean(axis=1)
    return len(steps) > 1 and bool(steps[0] > 5 * steps[1:].max())
