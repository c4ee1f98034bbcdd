"""Maps and sparsity patterns of interior facets. Firedrake finds them entry by entry, in a fifth of a solve's time."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form


def supply_facet_nodes(space: fd.FunctionSpace) -> None:
    """Put the nodes of each interior facet's two cells in the cache where Firedrake will look for them."""
    facets, cache = space.mesh().interior_facets, space.topological._shared_data.entity_node_lists
    if facets.set not in cache and len(cells := facets.facet_cell):
        # At the rim of the halo a facet lacks its second cell.
        nodes = np.where(cells[:, :, None] < 0, -1, space.cell_node_map().values_with_halo[cells])
        cache[facets.set] = nodes.reshape(len(cells), -1)


def facet_matrix(form: Form, like: PETSc.Mat | None = None) -> fd.Matrix:
    """Return a matrix to assemble a form on one scalar space in. ``like`` is another such, which has the pattern."""
    space = form.arguments()[0].function_space()
    matrix = fd.op2.Mat(fd.op2.Sparsity((space.dof_dset, space.dof_dset), []), dtype=PETSc.ScalarType)
    matrix.handle.destroy()
    matrix.handle = _pattern(space) if like is None else like.duplicate()
    matrix.handle.setLGMap(space.dof_dset.lgmap, space.dof_dset.lgmap)
    matrix.handle.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, True)
    return fd.Matrix(form, matrix)


def _pattern(space: fd.FunctionSpace) -> PETSc.Mat:
    """Return zeros in the places of BᵀB, where B has a row for each facet and a column for each node of its cells."""
    mesh = space.mesh()
    inner, outer = (
        facets.facet_cell[: facets.set.size].reshape(-1, sides)
        for facets, sides in ((mesh.interior_facets, 2), (mesh.exterior_facets, 1))
    )
    of_cells = space.dof_dset.lgmap.indices[space.cell_node_map().values_with_halo]
    rows = np.sort(np.hstack([of_cells[cells] for cells in np.vstack([inner, outer.repeat(2, axis=1)]).T]))
    is_new = np.diff(rows, prepend=-1) > 0
    starts = np.append(0, np.cumsum(is_new.sum(axis=1))).astype(PETSc.IntType)
    sizes = (len(rows), None), (space.node_set.size, None)
    incidence = PETSc.Mat().createAIJ(sizes, csr=(starts, rows[is_new]), comm=mesh.comm)
    product = incidence.transposeMatMult(incidence)
    # The product keeps its factors alive.
    pattern = product.duplicate()
    for spent in (product, incidence):
        spent.destroy()
    return pattern
