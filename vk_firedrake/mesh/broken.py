"""Functions that may jump from cell to cell, and their values as a row for each owned cell."""

import firedrake as fd
import numpy as np

from ..runtime.parallel import Array
from .nodes import Nodes


def broken_function(nodes: Nodes, on_cells: Array, name: str) -> fd.Function:
    """Return the discontinuous function that has these values at each owned cell's nodes."""
    function = fd.Function(fd.FunctionSpace(nodes.mesh, "DG", nodes.degree), name=name)
    function.dat.data_wo[function.cell_node_map().values] = on_cells @ _basis_at_dofs(nodes, function).T
    return function


def rows_of(nodes: Nodes, function: fd.Function) -> Array:
    """Return such a function's values at each owned cell's nodes."""
    return function.dat.data_ro[function.cell_node_map().values] @ np.linalg.inv(_basis_at_dofs(nodes, function)).T


def _basis_at_dofs(nodes: Nodes, function: fd.Function) -> Array:
    dofs = function.function_space().finat_element.fiat_equivalent.dual_basis()
    points = np.array([next(iter(dof.get_point_dict())) for dof in dofs])
    return nodes.element.basis(np.column_stack([1 - points.sum(axis=1), points]))
