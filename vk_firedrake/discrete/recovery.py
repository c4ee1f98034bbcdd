"""Continuous tensor fields from the cells' own."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .. import forms
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array


def recovered(nodes: Nodes, law: Callable[[Expr], Expr], w: Expr, arguments: dict[str, Any], clamped: NDArray) -> Array:
    """Return a function of w's Hessian at the owned vertices, as the mean over their cells.

    A one-sided mean underestimates the peak at a clamped edge by O(h). So the curvature that gives the scheme's own
    edge moment, with its penalty term, is used there. ``arguments`` are those of w's form.
    """
    n, test = fd.FacetNormal(nodes.mesh), fd.TestFunction(fd.TensorFunctionSpace(nodes.mesh, "CG", 1))
    sums = fd.assemble(fd.inner(law(forms.hessian(w)), test) * fd.dx).dat.data_ro
    values = sums / nodes.vertex_areas[nodes.vertex_nodes, None, None]
    if nodes.comm.allreduce(len(clamped)):
        halves = np.linalg.norm(np.diff(nodes.points_with_halo[clamped[:, :2]], axis=1), axis=2) / 2
        lengths = nodes.scatter_add(clamped[:, :2], halves)[nodes.vertex_nodes]
        stiffness = arguments.get("stiffness")
        moment = forms.clamping_moment(w, arguments["penalty"], arguments.get("poisson_ratio", 0), stiffness=stiffness)
        curvature = moment / forms.normal_rigidity(stiffness, n) * fd.outer(n, n)
        sums = fd.assemble(nodes.edge_indicator(clamped) * fd.inner(law(curvature), test) * fd.ds).dat.data_ro
        values[lengths > 0] = sums[lengths > 0] / lengths[lengths > 0, None, None]
    return values
