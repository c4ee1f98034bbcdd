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


def cell_means(nodes: Nodes, tensor: Expr) -> Array:
    """Return a tensor at the owned vertices, as its weighted mean over their cells."""
    sums = fd.assemble(fd.inner(tensor, _test(nodes)) * fd.dx).dat.data_ro
    return sums / nodes.vertex_areas[nodes.vertex_nodes, None, None]


def with_edge_means(nodes: Nodes, values: Array, tensor: Expr, edges: NDArray) -> Array:
    """Replace the values on some boundary edges by a tensor's mean along them, since one over cells is one-sided."""
    if nodes.comm.allreduce(len(edges)):
        halves = np.linalg.norm(np.diff(nodes.points_with_halo[edges[:, element.ENDS]], axis=1), axis=2) / 2
        lengths = nodes.scatter_add(edges[:, element.ENDS], halves)[nodes.vertex_nodes]
        sums = fd.assemble(nodes.edge_indicator(edges) * fd.inner(tensor, _test(nodes)) * fd.ds).dat.data_ro
        values[lengths > 0] = sums[lengths > 0] / lengths[lengths > 0, None, None]
    return values


def recovered(nodes: Nodes, law: Callable[[Expr], Expr], w: Expr, arguments: dict[str, Any], clamped: NDArray) -> Array:
    """Return a function of w's Hessian at the owned vertices, given the arguments of w's form.

    On clamped edges the curvature is the one that gives the scheme's own edge moment, with its penalty term.
    """
    n, stiffness = fd.FacetNormal(nodes.mesh), arguments.get("stiffness")
    moment = forms.clamping_moment(w, arguments["penalty"], arguments.get("poisson_ratio", 0), stiffness=stiffness)
    at_clamp = law(moment / forms.normal_rigidity(stiffness, n) * fd.outer(n, n))
    return with_edge_means(nodes, cell_means(nodes, law(forms.hessian(w))), at_clamp, clamped)


def _test(nodes: Nodes) -> Expr:
    return fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", 1))
