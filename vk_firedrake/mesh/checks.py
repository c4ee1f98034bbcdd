"""Whether the scheme can use a Firedrake mesh."""

from typing import Any

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..inputs.geometry import place
from ..runtime.memory import keep_petsc_communicator
from ..runtime.parallel import count, shared_failure
from .nodes import Nodes


def checked_nodes(mesh: Any) -> Nodes:
    """Return the nodes of a mesh of sound, straight triangles in the plane, and refuse any other."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"the mesh must be a Firedrake mesh, a domain's name or a file, not {mesh!r}.")
    if mesh.ufl_cell() != fd.triangle:
        raise InputError(
            f"the mesh has no triangles: its cells are of the kind '{mesh.ufl_cell()}'. domain(FILE) splits "
            "quadrilaterals. If Gmsh saved only lines, the surface needs a physical group."
        )
    if mesh.geometric_dimension != 2:
        raise InputError("the mesh has three coordinates. Use domain(FILE), which lays a flat mesh in the plane.")
    geometry = mesh.coordinates.ufl_element()
    if geometry.degree() != 1 or geometry.family() != "Lagrange":
        raise InputError("the mesh is curved or periodic. The scheme needs straight triangles.")
    keep_petsc_communicator(mesh.comm)
    nodes = Nodes(mesh)
    longest_squared = (nodes.cell_edges**2).sum(axis=2).max(axis=1, initial=0)
    degenerate = ~(nodes.cell_areas > 1e-10 * longest_squared)
    with shared_failure(mesh.comm):
        if degenerate.any():
            centre = nodes.corners[np.argmax(degenerate)].mean(axis=0)
            raise InputError(f"the cell at {place(centre)} is degenerate: it has no area. Mesh the plate anew.")
    if mesh.comm.size > 1 and _lacks_overlap(nodes):
        raise InputError("the mesh was distributed without overlap, which edge terms need. Use Firedrake's default.")
    return nodes


def _lacks_overlap(nodes: Nodes) -> bool:
    """Return whether an interior edge of an owned cell has its other cell missing on this rank."""
    middles = nodes.element.edge_middles
    cells_per_edge = np.bincount(nodes.cells_with_halo[:, middles].ravel(), minlength=nodes.size_with_halo)
    return count(nodes.comm, (cells_per_edge + nodes.marked("on_boundary"))[nodes.cells[:, middles]] < 2) > 0
