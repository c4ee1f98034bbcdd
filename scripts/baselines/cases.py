"""The paper's three examples as plain data. None has a load."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

PENALTY = 10.0


@dataclass(frozen=True)
class Case:
    """The mesh of level 1, anticlockwise, and an obstacle that takes NumPy arrays or UFL coordinates."""

    vertices: list[tuple[float, float]]
    triangles: list[tuple[int, int, int]]
    obstacle: Callable[[Any, Any], Any]


_SQUARE_VERTICES = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (0.0, 0.0)]
_SQUARE_TRIANGLES = [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]

CASES = {
    "example1": Case(_SQUARE_VERTICES, _SQUARE_TRIANGLES, lambda x, y: 1 - 5 * (x**2 + y**2) + (x**2 + y**2) ** 2),
    "example2": Case(_SQUARE_VERTICES, _SQUARE_TRIANGLES, lambda x, y: 1 - 5 * (x**2 + y**2) - (x**2 + y**2) ** 2),
    "lshape": Case(
        [(x, y) for y in (-0.5, 0.0, 0.5) for x in (-0.5, 0.0, 0.5)][:-1],
        # Only diagonals from upper left to lower right reproduce the paper's table.
        [(0, 1, 3), (1, 4, 3), (1, 2, 4), (2, 5, 4), (3, 4, 6), (4, 7, 6)],
        lambda x, y: 1 - (x + 0.25) ** 2 / 0.2**2 - y**2 / 0.35**2,
    ),
}
