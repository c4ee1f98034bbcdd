"""The finite element: Firedrake's continuous Lagrange triangle. Only this module and ``nodes`` know its layout.

A cell's row of nodes has its three vertices, then the nodes inside the edge opposite each of them, and then those
inside the cell. A boundary edge's row has its two ends, and then the nodes between them.
"""

from functools import cache, cached_property
from typing import Any

import firedrake as fd
import numpy as np
from finat.element_factory import create_element
from numpy.typing import NDArray

from ..runtime.parallel import Array

# The columns of a cell's row, and those of a boundary edge's.
VERTICES = slice(0, 3)
ENDS, BETWEEN = slice(0, 2), slice(2, None)
# One node between an edge's ends, which stands for the edge. At degree 2 it is the midpoint.
MIDDLE = 2
# The two vertices of the edge that is opposite each vertex.
EDGE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])


class Element:
    """The Lagrange triangle of one degree.

    Attributes
    ----------
    places : ndarray
        The barycentric coordinates of the nodes.
    edge_rows : ndarray
        The columns of a cell's row that make up the row of each of its edges.
    weights : ndarray
        The integral of each basis function, over the cell's area.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        lagrange = create_element(fd.FiniteElement("CG", fd.triangle, degree))
        points = np.array([next(iter(node.get_point_dict())) for node in lagrange.fiat_equivalent.dual_basis()])
        self._order = _row_order(lagrange)
        points = points[self._order]
        # Vertices and midpoints must come out exactly, since positions are compared.
        places = np.column_stack([1 - points.sum(axis=1), points])
        self.places: Array = np.where(np.abs(2 * places - np.rint(2 * places)) < 1e-12, np.rint(2 * places) / 2, places)
        self.size = len(points)
        self.edge_rows = np.column_stack([EDGE_ENDS, np.arange(3, 3 * degree).reshape(3, degree - 1)])
        self._powers = np.array([(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)])
        self._from_monomials = np.linalg.inv(self._monomials(self.places))
        rule, rule_weights = triangle_rule(degree)
        self.weights: Array = np.round(rule_weights @ self.basis(rule), 15)

    def _monomials(self, barycentric: Array) -> Array:
        return (barycentric[:, None, :] ** self._powers).prod(axis=2)

    def basis(self, barycentric: Array) -> Array:
        """Return a row of the basis functions' values for each point, given by its barycentric coordinates."""
        return self._monomials(barycentric) @ self._from_monomials

    @property
    def edge_rule(self) -> tuple[Array, Array]:
        """At each Gauss point of an edge: its row's basis functions, and their slopes times the weight."""
        roots, weights = np.polynomial.legendre.leggauss(self.degree + 2)
        along = self.places[self.edge_rows[2], 1]
        coefficients = np.linalg.inv(np.polynomial.polynomial.polyvander(along, self.degree))
        values, slopes = (
            np.polynomial.polynomial.polyval((roots + 1) / 2, each).T
            for each in (coefficients, np.polynomial.polynomial.polyder(coefficients))
        )
        return values.astype(float), (slopes * weights[:, None] / 2).astype(float)

    def broken_space(self, mesh: fd.MeshGeometry) -> tuple[fd.FunctionSpace, NDArray]:
        """Return the space of tensors that have this element on each cell by itself, and each owned cell's row."""
        space = fd.TensorFunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement("CG", fd.triangle, self.degree)))
        return space, space.cell_node_map().values[:, self._order]

    @property
    def edge_middles(self) -> NDArray:
        """The column of a node that stands for each of the cell's three edges."""
        return self.edge_rows[:, MIDDLE]

    @property
    def innermost(self) -> slice:
        """The columns of the nodes inside the cell or, if there are none, of those inside its edges."""
        return slice(3 * self.degree if self.degree > 2 else 3, None)

    @cached_property
    def subtriangles(self) -> NDArray:
        """Triangles that join all the nodes of a cell, for drawing."""
        from scipy.spatial import Delaunay  # slow to import

        return Delaunay(self.places @ [[0, 0], [1, 0], [0.5, np.sqrt(0.75)]]).simplices


@cache
def lagrange(degree: int) -> Element:
    """Return the element of a degree."""
    return Element(degree)


def triangle_rule(degree: int) -> tuple[Array, Array]:
    """Return the barycentric points and the weights, which add up to 1, of a rule that is exact for a degree."""
    roots, weights = np.polynomial.legendre.leggauss(degree // 2 + 2)
    along, across = (grid.ravel() for grid in np.meshgrid((roots + 1) / 2, (roots + 1) / 2))
    points = np.column_stack([(1 - along) * (1 - across), along, (1 - along) * across])
    return points, np.outer(weights, weights).ravel() * (1 - along) / 2


def _row_order(element: Any) -> list[int]:
    dofs = element.entity_dofs()
    return [dof for dimension in sorted(dofs) for entity in sorted(dofs[dimension]) for dof in dofs[dimension][entity]]


def cell_nodes(space: fd.FunctionSpace) -> NDArray:
    """Return each cell's row of nodes, halo included. That of a linear space has only the vertices."""
    return space.cell_node_map().values_with_halo[:, _row_order(space.finat_element)]


def basis_of(space: fd.FunctionSpace, barycentric: Array) -> Array:
    """Return the basis functions' values for a Lagrange space, in the order of :func:`cell_nodes`."""
    return lagrange(space.ufl_element().degree()).basis(barycentric)
