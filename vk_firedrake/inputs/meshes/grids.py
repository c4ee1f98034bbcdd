"""Rectangles and rings, as grids of nearly square cells that are each cut in four about their centre."""

import numpy as np

from ...errors import InputError
from ..arcs import arcs_about_origin
from ..geometry import Array, Indices
from .triangulation import Triangulation, label

# A larger ratio of a rectangle's sides, or of a ring's outer diameter to its width or its hole, suggests mixed units.
MAX_RATIO = 1000


def rectangle_grid(width: float, height: float) -> Triangulation:
    """Return a centred rectangle with one row or one column of cells."""
    short = min(width, height)
    if max(width, height) > MAX_RATIO * short:
        raise InputError(
            f"the rectangle {width:g} by {height:g} is more than {MAX_RATIO} times as long as it is wide. "
            "Check that both sides are in one unit, or give a mesh file."
        )
    # Whole numbers first, so that the points mirror exactly.
    columns, rows = (int(side / short + 0.5) for side in (width, height))
    x, y = (np.arange(-n, n + 1, 2) / n * side / 2 for n, side in ((columns, width), (rows, height)))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=2).reshape(-1, 2)
    grid = np.arange(len(points)).reshape(len(x), len(y))
    return _cut_in_four(points, grid, {"left": grid[0], "right": grid[-1], "bottom": grid[:, 0], "top": grid[:, -1]})


def annulus_grid(outer: float, inner: float) -> Triangulation:
    """Return a centred ring with these diameters. Its cells are square in the coordinates (log r, theta)."""
    if inner >= outer:
        raise InputError(
            f"the annulus has the outer diameter {outer:g} and the inner diameter {inner:g}. "
            "Give the larger first: annulus:OUTER,INNER."
        )
    if outer > MAX_RATIO * min(inner, (outer - inner) / 2):
        raise InputError(
            f"the annulus with the diameters {outer:g} and {inner:g} has a hole or a width below 1/{MAX_RATIO} of "
            "its diameter. Check that both are in one unit, or give a mesh file."
        )
    depth = np.log(outer / inner)
    per_quarter = max(4, round(np.pi / 2 / depth))
    layers = max(1, round(depth * per_quarter / (np.pi / 2)))
    sines = np.sin(np.linspace(0, np.pi / 2, per_quarter + 1))
    circle = np.outer([1, 1j, -1, -1j], sines[:0:-1] + 1j * sines[:-1]).ravel()
    rings = np.outer(np.geomspace(inner / 2, outer / 2, layers + 1), circle)
    points = np.column_stack([rings.real.ravel(), rings.imag.ravel()])
    grid = np.arange(len(points)).reshape(rings.shape)
    grid = np.column_stack([grid, grid[:, 0]])
    plate = _cut_in_four(points, grid, {"outer": grid[-1], "inner": grid[0]})
    return plate._replace(arcs=arcs_about_origin(*plate.points[plate.boundary.T]))


def _cut_in_four(points: Array, grid: Indices, sides: dict[str, Indices]) -> Triangulation:
    """Triangulate a right-handed grid of point numbers. Each side is a chain of them, and takes the next id."""
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2).reshape(-1, 4)
    centres = np.repeat(len(points) + np.arange(len(quads)), 4)
    cells = np.column_stack([quads.ravel(), np.roll(quads, -1, axis=1).ravel(), centres])
    corners = points[quads]
    points = np.vstack([points, ((corners[:, 0] + corners[:, 2]) + (corners[:, 1] + corners[:, 3])) / 4])
    groups = {n: np.column_stack([chain[:-1], chain[1:]]) for n, chain in enumerate(sides.values(), 1)}
    return label(points, cells, groups, {})._replace(markers={name: (n,) for n, name in enumerate(sides, 1)})
