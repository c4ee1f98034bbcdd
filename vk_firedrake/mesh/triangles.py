"""A mesh and values on it as plain triangles on one rank, for contours and pictures."""

from typing import Any

import numpy as np

from ..runtime.parallel import Array
from .nodes import Nodes


def gathered_triangles(nodes: Nodes, on_cells: list[Array], split: bool) -> tuple[Any, list[Array]] | None:
    """Return, on rank 0, Matplotlib's triangulation and the values at its points. Cells may be split at their nodes."""
    from matplotlib.tri import Triangulation  # slow to import

    pattern = nodes.element.subtriangles if split else [[0, 1, 2]]
    numbers = nodes.space.dof_dset.lgmap.indices[nodes.cells]
    columns = [numbers, *np.moveaxis(nodes.points_with_halo[nodes.cells], 2, 0), *on_cells]
    parts = nodes.comm.gather([column[:, pattern].ravel() for column in columns])
    if parts is None:
        return None
    numbers, x, y, *values = map(np.concatenate, zip(*parts, strict=True))
    _, first, triangles = np.unique(numbers, return_index=True, return_inverse=True)
    x, y, triangles = x[first], y[first], triangles.reshape(-1, 3)
    # Shading takes a triangle's normal from the order of its corners.
    dx, dy = np.diff(x[triangles]), np.diff(y[triangles])
    clockwise = dx[:, 0] * dy[:, 1] < dx[:, 1] * dy[:, 0]
    triangles[clockwise] = triangles[clockwise, ::-1]
    return Triangulation(x, y, triangles), [column[first] for column in values]
