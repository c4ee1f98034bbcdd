"""A coarser level's space, enriched with chosen fine nodes and written in the fine mesh's own dofs."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..mesh.nodes import Nodes
from ..runtime.parallel import Mask


class CoarseSpace:
    """The quadratic space two uniform refinements below level ``index`` of a hierarchy.

    Its nodes are fine nodes too, so a function of it is given by fine values, and every other fine node has
    the nodes of one coarse cell as sources to interpolate from.
    """

    def __init__(self, hierarchy: fd.HierarchyBase, index: int, coarse: Nodes, fine: Nodes) -> None:
        self._hierarchy, self._index, self._coarse, self._fine = hierarchy, index, coarse, fine

    @cached_property
    def _lattice(self) -> tuple[NDArray, NDArray]:
        """Each coarse cell's nodes, and for each owned fine node its coarse cell and its place (i, j) there."""
        fine, parents = self._fine, self._hierarchy.fine_to_coarse_cells
        ancestors = parents[self._index - 1][parents[self._index][: len(fine.cells), 0], 0]
        corners = self._coarse.corners
        to_reference = np.linalg.inv(corners[:, 1:] - corners[:, :1])[ancestors]
        # Fine nodes lie on a lattice of eighths; rounding also undoes their small moves towards a circle.
        offsets = fine.points_with_halo[fine.cells] - corners[ancestors, :1]
        i, j = np.moveaxis(np.rint(8 * (offsets @ to_reference)).astype(int), 2, 0)
        node_at = np.zeros((len(corners), 9, 9), dtype=int)
        node_at[ancestors[:, None], i, j] = fine.cells
        _, node_i, node_j = np.rint(8 * fine.element.places).astype(int).T
        sources = node_at[:, node_i, node_j]

        place = np.zeros(fine.size_with_halo, dtype=int)
        place[fine.cells.ravel()] = np.arange(fine.cells.size)
        cell, node = np.divmod(place[: fine.size], fine.element.size)
        return sources, np.array([ancestors[cell], i[cell, node], j[cell, node]], dtype=PETSc.IntType)

    @cached_property
    def is_coarse_node(self) -> Mask:
        """Which owned fine nodes are nodes of the coarse space."""
        _, (_, i, j) = self._lattice
        return (i % 4 == 0) & (j % 4 == 0)

    def basis(self, kept: Mask, free: Mask) -> PETSc.Mat:
        """Return the matrix that extends values at the kept nodes, which include the free coarse ones."""
        comm, (sources, (cell, i, j)) = self._fine.comm, self._lattice
        size = int(kept.sum())
        numbers = np.where(kept, (comm.exscan(size) or 0) + np.cumsum(kept) - 1, -1)
        columns = self._fine.function(numbers).dat.data_ro_with_halos[sources].astype(PETSc.IntType)[cell]
        weights = self._fine.element.basis(np.column_stack([8 - i - j, i, j]) / 8) * (free & ~kept)[:, None]
        columns[kept, 0], weights[kept, 0] = numbers[kept], 1

        order = np.argsort(columns, axis=1)
        columns, weights = np.take_along_axis(columns, order, 1), np.take_along_axis(weights, order, 1)
        stored = (weights != 0) & (columns >= 0)
        starts = np.concatenate([[0], np.cumsum(stored.sum(axis=1))]).astype(PETSc.IntType)
        sizes = ((len(kept), None), (size, None))
        return PETSc.Mat().createAIJ(sizes, csr=(starts, columns[stored], weights[stored]), comm=comm)
