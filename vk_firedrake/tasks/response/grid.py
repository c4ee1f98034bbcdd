"""A square grid over the plate, on which a convolution is a fast Fourier transform."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.fft import next_fast_len

from ...mesh.element import triangle_rule
from ...mesh.nodes import Nodes
from ...runtime.parallel import Array

# The grid reaches so many spacings beyond the plate.
_MARGIN = 3
# So many quadrature points are spread onto the grid at a time, to bound the memory.
_POINTS_AT_ONCE = 100_000


class Grid:
    """Shares a deflection out among the grid's points, as volumes. Every rank holds the whole grid.

    The weights are those of cubic interpolation. So the volumes have the deflection's moments up to the third, even
    at a free edge, where it jumps.
    """

    def __init__(self, nodes: Nodes, spacing: float) -> None:
        self._nodes, self.spacing = nodes, spacing
        counts = np.ceil((nodes.box[1] - nodes.box[0]) / spacing).astype(int) + 2 * _MARGIN + 1
        self.shape = tuple(next_fast_len(int(count), real=True) for count in counts)
        self._origin = nodes.box.mean(axis=0) - spacing * (counts - 1) / 2
        self._shares = sparse.csr_array((np.prod(self.shape), nodes.size_with_halo))
        # A cell that is larger than the spacing needs more points.
        sizes = np.linalg.norm(nodes.cell_edges, axis=2).max(axis=1)
        degrees = nodes.degree + 2 * np.floor(sizes / spacing).astype(int)
        for degree in np.unique(degrees):
            places, weights = triangle_rule(degree)
            cells = np.flatnonzero(degrees == degree)
            for some in np.array_split(cells, 1 + len(cells) * len(weights) // _POINTS_AT_ONCE):
                self._shares += self._shares_of(some, places, weights)

    @property
    def axes(self) -> list[Array]:
        """The values of x and those of y."""
        return [start + self.spacing * np.arange(count) for start, count in zip(self._origin, self.shape, strict=True)]

    def volumes(self, deflection: Array) -> Array:
        """Return the volume at each point. Collective."""
        values = self._nodes.function(deflection).dat.data_ro_with_halos
        return self._nodes.comm.allreduce(self._shares @ values).reshape(self.shape)

    def forces(self, pressures: Array) -> Array:
        """Return the forces at the owned dofs of a pressure at each point. Collective."""
        return self._nodes.scatter_add(np.arange(self._nodes.size_with_halo), self._shares.T @ pressures.ravel())

    def _shares_of(self, cells: NDArray, places: Array, weights: Array) -> sparse.csr_array:
        nodes = self._nodes
        positions = (nodes.cell_points(places, cells) - self._origin) / self.spacing
        first = np.floor(positions).astype(int) - 1
        t = positions - first - 1
        cubics = np.stack([-t * (t - 1) * (t - 2), 3 * (t + 1) * (t - 1) * (t - 2)], axis=2)
        cubics = np.dstack([cubics, -3 * (t + 1) * t * (t - 2), (t + 1) * t * (t - 1)]) / 6
        x, y = np.moveaxis(first[:, :, None] + np.arange(4), 1, 0)
        to_grid = _with_rows(
            cubics[:, 0, :, None] * cubics[:, 1, None, :], x[:, :, None] * self.shape[1] + y[:, None, :], self.shape
        )
        values = (nodes.cell_areas[cells, None] * weights)[:, :, None] * nodes.element.basis(places)
        columns = np.broadcast_to(nodes.cells[cells, None, :], values.shape)
        from_dofs = _with_rows(values.reshape(len(t), -1), columns, (nodes.size_with_halo,))
        return to_grid.T.tocsr() @ from_dofs


def _with_rows(values: Array, columns: Array, width: tuple[int, ...]) -> sparse.csr_array:
    """Return the matrix that has equally many of these entries in each row."""
    starts = np.arange(len(values) + 1) * int(np.prod(values.shape[1:]))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), np.prod(width)))
