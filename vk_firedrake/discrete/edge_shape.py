"""Edges that are given a height and a slope.

The solvers' unknown is zero on supported edges. So the displacement is that unknown plus a *lift*: the unloaded linear
plate that has the given edges.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .. import forms
from ..mesh import element
from ..mesh.curved_cells import compiler_parameters
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array, Mask, dot
from ..solvers.linear import DirectSolver, eliminate


class EdgeShape(NamedTuple):
    """The dimensionless lift and its bending energy, the slope on the boundary, and the load by which that acts.

    The ``heights`` are the given displacement, at those nodes at which the edges need it.
    """

    lift: Array
    energy: float
    slope: Expr
    load: Array
    heights: Array


def edge_shape(
    nodes: Nodes,
    problem: FrozenProblem,
    fixed: Mask,
    on_edges: Mask,
    clamped: NDArray,
    arguments: dict[str, Any],
    a: Callable,
) -> EdgeShape:
    """Return the lift. Of the ``fixed`` nodes, those ``on_edges`` take the height. ``a`` has the ``arguments``."""
    # The slope is the interpolant's, so the data are needed only in the cells along clamped edges.
    beside = nodes.on_cells(nodes.scatter_add(clamped[:, element.BETWEEN])).any(axis=1)
    needed = on_edges | (nodes.scatter_add(nodes.cells[beside]) > 0)
    heights, points = np.zeros(nodes.size), nodes.points[needed]
    heights[needed] = (
        problem.edge_shape(points) - (problem.bow(points) if problem.bow else 0)
    ) / problem.material.height_unit
    slope = nodes.edge_indicator(clamped) * fd.dot(fd.grad(nodes.function(heights)), fd.FacetNormal(nodes.mesh))

    trial, test = nodes.arguments
    law = {name: value for name, value in arguments.items() if name != "clamped"}
    load = nodes.assemble(-slope * forms.clamping_moment(test, **law) * fd.ds).dat.data_ro.copy()

    def forces(u: Array) -> Array:
        return nodes.assemble(a(nodes.function(u), test)).dat.data_ro - load

    form = a(trial, test)
    matrix = fd.assemble(form, mat_type="aij", form_compiler_parameters=compiler_parameters(form)).petscmat
    solve, lift = DirectSolver(eliminate(matrix, fixed), "vk_lift_"), heights * on_edges
    # The second pass removes most of what the rounding of the matrix leaves.
    for _ in range(2):
        lift = lift - solve(forces(lift) * ~fixed)
    solve.destroy()
    rigidity = forms.normal_rigidity(arguments.get("stiffness"), fd.FacetNormal(nodes.mesh))
    penalised = nodes.assemble(rigidity * arguments["penalty"] / fd.FacetArea(nodes.mesh) * slope**2 * fd.ds)
    return EdgeShape(lift, (dot(nodes.comm, lift, forces(lift) - load) + penalised) / 2, slope, load, heights)
