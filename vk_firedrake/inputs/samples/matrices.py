"""Height matrices: where their rows and columns lie on the plate."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array, Indices
from .scan import Scan, UnitNames, check_cells
from .source import Source


def place_matrix(
    source: Source,
    heights: Array,
    units: UnitNames = ("", "", ""),
    size: tuple[float, float] | None = None,
    downwards: bool = True,
) -> Scan:
    """Return a matrix's samples, over the user's extent or else over a size that is centred on the origin.

    The size is that of all the pixels, and a sample is at its pixel's centre. Rows run ``downwards`` in an image.
    """
    rows, columns = heights.shape
    check_cells(source, heights.size)
    if min(rows, columns) < 2:
        raise InputError(f"{source} is one line of {heights.size} values, not a surface. Give a map of the plate.")
    if source.extent:
        (x0, x1, y0, y1), margin = source.extent, 0.0
        units = extent_units(source, units)
    elif size and all(0 < side < 1e100 for side in size):
        x1, y1 = size[0] * (1 - 1 / columns) / 2, size[1] * (1 - 1 / rows) / 2
        x0, y0, margin = -x1, -y1, 0.5 / (max(rows, columns) - 1)
    else:
        raise InputError(
            f"{source} is a matrix of {rows} rows and {columns} columns, but its size is not clear. "
            f"Give the positions of its outermost samples: {source.hint(extent='x0,x1,y0,y1')}."
        )
    x, y = np.linspace(x0, x1, columns), np.linspace(y0, y1, rows)[:: -1 if downwards else 1]
    way_out = "To mirror it, swap y0 and y1 in its extent"
    if not source.extent:
        extent = ",".join(f"{end:.7g}{units[i // 2]}" for i, end in enumerate((x0, x1, y0, y1)))
        way_out = f"It is centred on the origin; to move or mirror it, change {source.hint(extent=extent)}"
    warn(
        f"{source} is read as a matrix of {rows} rows and {columns} columns, with its first row at "
        f"y = {f'{y[0]:.7g} {units[1]}'.strip()}. {way_out}."
    )
    return on_grid(source, x, y, heights, units, margin)


def on_grid(source: Source, x: Array, y: Array, heights: Array, units: UnitNames, margin: float = 0.0) -> Scan:
    """Return the samples of a matrix with a row for each y and a column for each x."""
    rows = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x)), heights.ravel()])
    lines: Indices = np.repeat(np.arange(1, len(y) + 1), len(x))
    return Scan(source, rows, lines, units, margin, "matrix row")


def extent_units(source: Source, units: UnitNames) -> UnitNames:
    """Return the units once the user's extent has replaced the file's coordinates."""
    return (*2 * ["m" if source.extent_has_units else ""], units[2])


def check_not_table(source: Source, heights: Array) -> None:
    """Refuse to take for a matrix a few columns that are more likely x, y and values."""
    rows, columns = heights.shape
    if not 3 <= columns <= 12 or rows <= 4:
        return
    # A strip's matrix is long and narrow too, so the user's extent settles it.
    is_long = rows > 10 * columns and (columns == 3 or not source.extent)
    if is_long or any(_is_grid(heights[:, first : first + 2]) for first in (0, 1)):
        raise InputError(
            f"{source} has {columns} columns that look like x, y and values, but its size or extent makes it a "
            f"matrix. For a table, say which they are, as in {source.hint(columns='1,2,3')}; for a matrix of more "
            "than three columns, give an extent."
        )


def _is_grid(points: Array) -> bool:
    nx, ny = (len(np.unique(column)) for column in points.T)
    return min(nx, ny) > 1 and nx * ny == len(points) == len(np.unique(points, axis=0))
