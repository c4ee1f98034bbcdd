"""Continuous tensor fields from the cells' own."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .. import forms
from ..mesh import element
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array


def cell_polynomials(nodes: Nodes, tensor: Expr, degree: int) -> fd.Function:
    """Return the tensor of this degree on each cell that is nearest to another, by a rule of twice the degree."""
    space, rows = element.lagrange(degree).broken_space(nodes.mesh)
    # Integrals over the reference cell have one mass matrix, whether or not the cell is curved.
    per_area = 2 / abs(fd.JacobianDeterminant(nodes.mesh))
    moments = fd.assemble(per_area * fd.inner(tensor, fd.TestFunction(space)) * fd.dx(degree=2 * degree)).dat.data_ro
    points, weights = element.triangle_rule(2 * degree)
    basis = element.lagrange(degree).basis(points)
    nearest = fd.Function(space)
    nearest.dat.data[rows] = np.einsum("ij,cjkl->cikl", np.linalg.inv(basis.T * weights @ basis), moments[rows])
    return nearest


def cell_tensors(nodes: Nodes, values: Array) -> fd.Function:
    """Return the function with one of these vectors or matrices on each owned cell."""
    function = fd.Function(fd.TensorFunctionSpace(nodes.mesh, "DG", 0, shape=values.shape[1:]))
    function.dat.data_wo[:] = values
    return function


def cell_means(nodes: Nodes, tensor: Expr) -> Array:
    """Return a tensor at the ``stress_nodes``, as its weighted mean over their cells."""
    if nodes.degree == 2:
        sums = fd.assemble(fd.inner(tensor, _test(nodes)) * fd.dx).dat.data_ro
        return sums / nodes.vertex_areas[nodes.vertex_nodes, None, None]
    lower = element.lagrange(nodes.degree - 1)
    coefficients = cell_polynomials(nodes, tensor, lower.degree).dat.data_ro[lower.broken_space(nodes.mesh)[1]]
    values = lower.basis(nodes.element.places) @ coefficients.reshape(-1, lower.size, 4)
    sums = np.column_stack([nodes.scatter_add(nodes.cells, part) for part in np.moveaxis(values, 2, 0)])
    return sums.reshape(-1, 2, 2) / nodes.scatter_add(nodes.cells)[:, None, None]


def with_edge_means(nodes: Nodes, values: Array, tensor: Expr, edges: NDArray) -> Array:
    """Replace the values on some boundary edges by a tensor's mean along them, since one over cells is one-sided."""
    if nodes.comm.allreduce(len(edges)):
        on_edges, indicator = nodes.scatter_add(edges)[nodes.stress_nodes] > 0, nodes.edge_indicator(edges)
        scalar_test = fd.TestFunction(fd.FunctionSpace(nodes.mesh, "CG", nodes.stress_degree))
        lengths = nodes.assemble(indicator * scalar_test * fd.ds).dat.data_ro
        sums = nodes.assemble(indicator * fd.inner(tensor, _test(nodes)) * fd.ds).dat.data_ro
        values[on_edges] = sums[on_edges] / lengths[on_edges, None, None]
    return values


def recovered(nodes: Nodes, law: Callable[[Expr], Expr], w: Expr, arguments: dict[str, Any], clamped: NDArray) -> Array:
    """Return a function of w's Hessian at the ``stress_nodes``, given the arguments of w's form.

    On clamped edges the curvature is the one that gives the scheme's own edge moment, with its penalty term.
    """
    n, stiffness = fd.FacetNormal(nodes.mesh), arguments.get("stiffness")
    moment = forms.clamping_moment(w, **{name: value for name, value in arguments.items() if name != "clamped"})
    along_edge = 0 * forms.hessian(w)
    if "slope" in arguments:
        # An edge with a given shape also curves and twists, which accounts for a part of its moment.
        along_edge = forms.hessian(w)
        moment -= fd.dot(n, forms.moment(w, arguments.get("poisson_ratio", 0), stiffness=stiffness) * n)
    at_clamp = law(along_edge + moment / forms.normal_rigidity(stiffness, n) * fd.outer(n, n))
    return with_edge_means(nodes, cell_means(nodes, law(forms.hessian(w))), at_clamp, clamped)


def _test(nodes: Nodes) -> Expr:
    return fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", nodes.stress_degree))
