"""Continuous tensor fields from the cells' own.

Building a form takes far longer than assembling it on a small mesh. So most functions here return a function, which a
sweep calls at each of its steps.
"""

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
from .assembly import Assembler


def polynomials_of(nodes: Nodes, tensor: Expr, degree: int) -> Callable[[], fd.Function]:
    """Return a function that gives the tensor of this degree on each cell that is nearest to another, as that is then.

    The rule has twice the degree. Each call overwrites the last one's result.
    """
    space, rows = element.lagrange(degree).broken_space(nodes.mesh)
    # Integrals over the reference cell have one mass matrix, whether or not the cell is curved.
    per_area = 2 / abs(fd.JacobianDeterminant(nodes.mesh))
    moments = Assembler(per_area * fd.inner(tensor, fd.TestFunction(space)) * fd.dx(degree=2 * degree))
    points, weights = element.triangle_rule(2 * degree)
    basis, nearest = element.lagrange(degree).basis(points), fd.Function(space)
    inverse_mass = np.linalg.inv(basis.T * weights @ basis)

    def project() -> fd.Function:
        nearest.dat.data[rows] = (inverse_mass @ moments().reshape(-1, 4)[rows]).reshape(*rows.shape, 2, 2)
        return nearest

    return project


def cell_polynomials(nodes: Nodes, tensor: Expr, degree: int) -> fd.Function:
    """Return what :func:`polynomials_of` gives now."""
    return polynomials_of(nodes, tensor, degree)()


def means_of(nodes: Nodes, tensor: Expr) -> Callable[[], Array]:
    """Return a function that gives a tensor at the ``stress_nodes``, as its weighted mean over their cells."""
    if nodes.degree == 2:
        sums = Assembler(fd.inner(tensor, _test(nodes)) * fd.dx)
        return lambda: sums().reshape(-1, 2, 2) / nodes.vertex_areas[nodes.vertex_nodes, None, None]
    lower = element.lagrange(nodes.degree - 1)
    project, rows = polynomials_of(nodes, tensor, lower.degree), lower.broken_space(nodes.mesh)[1]
    at_nodes, cells_per_node = lower.basis(nodes.element.places), nodes.scatter_add(nodes.cells)

    def means() -> Array:
        values = at_nodes @ project().dat.data_ro.reshape(-1, 4)[rows]
        sums = np.column_stack([nodes.scatter_add(nodes.cells, part) for part in np.moveaxis(values, 2, 0)])
        return sums.reshape(-1, 2, 2) / cells_per_node[:, None, None]

    return means


def edge_means_of(nodes: Nodes, tensor: Expr, edges: NDArray) -> Callable[[Array], Array]:
    """Return a function that replaces the values on some boundary edges by a tensor's mean along them.

    A mean over cells is one-sided there.
    """
    if not nodes.comm.allreduce(len(edges)):
        return lambda values: values
    on_edges, indicator = nodes.scatter_add(edges)[nodes.stress_nodes] > 0, nodes.edge_indicator(edges)
    scalar_test = fd.TestFunction(fd.FunctionSpace(nodes.mesh, "CG", nodes.stress_degree))
    lengths = nodes.assemble(indicator * scalar_test * fd.ds).dat.data_ro[on_edges, None, None]
    sums = Assembler(indicator * fd.inner(tensor, _test(nodes)) * fd.ds)

    def replaced(values: Array) -> Array:
        values[on_edges] = sums().reshape(-1, 2, 2)[on_edges] / lengths
        return values

    return replaced


def recovery(
    nodes: Nodes, law: Callable[[Expr], Expr], arguments: dict[str, Any], clamped: NDArray
) -> Callable[[Array], Array]:
    """Return a function that takes w to a law of its Hessian at the ``stress_nodes``, given the arguments of w's form.

    On clamped edges the curvature is the one that gives the scheme's own edge moment, with its penalty term.
    """
    w = fd.Function(nodes.space)
    n, stiffness = fd.FacetNormal(nodes.mesh), arguments.get("stiffness")
    moment = forms.clamping_moment(w, **{name: value for name, value in arguments.items() if name != "clamped"})
    along_edge = 0 * forms.hessian(w)
    if "slope" in arguments:
        # An edge with a given shape also curves and twists, which accounts for a part of its moment.
        along_edge = forms.hessian(w)
        moment -= fd.dot(n, forms.moment(w, arguments.get("poisson_ratio", 0), stiffness=stiffness) * n)
    at_clamp = law(along_edge + moment / forms.normal_rigidity(stiffness, n) * fd.outer(n, n))
    inside, with_edges = means_of(nodes, law(forms.hessian(w))), edge_means_of(nodes, at_clamp, clamped)

    def recover(values: Array) -> Array:
        w.dat.data_wo[:] = values
        return with_edges(inside())

    return recover


def _test(nodes: Nodes) -> Expr:
    return fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", nodes.stress_degree))
