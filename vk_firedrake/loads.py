"""Pressures and point loads on one mesh."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .inputs.fields import Field
from .nodes import Nodes, p2_basis
from .parallel import Array

# Up to this many cells the rule is exact for loads of degree 8, as the paper's is; finer meshes need less.
_FEW_CELLS = 20_000


def pressure_expression(nodes: Nodes, load: Field) -> tuple[Expr, fd.Measure]:
    """Return the load as a coefficient, and the measure whose quadrature points it is known at."""
    if load.constant is not None:
        return fd.Constant(load.constant), fd.dx(domain=nodes.mesh)
    degree = 10 if nodes.comm.allreduce(len(nodes.cells)) <= _FEW_CELLS else 4
    element = fd.FiniteElement("Quadrature", fd.triangle, degree, quad_scheme="default")
    points = fd.Function(fd.FunctionSpace(nodes.mesh, fd.VectorElement(element, dim=2)))
    points.interpolate(fd.SpatialCoordinate(nodes.mesh))
    pressure = fd.Function(fd.FunctionSpace(nodes.mesh, element))
    pressure.dat.data_wo[:] = load(points.dat.data_ro)
    return pressure, fd.dx(degree=degree)


def point_load_vector(nodes: Nodes, point_loads: Sequence[Sequence[float]], arcs: Array) -> Array:
    """Return the sum of force times φ(point), for each basis function φ."""
    if not point_loads:
        return np.zeros(nodes.size)
    loads = np.array(point_loads)
    mine, cells, barycentric = nodes.locate(loads[:, :2], "point load", arcs)
    return nodes.scatter_add(nodes.cells[cells], loads[mine, 2:] * p2_basis(barycentric))
