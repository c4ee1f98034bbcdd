"""Continuous tensor fields from the cells' own."""

from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .. import forms
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array


def vertex_means(nodes: Nodes, tensor: Expr) -> Array:
    """Return a tensor's mean over the cells of each owned vertex."""
    test = fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", 1))
    sums = fd.assemble(fd.inner(tensor, test) * fd.dx).dat.data_ro
    return sums / nodes.vertex_areas[nodes.vertex_nodes, None, None]


def recovered_hessian(nodes: Nodes, w: Expr, arguments: dict[str, Any], clamped: NDArray) -> Array:
    """Return the Hessian at the owned vertices, given the arguments of w's form and its clamped edges.

    A one-sided mean underestimates the peak at a clamped edge by O(h), so the scheme's own edge moment,
    with its penalty term, is used there.
    """
    hessian = vertex_means(nodes, forms.hessian(w))
    if not nodes.comm.allreduce(len(clamped)):
        return hessian
    halves = np.linalg.norm(np.diff(nodes.points_with_halo[clamped[:, :2]], axis=1), axis=2) / 2
    lengths = nodes.scatter_add(clamped[:, :2], halves)[nodes.vertex_nodes]
    n, test = fd.FacetNormal(nodes.mesh), fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", 1))
    moment = arguments.get("clamped", 1) * forms.clamping_moment(
        w, arguments["penalty"], arguments.get("poisson_ratio", 0)
    )
    sums = fd.assemble(moment * fd.inner(fd.outer(n, n), test) * fd.ds).dat.data_ro
    hessian[lengths > 0] = sums[lengths > 0] / lengths[lengths > 0, None, None]
    return hessian


def cofactors(tensors: Array) -> Array:
    """Return the cofactor of each symmetric 2 x 2 matrix."""
    return np.trace(tensors, axis1=1, axis2=2)[:, None, None] * np.eye(2) - tensors
