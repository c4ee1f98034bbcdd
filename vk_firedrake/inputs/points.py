"""Points at which users ask for results."""

from typing import Any

import numpy as np

from ..errors import InputError
from .settings import listed
from .units import Units, is_quantity


def as_points(points: Any, has_units: bool) -> np.ndarray:
    """Return pairs (x, y) as an array. They may have units if the problem has, and are otherwise in its own."""
    units = Units()
    try:
        rows = list(points)
        rows = [rows] if rows and len(listed(rows[0])) == 1 else rows
        is_plain = isinstance(points, np.ndarray) or not any(
            isinstance(x, str) or is_quantity(x) for row in rows for x in row
        )
        found = np.array(
            rows if is_plain else [[units.number("a point", x, "length") for x in row] for row in rows], float
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        found = np.empty((1, 0))
    if not (found.size == len(found) == 0 or found.shape[-1:] == (2,)) or not np.isfinite(found).all():
        raise InputError("points must be a list of pairs (x, y) of finite numbers.")
    if units.settle() and not has_units:
        raise InputError("the points have units, but the problem has none.")
    return found.reshape(-1, 2)
