"""Data that may jump from cell to cell, as polynomials through their values at points inside each cell."""

from functools import cached_property

import firedrake as fd
import numpy as np
from finat.element_factory import create_element
from numpy.typing import NDArray

from ..runtime.parallel import Array, total
from . import element
from .nodes import Nodes


class CellSamples:
    """The nodes of Firedrake's discontinuous element of a degree. Arrays have those of each owned cell in turn.

    Attributes
    ----------
    places : ndarray
        The barycentric coordinates of a cell's samples, none of which lies on an edge.
    """

    def __init__(self, nodes: Nodes, degree: int) -> None:
        self._nodes, self.degree = nodes, degree
        dual = create_element(fd.FiniteElement("DG", fd.triangle, degree)).fiat_equivalent.dual_basis()
        points = np.array([next(iter(node.get_point_dict())) for node in dual])
        self.places: Array = np.column_stack([1 - points.sum(axis=1), points])

    @cached_property
    def points(self) -> Array:
        """The positions of the samples."""
        return self._nodes.cell_points(self.places) if self.degree else self._nodes.centres

    def basis(self, barycentric: Array) -> Array:
        """Return a row for each point, with the weights of a cell's samples in the polynomial's value there."""
        if not self.degree:
            return np.ones((len(barycentric), 1))
        lagrange = element.lagrange(self.degree).basis
        return lagrange(barycentric) @ np.linalg.inv(lagrange(self.places))

    def space(self, shape: tuple[int, ...] = ()) -> fd.FunctionSpace:
        """Return the space of the polynomials, for values of a shape."""
        mesh, degree = self._nodes.mesh, self.degree
        return (
            fd.TensorFunctionSpace(mesh, "DG", degree, shape=shape) if shape else fd.FunctionSpace(mesh, "DG", degree)
        )

    def function(self, values: Array | float) -> fd.Function:
        """Return the function with one of these numbers, vectors or matrices at each sample."""
        function = fd.Function(self.space(np.shape(values)[1:]))
        function.dat.data_wo[self.dofs] = values
        return function

    @cached_property
    def dofs(self) -> NDArray:
        """The dof of each sample. Firedrake orders a cell's dofs by its orientation."""
        return self.space().cell_node_map().values.ravel()

    def integral(self, values: Array | float) -> float:
        """Return the integral over the plate of the function with these numbers. Collective."""
        rule, weights = element.triangle_rule(self.degree)
        by_cell = np.broadcast_to(values, len(self.points)).reshape(-1, len(self.places))
        return total(self._nodes.comm, by_cell @ (weights @ self.basis(rule)) * self._nodes.cell_areas)
